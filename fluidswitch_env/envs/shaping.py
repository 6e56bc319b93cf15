"""The reward and the observation of FluidSwitchShaped-v0, for one copy and for many."""

import math

import numpy as np
from numpy.typing import NDArray

from ..model.algorithm4 import MAX_PATH_PORTS, algorithm4_cost
from ..model.checks import Array
from ..model.compiled import allocating_kernel, kernel
from .state import (
    COST_UNIT,
    DISCOUNT,
    DISCOUNT_RATE,
    END_WEIGHT,
    LOG_RANGE,
    START_WEIGHT,
    STEPS,
    Observation,
)

# A copy's ledger: Algorithm 4's cost from the present state, and the cost that counts as 100%.
REMAINING, WHOLE = range(2)
NEVER_DRAINS = (
    "Algorithm 4 does not drain this instance within rounding, so the shaped reward has no value; "
    "lower the load, or use FluidSwitch-v0"
)


def require_shapeable(n: int, action_mode: str) -> None:
    if action_mode != "priorities":
        raise ValueError(
            f"action_mode: the shaped environment acts in 'priorities', found {action_mode!r}; "
            "use FluidSwitch-v0 for other modes"
        )
    if n > MAX_PATH_PORTS:
        raise ValueError(
            f"n: the shaped reward follows Algorithm 4's whole path at every step, which is "
            f"limited to n = {MAX_PATH_PORTS}; found {n}. Use FluidSwitch-v0"
        )


@kernel
def _largest_cost(n: int, state: Array) -> float:
    largest = 0.0
    for k in range(2 * n * n, 3 * n * n):
        largest = max(largest, state[k])
    return largest or 1.0


@kernel
def show(n: int, dt: float, state: Array, observation: Observation) -> None:
    """`State.from_shaped` is the inverse."""
    size, unit = n * n, _largest_cost(n, state)
    for k in range(size):
        observation[k] = math.log1p(state[k] / dt)
        observation[size + k] = math.sqrt(n * state[size + k])
        observation[2 * size + k] = state[2 * size + k] / unit
    observation[COST_UNIT], observation[-1] = math.log(unit) / LOG_RANGE, state[DISCOUNT]


@allocating_kernel
def _remaining(n: int, dt: float, state: Array) -> float:
    size = n * n
    queues, arrivals, costs = state[:size], state[size : 2 * size], state[2 * size : 3 * size]
    rate, start, end = state[DISCOUNT_RATE], state[START_WEIGHT], state[END_WEIGHT]
    return algorithm4_cost(n, queues, arrivals, costs, dt, rate, start, end)


@allocating_kernel
def open_ledger(n: int, dt: float, state: Array, ledger: Array) -> None:
    ledger[REMAINING] = _remaining(n, dt, state)
    ledger[WHOLE] = ledger[REMAINING] or _largest_cost(n, state) * dt * dt


@allocating_kernel
def saving(
    n: int, dt: float, discounted: bool, reward: float, state: Array, ledger: Array
) -> float:
    """The percentage saved by the step that has just given this plain reward and state."""
    z, before = state[DISCOUNT_RATE] * dt, ledger[REMAINING]
    ledger[REMAINING] = _remaining(n, dt, state)
    discount = math.exp(-z * (state[STEPS] - 1)) if discounted else 1.0
    return 100 * (reward + discount * (before - math.exp(-z) * ledger[REMAINING])) / ledger[WHOLE]


@kernel
def show_batch(n: int, dt: float, states: Array, observations: Observation) -> None:
    for k in range(len(states)):
        show(n, dt, states[k], observations[k])


@allocating_kernel
def shape_batch(
    first: int,
    last: int,
    n: int,
    dt: float,
    discounted: bool,
    stepping: NDArray[np.bool_],
    states: Array,
    ledgers: Array,
    rewards: Array,
    observations: Observation,
) -> None:
    for k in range(first, last):
        if stepping[k]:
            rewards[k] = saving(n, dt, discounted, rewards[k], states[k], ledgers[k])
            show(n, dt, states[k], observations[k])
