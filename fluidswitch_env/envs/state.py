"""The layout of a switch's state, and of the observation that shows it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from ..model.checks import LARGEST_SCALE, Array, number, real_array, require_entries

# A state is a flat float64 array: the observation (q, λ, c, e^(−βt)), then four private numbers.
# They are the steps taken, β, and the weights of c·q before and after a step in that step's cost.
DISCOUNT, STEPS, DISCOUNT_RATE, START_WEIGHT, END_WEIGHT = range(-5, 0)
# The shaped observation ends with log(max c) / LOG_RANGE, which is within ±1, and the discount.
COST_UNIT, LOG_RANGE = -2, 35.0
Observation = NDArray[np.float32]


def observation_size(n: int, shaped: bool = False) -> int:
    """The numbers in an observation of the plain environments, or of the shaped one."""
    return 3 * n * n + (2 if shaped else 1)


def ports_observed(size: int, shaped: bool = False) -> int | None:
    """The n whose observations have `size` numbers, or None if there is none."""
    n = math.isqrt(size // 3)
    return n if n and size == observation_size(n, shaped) else None


def unpack(n: int, observation: NDArray[Any]) -> "State":
    """Like `State.from_observation` for one observation, but faster, since it checks nothing."""
    parts = observation[:-1].astype(np.float64).reshape(3, n, n)
    return State(parts[0], parts[1], parts[2], observation.item(-1))


def observation_space(n: int) -> spaces.Space[Any]:
    """The space of every instance with n ports, so that an agent can move between them.

    A queue grows by less than dt a step, so it would take 1e15 of the longest steps to leave it.
    """
    high = np.append(np.repeat([LARGEST_SCALE**2, 1, LARGEST_SCALE], n * n), 1).astype(np.float32)
    return spaces.Box(np.zeros_like(high), high)


def shaped_space(n: int) -> spaces.Space[Any]:
    high = np.append(np.repeat([100, math.sqrt(n), 1], n * n), [1, 1]).astype(np.float32)
    low = np.zeros_like(high)
    low[COST_UNIT] = -1
    return spaces.Box(low, high)


def observe(states: Array) -> Observation:
    return states[..., :STEPS].astype(np.float32)


def matrices(n: int, states: Array) -> Array:
    """A view of q, λ and c, with shape (..., 3, n, n)."""
    return states[..., : 3 * n * n].reshape(*states.shape[:-1], 3, n, n)


@dataclass(frozen=True, eq=False)
class State:
    """An observation taken apart, in float64. A batch keeps its leading axes."""

    queues: Array
    arrival_rates: Array
    costs: Array
    discount: float | Array

    @staticmethod
    def from_observation(observation: ArrayLike) -> "State":
        """Unpack 3n² + 1 numbers, or a batch of them, into n×n matrices and e^(−βt).

        Example:
            >>> State.from_observation([10, 0.5, 2, 1]).queues.tolist()
            [[10.0]]
        """
        values = real_array("observation", observation).astype(np.float64)
        n = ports_observed(values.shape[-1] if values.ndim else 0)
        if n is None:
            raise ValueError(
                f"observation: expected 3n² + 1 numbers, found shape {values.shape}; "
                "for the 3n² + 2 of FluidSwitchShaped-v0, use State.from_shaped"
            )
        if not (values.min() >= 0 and values.max() < np.inf):
            rule = "pass the environment's own observation, not a normalised one"
            require_entries("observation", values, (values >= 0) & (values < np.inf), rule)
        parts = matrices(n, values)
        discount = float(values[-1]) if values.ndim == 1 else values[..., -1]
        return State(parts[..., 0, :, :], parts[..., 1, :, :], parts[..., 2, :, :], discount)

    @staticmethod
    def from_shaped(observation: ArrayLike, dt: float) -> "State":
        """Undo the scaling of an observation of FluidSwitchShaped-v0, or of a batch of them.

        `dt` is the environment's, `env.unwrapped.dt`.

        Example:
            >>> State.from_shaped([np.log(3), 0.5, 1, 0, 1], dt=10).queues.round(6).tolist()
            [[20.0]]
        """
        values = real_array("observation", observation).astype(np.float64)
        n = ports_observed(values.shape[-1] if values.ndim else 0, shaped=True)
        if n is None:
            raise ValueError(f"observation: expected 3n² + 2 numbers, found shape {values.shape}")
        scaled = State.from_observation(np.delete(values, COST_UNIT, axis=-1))
        unit = np.exp(LOG_RANGE * values[..., COST_UNIT, None, None])
        queues = np.expm1(scaled.queues) * number("dt", dt, 1e-16, LARGEST_SCALE)
        return State(queues, scaled.arrival_rates**2 / n, scaled.costs * unit, scaled.discount)
