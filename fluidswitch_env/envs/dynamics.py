"""The compiled step of the fluid and of the packet switch, for one switch and for a batch.

States and actions are flat. A batch kernel steps those of rows `first` to `last` − 1 that are
marked in `stepping`, so that threads can share the rows.
"""

import numpy as np
from numpy.typing import NDArray

from ..model.checks import Array
from ..model.compiled import allocating_kernel, kernel
from ..model.solvers.projection import nearest
from ..model.solvers.transport import transport
from .arrivals import Counts
from .state import DISCOUNT, DISCOUNT_RATE, END_WEIGHT, START_WEIGHT, STEPS, Observation, matrices

RATES, PRIORITIES, MATCHING = range(3)
# A schedule is turned into admissible rates first, which then pass unchanged.
KERNEL_MODES = {"rates": RATES, "priorities": PRIORITIES, "schedules": RATES, "matching": MATCHING}
RUNNING, DRAINED, REFUSED = range(3)
# A queue that ends a step below this times dt is empty, so that float32 actions can drain it.
EMPTY = 1e-6


def step_limits(n: int, dt: float, state: Array) -> Array:
    """The highest rate at which each queue can be served for a whole step: λ + q/dt."""
    queues, arrival_rates, _ = matrices(n, state)
    return arrival_rates + queues / dt


@kernel
def allowed(mode: int, n: int, action: Array) -> bool:
    """Whether an action is finite and, in "matching" mode, names only outputs or none."""
    for value in action:
        if not abs(value) < np.inf:
            return False
        if mode == MATCHING and not (0 <= value <= n and value == np.floor(value)):
            return False
    return True


@kernel
def serve(mode: int, n: int, action: Array, limits: Array, rates: Array) -> None:
    """Write to `rates` what an action serves within `limits`. The action is overwritten."""
    if mode == RATES:
        nearest(n, action, limits, limits[:0], rates)
    elif mode == PRIORITIES:
        for k in range(n * n):
            action[k] = 1 + min(max(action[k], -1.0), 1.0)
        transport(n, action, limits, rates)
    else:
        for k in range(n * n):
            rates[k] = 0.0
        for j in range(n):
            for i in range(n):
                if action[i] == j:
                    rates[i * n + j] = min(limits[i * n + j], 1.0)
                    break


@allocating_kernel
def advance(
    mode: int,
    n: int,
    dt: float,
    discounted: bool,
    action: Array,
    state: Array,
    rates: Array,
    observation: Observation,
) -> tuple[float, int]:
    """Step `state`, fill `rates` and `observation`, and return the reward and the outcome."""
    if not allowed(mode, n, action):
        return 0.0, REFUSED
    size = n * n
    limits = np.empty(size)
    for k in range(size):
        limits[k] = state[size + k] + state[k] / dt
    serve(mode, n, action, limits, rates)
    before, after, outcome = 0.0, 0.0, DRAINED
    for k in range(size):
        queue = state[k] + (state[size + k] - rates[k]) * dt
        if queue <= EMPTY * dt:
            queue = 0.0
        else:
            outcome = RUNNING
        before += state[2 * size + k] * state[k]
        after += state[2 * size + k] * queue
        state[k] = queue
    cost = state[START_WEIGHT] * before + state[END_WEIGHT] * after
    if discounted:
        cost *= state[DISCOUNT]
    state[STEPS] += 1
    state[DISCOUNT] = np.exp(-state[DISCOUNT_RATE] * dt * state[STEPS])
    for k in range(len(observation)):
        observation[k] = state[k]
    return 0.0 - cost, outcome


@kernel
def all_allowed(mode: int, n: int, actions: Array, stepping: NDArray[np.bool_]) -> bool:
    good = True
    for k in range(len(actions)):
        good &= not stepping[k] or allowed(mode, n, actions[k])
    return good


@kernel
def advance_batch(
    first: int,
    last: int,
    mode: int,
    n: int,
    dt: float,
    discounted: bool,
    stepping: NDArray[np.bool_],
    actions: Array,
    states: Array,
    rates: Array,
    observations: Observation,
    rewards: Array,
    drained: NDArray[np.bool_],
) -> None:
    for k in range(first, last):
        if stepping[k]:
            rewards[k], outcome = advance(
                mode, n, dt, discounted, actions[k], states[k], rates[k], observations[k]
            )
            drained[k] = outcome == DRAINED


@allocating_kernel
def advance_slot(
    mode: int,
    n: int,
    action: Array,
    arrivals: Counts,
    state: Array,
    served: Array,
    observation: Observation,
) -> float:
    """Step a packet switch's `state`, and fill `served` and `observation`.

    Returns the slot's cost, discounted to the slot's start, or NaN for a bad action.
    """
    if not allowed(mode, n, action):
        return np.nan
    size = n * n
    limits = np.empty(size)
    for k in range(size):
        limits[k] = min(state[k], 1.0)
    serve(mode, n, action, limits, served)
    held = 0.0
    for k in range(size):
        held += state[2 * size + k] * state[k]
        state[k] += arrivals[k] - served[k]
    state[STEPS] += 1
    state[DISCOUNT] = np.exp(-state[DISCOUNT_RATE] * state[STEPS])
    for k in range(len(observation)):
        observation[k] = state[k]
    return held * (state[START_WEIGHT] + state[END_WEIGHT])


@kernel
def advance_slot_batch(
    first: int,
    last: int,
    mode: int,
    n: int,
    discounted: bool,
    stepping: NDArray[np.bool_],
    actions: Array,
    blocks: Counts,
    used: NDArray[np.int64],
    states: Array,
    served: Array,
    arrived: Array,
    observations: Observation,
    rewards: Array,
) -> None:
    for k in range(first, last):
        if stepping[k]:
            arrivals, discount = blocks[k, used[k]], states[k, DISCOUNT]
            cost = advance_slot(
                mode, n, actions[k], arrivals, states[k], served[k], observations[k]
            )
            rewards[k] = 0.0 - (discount * cost if discounted else cost)
            used[k] += 1
            for queue in range(n * n):
                arrived[k, queue] = arrivals[queue]
