"""Algorithm 4's linear programs, stated in CVXPY: the paper's P and Q, and the one for n > 5.

Each is built once for a size of switch, and what depends on the state is a Parameter.

The paper cuts ν and A down to the schedules I_τ of weight at least τ, and to the empty queues J_q.
A CVXPY problem has one shape, so here they keep every schedule and queue, and two Parameters do
the cutting: `in_I_tau` holds ν at 0 outside I_τ, and `lambda_q` is too large to bind outside J_q.
"""

import threading
from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from fluidswitch_env import basic_schedules

from ..base import Array
from ..support.highs import own_scheduler

if TYPE_CHECKING:
    from cvxpy import Problem  # takes a second to import, so it waits for the first program

# How far below γ a point of Q may be, relative to the largest cost: the most that the tie-break
# can give up, with room for the solver's error.
_SAME_VALUE = 2e-9
# Lifts the tie-break, 1e-10 of the objective, well above the solver's finest tolerance.
_SCALE = 1e5
_HIGHS_OPTIONS = {
    "presolve": "off",
    "threads": 1,
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-9,
}
# Compiling a problem for all values of its Parameters takes memory as n⁴, 32 GiB at n = 256. For
# larger switches than this, CVXPY puts in the values and compiles at each solve.
_COMPILED_PORTS = 32
# A problem holds its Parameters' values and its answer, and CVXPY has global state besides.
_LOCK = threading.Lock()


@cache
def incidence(n: int) -> Array:
    """The paper's A, with a row for each basic schedule and a 1 for each queue that it serves."""
    return basic_schedules(n).reshape(-1, n * n)


def no_limit(n: int) -> float:
    """A bound that never binds: at τ ≥ τ_h each schedule of value uses an empty queue."""
    return n + 1.0


@cache
def problem_p(n: int) -> "Problem":
    """P(q,τ): maximise w_τ·ν subject to ν·A ≤ λ_q and ν ≥ 0. With I_τ held fixed, it is P′."""
    import cvxpy as cp

    A = incidence(n)
    nu = cp.Variable(len(A), name="nu", nonneg=True)
    w_tau = cp.Parameter(len(A), name="w_tau")
    in_I_tau = cp.Parameter(len(A), name="in_I_tau")
    lambda_q = cp.Parameter(n * n, name="lambda_q")
    return cp.Problem(
        cp.Maximize(_SCALE * (w_tau @ nu)),
        [nu @ A <= lambda_q, nu <= no_limit(n) * in_I_tau],
    )


def solve_p(n: int, w_tau: Array, in_I_tau: Array, lambda_q: Array) -> tuple[float, Array]:
    """The value γ of P, and a basic optimal solution ν."""
    nu = _solve(problem_p, n, w_tau=w_tau, in_I_tau=in_I_tau, lambda_q=lambda_q)
    return float(w_tau @ nu), nu


@cache
def problem_q(n: int) -> "Problem":
    """Q(q,τ,γ): the ν ≥ 0 with ‖ν‖₁ = 1, ν·A ≤ λ_q and w_τ·ν = γ. With I_τ held fixed, it is Q′.

    No such ν has w_τ·ν above P's maximum γ, so Q has a point just if the most w_τ·ν is γ. This
    finds that most, and `point_of_q` compares it with γ. As a constraint, the last equation would
    leave a sliver on which HiGHS fails when costs are nearly tied.
    """
    import cvxpy as cp

    A = incidence(n)
    nu = cp.Variable(len(A), name="nu", nonneg=True)
    w = cp.Parameter(len(A), name="w")  # as ‖ν‖₁ = 1, w·ν is w_τ·ν + τ
    in_I_tau = cp.Parameter(len(A), name="in_I_tau")
    lambda_q = cp.Parameter(n * n, name="lambda_q")
    return cp.Problem(
        cp.Maximize(_SCALE * (w @ nu)),
        [cp.sum(nu) == 1, nu @ A <= lambda_q, nu <= no_limit(n) * in_I_tau],
    )


def point_of_q(
    n: int, w_tau: Array, in_I_tau: Array, lambda_q: Array, gamma: float, tie_broken_w: Array
) -> Array | None:
    """The point of Q that the tie-break prefers, or None if Q is empty."""
    try:
        nu = _solve(problem_q, n, w=tie_broken_w, in_I_tau=in_I_tau, lambda_q=lambda_q)
    except _Infeasible:
        return None
    return nu if w_tau @ nu >= gamma - _SAME_VALUE else None


@cache
def problem_in_rates(n: int) -> "Problem":
    """Maximise c·x over the admissible rates x = ν·A, with no list of the schedules.

    By Birkhoff's theorem, the mixtures of schedules are the x ≥ 0 that load no port above 1.
    """
    import cvxpy as cp

    x = cp.Variable((n, n), name="x", nonneg=True)
    c = cp.Parameter((n, n), name="c")
    lambda_q = cp.Parameter((n, n), name="lambda_q")
    return cp.Problem(
        cp.Maximize(_SCALE * cp.sum(cp.multiply(c, x))),
        [cp.sum(x, axis=1) <= 1, cp.sum(x, axis=0) <= 1, x <= lambda_q],
    )


def solve_in_rates(c: Array, lambda_q: Array) -> Array:
    """The n×n rates with the most c·x."""
    return _solve(problem_in_rates, len(c), c=c, lambda_q=lambda_q)


class _Infeasible(RuntimeError):
    """A program has no point, which is an error for any but Q."""


def _solve(program: Callable[[int], "Problem"], n: int, **values: Array) -> Array:
    """Solve a program with these values of its Parameters, and return a basic optimal solution.

    No solve starts from the last, so no answer depends on earlier ones.
    """
    import cvxpy as cp

    with _LOCK, own_scheduler():
        problem = program(n)
        for parameter in problem.parameters():
            parameter.value = values[parameter.name()]
        try:
            problem.solve(
                solver=cp.HIGHS, warm_start=False, ignore_dpp=n > _COMPILED_PORTS, **_HIGHS_OPTIONS
            )
        except (cp.SolverError, ValueError) as error:  # the second, for an unknown status
            raise RuntimeError(
                "HiGHS failed on Algorithm 4's program; please report this instance"
            ) from error
        if problem.status != cp.OPTIMAL:
            failure = _Infeasible if problem.status == cp.INFEASIBLE else RuntimeError
            raise failure(
                f"HiGHS ended with status {problem.status!r}; please report this instance"
            )
        [variable] = problem.variables()
        return np.maximum(np.asarray(variable.value), 0.0)
