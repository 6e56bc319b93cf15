import importlib.util
from dataclasses import replace

import numpy as np
import pytest
from support import ROOT

import policies
from fluidswitch_env import Instance, cost_weights, port_loads, project
from policies.optimal import rolling, stages, value
from policies.optimal.value import require_reachable, values_along

spec = importlib.util.spec_from_file_location("plain_lp", ROOT / "benchmarks" / "plain_lp.py")
plain_lp = importlib.util.module_from_spec(spec)
spec.loader.exec_module(plain_lp)


def drawn(seed, n=3):
    """Some rates, costs and queues are 0. Seeds take turns at no, light and heavy discounting."""
    random = np.random.default_rng(seed)
    arrivals, costs, queues = random.random((3, n, n)) * (random.random((3, n, n)) < 0.8)
    arrivals *= 0.7 / port_loads(arrivals).max()
    return Instance(arrivals, costs, 4 * queues, (0, 0.02, 1.5)[seed % 3])


def at(instance, queues):
    return replace(instance, initial_queues=queues)


def plain(instance, dt):
    longest = (port_loads(instance.initial_queues) / (1 - port_loads(instance.arrival_rates))).max()
    # The solver's tolerances are absolute, and would hide late costs under a heavy discount.
    scaled = replace(instance, costs=1e6 * instance.costs)
    return plain_lp.plain_optimum(scaled, dt, int(2 * longest / dt) + 2)[0] / 1e6


def played(instance, dt, steps, noise, seed=0):
    """The states of a policy that asks for the optimal rates, or random ones at times."""
    random, states = np.random.default_rng(seed), [instance.initial_queues]
    for _ in range(steps):
        limits = instance.arrival_rates + states[-1] / dt
        if random.random() < noise:
            rates = project(random.random(limits.shape) ** 3, limits)
        else:
            rates = policies.optimal_value(at(instance, states[-1]), dt).rates
        left = dt * (limits - rates)
        states.append(np.where(left > 1e-9, left, 0))
    return np.array(states)


def test_one_queue_by_hand():
    # It falls by 0.5 in each of 20 steps, and more fluid would wait until about t = 20.
    found = policies.optimal_value(Instance([[0.5]], [[1]], [[10.25]], 0), dt=1)
    assert found.cost == pytest.approx(10.25 / 2 + np.arange(9.75, 0, -0.5).sum())
    assert found.lower_bound == pytest.approx(found.cost)
    assert found.rates == pytest.approx(np.ones((1, 1)))
    assert found.gradient == pytest.approx(np.full((1, 1), 20.5))


def test_an_empty_switch_pays_for_new_fluid_during_one_step():
    instance = at(drawn(0), np.zeros((3, 3)))
    found = policies.optimal_value(instance, 2)
    assert found.cost == found.lower_bound == 0
    assert found.rates == pytest.approx(instance.arrival_rates)
    assert found.gradient == pytest.approx(instance.costs)


@pytest.mark.parametrize("seed", range(6))
def test_the_cost_is_the_plain_programs(seed):
    found = policies.optimal_value(drawn(seed), 1.0)
    assert [found.cost, found.lower_bound] == pytest.approx([plain(drawn(seed), 1.0)] * 2, rel=1e-7)


# With the short step there are fewer nodes than steps, and n = 13 is solved by smoothing.
CASES = [(seed, 3, dt, 1e-7) for seed in range(3) for dt in (1.0, 0.02)]
CASES += [pytest.param(1, 13, 4.0, 1e-4, marks=pytest.mark.slow)]


@pytest.mark.parametrize(("seed", "n", "dt", "tolerance"), CASES)
def test_the_gradient_supports_the_value(seed, n, dt, tolerance):
    instance, random = drawn(seed, n), np.random.default_rng(seed)
    found, x = policies.optimal_value(instance, dt), instance.initial_queues
    assert found.cost - found.lower_bound <= tolerance * found.cost
    assert not found.gradient[instance.costs == 0].any()
    for size in (0.01, 0.1, 3):
        move = size * random.normal(size=x.shape)
        for y in np.maximum([x + move, x - move], 0):
            plane = found.lower_bound + np.vdot(found.gradient, y - x)
            assert policies.optimal_value(at(instance, y), dt).cost >= plane * (1 - 1e-12)


