"""Following a fluid policy with packets."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike, NDArray

from fluidswitch_env import Instance, State
from fluidswitch_env.model.checks import whole_number

from ..adapter import Adapter
from ..base import SHAPED_ID, Array, Env, Policy, Unlisted, observed_instance
from .slots import SlotPolicy, heaviest


class Review(Unlisted):
    """A fluid environment that resets to the state from which a `Tracker` replans.

    It lies beneath the fluid policy's wrappers, and records the rates that a step serves.
    """

    instance: Instance | None = None
    discount = 1.0

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        if self.instance is not None:
            options = {"instance": self.instance}
        observation, info = self.env.reset(seed=seed, options=options)
        observation[-1] = self.discount
        self.served: list[Array] = []
        return observation, info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        stepped = self.env.step(action)
        self.served.append(stepped[4]["rates"])
        return stepped


MakeReview = Callable[[str | None, bool], Review]  # from an action mode, and whether it is shaped
# Gives the switch, the same inside any wrappers, and the fluid policy.
FluidBuilder = Callable[[MakeReview], tuple[Review, gym.Env, Adapter]]


@dataclass
class _Account:
    """One sub-environment's credits, its planned fluid rates, and the slots until it replans."""

    credits: Array
    rates: Array
    slots_left: int = 0


class Tracker(SlotPolicy):
    """Follows a fluid policy: a queue earns credit at its fluid rate, and spends one per packet.

    The heaviest matching of credits is served. `review` is the replanning interval in slots, by
    default 10·√R for the scale R. To replan, the fluid policy sees the queues minus their credits,
    divided by R, so service that is owed is not planned twice.
    """

    made_for = (*SlotPolicy.made_for, "scale", "discount_rate")

    def __init__(self, env: Env, build: FluidBuilder, review: int | None = None) -> None:
        super().__init__(env)
        self._scale = self.switch.scale
        self._review = round(10 * math.sqrt(self._scale))
        if review is not None:
            self._review = whole_number("review", review, 1)
        self._discount_rate = self.switch.discount_rate * self._scale
        self._switch, self._env, self._fluid = build(self._make_review)

    def _make_review(self, mode: str | None, shaped: bool) -> Review:
        fluid = gym.make(
            SHAPED_ID if shaped else "FluidSwitch-v0",
            n=self.n,
            dt=self._review / self._scale,
            discount_rate=self._discount_rate,
            action_mode=mode or "rates",
        )
        return Review(fluid.unwrapped)

    def _choices(self) -> dict[str, object]:
        return {"follows": self._fluid.policy, **super()._choices()}

    def reset(self, seed: int | None = None) -> None:
        super().reset(seed)
        self._fluid.reset(seed)

    def _forget_episodes(self, episode_start: ArrayLike) -> None:
        super()._forget_episodes(episode_start)
        followed = self._fluid.policy
        if isinstance(followed, Adapter):  # a registered one
            followed.start_episodes(episode_start)
        elif isinstance(followed, Policy) and np.all(episode_start):
            followed._forget_episodes(True)

    def act(self, state: State, copy: int) -> NDArray[Any]:
        if copy not in self.memory:
            self.memory[copy] = _Account(np.zeros_like(state.queues), np.zeros_like(state.queues))
        account = self.memory[copy]
        if account.slots_left == 0:
            self._plan(account, state)
        account.slots_left -= 1
        account.credits += account.rates
        # The small minimum offers idle ports to queues without credit.
        pairs = heaviest(np.maximum(account.credits, 1e-9), state.queues > 0)
        account.credits[pairs] -= 1
        return self.serve(pairs)

    def _plan(self, account: _Account, state: State) -> None:
        # Debt is forgiven, as it came from ports that were idle anyway. Credit is kept even past
        # a queue's length: dropping it would turn noise into planned service, which costs capacity.
        account.credits = account.credits.clip(0)
        unplanned = (state.queues - account.credits).clip(0).round(9) / self._scale
        fluid = State(unplanned, state.arrival_rates, state.costs, state.discount)
        self._switch.instance = observed_instance(fluid, self._discount_rate)
        self._switch.discount = float(state.discount)
        self._env.step(self._fluid(self._env.reset()[0]))
        account.rates = self._switch.served[0]
        account.slots_left = self._review
