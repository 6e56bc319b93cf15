"""What `Branches` reads of an environment, and which environments it can copy faithfully."""

import math
from typing import Any, NamedTuple

import gymnasium as gym

from ...model.checks import Array, shown
from ..arrivals import Arrivals
from ..base import SwitchEnv
from ..passive_wrappers import RECORDING, OwnWrapper, is_listed
from ..shaped import ShapedVectorEnv
from ..vector.base import SwitchVectorEnv


class Snapshot(NamedTuple):
    """An environment's present state, with a row for each sub-environment.

    The arrays still belong to the environment, so copy them before any change.
    """

    switch: SwitchEnv | SwitchVectorEnv
    states: Array
    potentials: Array | None  # of the shaped reward
    arrivals: Arrivals | None  # of the packet switch
    limit: float  # the step at which an episode is truncated
    queues_per_thread: int


def snapshot_of(env: object) -> Snapshot:
    """Read the switch beneath the wrappers. Refuse one that branches could not follow exactly."""
    switch: Any = getattr(env, "unwrapped", None)
    if not isinstance(switch, SwitchEnv | SwitchVectorEnv):
        raise ValueError(
            f"env: expected one of our environments, from gym.make or natively from gym.make_vec, "
            f"found {shown(env)}"
        )
    if not switch.step.__module__.startswith("fluidswitch_env."):
        raise ValueError(
            f"env: {type(switch).__name__} has a step of its own, which branches cannot follow; "
            "look ahead on a copy.deepcopy of it"
        )
    limit = _time_limit(env)
    copied: Any = switch
    if isinstance(switch, SwitchEnv):
        switch._started()
        states, potentials = switch._state[None], copied._potential[None] if switch.shaped else None
        limit = min(limit, copied.horizon if switch.slotted else math.inf)
    else:
        switch._require_started()
        states, potentials = switch._states, copied._potentials if switch.shaped else None
        limit = min(limit, switch._last_step())
    vector = ShapedVectorEnv if switch.shaped else SwitchVectorEnv
    arrivals = copied._arrivals if switch.slotted else None
    return Snapshot(switch, states, potentials, arrivals, limit, vector._queues_per_thread)


def _time_limit(env: Any) -> float:
    """The shortest time limit among the wrappers. Any other wrapper must only check or record."""
    limit = math.inf
    while env is not env.unwrapped:
        kind = type(env)
        if kind is gym.wrappers.TimeLimit:
            limit = min(limit, env._max_episode_steps)
        elif isinstance(env, OwnWrapper):
            if (own := env.step_limit()) is not None:
                return min(limit, own)
        elif not is_listed(kind, RECORDING):
            raise ValueError(
                f"env: branches would not pass through its wrapper {kind.__name__}. Pass "
                "env.unwrapped to copy the bare switch, with its own actions and observations"
            )
        env = env.env
    return limit
