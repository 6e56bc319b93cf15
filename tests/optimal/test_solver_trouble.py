"""A solver that fails or stalls leaves a true bracket."""

import itertools

import numpy as np
import pytest
from support import CASES, COUNTEREXAMPLE, assert_admissible, drawn, make, play

import policies
from fluidswitch_env import Instance
from policies.optimal import bounds, stages
from policies.optimal.horizon import packet_bound


def fail_after(monkeypatch, solves):
    solve, calls = stages.Program.solve, itertools.count()

    def failing(program):
        if next(calls) >= solves:
            raise stages.SolverFailure
        return solve(program)

    monkeypatch.setattr(stages.Program, "solve", failing)


def test_a_load_so_near_1_that_rounding_looks_infeasible():
    instance = drawn(25, n=2, load=0.999999, discount_rate=0)
    path = bounds.grid_optimum(instance, 10.0)
    assert path.converged and path.drained
    assert_admissible(path.rates, np.inf)
    # Input 2 alone, which drains its cheaper queue last, nearly makes the whole cost.
    backlog, spare = instance.initial_queues[1].sum(), 1 - instance.arrival_rates[1].sum()
    assert path.cost == pytest.approx(instance.costs[1].min() * backlog**2 / spare / 2, rel=1e-4)


def test_a_stalled_bracket_stops_while_its_programs_are_small(monkeypatch):
    rates, costs = [[0.28, 0.49], [0.33, 0.5]], [[1e-3, 1e3], [1, 1e6]]
    instance = Instance(rates, costs, [[3e9, 0], [3e4, 0]], 0)

    def small_only(instance, durations, *rest):
        assert len(durations) < 3000
        # Rounding stalls this bracket near 1e-6, but not at the same width with every basis.
        solution = stages.solve_stages(instance, durations, *rest)
        return solution._replace(bound=solution.bound * (1 - 8e-6))

    monkeypatch.setattr(bounds, "solve_stages", small_only)
    path = bounds.grid_optimum(instance, 1.0)
    width = 1 - path.lower_bound / path.cost
    assert path.drained and 0 <= width < 1e-5
    assert not path.converged


@pytest.mark.slow
def test_a_failure_at_any_point_keeps_the_bounds_found_before_it(monkeypatch):
    instance = Instance(**CASES["paths"][9]["instance"])  # takes several rounds
    optimum, lows, highs = policies.solve("optimal", instance), [], []
    for solves in itertools.count():
        with monkeypatch.context() as patch:
            fail_after(patch, solves)
            path = policies.solve("optimal", instance)
        if path.converged:
            break
        assert path.drained
        assert_admissible(path.rates, np.inf)
        lows.append(path.lower_bound), highs.append(path.cost)
    assert lows == sorted(lows) and 0 == lows[0] < lows[-1] <= optimum.cost
    assert highs == sorted(highs, reverse=True) and highs[0] > highs[-1] >= optimum.lower_bound


def test_highs_out_of_pivots_is_a_failure_and_optimal_plays_on_with_a_warning(monkeypatch):
    monkeypatch.setattr(stages, "_PIVOTS_PER_ROW", 0)
    monkeypatch.setitem(stages._OPTIONS, "presolve", "off")
    path = bounds.grid_optimum(COUNTEREXAMPLE, 1.0)
    assert (path.converged, path.lower_bound, path.cost) == (False, 0, pytest.approx(20))
    env = make(instance=COUNTEREXAMPLE, dt=1.0)
    with pytest.warns(RuntimeWarning, match="best path found"):
        assert play(env, policies.make("optimal", env))[:2] == (pytest.approx(20), True)


@pytest.mark.slow
def test_the_packet_bound_without_a_solver(monkeypatch):
    instances = [drawn(seed, discount_rate=rate) for seed in range(3) for rate in (0, 0.05)]
    solved = [packet_bound(instance, 500) for instance in instances]
    fail_after(monkeypatch, 0)
    with pytest.warns(RuntimeWarning, match="too large"):
        single = packet_bound(Instance([[0.5]], [[2]], [[3]], 0), 4)
        unsolved = [packet_bound(instance, 500) for instance in instances]
    assert single == pytest.approx(2 * (3 + 2.5 + 2 + 1.5))
    assert all(0 < weak < strong for weak, strong in zip(unsolved, solved, strict=True))