@pytest.mark.parametrize(("seed", "n", "dt", "tolerance"), CASES)
def test_the_rates_meet_bellmans_equation(seed, n, dt, tolerance):
    instance = drawn(seed, n)
    found, before = policies.optimal_value(instance, dt), instance.initial_queues
    after = before + dt * (instance.arrival_rates - found.rates)
    assert min(after.min(), found.rates.min(), 1 - port_loads(found.rates).max()) > -1e-12
    start, end = cost_weights(instance.discount_rate, dt)
    later = policies.optimal_value(at(instance, after.clip(0)), dt).cost
    total = np.vdot(instance.costs, start * before + end * after)
    total += np.exp(-instance.discount_rate * dt) * later
    assert total == pytest.approx(found.cost, rel=tolerance)


@pytest.mark.parametrize("noise", [0.3, 1])
@pytest.mark.parametrize("seed", range(3))
def test_values_along_an_episode_are_those_of_each_state(seed, noise, monkeypatch):
    instance, done = drawn(seed), []
    states = played(instance, 1.0, 30, noise)
    monkeypatch.setattr(value, "grid_optimum", None)  # the rolling program does it all
    values = values_along(instance, 1.0, states, done.append)
    each = [policies.optimal_value(at(instance, state), 1.0).cost for state in states]
    assert values == pytest.approx(each, rel=1e-7)
    assert values[10] == pytest.approx(plain(at(instance, states[10]), 1.0), rel=1e-7)
    assert done == list(range(1, 32))


@pytest.mark.parametrize(("seed", "dt"), [(0, 1.0), (1, 0.05), (2, 1000.0)])
def test_the_states_need_not_follow_each_other(seed, dt, monkeypatch):
    monkeypatch.setattr(value, "_ROLLING_VARIABLES", 0)  # so that some are too long to roll
    instance, random = drawn(seed), np.random.default_rng(seed)
    states = random.random((8, 3, 3)) ** 4 * 10 ** random.uniform(-4, 1, (8, 1, 1))
    each = [policies.optimal_value(at(instance, state), dt).cost for state in states]
    assert values_along(instance, dt, states) == pytest.approx(each, rel=1e-7)


def test_a_plan_that_is_followed_or_a_state_that_repeats_needs_no_solve(monkeypatch):
    solves, solution = [], stages.Program._solution
    monkeypatch.setattr(
        stages.Program, "_solution", lambda self: solves.append(1) or solution(self)
    )
    instance = Instance([[0.5]], [[1]], [[5]], 0)
    states = np.append(np.arange(5, 0, -0.5), [5] * 50).reshape(-1, 1, 1)
    assert values_along(instance, 1.0, states) == pytest.approx(states.ravel() ** 2)
    assert len(solves) == 1


@pytest.mark.parametrize("spoilt", [0, 1])
def test_a_wrong_plan_or_wrong_prices_prove_nothing(spoilt, monkeypatch):
    instance, adopt = drawn(1), rolling.RollingProgram._adopt
    states = played(instance, 1.0, 5, 1)
    right = values_along(instance, 1.0, states)

    def wrong(self, step, *solution):
        adopt(self, step, *(0.99 * x if k == spoilt else x for k, x in enumerate(solution)))

    monkeypatch.setattr(rolling.RollingProgram, "_adopt", wrong)
    assert values_along(instance, 1.0, states) == pytest.approx(right, rel=1e-7)


def test_a_failing_solver_is_reported(monkeypatch):
    def failing(self):
        raise stages.SolverFailure

    instance = drawn(0)
    right = plain(instance, 1.0)
    monkeypatch.setattr(stages.Program, "solve", failing)
    with pytest.warns(RuntimeWarning, match="only known to lie between 0 and"):
        assert policies.optimal_value(instance, 1.0).cost >= right
    with pytest.warns(RuntimeWarning, match="at 2 of 2 states"):
        values_along(instance, 1.0, played(instance, 1.0, 1, 1))


def test_bad_input_is_refused():
    for dt in (0, -1, np.nan, None):
        with pytest.raises(ValueError, match="dt: expected a number"):
            policies.optimal_value(drawn(0), dt)
    with pytest.raises(ValueError, match="expected an Instance"):
        policies.optimal_value("instance.json", 1)
    for states in (np.ones((3, 3)), np.ones((1, 2, 2)), np.full((1, 3, 3), np.nan)):
        with pytest.raises(ValueError, match="3×3 states"):
            values_along(drawn(0), 1, states)


def test_what_is_out_of_reach_is_refused():
    require_reachable(16, 5000)
    with pytest.raises(ValueError, match="max_episode_steps to at most"):
        require_reachable(64, 5000)
    with pytest.raises(ValueError, match="only up to n = 64"):
        require_reachable(65, 1)
