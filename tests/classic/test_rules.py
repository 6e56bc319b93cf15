from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from support import CASES, COUNTEREXAMPLE, PAPER, assert_admissible, drawn, make, play

import policies
from fluidswitch_env import Instance
from policies.studies.paper import slotted_max_weight


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES["paths"])
def test_reference_paths(case):
    instance = Instance(**case["instance"])
    for name in ("algorithm4", "algorithm4-fast"):
        path = policies.solve(name, instance)
        assert path.drained
        assert path.cost == pytest.approx(case["algorithm4_cost"], rel=1e-7)
        assert path.times[-1] == pytest.approx(case["algorithm4_drain_time"], rel=1e-7)
    path = policies.solve("cmu", instance)
    assert path.drained == (case["cmu_cost"] is not None)
    if path.drained:
        assert path.cost == pytest.approx(case["cmu_cost"], rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES["thresholds"])
def test_reference_thresholds(case):
    instance = Instance(**case["instance"])
    found = policies.critical_threshold(instance)
    low, high = case["critical_between"]
    assert found.found_by == case["found_by"]
    assert low - 1e-9 <= found.threshold <= high + 1e-9
    assert np.vdot(found.rates, instance.costs) == pytest.approx(
        case["cost_served_per_time"], abs=1e-7
    )
    assert sum(share * matching for share, matching in found.schedule) == pytest.approx(found.rates)


def test_the_counterexample():
    path = policies.solve("algorithm4", COUNTEREXAMPLE)
    assert path.times == pytest.approx([0, 1, 5]) and path.cost == pytest.approx(20)
    discounted = replace(COUNTEREXAMPLE, discount_rate=0.1)
    assert policies.solve("algorithm4", discounted).cost == pytest.approx(17.189, abs=5e-4)


def test_cmu_is_unstable_on_the_papers_example_and_algorithm4_is_not():
    path = policies.solve("cmu", PAPER)
    assert not path.drained and path.cost == np.inf
    assert path.queues_at(100).ravel() == pytest.approx([35] + [0] * 8)
    assert policies.solve("cmu", replace(PAPER, discount_rate=0.5)).cost == pytest.approx(
        0.035 / 0.25
    )
    env = make(instance=PAPER, max_episode_steps=10)
    assert play(env, policies.make("cmu", env))[2][-1, 0, 0] == pytest.approx(3.5)
    assert play(env, policies.make("algorithm4", env))[:2] == (0, True)
    assert policies.solve("algorithm4", PAPER).cost == 0


def test_with_one_busy_output_algorithm4_is_cmu():
    column = np.array([1, 0, 0])
    for seed in range(3):
        full = drawn(seed)
        instance = Instance(full.arrival_rates * column, full.costs, full.initial_queues * column)
        ours, theirs = (policies.solve(name, instance) for name in ("algorithm4", "cmu"))
        assert ours.queues == pytest.approx(theirs.queues, abs=1e-9)


def awkward(seed):
    base, random = drawn(seed), np.random.default_rng(seed)
    some = random.random((3, 3)) < 0.5
    return {
        "equal costs": replace(base, costs=np.ones((3, 3))),
        "all equal": Instance(np.full((3, 3), 0.3), np.ones((3, 3)), np.ones((3, 3))),
        "tenths": replace(base, costs=random.integers(1, 5, (3, 3)) / 10),
        "zero costs": replace(base, costs=base.costs * some),
        "no costs": replace(base, costs=np.zeros((3, 3))),
        "zero rates": replace(base, arrival_rates=base.arrival_rates * some),
        "no rates": replace(base, arrival_rates=np.zeros((3, 3))),
        "one port": drawn(seed, n=1),
        "five ports": drawn(seed, costs=np.ones((5, 5))),
        "seven ports": drawn(seed, costs=random.integers(0, 3, (7, 7))),
        "load 0.999": drawn(seed, load=0.999),
        **{f"costs {s}": replace(base, costs=base.costs * s) for s in (1e-6, 1e6)},
        **{
            f"queues {s}": replace(base, initial_queues=base.initial_queues * s)
            for s in (1e-6, 1e6)
        },
    }


@pytest.mark.slow
@pytest.mark.parametrize("kind", awkward(0))
@pytest.mark.parametrize("seed", [0, 1])
def test_both_forms_follow_one_path_and_the_environment_meets_it(kind, seed):
    instance = awkward(seed)[kind]
    slow, fast = (policies.solve(name, instance) for name in ("algorithm4", "algorithm4-fast"))
    scale = fast.queues.max()
    assert slow.drained and fast.drained
    assert slow.queues_at(fast.times) == pytest.approx(fast.queues, abs=1e-8 * scale)
    assert_admissible(slow.rates, 1)
    env = make(instance=instance, dt=fast.times[-1] / 30.5)
    for name in ("algorithm4", "algorithm4-fast"):
        _, drained, queues = play(env, policies.make(name, env))
        expected = fast.queues_at(env.unwrapped.dt * np.arange(len(queues)))
        assert drained and queues == pytest.approx(expected, abs=1e-5 * (scale + env.unwrapped.dt))


def test_a_paths_cost_is_its_integral():
    instance = drawn(2, discount_rate=0.01)
    path = policies.solve("cmu", instance)

    def density(t):
        return np.exp(-0.01 * t) * np.vdot(instance.costs, path.queues_at(t))

    assert path.cost_until(150.0) == pytest.approx(
        quad(density, 0, 150, points=path.times, limit=200)[0]
    )


@pytest.mark.slow
def test_max_weight_is_the_limit_of_the_papers_slots():
    instances = [drawn(seed, discount_rate=0) for seed in range(4)]
    ours, horizons = [], []
    for instance in instances:
        env = make(instance=instance, dt=2.0, max_episode_steps=10**5)
        cost, drained, _ = play(env, policies.make("max-weight", env))
        assert drained
        ours.append(cost), horizons.append(env.unwrapped.time)
    errors = [
        np.abs(slotted_max_weight(instances, np.array(horizons), slots)[:, -1] / ours - 1).max()
        for slots in (1000, 10_000, 100_000)
    ]
    assert errors[0] > errors[1] > errors[2] and errors[2] < 2e-3


def test_max_weight_without_weights_ignores_the_costs_and_with_them_drains_free_queues():
    env, unit = make(), make(costs=np.ones((3, 3)))
    plain = play(env, policies.make("max-weight", env, weighted=False))[2]
    assert plain == pytest.approx(play(unit, policies.make("max-weight", unit))[2])
    env = make(costs=np.eye(3))
    assert play(env, policies.make("max-weight", env))[1]
