"""The compiled passes over a batch. Every array has a flat row for each switch."""

import numpy as np
from numpy.typing import NDArray

from ...model.checks import Array
from ...model.compiled import allocating_kernel, kernel
from ...model.solvers.projection import nearest
from ...model.solvers.projection_gradient import pull_back, workspace
from ..state import DISCOUNT, END_WEIGHT, START_WEIGHT


@kernel
def project_batch(n: int, requested: Array, limits: Array, rates: Array) -> bool:
    """Write each row's projection to `rates`. Returns False at the first bad entry."""
    for row in range(len(requested)):
        good = True
        for k in range(n * n):
            good &= (abs(requested[row, k]) < np.inf) & (limits[row, k] >= 0)
        if not good:
            return False
        nearest(n, requested[row], limits[row], limits[row, :0], rates[row])
    return True


@allocating_kernel
def project_backward(
    n: int, smoothing: float, requested: Array, limits: Array, rates: Array, by_rates: Array
) -> tuple[Array, Array]:
    """The gradients in `requested` and in `limits`."""
    by_requested, by_limits, room = np.empty(rates.shape), np.empty(rates.shape), workspace(n)
    for row in range(len(rates)):
        point = (requested[row], limits[row], rates[row])
        pull_back(n, smoothing, *point, by_rates[row], by_requested[row], by_limits[row], room)
    return by_requested, by_limits


@allocating_kernel
def step_backward(
    n: int,
    smoothing: float,
    dt: float,
    discounted: bool,
    stepping: NDArray[np.bool_],
    actions: Array,
    before: Array,
    after: Array,
    rates: Array,
    by_rewards: Array,
    by_rates: Array,
    by_queues: Array,
) -> Array:
    """Return the gradient in the actions of a step from the states `before` to those `after`.

    `by_queues` comes in as the gradient in the queues after the step, and leaves as that in the
    queues before it.
    """
    size = n * n
    by_actions, room = np.zeros(actions.shape), workspace(n)
    limits, by_served, by_limits = np.empty(size), np.empty(size), np.empty(size)
    for row in range(len(actions)):
        if not stepping[row]:
            continue
        by_cost = -by_rewards[row] * (before[row, DISCOUNT] if discounted else 1.0)
        for k in range(size):
            limits[k] = before[row, size + k] + before[row, k] / dt
            by_held = by_cost * before[row, 2 * size + k]
            by_next = by_queues[row, k] + by_held * after[row, END_WEIGHT]
            if smoothing == 0 and after[row, k] == 0:
                by_next = 0.0  # the step rounds a nearly empty queue to 0
            by_served[k] = by_rates[row, k] - dt * by_next
            by_queues[row, k] = by_next + by_held * after[row, START_WEIGHT]
        point = (actions[row], limits, rates[row])
        pull_back(n, smoothing, *point, by_served, by_actions[row], by_limits, room)
        for k in range(size):
            by_queues[row, k] += by_limits[k] / dt
    return by_actions
