import runpy
from dataclasses import replace

import numpy as np
import pytest
from support import CASES, COUNTEREXAMPLE, ROOT, assert_admissible, drawn, make, play

import policies
from fluidswitch_env import Instance
from policies.optimal import bounds, stages

plain_optimum = runpy.run_path(str(ROOT / "benchmarks" / "plain_lp.py"))["plain_optimum"]


def assert_sound(path, tolerance):
    instance = path.instance
    assert path.drained and path.converged and (path.queues >= 0).all()
    assert_admissible(path.rates, np.inf)
    moved = np.diff(path.times)[:, None, None] * (instance.arrival_rates - path.rates)
    assert np.diff(path.queues, axis=0) == pytest.approx(moved, abs=1e-9 * path.queues.max())
    assert path.cost * (1 - tolerance) <= path.lower_bound <= path.cost


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES["paths"])
def test_the_bracket_is_narrow_and_overlaps_the_reference(case):
    path = policies.solve("optimal", Instance(**case["instance"]))
    assert_sound(path, 1e-5)
    low, high = case["optimum_between"]
    assert path.lower_bound <= high * (1 + 1e-12) and path.cost >= low * (1 - 1e-12)


def test_the_counterexample():
    path = policies.solve("optimal", COUNTEREXAMPLE)
    assert (path.lower_bound, path.cost) == pytest.approx((16, 16), rel=1e-9)
    discounted = replace(COUNTEREXAMPLE, discount_rate=0.1)
    assert policies.solve("optimal", discounted).cost == pytest.approx(14.294, abs=5e-4)


@pytest.mark.slow
def test_six_ports():
    assert_sound(policies.solve("optimal", drawn(0, n=6)), 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24))
def test_awkward_instances_are_bracketed(seed):
    random = np.random.default_rng(seed)
    n, size = random.integers(1, 5), random.choice([1, 1e-6, 1e6])
    instance = drawn(
        seed,
        load=random.choice([0, 0.5, 0.999]),
        costs=random.integers(0, 4, (n, n)) * random.choice([1, 1e-6, 1e6]),
        initial_queues=(np.eye(n) + random.integers(0, 3, (n, n))) * size,
        discount_rate=random.choice([0, 0.001, 0.5]),
    )
    path = policies.solve("optimal", instance)
    assert_sound(path, 1e-5)
    assert bounds.grid_optimum(instance, size / 10).cost >= path.lower_bound * (1 - 1e-12)


def test_a_missed_tolerance_is_reported_with_true_bounds(monkeypatch):
    case = CASES["paths"][9]
    monkeypatch.setattr(bounds, "_MAX_ROUNDS", 1)
    path = policies.solve("optimal", Instance(**case["instance"]))
    assert not path.converged
    assert path.lower_bound < case["optimum_between"][0] < path.cost


def test_the_bounds_hold_whatever_the_solver_returns(monkeypatch):
    solve, random = stages.Program.solve, np.random.default_rng(0)

    def noisy(program):
        return tuple(array * random.uniform(0.97, 1.03, array.shape) for array in solve(program))

    monkeypatch.setattr(stages.Program, "solve", noisy)
    monkeypatch.setattr(bounds, "_MAX_ROUNDS", 3)
    path = policies.solve("optimal", COUNTEREXAMPLE)
    assert_admissible(path.rates, np.inf)
    assert 0 < path.lower_bound < 16 < path.cost


@pytest.mark.slow
@pytest.mark.parametrize("rate", [0, 0.001, 0.5])
@pytest.mark.parametrize(("seed", "dt"), [(0, 10.0), (1, 10.0), (2, 2.0)])
def test_optimal_attains_the_plain_lp_and_nothing_beats_it(rate, seed, dt):
    env = make(discount_rate=rate, dt=dt, max_episode_steps=5000)
    cost, drained, queues = play(env, policies.make("optimal", env), seed)
    instance = env.unwrapped.instance
    value, ends_empty = plain_optimum(instance, dt, len(queues) + 20)
    assert drained and (ends_empty or rate == 0.5)
    assert bounds.grid_optimum(instance, dt).cost == pytest.approx(value, rel=1e-6)
    assert cost == pytest.approx(value, rel=1e-5)
    for name in ("algorithm4-fast", "cmu", "max-weight", "equivariant", "ppo", "sac"):
        assert play(env, policies.make(name, env), seed)[0] >= value * (1 - 2e-5)


def test_optimal_plans_again_when_pushed_off_its_path():
    env = make(discount_rate=0)
    policy = policies.make("optimal", env)
    observation, _ = env.reset(seed=3)
    observation = env.step(policy(observation))[0]
    policy(observation)
    observation = env.step(np.zeros(9))[0]
    rest = replace(env.unwrapped.instance, initial_queues=env.unwrapped.queues)
    cost, done = 0, False
    while not done:
        observation, reward, done, _, _ = env.step(policy(observation))
        cost -= reward
    assert cost == pytest.approx(plain_optimum(rest, 10.0, 400)[0], rel=1e-5)


def test_optimal_uses_the_discount_of_the_episodes_own_instance():
    env, instance = make(), drawn(5, discount_rate=0.05)
    policy = policies.make("optimal", env)
    observation, _ = env.reset(options={"instance": instance})
    assert (
        policy(observation) == policies.make("optimal", make(instance=instance, dt=10))(observation)
    ).all()
