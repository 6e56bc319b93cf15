"""FluidSwitchShaped-v0, single and vector."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..model.checks import Array
from .fluid import FluidSwitchEnv
from .shaping import (
    NEVER_DRAINS,
    require_shapeable,
    shaped_reward,
    start_potential,
    write_observation,
)
from .state import Observation, observation_size, shaped_space
from .vector.fluid import FluidSwitchVectorEnv
from .vector.stepper import Flags, Info, observe_shaped, shape_step


class ShapedEnv(FluidSwitchEnv):
    """`FluidSwitch-v0`, ready to train on. Its arguments, instances and dynamics are the same.

    Action: "priorities".

    Observation: 3n² + 2 numbers near 0 to 3. They are log(1 + q/dt), √(nλ) and c / max c, each
    row by row, then log(max c) / 35 and e^(−βt). `State.from_shaped` undoes this.

    Reward: 100·(V(s) − the step's cost − V(s′)) / V(s₀), where V is Algorithm 4's cost from a state
    on, discounted to time 0. So the return is the percentage of Algorithm 4's cost that was saved,
    and a truncated episode counts as finished by Algorithm 4. If V(s₀) is 0, dt²·max c takes its
    place: the return is then 0 for a policy that also costs nothing, and negative otherwise.

    n is at most 64, and a step's time grows as n⁴.
    """

    shaped = True

    def _prepare(self) -> None:
        require_shapeable(self.n, self.action_mode)
        self.observation_space = shaped_space(self.n)
        self._potential = np.zeros(2)

    def __setstate__(self, stored: dict[str, Any]) -> None:
        super().__setstate__(stored)
        if "_ledger" in stored:  # pickled by an earlier release
            self._potential = vars(self).pop("_ledger")

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        _, info = super().reset(seed=seed, options=options)
        start_potential(self.n, self.dt, self._state, self._potential)
        return self._observe(), info

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        _, reward, drained, _, info = super().step(action)
        reward = shaped_reward(
            self.n, self.dt, self._discounted, reward, self._state, self._potential
        )
        if math.isnan(reward):
            raise ValueError(NEVER_DRAINS)
        return self._observe(), reward, drained, False, info

    def _observe(self) -> Observation:
        observation = np.empty(observation_size(self.n, True), np.float32)
        write_observation(self.n, self.dt, self._state, observation)
        return observation


class ShapedVectorEnv(FluidSwitchVectorEnv):
    """What `gym.make_vec("FluidSwitchShaped-v0", num_envs=...)` builds."""

    shaped = True
    _queues_per_thread = 1024

    def _prepare(self) -> None:
        require_shapeable(self.n, self.action_mode)
        self.single_observation_space = shaped_space(self.n)
        self._potentials = np.zeros((self.num_envs, 2))

    def __setstate__(self, stored: dict[str, Any]) -> None:
        vars(self).update(stored)
        if "_ledgers" in stored:  # pickled by an earlier release
            self._potentials = vars(self).pop("_ledgers")

    def _start(self, chosen: Mapping[int, Array | None], seeds: Mapping[int, int]) -> None:
        super()._start(chosen, seeds)
        for k in chosen:
            start_potential(self.n, self.dt, self._states[k], self._potentials[k])

    def _advance(self, stepping: Flags, requests: Array) -> tuple[Observation, Info, Array, Flags]:
        _, info, rewards, drained = super()._advance(stepping, requests)
        settings = (self._threads, self.n, self.dt, self._discounted)
        observations = shape_step(*settings, stepping, self._states, self._potentials, rewards)
        return observations, info, rewards, drained

    def _observe(self, states: Array) -> Observation:
        return observe_shaped(self.n, self.dt, states)
