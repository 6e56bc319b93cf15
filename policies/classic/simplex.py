"""One linear program through CVXPY, solved to a vertex."""

from typing import Any

import numpy as np

from ..base import Array

# Lifts the tie-break, 1e-10 of the objective, well above the solver's finest tolerance.
_SCALE = 1e5
_OPTIONS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-9}


def maximise(
    objective: Array, usage: Any, capacity: Array, total: float | None = None
) -> Array | None:
    """The x ≥ 0 with usage·x ≤ capacity, and Σx = total if given, that has the most objective·x.

    None if there is no such x. Each problem is built anew, so no answer depends on earlier ones.
    """
    import cvxpy as cp  # takes a second to import

    x = cp.Variable(len(objective), nonneg=True)
    constraints = [usage @ x <= capacity] if len(capacity) else []
    if total is not None:
        constraints.append(cp.sum(x) == total)
    problem = cp.Problem(cp.Maximize(_SCALE * objective @ x), constraints)
    problem.solve(solver=cp.HIGHS, warm_start=False, presolve="off", **_OPTIONS)
    if problem.status == cp.INFEASIBLE:
        return None
    if problem.status != cp.OPTIMAL:
        raise RuntimeError(f"HiGHS ended with status {problem.status!r}; please report this instance")
    return np.maximum(np.asarray(x.value), 0.0)
