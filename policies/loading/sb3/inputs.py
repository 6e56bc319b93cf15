"""What Stable-Baselines3's vector wrappers do to observations, redone for one episode at a time."""

import math
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from fluidswitch_env import FluidSwitchEnv

from ...base import SHAPED_ID, Array
from ...classic.epochs import MAX_PORTS

Observation = Any  # an array, or a dictionary of them


@dataclass(frozen=True, eq=False)
class Normaliser:
    """A frozen copy of a `VecNormalize`'s statistics. The key of a plain array is None."""

    means: dict[str | None, Array]
    deviations: dict[str | None, Array]
    clip: float
    count: float  # of the observations that were averaged
    latest: Observation  # the last batch that it was given, or None
    frozen: bool

    name = "VecNormalize"

    @staticmethod
    def of(wrapper: Any) -> "Normaliser | None":
        """None for one that normalises only rewards."""
        if not wrapper.norm_obs:
            return None
        seen = wrapper.obs_rms if isinstance(wrapper.obs_rms, dict) else {None: wrapper.obs_rms}
        return Normaliser(
            means={key: part.mean.copy() for key, part in seen.items()},
            deviations={key: np.sqrt(part.var + wrapper.epsilon) for key, part in seen.items()},
            clip=wrapper.clip_obs,
            count=min(part.count for part in seen.values()),
            latest=vars(wrapper).get("old_obs"),
            frozen=not wrapper.training,
        )

    def reset(self) -> None:
        """It has no memory of an episode."""

    def __call__(self, observation: Observation) -> Observation:
        if isinstance(observation, dict):
            return observation | {key: self._scaled(observation[key], key) for key in self.means}
        return self._scaled(observation, None)

    def clips(self, observation: Observation) -> bool:
        parts = observation if isinstance(observation, dict) else {None: observation}
        return any((abs(self._scaled(parts[key], key)) >= self.clip).any() for key in self.means)

    def _scaled(self, values: Array, key: str | None) -> Array:
        scaled = (values - self.means[key]) / self.deviations[key]
        return scaled.clip(-self.clip, self.clip).astype(np.float32)


class FrameStack:
    """`VecFrameStack` over observations of `space`."""

    name = "VecFrameStack"

    def __init__(self, frames: int, space: Any, order: Any = None) -> None:
        from stable_baselines3.common.vec_env import StackedObservations

        self.frames = frames
        self._stack = StackedObservations(1, frames, space, order)
        self._started = False

    def reset(self) -> None:
        self._started = False

    def __call__(self, observation: Observation) -> Observation:
        batch = _each(observation, lambda part: np.asarray(part)[None])
        if self._started:
            stacked, _ = self._stack.update(batch, np.zeros(1, bool), [{}])
        else:
            stacked, self._started = self._stack.reset(batch), True
        return _each(stacked, lambda part: part[0].copy())


Stage = Normaliser | FrameStack


def _each(observation: Observation, function: Any) -> Observation:
    if isinstance(observation, dict):
        return {key: function(part) for key, part in observation.items()}
    return function(observation)


def one_frame(space: Any, frames: int) -> Any:
    """The space that `VecFrameStack` turned into this one, by repeating each bound."""
    if isinstance(space, spaces.Dict):
        return spaces.Dict({key: one_frame(part, frames) for key, part in space.items()})
    return spaces.Box(space.low[..., ::frames], space.high[..., ::frames], dtype=space.dtype)


def ports(shape: tuple[int, ...] | None) -> int | None:
    """The n whose observations have this shape."""
    if shape is None or len(shape) != 1:
        return None
    n = math.isqrt(shape[0] // 3)
    return n if n and shape[0] == 3 * n * n + 1 else None


def shaped_ports(shape: tuple[int, ...] | None) -> int | None:
    """The n whose shaped observations have this shape."""
    return ports((shape[0] - 1,)) if shape and len(shape) == 1 else None


def is_shaped(space: object) -> bool | None:
    """Whether a space is the shaped environment's or the plain one's; None if it is neither."""
    if not isinstance(space, spaces.Box):
        return None
    if ports(space.shape):
        return False
    n = shaped_ports(space.shape)
    if n and n <= MAX_PORTS and space == gym.make(SHAPED_ID, n=n).observation_space:
        return True
    return None


def evident_frames(space: Any) -> int:
    """How many of the switch's observations `VecFrameStack` put into this space, or else 1."""
    if not isinstance(space, spaces.Box) or len(space.shape) != 1:
        return 1
    # The last bound of the switch's space, the discount's, differs from the one before it.
    frames = max(int(np.argmax(space.high[::-1] != space.high[-1])), 1)
    n = ports((space.shape[0] // frames,))
    if frames == 1 or n is None:
        return 1
    single: Any = FluidSwitchEnv(n=n).observation_space
    return frames if np.array_equal(np.repeat(single.high, frames), space.high) else 1
