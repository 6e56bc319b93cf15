"""A Stable-Baselines3 model in memory as a policy, under the wrappers of its environment."""

import copy
import inspect
import re
import sys
from dataclasses import replace
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

from ...base import Switch
from ...wrapped import PASSIVE
from .inputs import FrameStack, Normaliser, Stage, acts_as
from .policy import Sb3Policy, Training, stages_of
from .record import Record
from .wrappers import CopiedWrappers, active_layers

_SET_WRAP = "set model.wrap to a function from the switch to an environment that does the same"
_NO_STATISTICS = (
    "now; pass its zip with the statistics beside it, or load it with env=VecNormalize.load(...)"
)
_TRIAL_STEPS = 20
_SWITCHES = {"FluidSwitchEnv", "PacketSwitchEnv", "ShapedEnv"}


def is_model(value: Any) -> bool:
    """Whether it is a model or a model's network, or the `predict` of either."""
    if not sys.modules.get("stable_baselines3"):
        return False
    from stable_baselines3.common.base_class import BaseAlgorithm
    from stable_baselines3.common.policies import BasePolicy

    return isinstance(_owner(value), BaseAlgorithm | BasePolicy)


def _owner(value: Any) -> Any:
    return value.__self__ if inspect.ismethod(value) and value.__name__ == "predict" else value


def from_model(model: Any, wrap_given: bool) -> Sb3Policy:
    """`wrap_given` says that the user's own `wrap` will replace the environment's wrappers."""
    from stable_baselines3.common.policies import BasePolicy

    model = _owner(model)
    if isinstance(model, BasePolicy):
        takes, stages = stages_of(model.observation_space, None)
        return Sb3Policy(
            model, takes, stages, None, Record(), Training(wrap=getattr(model, "wrap", None))
        )
    if not model.predict.__module__.startswith(("stable_baselines3.", "sb3_contrib.")):
        raise ValueError(
            "has a `predict` of its own, whose inputs cannot be checked; pass a function that "
            "calls it"
        )
    record, wrap = Record.of(vars(model)), getattr(model, "wrap", None)
    if model.get_env() is None:
        record.require(None, None, _NO_STATISTICS)
        takes, stages = stages_of(model.observation_space, None)
        policy = Sb3Policy(model.policy, takes, stages, None, record, Training())
    else:
        policy = _with_environment(model, record, declared=wrap_given or wrap is not None)
    policy.training.wrap = wrap or policy.training.wrap
    policy.training.action_mode = getattr(model, "action_mode", None) or policy.training.action_mode
    return policy


def _with_environment(model: Any, record: Record, declared: bool) -> Sb3Policy:
    base, stages, notes = _vector_stages(model.get_env(), declared)
    normaliser = next((stage for stage in stages if isinstance(stage, Normaliser)), None)
    wrapper = model.get_vec_normalize_env()
    record.require(wrapper, "its environment's VecNormalize", _NO_STATISTICS)
    attached_later = record.last is None and record.steps > 0
    if attached_later and normaliser and normaliser.count < min(record.steps, base.num_envs + 1):
        raise ValueError(
            "was loaded into a new VecNormalize, which lacks the statistics of its training; "
            "load it with env=VecNormalize.load(...)"
        )
    training = _training(base, declared)
    training.notes += notes
    if attached_later:
        training.complete = False
        training.notes.append(
            "was fed through the environment that was attached after its training, which may not "
            "be the one that it was trained in."
        )
    elif training.complete:
        record = Record(steps=1)  # the environment itself says more than its last observation
    takes = _beneath_stages(model.get_env())
    statistics = "live" if wrapper else None
    return Sb3Policy(model.policy, takes, stages, statistics, record, training)


def _vector_stages(env: Any, declared: bool) -> tuple[Any, list[Stage], list[str]]:
    """The vector environment beneath all vector wrappers, what those do, and notes."""
    from stable_baselines3.common import vec_env

    if not isinstance(env, vec_env.VecEnvWrapper):
        return env, [], []
    base, stages, notes = _vector_stages(env.venv, declared)
    if acts_as(env, vec_env.VecNormalize):
        normaliser = Normaliser.of(env)
        stages += [normaliser] if normaliser else []
    elif acts_as(env, vec_env.VecFrameStack):
        stack, space = env.stacked_obs, env.venv.observation_space
        first = getattr(stack, "channels_first", False)
        stages.append(FrameStack(stack.n_stack, space, "first" if first else None))
    elif not (
        any(
            acts_as(env, kind)
            for kind in (vec_env.VecMonitor, vec_env.VecCheckNan, vec_env.VecVideoRecorder)
        )
        or _changes_only_rewards(env)
    ):
        name = type(env).__name__
        if not declared:
            raise ValueError(f"was trained under {name}, which cannot be copied; {_SET_WRAP}")
        if stages or isinstance(env, vec_env.VecNormalize):
            notes.append(
                f"was fed through its `wrap` in place of {name}, and so before and not after "
                "any VecNormalize or VecFrameStack beneath that."
            )
    return base, stages, notes


