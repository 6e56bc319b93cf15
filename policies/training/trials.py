"""Monte Carlo advantages: take an action in a state, then roll the agent out to the end.

The switch is deterministic, so actions tried in the same state differ in cost by their own effect
alone. That effect is tiny beside an episode's cost, and a learned critic does not resolve it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fluidswitch_env import Branches, FluidSwitchEnv, FluidSwitchVectorEnv

from ..base import Array, priorities_action
from ..learned.features import features
from ..learned.networks import CompiledEquivariant
from .recipes import Task

_SAME_QUEUES = 1e-9  # times dt; closer than this, two actions did the same but for rounding


@dataclass(frozen=True)
class Trials:
    """States in which to try actions, reached by the agent without exploration noise."""

    agent: CompiledEquivariant
    switches: Branches
    costs: Array  # of each episode so far
    discount_rate: float
    dt: float

    @staticmethod
    def reached(
        agent: CompiledEquivariant, task: Task, dt: float, random: np.random.Generator
    ) -> "Trials":
        """Run new episodes to random times. Early times are likelier, as they matter more."""
        trials = Trials(agent, _starts(task, random), np.zeros(task.states), task.discount_rate, dt)
        stops = (random.random(task.states) ** 2 * task.latest / dt).astype(int)
        for step in range(stops.max()):
            trials._step(trials.switches, trials.costs, dt, stops > step)
        return trials

    def inputs(self) -> Array:
        return features(self.switches.state, self.discount_rate, self.dt)

    def savings(self, actions: Array, growth: float, horizon: float) -> Array:
        """Each action's advantage: the share of cost that it saves against the mean in its state.

        `actions` is (states, tries, n²). After the action the agent is rolled out for the time
        `horizon` at most, in steps that lengthen by the factor `growth`.
        """
        states, tries = actions.shape[:2]
        tried = self.switches[np.arange(states).repeat(tries)]
        rewards = tried.step(actions.reshape(len(tried), -1), dt=self.dt)[1]
        so_far = self.costs.repeat(tries) - rewards
        # Most priorities lead to the same few rates, and each outcome is rolled out only once.
        queues = tried.state.queues.reshape(states, tries, -1)
        first = _first_equal(queues, _SAME_QUEUES * self.dt)
        distinct = (first == np.arange(tries)) & first.any(axis=1, keepdims=True)
        costs, picks = np.ones((states, tries)), distinct.ravel()
        costs[distinct] = self._rolled_out(tried[picks], so_far[picks], growth, horizon)
        costs = np.take_along_axis(costs, first, axis=1)
        return 1 - costs / costs.mean(axis=1, keepdims=True)

    def _rolled_out(self, switches: Branches, costs: Array, growth: float, horizon: float) -> Array:
        """Run the agent until the episodes end or `horizon` passes, and add its costs."""
        time, dt = 0.0, self.dt
        while time < horizon and not switches.ended.all():
            dt *= growth
            time += dt
            self._step(switches, costs, dt, ~switches.ended)
        return costs

    def _step(self, switches: Branches, costs: Array, dt: float, mask: NDArray[np.bool_]) -> None:
        """Let the agent take a step in the marked switches, and add what it costs to `costs`."""
        state = switches[mask].state
        chosen = priorities_action(self.agent(features(state, self.discount_rate, dt)))
        actions = np.zeros((len(switches), state.queues.shape[-1] ** 2))
        actions[mask] = chosen
        costs -= switches.step(actions, dt=dt, mask=mask)[1]


def _starts(task: Task, random: np.random.Generator) -> Branches:
    """The starts of a task's episodes, all drawn from one generator."""
    setting: dict[str, Any] = {"n": task.n, "traffic": task.traffic, "load": task.load}
    env = FluidSwitchEnv(discount_rate=task.discount_rate, **setting)
    env.np_random, options = random, []
    for _ in range(task.states):
        env.reset()
        options.append({"instance": env.instance})
    envs = FluidSwitchVectorEnv(
        task.states, n=task.n, action_mode="priorities", max_episode_steps=None
    )
    envs.reset_each(None, options)
    return Branches.of(envs)


def _first_equal(rows: Array, tolerance: float) -> NDArray[np.intp]:
    """For each row of each group, the index of the first row in that group that equals it."""
    # These weights have no rational relation, so unequal rows hardly ever have the same sum.
    sums = rows @ np.exp(np.linspace(0, 1, rows.shape[-1]))
    return np.argmax(abs(sums[:, :, None] - sums[:, None, :]) <= tolerance, axis=2)
