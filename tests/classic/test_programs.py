"""Algorithm 4's programs, and that CVXPY is what solves them."""

from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest
from support import COUNTEREXAMPLE, make

import policies
from fluidswitch_env import best_rates
from policies.classic import programs
from policies.classic.algorithm4 import algorithm4


def tied_state(n, seed):
    """Arrival rates, costs with many ties, and which queues are empty."""
    random = np.random.default_rng(seed)
    costs = random.integers(1, 4, (n, n)) / 10
    return random.random((n, n)) / n, costs, random.random((n, n)) < 0.6


@pytest.mark.parametrize(("tau", "gamma", "critical"), [(5, 2, False), (4, 2.5, True)])
def test_p_and_q_by_hand(tau, gamma, critical):
    # Only queue (2,1) is empty, with λ = 1/2. The schedules weigh 0, 1, 3, 4, 4, 5 and 9, and the
    # last two use that queue. P gives the heaviest the time 1/2, so γ = (9 − τ)/2, and only at
    # τ = 4 can a schedule without the queue fill the other half.
    A = programs.incidence(2)
    w, free = A @ [1, 4, 5, 3], programs.no_limit(2)
    state = (2, w - tau, 1.0 * (w >= tau), np.array([free, free, 0.5, free]))
    value, nu = programs.solve_p(*state)
    assert value == pytest.approx(gamma) and nu[w == 9] == pytest.approx([0.5])
    point = programs.point_of_q(*state, gamma, w)
    assert (point is not None) == critical
    if critical:
        assert point.sum() == pytest.approx(1) and point @ w == pytest.approx(6.5)
        assert programs.point_of_q(*state, gamma + 1e-8, w) is None


def test_every_answer_is_what_problem_solve_left(monkeypatch):
    solve = cp.Problem.solve

    def solve_and_mark(problem, **options):
        solve(problem, **options)
        [variable] = problem.variables()
        variable.value = np.full(variable.shape, 0.125)

    monkeypatch.setattr(cp.Problem, "solve", solve_and_mark)
    w = programs.incidence(2).sum(axis=1)
    state = (2, w, np.ones(7), np.ones(4))
    gamma, nu = programs.solve_p(*state)
    assert gamma == 1 and nu.tolist() == [0.125] * 7
    assert programs.point_of_q(*state, gamma, w).tolist() == [0.125] * 7
    with pytest.raises(RuntimeError, match="disagree"):
        algorithm4(*tied_state(6, 0))


@pytest.mark.parametrize(
    ("n", "program"), [(3, "problem_p"), (3, "problem_q"), (6, "problem_in_rates")]
)
def test_the_policy_and_the_path_need_cvxpy_to_solve_each_program(monkeypatch, n, program):
    def fail(**options):
        raise cp.SolverError("no solver")

    monkeypatch.setattr(getattr(programs, program)(n), "solve", fail)
    env = make(n=n)
    observation, _ = env.reset(seed=0)
    with pytest.raises(RuntimeError, match="HiGHS failed"):
        policies.make("algorithm4", env)(observation)
    with pytest.raises(RuntimeError, match="HiGHS failed"):
        policies.solve("algorithm4", env.unwrapped.instance)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_a_solve_that_stops_early_is_an_error_and_spoils_no_later_one(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(programs._HIGHS_OPTIONS, "simplex_iteration_limit", 0)
        with pytest.raises(RuntimeError, match="status 'user_limit'"):
            algorithm4(*tied_state(6, 0))
    assert algorithm4(*tied_state(6, 0)).sum() > 0


@pytest.mark.parametrize("status", [cp.INFEASIBLE, cp.UNBOUNDED, cp.OPTIMAL_INACCURATE])
def test_p_must_end_as_optimal(monkeypatch, status):
    monkeypatch.setattr(cp.Problem, "status", status)
    with pytest.raises(RuntimeError, match=f"status '{status}'"):
        policies.critical_threshold(COUNTEREXAMPLE)


def test_no_answer_depends_on_earlier_solves():
    """With equal costs P has many best vertices, and a warm start would stay at the last."""
    A = programs.incidence(3)

    def vertex(seed):
        limits = np.random.default_rng(seed).integers(1, 4, 9) / 10
        return programs.solve_p(3, A.sum(axis=1), np.ones(len(A)), limits)[1].tobytes()

    forwards = [vertex(seed) for seed in range(10)]
    programs.problem_p.cache_clear()
    assert [vertex(seed) for seed in reversed(range(10))] == forwards[::-1]


@pytest.mark.slow
def test_threads_get_the_answers_that_one_thread_gets():
    def decide(seed):
        return algorithm4(*tied_state((3, 6)[seed % 2], seed)).tobytes()

    alone = [decide(seed) for seed in range(24)]
    for program in (programs.problem_p, programs.problem_q, programs.problem_in_rates):
        program.cache_clear()
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(decide, range(24))) == alone


def test_a_large_switch_is_not_compiled_for_all_values_of_its_parameters(monkeypatch):
    arrivals, costs, empty = tied_state(33, 0)
    solve, ignored = cp.Problem.solve, []

    def record(problem, **options):
        ignored.append(options["ignore_dpp"])
        solve(problem, **options)

    monkeypatch.setattr(cp.Problem, "solve", record)
    for scale in (1, 0.5):
        exact = best_rates(costs, np.where(empty, scale * arrivals, 1.0))
        rates = programs.solve_in_rates(costs, np.where(empty, scale * arrivals, 1.0))
        assert np.vdot(costs, rates) == pytest.approx(np.vdot(costs, exact))
    assert ignored == [True, True]
