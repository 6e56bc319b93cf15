"""However a program is started, it ends at the same value."""

from dataclasses import replace

import numpy as np
import pytest
from support import drawn

from policies.optimal import bounds, stages
from policies.optimal.paths import algorithm4_path


def program(seed, stretch=1.0):
    instance = drawn(seed, n=4, load=(0.5, 0.9, 0.99)[seed % 3])
    path = algorithm4_path(instance, 0)
    durations = np.diff(1.2 * path.times[-1] * np.linspace(0, 1, 31) ** stretch)
    holding = durations * np.exp(-0.001 * np.cumsum(durations))
    return instance, durations, holding, path.queues_at(np.cumsum(durations))


def from_scratch(monkeypatch, *arguments):
    """Every queue has a variable from the start, and nothing is assumed of the solution."""
    with monkeypatch.context() as patch:
        patch.setattr(stages.Program, "warm_up", lambda *_: True)
        return stages.solve_stages(*arguments[:3], np.ones_like(arguments[3])).bound


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_a_guess_or_a_basis_changes_only_the_time(seed, monkeypatch):
    instance, _, holding, guess = arguments = program(seed)
    value = from_scratch(monkeypatch, *arguments)
    like, unlike = (stages.solve_stages(*program(*x)).basis for x in [(seed, 1.1), (seed + 1, 2)])
    for start in (None, like, unlike):
        solution = stages.solve_stages(*arguments, start)
        cost = holding @ (solution.queues * instance.costs).sum(axis=(1, 2))
        assert [solution.bound, cost] == pytest.approx([value, value], rel=1e-8)
    impossible = stages.solve_stages(*arguments[:3], guess / 2)
    assert impossible.bound == pytest.approx(value, rel=1e-8)


def test_a_program_that_starts_from_its_own_basis_makes_no_pivot(monkeypatch):
    first, run, pivots = stages.solve_stages(*program(1)), stages.Program._run, []

    def counted(self):
        run(self)
        pivots.append(self._highs.getInfo().simplex_iteration_count)

    monkeypatch.setattr(stages.Program, "_run", counted)
    stages.solve_stages(*program(1), first.basis)
    assert pivots[0] == 0


def test_a_failure_on_few_nodes_does_not_cost_the_optimum(monkeypatch):
    instance, failed = drawn(0, n=6), []
    expected = bounds.grid_optimum(instance, 10.0)

    def many_only(instance, durations, *rest):
        if durations[0] > 20:
            failed.append(len(durations))
            raise stages.SolverFailure
        return stages.solve_stages(instance, durations, *rest)

    monkeypatch.setattr(bounds, "solve_stages", many_only)
    path = bounds.grid_optimum(instance, 10.0)
    assert failed and path.converged
    assert path.cost == pytest.approx(expected.cost, rel=bounds.GRID_TOLERANCE)


def test_the_programs_take_over_where_the_prices_leave_a_wide_bracket(monkeypatch):
    instance = drawn(1, n=8)
    priced = bounds.bounded_optimum(instance, 1e-3)
    unsettled = replace(priced, lower_bound=0.0, converged=False)
    monkeypatch.setattr(bounds, "large_optimum", lambda *_: unsettled)
    solved = bounds.bounded_optimum(instance, 1e-3)
    assert priced.converged and solved.converged
    assert max(priced.lower_bound, solved.lower_bound) <= min(priced.cost, solved.cost)
