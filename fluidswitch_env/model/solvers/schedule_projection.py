"""The nearest admissible schedule, in the paper's own coordinates μ."""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

from ..checks import Array
from .matchings import basic_schedules

_TOLERANCE = 1e-12
_STAGE = 8.0
_RIDGE = 1e-6  # makes Newton's system definite; the line search absorbs the bias
_HUGE = 1e300
_MAX_ROUNDS = 1000


def project_schedule(requested: Array, limits: Array) -> Array:
    """The distribution μ nearest to `requested` whose rates μA are within the n×n `limits`.

    μ = max(z, 0) with z = requested − A·duals − shift. As in `projection`, we ascend the dual by
    Newton steps with exact line searches, and approach large requests in stages.
    """
    incidence = basic_schedules(len(limits)).reshape(len(requested), -1)
    bounds = limits.ravel()
    allowed = ~incidence[:, bounds <= _TOLERANCE].any(axis=1)
    binding = (bounds > _TOLERANCE) & (bounds < 1)
    constraints = np.column_stack([np.ones(allowed.sum()), incidence[allowed][:, binding]])
    bounds = np.append(1.0, bounds[binding])
    request, scale = requested[allowed], 1.0
    while np.abs(request).max() * scale > _STAGE:
        scale /= _STAGE
    z, duals = request * scale, np.zeros(len(bounds))
    while True:
        _ascend(z, duals, constraints, bounds)
        if scale == 1:
            break
        z, duals = np.clip(z * _STAGE, -_HUGE, _HUGE), np.minimum(duals * _STAGE, _HUGE)
        scale *= _STAGE
    schedule = np.zeros(len(requested))
    schedule[allowed] = np.maximum(z, 0)
    return schedule


def _ascend(z: Array, duals: Array, constraints: Array, bounds: Array) -> None:
    for attempt in range(_MAX_ROUNDS):
        duals[0] = _HUGE  # the shift belongs to an equation, so it may always fall
        excess = np.maximum(z, 0) @ constraints - bounds
        error = np.abs(np.maximum(excess, -duals)).max()
        if error <= _TOLERANCE:
            return
        # Newton's step d ≥ −room, as a non-negative least-squares problem in (d + room)/error.
        # The caps keep that problem well scaled.
        used = constraints[z > 0]
        factor = np.linalg.cholesky(used.T @ used + _RIDGE * np.eye(len(bounds)))
        room = np.minimum(duals, 1e6 * error) / error
        gradient = np.maximum(excess / error, -10)
        target = solve_triangular(factor, gradient, lower=True) + factor.T @ room
        step = (nnls(factor.T, target, maxiter=100 * len(bounds))[0] - room) * error
        if step @ excess <= 0:  # rounding has spoilt it; the gradient always ascends
            step = np.maximum(excess, -duals)
        # A plain Newton step leaves only flat directions, which the next round can follow far.
        longest = 1e6 if attempt % 2 else 1.0
        falling = step < -duals / longest
        furthest = (duals[falling] / -step[falling]).min(initial=longest)
        speed = constraints @ step
        t = _line_search(z, speed, step @ excess, furthest)
        z -= t * speed
        duals[:] = np.maximum(duals + t * step, 0)
    raise RuntimeError("the projection of the schedule did not converge; please report this input")


def _line_search(z: Array, speed: Array, rise: float, furthest: float) -> float:
    """Where the dual's slope, `rise` at 0 and piecewise linear, falls to 0."""
    crossing = ((z > 0) != (z - furthest * speed > 0)) & (speed != 0)
    order = np.argsort(z[crossing] / speed[crossing])
    speeds = speed[crossing][order]
    corners = np.concatenate([[0.0], z[crossing][order] / speeds, [furthest]])
    curvature = np.cumsum(np.append((speed[z > 0] ** 2).sum(), -speeds * np.abs(speeds)))
    fallen = np.append(0.0, np.cumsum(np.maximum(curvature, 0) * np.diff(corners)))
    return float(np.interp(rise, fallen, corners))
