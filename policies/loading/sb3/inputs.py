"""A network's inputs: the stages that prepare them, and what their space says of training.

A *stage* redoes what `VecNormalize` or `VecFrameStack` did in training, for a single episode.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from fluidswitch_env import FluidSwitchEnv
from fluidswitch_env.envs.state import ports_observed

from ...base import SHAPED_ID, Array
from ...classic.epochs import MAX_PATH_PORTS

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecNormalize

Observation = Any  # an array, or a dictionary of them


@dataclass(frozen=True, eq=False)
class Normaliser:
    """Normalises observations with a frozen copy of a `VecNormalize`'s statistics."""

    means: dict[str | None, Array]
    deviations: dict[str | None, Array]
    clip: float
    count: float  # of the observations that were averaged
    latest: Observation  # the last batch that it was given, or None
    frozen: bool  # it was no longer learning when it was copied

    name = "VecNormalize"

    @staticmethod
    def of(wrapper: "VecNormalize") -> "Normaliser | None":
        """Copy a wrapper's statistics. None if it normalises only rewards."""
        if not wrapper.norm_obs:
            return None
        seen = by_key(wrapper.obs_rms)
        return Normaliser(
            means={key: part.mean.copy() for key, part in seen.items()},
            deviations={key: np.sqrt(part.var + wrapper.epsilon) for key, part in seen.items()},
            clip=wrapper.clip_obs,
            count=min(part.count for part in seen.values()),
            latest=vars(wrapper).get("old_obs"),
            frozen=not wrapper.training,
        )

    def reset(self) -> None:
        """Do nothing: it has no memory of an episode."""

    def __call__(self, observation: Observation) -> Observation:
        if isinstance(observation, dict):
            return observation | {key: self._scaled(observation[key], key) for key in self.means}
        return self._scaled(observation, None)

    def clips(self, observation: Observation) -> bool:
        parts = by_key(observation)
        return any((abs(self._scaled(parts[key], key)) >= self.clip).any() for key in self.means)

    def _scaled(self, values: Array, key: str | None) -> Array:
        scaled = (values - self.means[key]) / self.deviations[key]
        return scaled.clip(-self.clip, self.clip).astype(np.float32)


class FrameStack:
    """Stacks the latest observations of `space`, as `VecFrameStack` does."""

    name = "VecFrameStack"

    def __init__(self, frames: int, space: Any, order: str | None = None) -> None:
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


def by_key(value: Any) -> dict[str | None, Any]:
    """Give the parts of a dictionary observation or space. Any other is one part, under None."""
    return dict(value.items()) if isinstance(value, dict | spaces.Dict) else {None: value}


def _each(observation: Observation, function: Callable[[Array], Array]) -> Observation:
    if isinstance(observation, dict):
        return {key: function(part) for key, part in observation.items()}
    return function(observation)


def one_frame(space: Any, frames: int) -> Any:
    """Recover a single frame's space from a stack's, in which each bound is repeated."""
    if isinstance(space, spaces.Dict):
        return spaces.Dict({key: one_frame(part, frames) for key, part in space.items()})
    return spaces.Box(space.low[..., ::frames], space.high[..., ::frames], dtype=space.dtype)


def ports(shape: tuple[int, ...] | None) -> int | None:
    """Find the n whose observations have this shape, or None."""
    return ports_observed(shape[0]) if shape and len(shape) == 1 else None


def shaped_ports(shape: tuple[int, ...] | None) -> int | None:
    """Find the n whose shaped observations have this shape, or None."""
    return ports_observed(shape[0], shaped=True) if shape and len(shape) == 1 else None


def is_shaped(space: object) -> bool | None:
    """Whether a space is the shaped environment's or the plain one's; None if it is neither."""
    if not isinstance(space, spaces.Box):
        return None
    if ports(space.shape):
        return False
    n = shaped_ports(space.shape)
    if n and n <= MAX_PATH_PORTS and space == gym.make(SHAPED_ID, n=n).observation_space:
        return True
    return None


def count_frames(space: spaces.Space) -> int:
    """Count the frames that `VecFrameStack` put into this space, or 1 if none show."""
    if not isinstance(space, spaces.Box) or len(space.shape) != 1:
        return 1
    # The last bound of the switch's space, the discount's, differs from the one before it.
    frames = max(int(np.argmax(space.high[::-1] != space.high[-1])), 1)
    n = ports((space.shape[0] // frames,))
    if frames == 1 or n is None:
        return 1
    single: Any = FluidSwitchEnv(n=n).observation_space
    return frames if np.array_equal(np.repeat(single.high, frames), space.high) else 1
