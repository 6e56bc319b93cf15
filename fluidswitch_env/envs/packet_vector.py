"""The vector form of PacketSwitch-v0, whose sub-environments step together in compiled code."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode
from numpy.typing import ArrayLike

from ..model.checks import Array
from ..model.instance_sources import InstanceLike, InstancesLike
from .actions import Actions
from .entry_points import AnyVectorEnv, native_or_sync
from .packet import MODES, checked_clock, packet_arrivals, packet_episodes
from .state import Observation
from .trace import TraceArrivals
from .vector.base import SwitchVectorEnv
from .vector.stepper import Flags, Info, step_packets


class PacketSwitchVectorEnv(SwitchVectorEnv):
    """What `gym.make_vec("PacketSwitch-v0", num_envs=...)` builds.

    It takes the arguments of `PacketSwitchEnv`, and with the same seeds and actions returns what
    `vectorization_mode="sync"` does. `autoreset_mode` and `threads` are as in
    `FluidSwitchVectorEnv`, and `max_episode_steps` can truncate episodes before the horizon.

    Example:
        >>> PacketSwitchVectorEnv(8, n=2, arrivals="on-off").reset(seed=0)[0].shape
        (8, 13)
    """

    problem_id, slotted = "PacketSwitch-v0", True
    info_keys = ("rates", "arrivals")
    _max_envs = 2**20  # each holds a block of arrivals, 4 kB, or 16 kB of a trace with large counts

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
        action_mode: str = "priorities",
        arrivals: str | None = None,
        burst: float | None = None,
        scale: int = 1,
        horizon: int | None = None,
        trace: ArrayLike | None = None,
        discount_in_reward: bool = True,
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int | None = None,
        max_episode_steps: int | None = None,
    ) -> None:
        self.scale, self.horizon = checked_clock(dt, scale, horizon)
        episodes = packet_episodes(locals(), self.scale, self.horizon)
        super().__init__(episodes, Actions(action_mode, episodes.n, MODES), locals())
        self._arrivals = packet_arrivals(episodes, arrivals, burst, self.horizon, self.num_envs)
        self.arrivals, self.burst = self._arrivals.kind, self._arrivals.process.burst

    def _last_step(self) -> float:
        return min(self._limit, self.horizon)

    def _start(self, chosen: Mapping[int, Array | None], seeds: Mapping[int, int]) -> None:
        super()._start(chosen, seeds)
        self._arrivals.restart(np.fromiter(chosen, np.intp, len(chosen)))
        if isinstance(self._arrivals, TraceArrivals):
            for k in chosen:
                self._arrivals.choose_window(k, self._randoms[k][0], seeds.get(k))

    def _move(self, stepping: Flags, requests: Array) -> tuple[Observation, Info, Array, Flags]:
        n, states, source = self.n, self._states, self._arrivals
        for k in np.flatnonzero(stepping & (source.used == source.length)).tolist():
            source.refill(k, self._randoms[k][0], states[k, n * n : 2 * n * n])
        settings = (self._threads, self._actions, self._discounted)
        observations, rewards, info = step_packets(
            *settings, stepping, requests, states, source.blocks, source.used
        )
        return observations, info, rewards, np.zeros(self.num_envs, bool)


def make_copies(num_envs: int = 1, **arguments: Any) -> AnyVectorEnv:
    """The entry point of `gym.make_vec`. Specs that users have saved name it here."""
    return native_or_sync("PacketSwitch-v0", PacketSwitchVectorEnv, num_envs, **arguments)
