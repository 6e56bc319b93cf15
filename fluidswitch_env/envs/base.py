"""What the fluid and the packet environment have in common: all but the step."""

import math
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded

from ..model.checks import Array, choice, shown
from ..model.instance import Instance
from .actions import Actions
from .episodes import Episodes
from .rendering import Frame, Renderer
from .spec import PlainSpec
from .state import (
    DISCOUNT_RATE,
    STEPS,
    Observation,
    matrices,
    observation_size,
    observation_space,
    observe,
)

NOT_RESET = "the episode has not started; call reset() first"


def checked_flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name}: expected True or False, found {shown(value)}")
    return bool(value)


class SwitchEnv(PlainSpec, gym.Env[Observation, Any]):
    metadata = {"render_modes": ["human", "ansi", "rgb_array"], "render_fps": 8}  # noqa: RUF012
    problem_id = "FluidSwitch-v0"  # tells `policies` which zoo and which scores are its own
    slotted = shaped = False

    def __init__(
        self,
        episodes: Episodes,
        actions: Actions,
        discount_in_reward: bool,
        render_mode: str | None,
    ) -> None:
        self._episodes, self._actions = episodes, actions
        self._discounted = checked_flag("discount_in_reward", discount_in_reward)
        self.n, self.dt, self.action_mode = episodes.n, episodes.dt, actions.mode
        self.observation_space, self.action_space = observation_space(self.n), actions.space
        if render_mode is not None:
            choice("render_mode", render_mode, self.metadata["render_modes"])
        self.render_mode = render_mode
        self._renderer = Renderer()
        self._state = episodes.blank()
        self._first: Array | None = None
        self._instance: Instance | None = None
        self._rates = np.zeros(self.n * self.n)
        self._cost = 0.0
        self._plain_size = observation_size(self.n)  # kept, since a call would slow each step

    def __setstate__(self, stored: dict[str, Any]) -> None:
        vars(self).update(stored)
        self._plain_size = observation_size(self.n)  # earlier releases did not store it

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Draw an instance, or use `options["instance"]` for this one episode.

        The info has the keys of `step`'s, with zeros, so that recorders can stack the two.
        """
        chosen = self._episodes.chosen(options)
        super().reset(seed=seed)
        chosen = self._episodes.seeded(self.np_random, seed, chosen)
        self._episodes.start(self.np_random, self._state, chosen)
        self._first, self._instance = self._state.copy(), None
        self._rates, self._cost = np.zeros(self.n * self.n), 0.0
        if self.render_mode == "human":
            self.render()
        return observe(self._state), {"rates": np.zeros((self.n, self.n))}

    @property
    def instance(self) -> Instance:
        """The instance of the current episode."""
        if self._instance is None:
            self._instance = self._episodes.instance(self._started())
        return self._instance

    @property
    def queues(self) -> Array:
        """A copy of the n×n queues, in float64."""
        self._started()
        return matrices(self.n, self._state)[0].copy()

    @property
    def time(self) -> float:
        """The time since the episode began."""
        return float(self._state[STEPS]) * self.dt

    @property
    def discount_rate(self) -> float:
        """β in the current episode."""
        return float(self._state[DISCOUNT_RATE])

    @property
    def gamma(self) -> float:
        """e^(−β·dt), the discount of one step."""
        return math.exp(-self.discount_rate * self.dt)

    def render(self) -> Any:
        if self.render_mode is None:
            gym.logger.warn("render() does nothing without render_mode; pass one to gym.make")
            return None
        return self._renderer.render(self.render_mode, self._frame(), self.metadata["render_fps"])

    def close(self) -> None:
        self._renderer.close()

    def _frame(self) -> Frame:
        rates = self._rates.reshape(self.n, self.n).copy()
        return Frame(self.instance, self.queues, rates, self.time, self._cost)

    def _snapshot(self) -> tuple[object, ...]:
        """All that decides the rest of the episode. Comparing two shows if the switch changed."""
        return self._state.tobytes(), self.dt, self._cost

    def _started(self) -> Array:
        """Return the episode's first state, or raise `ResetNeeded` if there is none yet."""
        if self._first is None:
            raise ResetNeeded(NOT_RESET)
        return self._first
