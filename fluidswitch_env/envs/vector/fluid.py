"""The vector form of FluidSwitch-v0, whose sub-environments step together in compiled code."""

import numpy as np
from gymnasium.vector import AutoresetMode
from numpy.typing import ArrayLike

from ...model.checks import Array
from ...model.instance_sources import InstanceLike, InstancesLike
from ..actions import DEFAULT_MODE, Actions
from ..episodes import Episodes, episode_arguments
from ..state import Observation
from .base import SwitchVectorEnv
from .stepper import Flags, Info, step_fluid

MAX_EPISODE_STEPS = 1000


class FluidSwitchVectorEnv(SwitchVectorEnv):
    """What `gym.make_vec("FluidSwitch-v0", num_envs=...)` builds.

    It takes the arguments of `FluidSwitchEnv`, and with the same seeds and actions returns what
    `vectorization_mode="sync"` does. It adds these.

    Arguments:
        autoreset_mode: one of Gymnasium's three, next-step by default.
        threads: by default all cores, or fewer if the batch is too small to gain from them.
        max_episode_steps: where episodes are truncated; None or −1 for never, whereas
            the sync form reads None as 1,000.

    Example:
        >>> FluidSwitchVectorEnv(8, n=2).reset(seed=0)[0].shape
        (8, 13)
    """

    def __init__(
        self,
        num_envs: int = 1,
        *,
        n: int | None = None,
        load: float | None = None,
        traffic: str | None = None,
        arrival_rates: ArrayLike | None = None,
        costs: ArrayLike | None = None,
        initial_queues: ArrayLike | None = None,
        instance: InstanceLike | None = None,
        instances: InstancesLike | None = None,
        discount_rate: float | None = None,
        dt: float | None = None,
        action_mode: str = DEFAULT_MODE,
        discount_in_reward: bool = True,
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int | None = None,
        max_episode_steps: int | None = MAX_EPISODE_STEPS,
    ) -> None:
        episodes = Episodes(**episode_arguments(locals()))
        super().__init__(episodes, Actions(action_mode, episodes.n), locals())

    def _move(self, stepping: Flags, requests: Array) -> tuple[Observation, Info, Array, Flags]:
        drained = np.zeros(self.num_envs, bool)
        settings = (self._threads, self._actions, self.dt, self._discounted)
        observations, rewards, info = step_fluid(
            *settings, stepping, requests, self._states, drained
        )
        return observations, info, rewards, drained