def _changes_only_rewards(wrapper: Any) -> bool:
    """Whether a copy of a vector wrapper steps a new switch as that steps without it."""
    from fluidswitch_env import FluidSwitchVecEnv, PacketSwitchVecEnv

    try:
        switch = Switch.of(wrapper)
        kind: Any = partial(FluidSwitchVecEnv, shaped=switch.shaped)
        if switch.slotted:
            kind = PacketSwitchVecEnv
        inner, twin = (
            kind(wrapper.num_envs, 0, n=switch.n, action_mode=switch.action_mode) for _ in range(2)
        )
        trial = object.__new__(type(wrapper))  # its __getattr__ defeats a plain deepcopy
        shared = {id(wrapper.venv): inner, id(wrapper.class_attributes): wrapper.class_attributes}
        vars(trial).update(copy.deepcopy(vars(wrapper), shared))
        twin.action_space.seed(0)
        same = np.array_equal(trial.reset(), twin.reset())
        for _ in range(_TRIAL_STEPS):
            actions = np.array([twin.action_space.sample() for _ in range(twin.num_envs)])
            same &= np.array_equal(trial.step(actions.copy())[0], twin.step(actions)[0])
        return same
    except Exception:  # it cannot be copied, or needs more than a plain switch beneath it
        return False


def _beneath_stages(env: Any) -> Any:
    """The space that `wrap` must give. A declared one stands in for unknown vector wrappers too."""
    from stable_baselines3.common import vec_env

    space = env.observation_space
    while isinstance(env, vec_env.VecEnvWrapper):
        if acts_as(env, vec_env.VecFrameStack):
            space = env.venv.observation_space
        env = env.venv
    return space


def _training(base: Any, declared: bool) -> Training:
    from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv

    from fluidswitch_env import FluidSwitchVecEnv, PacketSwitchVecEnv

    if vars(base).get("closed") or not base.has_attr("slotted"):
        return Training()
    switch = Switch.of(base)
    training = Training(
        switch.action_mode, dt=switch.dt, slotted=switch.slotted, shaped=switch.shaped
    )
    if declared:
        return training
    if isinstance(base, DummyVecEnv):
        complete = type(base.envs[0].unwrapped).__name__ in _SWITCHES
        wrap, notes = _copied(base.envs)
        return replace(training, wrap=wrap, complete=complete, notes=notes)
    if isinstance(base, SubprocVecEnv):
        # Asking for the wrappers themselves would kill a process that cannot pickle them.
        names = {
            name for text in base.env_method("__str__") for name in re.findall(r"<(\w+)[< ]", text)
        }
        active = names - PASSIVE - _SWITCHES
        changing = (gym.ObservationWrapper, gym.ActionWrapper, gym.wrappers.FrameStackObservation)
        if any(any(base.env_is_wrapped(kind)) for kind in changing):
            raise ValueError(
                f"was trained under {', '.join(sorted(active))} in other processes, from which "
                f"they cannot be copied; {_SET_WRAP}"
            )
        return replace(training, complete=not active)
    return replace(training, complete=type(base) in (FluidSwitchVecEnv, PacketSwitchVecEnv))


def _copied(envs: list[gym.Env[Any, Any]]) -> tuple[CopiedWrappers | None, list[str]]:
    """The first copy's wrappers, and notes."""
    if len({tuple(map(type, active_layers(env))) for env in envs}) > 1:
        raise ValueError(f"was trained in copies that have different wrappers; {_SET_WRAP}")
    layers, notes = active_layers(envs[0]), []
    for layer in layers:
        if isinstance(layer, gym.wrappers.NormalizeObservation):
            if layer.obs_rms.count < 2:  # a reset gives one observation
                raise ValueError(
                    "has a new NormalizeObservation, which lacks the statistics of its training; "
                    "set its obs_rms to those"
                )
            if len(envs) > 1:
                notes.append(
                    f"was fed through the first of its {len(envs)} copies' NormalizeObservation, "
                    "which each have statistics of their own."
                )
    if not layers:
        return None, notes
    try:
        return CopiedWrappers.of(envs[0]), notes
    except Exception as error:  # whatever a user's object raises when it is pickled
        names = ", ".join(type(layer).__name__ for layer in layers)
        raise ValueError(
            f"was trained under {names}, which cannot be copied ({error}); {_SET_WRAP}"
        ) from error
