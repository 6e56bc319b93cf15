"""What `gym.make_vec` calls for each ID. It takes every argument that `gym.make` does."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
from gymnasium.vector import VectorEnv

from .shaped import ShapedVectorEnv
from .state import Observation
from .vector.fluid import FluidSwitchVectorEnv

AnyVectorEnv = VectorEnv[Observation, Any, Any]
# Gymnasium shows these through a window or a wrapper for each sub-environment.
_SEPARATE_RENDER_MODES = ("human", "ansi_list", "rgb_array_list")


def native_or_sync(
    env_id: str,
    native: Callable[..., AnyVectorEnv],
    num_envs: int,
    *,
    disable_env_checker: bool | None = None,
    **arguments: Any,
) -> AnyVectorEnv:
    """Build our vector environment, or Gymnasium's sync one if the render mode needs that."""
    if arguments.get("render_mode") not in _SEPARATE_RENDER_MODES:
        return native(num_envs, **arguments)
    arguments.pop("threads", None)  # they never change a result
    loop = {key: arguments.pop(key) for key in ["autoreset_mode"] if key in arguments}
    return gym.make_vec(
        env_id, num_envs, "sync", loop, disable_env_checker=disable_env_checker, **arguments
    )


def fluid_copies(num_envs: int = 1, **arguments: Any) -> AnyVectorEnv:
    return native_or_sync("FluidSwitch-v0", FluidSwitchVectorEnv, num_envs, **arguments)


def shaped_copies(num_envs: int = 1, **arguments: Any) -> AnyVectorEnv:
    return native_or_sync("FluidSwitchShaped-v0", ShapedVectorEnv, num_envs, **arguments)
