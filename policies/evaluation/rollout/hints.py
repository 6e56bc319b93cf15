"""Signs that a policy is not played as its author meant, from a few steps of a spare."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, cast

import gymnasium as gym
import numpy as np

from ...adapter import Adapter
from ...base import SHAPED_ID
from ...env_protocol import SwitchView
from ...loading.sb3 import Sb3Policy
from .building import Built
from .meter import Meter
from .spares import spare_function

_FIRST_STEPS = 3
_CLEARLY_NEGATIVE = -0.01  # far beyond a solver's rounding
_SAMPLED_STEPS, _SAMPLED_SEEDS = 60, (0, 1)
_CLEARLY_CHEAPER = 0.99
_TO_SAMPLE = (
    "To sample, write deterministic=False after its name, or pass "
    "functools.partial(model.predict, deterministic=False)."
)


def note_negative_rates(spare: Built) -> list[str]:
    """Note a function that is played in "rates" by default, and asks for negative ones."""
    function = spare_function(spare.policy.policy)
    if function is None:
        return []
    policy = Adapter(function, spare.env.action_space.shape)
    try:
        least = min(np.min(action) for _, action in _play(spare, policy, 0, _FIRST_STEPS))
    except (Exception, SystemExit):  # its first episode reports that
        return []
    if least > _CLEARLY_NEGATIVE:
        return []
    return [
        "asks for negative rates, and states no action mode. If its actions are priorities, give "
        f"action_mode=priorities; if it was trained on {SHAPED_ID}, shaped=True; if they are "
        "rates, action_mode=rates."
    ]


def note_sampling(spare: Built, model: Sb3Policy) -> list[str]:
    """Note a model that is played without sampling, if its strength may lie in that."""
    if model.samples or not model.can_sample:
        return []
    sampling = replace(model, samples=True)
    if not isinstance(model.network.action_space, gym.spaces.Box):
        # The queues that a fixed choice starves may cost nothing until long after these steps.
        seen = [one for one, _ in _play(spare, sampling, 0, _SAMPLED_STEPS)]
        same = map(np.array_equal, _answers(model, seen), _answers(sampling, seen))
        if sum(same) < len(seen) / 2:
            return [f"is played by its likeliest action, which it seldom draws. {_TO_SAMPLE}"]
    for seed in _SAMPLED_SEEDS:
        if _cost(spare, sampling, seed) >= _CLEARLY_CHEAPER * _cost(spare, model, seed):
            return []
    return [f"is played without sampling, which cost less in two short trials. {_TO_SAMPLE}"]


def _answers(model: Sb3Policy, observations: list[Any]) -> list[Any]:
    model.reset()
    return [model(observation) for observation in observations]


def _cost(spare: Built, model: Sb3Policy, seed: int) -> float:
    for _ in _play(spare, model, seed, _SAMPLED_STEPS):
        pass
    return float(cast(SwitchView, spare.bare.unwrapped)._cost)


def _play(
    spare: Built, policy: Adapter | Sb3Policy, seed: int, steps: int
) -> Iterator[tuple[Any, Any]]:
    """Play the start of an episode, and yield each observation with its action."""
    if isinstance(spare.bare, Meter):
        spare.bare.arm(seed, steps)
    observation, _ = spare.env.reset(seed=seed)
    policy.reset()
    for _ in range(steps):
        action = policy(observation)
        yield observation, action
        observation, _, drained, cut_off, _ = spare.env.step(action)
        if drained or cut_off:
            return
