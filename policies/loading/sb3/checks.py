"""Comparing what a model was trained on with the environment that it is about to run in."""

from copy import deepcopy

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from ...base import SHAPED_ID, Switch
from .inputs import Normaliser, Observation, Stage, ports, shaped_ports
from .record import ROUNDING, TrainingRecord, loads, same_loads

GIVE_WRAP = "give its wrappers as `wrap`, as in model.zip,wrap=train.py:wrap"
_PROBE_STEPS = 10


def require_spaces(observations: spaces.Space, actions: spaces.Space, env: gym.Env) -> None:
    """Refuse a model whose spaces are not the environment's, with the likeliest cause."""
    switch, found = Switch.of(env), env.observation_space
    if not _same(observations, found):
        count = shaped_ports if switch.shaped else ports
        n = count(observations.shape)
        if n is not None and n != switch.n and count(found.shape):
            raise ValueError(
                f"takes observations of shape {observations.shape}, but n = {switch.n} gives "
                f"{found.shape}; choose the n that it was trained for, {n}, or train with "
                "policies.EquivariantPolicy, which runs at any n"
            )
        stacked = ""
        if observations.shape and found.shape:
            frames, rest = divmod(int(np.prod(observations.shape)), int(np.prod(found.shape)))
            if frames > 1 and not rest:
                stacked = f", as if trained on a stack of {frames} frames"
        raise ValueError(
            f"takes observations in {_brief(observations)}{stacked}, but would get "
            f"{_brief(found)}; check n, or {GIVE_WRAP} (and shaped=True if those were around "
            f"{SHAPED_ID})"
        )
    if isinstance(actions, spaces.Discrete) and not _same(actions, env.action_space):
        raise ValueError(
            f"acts in {actions}, as DQN does, but would have to act in "
            f"{_brief(env.action_space)}; {GIVE_WRAP}"
        )
    if not _same(actions, env.action_space):
        raise ValueError(
            f"acts in {_brief(actions)}, but would have to act in {_brief(env.action_space)} in "
            f"{switch.action_mode!r} mode; check the action mode, or {GIVE_WRAP}"
        )


def _same(first: spaces.Space, second: spaces.Space) -> bool:
    """Whether two spaces are equal but for the precision of floats, which the network casts."""
    if isinstance(first, spaces.Box) and isinstance(second, spaces.Box):
        return (
            first.shape == second.shape
            and first.dtype.kind == second.dtype.kind
            and np.allclose(first.low, second.low)
            and np.allclose(first.high, second.high)
        )
    return bool(first == second)


def _brief(space: spaces.Space) -> str:
    if isinstance(space, spaces.Box):
        return f"Box({space.low.min():.3g}, {space.high.max():.3g}, {space.shape})"
    return f"{space!s:.80}"


def probe(env: gym.Env) -> list[Observation]:
    """Run the first steps of an episode with random actions, and return the observations."""
    env.action_space.seed(0)
    seen = [deepcopy(env.reset(seed=0)[0])]
    for _ in range(_PROBE_STEPS):
        observation, _, terminated, truncated, _ = env.step(env.action_space.sample())
        if terminated or truncated:
            break
        seen.append(deepcopy(observation))
    return seen


def find_contradiction(
    record: TrainingRecord, start: Observation, wrapped: bool, resized: bool
) -> str | None:
    """Describe what a training observation has that this environment cannot give, if anything.

    `start` is the environment's first observation. Under a `wrap`, only the discount is compared.
    `resized` says that training had another n, and stacked no frames.
    """
    if record.raw is None or isinstance(start, dict):
        return None
    first = np.reshape(start, (1, -1)).astype(np.float64)
    raw = record.raw if resized else record.raw[:, -first.size :]  # the newest frame of a stack
    if loads(first) is None:
        return None  # the observations no longer have the switch's layout
    if record.raw_is_first and not np.allclose(raw[:, -1], first[0, -1]):
        return f"{raw[0, -1]:.3g} as the discount at an episode's start, not {first[0, -1]:.3g}"
    if wrapped:
        return None
    trained = loads(raw)
    if trained is None:
        return "negative entries"
    if trained.max() > 1 + ROUNDING or raw[:, -1].max() > 1:
        return "arrival rates or a discount that no switch has"
    without_log = np.expm1(raw.clip(max=1))  # only arrival rates matter, and queues would overflow
    if not same_loads(raw, first) and same_loads(without_log, first):
        return "log1p of the arrival rates"
    return None


def clipped_share(stages: list[Stage], observations: list[Observation]) -> float:
    """Measure the share of the observations in which a `VecNormalize` clips an entry."""
    clipped = 0
    for observation in observations:
        clips = False
        for stage in stages:
            clips |= isinstance(stage, Normaliser) and stage.clips(observation)
            observation = stage(observation)
        clipped += clips
    return clipped / len(observations)
