"""The reward and the observation of FluidSwitchShaped-v0, for one switch and for a batch."""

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

# A shaping potential is kept as two numbers: Algorithm 4's cost from the present state on, and the
# cost that counts as 100%, which is normally its cost from the episode's start.
COST_TO_GO, REFERENCE_COST = range(2)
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
def write_observation(n: int, dt: float, state: Array, observation: Observation) -> None:
    """Write the shaped observation of a state. `State.from_shaped` is the inverse."""
    size, unit = n * n, _largest_cost(n, state)
    for k in range(size):
        observation[k] = math.log1p(state[k] / dt)
        observation[size + k] = math.sqrt(n * state[size + k])
        observation[2 * size + k] = state[2 * size + k] / unit
    observation[COST_UNIT], observation[-1] = math.log(unit) / LOG_RANGE, state[DISCOUNT]


@allocating_kernel
def _cost_to_go(n: int, dt: float, state: Array) -> float:
    size = n * n
    queues, arrivals, costs = state[:size], state[size : 2 * size], state[2 * size : 3 * size]
    rate, start, end = state[DISCOUNT_RATE], state[START_WEIGHT], state[END_WEIGHT]
    return algorithm4_cost(n, queues, arrivals, costs, dt, rate, start, end)


@allocating_kernel
def start_potential(n: int, dt: float, state: Array, potential: Array) -> None:
    """Set the shaping potential at the start of an episode."""
    potential[COST_TO_GO] = _cost_to_go(n, dt, state)
    potential[REFERENCE_COST] = potential[COST_TO_GO] or _largest_cost(n, state) * dt * dt


@allocating_kernel
def shaped_reward(
    n: int, dt: float, discounted: bool, reward: float, state: Array, potential: Array
) -> float:
    """Shape the `reward` of the step that has just led to `state`, and update the potential.

    The result is the percentage of Algorithm 4's cost that the step saved.
    """
    z, before = state[DISCOUNT_RATE] * dt, potential[COST_TO_GO]
    potential[COST_TO_GO] = _cost_to_go(n, dt, state)
    discount = math.exp(-z * (state[STEPS] - 1)) if discounted else 1.0
    return (
        100
        * (reward + discount * (before - math.exp(-z) * potential[COST_TO_GO]))
        / potential[REFERENCE_COST]
    )


@kernel
def write_observations(n: int, dt: float, states: Array, observations: Observation) -> None:
    for k in range(len(states)):
        write_observation(n, dt, states[k], observations[k])


@allocating_kernel
def shape_batch(
    first: int,
    last: int,
    n: int,
    dt: float,
    discounted: bool,
    stepping: NDArray[np.bool_],
    states: Array,
    potentials: Array,
    rewards: Array,
    observations: Observation,
) -> None:
    for k in range(first, last):
        if stepping[k]:
            rewards[k] = shaped_reward(n, dt, discounted, rewards[k], states[k], potentials[k])
            write_observation(n, dt, states[k], observations[k])
