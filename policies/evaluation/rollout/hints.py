"""Signs that a policy is not run as its author meant, which become notes in the report."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, cast

import gymnasium as gym
import numpy as np

from ...adapter import Adapter
from ...base import SHAPED_ID
from ...env_protocol import SwitchView
from ...loading.sb3 import Sb3Policy
from .building import BuiltPolicy
from .meter import Meter

_FIRST_STEPS = 3
_CLEARLY_NEGATIVE = -0.01  # far beyond a solver's rounding
_SAMPLED_STEPS, _SAMPLED_SEEDS = 60, (0, 1)
_CLEARLY_CHEAPER = 0.99
TO_SAMPLE = (
    "To sample, write deterministic=False after its name, or pass "
    "functools.partial(model.predict, deterministic=False)."
)


class RateWatcher(Adapter):
    """Adapts a function that states no action mode, and notes if its first rates are negative."""

    _seen, _least = 0, 0.0

    def __call__(self, observation: Any) -> Any:
        action = super().__call__(observation)
        if self._seen < _FIRST_STEPS:
            self._seen += 1
            with suppress(TypeError, ValueError):  # the environment says what is wrong with it
                self._least = min(self._least, float(np.min(action)))
        return action

    def notes(self) -> list[str]:
        if self._least > _CLEARLY_NEGATIVE:
            return []
        return [
            "asks for negative rates, and states no action mode. If its actions are priorities, "
            f"give action_mode=priorities; if it was trained on {SHAPED_ID}, shaped=True; if they "
            "are rates, action_mode=rates."
        ]


def note_sampling(scratch: BuiltPolicy, model: Sb3Policy) -> list[str]:
    """Note an SB3 model that is run deterministically, if it may do better by sampling.

    It runs a few steps both ways in `scratch`, an environment that no scored episode uses.
    """
    if model.samples or not model.can_sample:
        return []
    sampling = replace(model, samples=True)
    if not isinstance(model.network.action_space, gym.spaces.Box):
        # The queues that a fixed choice starves may cost nothing until long after these steps.
        seen = [one for one, _ in _roll_out(scratch, sampling, 0, _SAMPLED_STEPS)]
        same = map(np.array_equal, _answers(model, seen), _answers(sampling, seen))
        if sum(same) < len(seen) / 2:
            return [f"is played by its likeliest action, which it seldom draws. {TO_SAMPLE}"]
    for seed in _SAMPLED_SEEDS:
        if _cost(scratch, sampling, seed) >= _CLEARLY_CHEAPER * _cost(scratch, model, seed):
            return []
    return [f"is played without sampling, which cost less in two short trials. {TO_SAMPLE}"]


def _answers(model: Sb3Policy, observations: list[Any]) -> list[Any]:
    model.reset()
    return [model(observation) for observation in observations]


def _cost(scratch: BuiltPolicy, model: Sb3Policy, seed: int) -> float:
    for _ in _roll_out(scratch, model, seed, _SAMPLED_STEPS):
        pass
    return float(cast(SwitchView, scratch.bare.unwrapped)._cost)


def _roll_out(
    scratch: BuiltPolicy, policy: Sb3Policy, seed: int, steps: int
) -> Iterator[tuple[Any, Any]]:
    """Run the start of an episode, and yield each observation with its action."""
    if isinstance(scratch.bare, Meter):
        scratch.bare.arm(seed, steps)
    observation, _ = scratch.env.reset(seed=seed)
    policy.reset()
    for _ in range(steps):
        action = policy(observation)
        yield observation, action
        observation, _, drained, truncated, _ = scratch.env.step(action)
        if drained or truncated:
            return
