"""Scoring a fluid agent's checkpoints on the validation episodes."""

from typing import NamedTuple

import numpy as np

from fluidswitch_env import FluidSwitchVectorEnv, State

from ..base import Array, priorities_action
from ..classic.fast import algorithm4_path
from ..learned.agents import agent_priorities
from ..optimal.bounds import grid_optimum
from .seeds import FIRST_VALIDATION_SEED

_RECORDED_COSTS = 10


class FluidScore(NamedTuple):
    seed: int
    episodes: int
    gap_to_optimum: float
    drained: float
    first_costs: list[float]
    steps: int  # of training

    def summary(self) -> str:
        gap, drained = self.gap_to_optimum, self.drained
        return f"{gap:.2%} above the optimum in validation, {drained:.1%} drained"

    def beats(self, other: "FluidScore") -> bool:
        """Whether it drained more episodes, or as many with a smaller gap."""
        return (-self.drained, self.gap_to_optimum) < (-other.drained, other.gap_to_optimum)


class Validation:
    """Episodes of the default switch with their optima, which are solved once."""

    def __init__(self, episodes: int) -> None:
        self._env = FluidSwitchVectorEnv(episodes, action_mode="priorities")
        self._env.reset(seed=FIRST_VALIDATION_SEED)
        self.n, dt, instances = self._env.n, self._env.dt, self._env.get_attr("instance")
        self._optimum = np.array([grid_optimum(each, dt).cost for each in instances])
        algorithm4 = np.array([algorithm4_path(each, dt).cost for each in instances])
        self.algorithm4_gap = self._gap(algorithm4)

    def _gap(self, costs: Array) -> float:
        return float(np.mean(costs / self._optimum - 1))

    def score(self, network: str, weights: dict[str, Array], steps: int) -> FluidScore:
        env = self._env
        observations, _ = env.reset(seed=FIRST_VALIDATION_SEED)
        costs, running, drained = np.zeros(env.num_envs), np.ones(env.num_envs, bool), 0
        while running.any():
            state = State.from_observation(observations[running])
            actions = np.zeros((env.num_envs, env.n**2))
            priorities = agent_priorities(network, weights, state, env.discount_rate, env.dt)
            actions[running] = priorities_action(priorities)
            observations, rewards, terminated, truncated, _ = env.step(actions)
            costs -= rewards * running
            drained += int((terminated & running).sum())
            running &= ~(terminated | truncated)
        first = costs[:_RECORDED_COSTS].tolist()
        return FluidScore(
            FIRST_VALIDATION_SEED, len(costs), self._gap(costs), drained / len(costs), first, steps
        )
