"""Fluid switches that can be copied in the middle of an episode, to compare ways of going on."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..model.checks import Array
from ..model.cost import cost_weights
from .actions import Actions
from .dynamics import PRIORITIES, advance_copies, all_allowed
from .episodes import Episodes
from .state import DISCOUNT, DISCOUNT_RATE, END_WEIGHT, START_WEIGHT, STEPS, State, matrices

# A step's weights take longer to compute than a hundred switches take to step.
_cost_weights = lru_cache(1024)(cost_weights)


@dataclass
class Branches:
    """The dynamics and costs of FluidSwitch-v0 in "priorities" mode, with any dt at each step.

    Indexing copies some of them. Nothing is reset: a switch that has drained stays empty.
    """

    n: int
    discount_rate: float
    states: Array
    times: Array
    costs: Array  # of each episode so far

    @staticmethod
    def drawn(
        count: int,
        random: np.random.Generator,
        n: int,
        traffic: str,
        load: float,
        discount_rate: float,
    ) -> "Branches":
        """The starts of `count` episodes."""
        episodes = Episodes(n, load, traffic, None, None, None, None, discount_rate, None)
        states = np.tile(episodes.blank(), (count, 1))
        for state in states:
            episodes.start(random, state)
        return Branches(n, states[0, DISCOUNT_RATE], states, np.zeros(count), np.zeros(count))

    def __len__(self) -> int:
        return len(self.states)

    def __getitem__(self, picks: NDArray[Any]) -> "Branches":
        parts = (self.states[picks], self.times[picks], self.costs[picks])
        return Branches(self.n, self.discount_rate, *parts)

    @property
    def state(self) -> State:
        """A view, which the next step changes."""
        queues, arrival_rates, costs = matrices(self.n, self.states).swapaxes(0, 1)
        return State(queues, arrival_rates, costs, self.states[:, DISCOUNT])

    def step(self, actions: NDArray[Any], dt: float, stepping: NDArray[np.bool_]) -> None:
        """Step those that `stepping` marks. The others' actions are ignored."""
        n, count, states = self.n, len(self), self.states
        requests = np.array(actions, np.float64, order="C").reshape(count, n * n)
        if not all_allowed(PRIORITIES, n, requests, stepping):
            Actions("priorities", n).refuse(np.where(stepping[:, None], requests, 0))
        states[:, STEPS] = self.times / dt
        states[:, START_WEIGHT], states[:, END_WEIGHT] = _cost_weights(self.discount_rate, dt)
        rates, observations = np.empty((count, n * n)), np.empty((count, 0), np.float32)
        rewards, drained = np.zeros(count), np.zeros(count, bool)
        inputs = (PRIORITIES, n, dt, True, stepping, requests)
        advance_copies(0, count, *inputs, states, rates, observations, rewards, drained)
        self.times += dt * stepping
        self.costs -= rewards
