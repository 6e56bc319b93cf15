"""The vector environments as Stable-Baselines3 `VecEnv`s."""

import time
import warnings
from collections.abc import Callable, Mapping
from inspect import signature
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode
from numpy.typing import ArrayLike

from ...model.instance_sources import InstanceLike, InstancesLike
from ..actions import DEFAULT_MODE
from ..base import checked_flag
from ..fluid import FluidSwitchEnv
from ..packet import PacketSwitchEnv
from ..packet_vector import PacketSwitchVectorEnv
from ..shaped import ShapedVectorEnv
from .base import SwitchVectorEnv
from .fluid import MAX_EPISODE_STEPS, FluidSwitchVectorEnv

try:
    from stable_baselines3.common.monitor import Monitor
    from stable_baselines3.common.vec_env.base_vec_env import (
        VecEnv,
        VecEnvIndices,
        VecEnvStepReturn,
    )
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "FluidSwitchVecEnv needs Stable-Baselines3, as does PacketSwitchVecEnv: in the project's "
        "folder, pip install '.[rl]'"
    ) from error


class _SwitchVecEnv(VecEnv):
    """Adapts a vector environment in same-step mode."""

    def __init__(self, kind: Callable[..., SwitchVectorEnv], arguments: Mapping[str, Any]) -> None:
        """Build a `kind` from those of a subclass's `arguments` that it takes."""
        keywords = {
            name: arguments[name] for name in signature(kind).parameters if name in arguments
        }
        self._env = env = kind(**keywords, autoreset_mode=AutoresetMode.SAME_STEP)
        self._actions = np.empty(0)
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)
        self.metadata = {**self.metadata, "render_fps": env.metadata["render_fps"]}
        self._returns, self._lengths = np.zeros(env.num_envs), np.zeros(env.num_envs, int)
        self._created = time.time()
        if arguments["seed"] is not None:
            self.seed(arguments["seed"])

    def reset(self) -> np.ndarray:
        observations = self._env.reset_each(self._seeds, self._options)
        self._reset_seeds()
        self._reset_options()
        self._returns[:] = self._lengths[:] = 0
        self.reset_infos = [self._reset_info() for _ in range(self.num_envs)]
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, info = self._env.step(self._actions)
        self._returns += rewards
        self._lengths += 1
        keys = self._env.info_keys
        infos: list[dict[str, Any]] = [{"TimeLimit.truncated": False} for _ in range(self.num_envs)]
        for key in keys:
            # The key may be missing only if every sub-environment ended.
            for each, value in zip(infos, info.get(key, ()), strict=False):
                each[key] = value
        dones = terminated | truncated
        for k in np.flatnonzero(dones).tolist():
            infos[k] = {
                **{key: info["final_info"][key][k] for key in keys},
                "episode": self._end_episode(k),
                "TimeLimit.truncated": not terminated[k],
                "terminal_observation": info["final_obs"][k],
            }
            self.reset_infos[k] = self._reset_info()
        return observations, rewards.astype(np.float32), dones, infos

    def close(self) -> None:
        self._env.close()

    def get_images(self) -> list[np.ndarray | None]:
        if self.render_mode != "rgb_array":
            warnings.warn(
                f"render_mode is {self.render_mode!r}; images need 'rgb_array'", stacklevel=2
            )
            return [None] * self.num_envs
        return list(self._env.render())

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return self._picked(self._env.get_attr(attr_name), indices)

    def has_attr(self, attr_name: str) -> bool:
        single = PacketSwitchEnv if self._env.slotted else FluidSwitchEnv
        return attr_name in dir(single(n=1))  # a property may raise before the first reset

    def set_attr(self, attr_name: str, value: object, indices: VecEnvIndices = None) -> None:
        self._env.set_attr(attr_name, value)

    def env_method(
        self, method_name: str, *args: object, indices: VecEnvIndices = None, **kwargs: object
    ) -> list[Any]:
        return self._picked(self._env.call(method_name, *args, **kwargs), indices)

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        # This is how `evaluate_policy` learns that it can trust info["episode"].
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]

    def _picked(self, values: tuple[object, ...], indices: VecEnvIndices) -> list[Any]:
        return [values[k] for k in self._get_indices(indices)]

    def _reset_info(self) -> dict[str, Any]:
        return {key: np.zeros((self._env.n, self._env.n)) for key in self._env.info_keys}

    def _end_episode(self, k: int) -> dict[str, float]:
        """The return, length and time of sub-environment k's episode, as `Monitor` reports them."""
        total, length = self._returns.item(k), self._lengths.item(k)
        self._returns[k] = self._lengths[k] = 0
        return {"r": round(total, 6), "l": length, "t": round(time.time() - self._created, 6)}


class FluidSwitchVecEnv(_SwitchVecEnv):
    """`num_envs` sub-environments of FluidSwitch-v0, with the arguments of `gym.make_vec`.

    It gives what Stable-Baselines3's `make_vec_env` does, with `Monitor`'s episode statistics.
    `seed` seeds the first reset, where sub-environment k gets `seed + k`. They are all one object,
    so `set_attr` is refused, and `env_method` can only render and read attributes.

    Evaluation counts its seeds from 0, so train far from there. A `seed` given to the model
    replaces this one.

    With `shaped=True` they are sub-environments of FluidSwitchShaped-v0.

    Example:
        PPO("MlpPolicy", FluidSwitchVecEnv(16, seed=10**9, n=4)).learn(100_000)
    """

    def __init__(
        self,
        num_envs: int,
        seed: int | None = None,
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
        action_mode: str | None = None,
        discount_in_reward: bool = True,
        render_mode: str | None = None,
        threads: int | None = None,
        max_episode_steps: int | None = MAX_EPISODE_STEPS,
        shaped: bool = False,
    ) -> None:
        kind = ShapedVectorEnv if checked_flag("shaped", shaped) else FluidSwitchVectorEnv
        if action_mode is None:
            action_mode = "priorities" if shaped else DEFAULT_MODE
        super().__init__(kind, locals())


class PacketSwitchVecEnv(_SwitchVecEnv):
    """`num_envs` sub-environments of PacketSwitch-v0, with the arguments of `gym.make_vec`.

    It is to the packet switch what `FluidSwitchVecEnv` is to the fluid one.

    Example:
        PPO("MlpPolicy", PacketSwitchVecEnv(16, seed=10**9, n=4, horizon=500)).learn(100_000)
    """

    def __init__(
        self,
        num_envs: int,
        seed: int | None = None,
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
        threads: int | None = None,
        max_episode_steps: int | None = None,
    ) -> None:
        super().__init__(PacketSwitchVectorEnv, locals())
