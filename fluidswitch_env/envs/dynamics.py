"""One step of the fluid switch: the kernel behind both the single and the vector environment."""

import numpy as np
from numpy.typing import NDArray

from ..model.checks import Array
from ..model.compiled import allocating_kernel, kernel
from ..model.solvers.projection import nearest
from ..model.solvers.transport import transport
from .state import DISCOUNT, DISCOUNT_RATE, END_WEIGHT, START_WEIGHT, STEPS, Observation, matrices

RATES, PRIORITIES, MATCHING = range(3)
# A schedule is turned into admissible rates first, which then pass unchanged.
KERNEL_MODES = {"rates": RATES, "priorities": PRIORITIES, "schedules": RATES, "matching": MATCHING}
RUNNING, DRAINED, REFUSED = range(3)
# A queue that ends a step below this times dt is empty, so that float32 actions can drain it.
EMPTY = 1e-6


def step_limits(n: int, dt: float, state: Array) -> Array:
    queues, arrival_rates, _ = matrices(n, state)
    return arrival_rates + queues / dt


@kernel
def allowed(mode: int, n: int, action: Array) -> bool:
    for value in action:
        if not abs(value) < np.inf:
            return False
        if mode == MATCHING and not (0 <= value <= n and value == np.floor(value)):
            return False
    return True


@kernel
def serve(mode: int, n: int, action: Array, limits: Array, rates: Array) -> None:
    """Write the rates that an action gets. The action is overwritten."""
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
    for copy in range(len(actions)):
        good &= not stepping[copy] or allowed(mode, n, actions[copy])
    return good


@kernel
def advance_copies(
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
