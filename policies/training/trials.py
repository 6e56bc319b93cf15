"""Trials: what an action costs, found by taking it and letting the agent finish the episode.

The switch is deterministic, so actions tried in the same state differ in cost by their own effect
alone. That effect is tiny beside an episode's cost, and a learned critic does not resolve it.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fluidswitch_env.envs.branches import Branches

from ..base import Array, priorities_action
from ..learned.features import features
from ..learned.networks import CompiledEquivariant
from .recipes import Task

_SAME_QUEUES = 1e-9  # times dt; closer than this, two actions did the same but for rounding


@dataclass(frozen=True)
class Trials:
    """States that an agent reached, without noise, and the length of their next step."""

    agent: CompiledEquivariant
    switches: Branches
    dt: float

    @staticmethod
    def reached(
        agent: CompiledEquivariant, task: Task, dt: float, random: np.random.Generator
    ) -> "Trials":
        """A state from each of some new episodes. Early ones are likelier, as they matter more."""
        switches = Branches.drawn(
            task.states, random, task.n, task.traffic, task.load, task.discount_rate
        )
        stops = (random.random(task.states) ** 2 * task.latest / dt).astype(int)
        for step in range(stops.max()):
            _play(agent, switches, dt, stops > step)
        return Trials(agent, switches, dt)

    def inputs(self) -> Array:
        return features(self.switches.state, self.switches.discount_rate, self.dt)

    def savings(self, actions: Array, growth: float, horizon: float) -> Array:
        """The share of its episode's cost that each action saves, against the others in its state.

        `actions` is (states, tries, n²). The episodes go on for the time `horizon` at most, in
        steps that lengthen by the factor `growth`.
        """
        states, tries = actions.shape[:2]
        tried = self.switches[np.arange(states).repeat(tries)]
        tried.step(actions, self.dt, np.ones(len(tried), bool))
        # Most priorities lead to the same few rates, and each outcome is played on only once.
        queues = tried.state.queues.reshape(states, tries, -1)
        first = _first_equal(queues, _SAME_QUEUES * self.dt)
        played = (first == np.arange(tries)) & first.any(axis=1, keepdims=True)
        costs = np.ones((states, tries))
        costs[played] = self._finished(tried[played.ravel()], growth, horizon)
        costs = np.take_along_axis(costs, first, axis=1)
        return 1 - costs / costs.mean(axis=1, keepdims=True)

    def _finished(self, switches: Branches, growth: float, horizon: float) -> Array:
        time, dt = 0.0, self.dt
        while time < horizon and switches.state.queues.any():
            dt *= growth
            time += dt
            _play(self.agent, switches, dt, switches.state.queues.sum(axis=(1, 2)) > 0)
        return switches.costs


def _play(
    agent: CompiledEquivariant, switches: Branches, dt: float, playing: NDArray[np.bool_]
) -> None:
    inputs = features(switches[playing].state, switches.discount_rate, dt)
    actions = np.zeros((len(switches), switches.n**2))
    actions[playing] = priorities_action(agent(inputs))
    switches.step(actions, dt, playing)


def _first_equal(rows: Array, tolerance: float) -> NDArray[np.intp]:
    """For each row of each group, the index of the first row in that group that equals it."""
    # These weights have no rational relation, so unequal rows hardly ever have the same sum.
    sums = rows @ np.exp(np.linspace(0, 1, rows.shape[-1]))
    return np.argmax(abs(sums[:, :, None] - sums[:, None, :]) <= tolerance, axis=2)
