"""Turning a Stable-Baselines3 model in memory into a policy, under its training wrappers.

Throughout, `declared` says that the user gave a `wrap`, which stands in for the Gymnasium wrappers
and for any unknown vector wrapper.
"""

import inspect
import sys
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import gymnasium as gym

from ...base import Switch
from ...wrapper_checks import (
    active_names,
    active_wrappers,
    acts_as,
    is_passive_vector,
    is_switch,
    wrappers_of,
)
from .inputs import FrameStack, Normaliser, Stage
from .policy import Sb3Policy, Training, infer_stages
from .record import TrainingRecord
from .wrappers import CopiedWrappers

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv

_SET_WRAP = "set model.wrap to a function from the switch to an environment that does the same"
_NO_STATISTICS = (
    "now; pass its zip with the statistics beside it, or load it with env=VecNormalize.load(...)"
)


def is_model(value: object) -> bool:
    """Whether it is a model or a model's network, or the `predict` of either.

    That `predict` may be in a partial that sets `deterministic`.
    """
    if not sys.modules.get("stable_baselines3"):
        return False
    from stable_baselines3.common.base_class import BaseAlgorithm
    from stable_baselines3.common.policies import BasePolicy

    return isinstance(_owner(value), BaseAlgorithm | BasePolicy)


def _owner(value: object) -> object:
    """Return the object behind a `predict` method or a partial of one, or else the value."""
    if isinstance(value, partial) and not value.args and set(value.keywords) == {"deterministic"}:
        value = value.func if inspect.ismethod(value.func) else value
    return value.__self__ if inspect.ismethod(value) and value.__name__ == "predict" else value


def from_model(model: Any, wrap_given: bool) -> Sb3Policy:
    """Make a policy of a model or a network. `wrap_given` says that the user has a `wrap`."""
    if not isinstance(model, partial):
        return _from_owner(_owner(model), wrap_given)
    own = {key: vars(model)[key] for key in vars(model).keys() & {"action_mode", "shaped", "wrap"}}
    policy = _from_owner(_owner(model), wrap_given or "wrap" in own)
    samples = not model.keywords["deterministic"]
    return replace(policy, training=replace(policy.training, **own), samples=samples)


def _from_owner(model: Any, wrap_given: bool) -> Sb3Policy:
    from stable_baselines3.common.policies import BasePolicy

    if isinstance(model, BasePolicy):
        takes, stages = infer_stages(model.observation_space, None)
        return Sb3Policy(
            model,
            takes,
            stages,
            None,
            TrainingRecord(),
            Training(wrap=getattr(model, "wrap", None)),
        )
    if not model.predict.__module__.startswith(("stable_baselines3.", "sb3_contrib.")):
        raise ValueError(
            "has a `predict` of its own, whose inputs cannot be checked; pass a function that "
            "calls it"
        )
    record, wrap = TrainingRecord.of(vars(model)), getattr(model, "wrap", None)
    if model.get_env() is None:
        record.require_statistics(None, None, _NO_STATISTICS)
        takes, stages = infer_stages(model.observation_space, None)
        policy = Sb3Policy(model.policy, takes, stages, None, record, Training())
    else:
        policy = _from_environment(model, record, declared=wrap_given or wrap is not None)
    policy.training.wrap = wrap or policy.training.wrap
    policy.training.action_mode = getattr(model, "action_mode", None) or policy.training.action_mode
    policy.training.noise_steps = getattr(model, "sde_sample_freq", -1)
    return policy


def _from_environment(model: Any, record: TrainingRecord, declared: bool) -> Sb3Policy:
    """Make a policy of a model that has its environment, whose wrappers it copies."""
    base = model.get_env().unwrapped
    takes, stages, notes = _copy_stages(model.get_env(), declared)
    normaliser = next((stage for stage in stages if isinstance(stage, Normaliser)), None)
    wrapper = model.get_vec_normalize_env()
    record.require_statistics(wrapper, "its environment's VecNormalize", _NO_STATISTICS)
    attached_later = record.last is None and record.steps > 0
    if attached_later and normaliser and normaliser.count < min(record.steps, base.num_envs + 1):
        raise ValueError(
            "was loaded into a new VecNormalize, which lacks the statistics of its training; "
            "load it with env=VecNormalize.load(...)"
        )
    training = _read_training(base, declared)
    training.notes += notes
    if attached_later:
        training.complete = False
        training.notes.append(
            "was fed through the environment that was attached after its training, which may not "
            "be the one that it was trained in."
        )
    elif training.complete:
        record = TrainingRecord(
            steps=1
        )  # the environment itself says more than its last observation
    statistics = "live" if wrapper else None
    return Sb3Policy(model.policy, takes, stages, statistics, record, training)


def _copy_stages(env: "VecEnv", declared: bool) -> tuple[gym.Space, list[Stage], list[str]]:
    """Turn the vector wrappers into stages. Return the unstacked space, the stages and notes."""
    from stable_baselines3.common import vec_env

    stages: list[Stage] = []
    unstacked, notes = [], []
    for wrapper in wrappers_of(env, vec_env.VecEnvWrapper):
        if acts_as(wrapper, vec_env.VecNormalize):
            normaliser = Normaliser.of(wrapper)
            stages += [normaliser] if normaliser else []
        elif acts_as(wrapper, vec_env.VecFrameStack):
            stack, space = wrapper.stacked_obs, wrapper.venv.observation_space
            first = getattr(stack, "channels_first", False)
            stages.append(FrameStack(stack.n_stack, space, "first" if first else None))
            unstacked.append(space)
        elif not is_passive_vector(wrapper):
            name = type(wrapper).__name__
            if not declared:
                raise ValueError(f"was trained under {name}, which cannot be copied; {_SET_WRAP}")
            if stages or isinstance(wrapper, vec_env.VecNormalize):
                notes.append(
                    f"was fed through its `wrap` in place of {name}, and so before and not after "
                    "any VecNormalize or VecFrameStack beneath that."
                )
    return unstacked[0] if unstacked else env.observation_space, stages, notes


def _read_training(base: "VecEnv", declared: bool) -> Training:
    """Read the switch and its Gymnasium wrappers from an unwrapped vector environment."""
    from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv

    if vars(base).get("closed") or not base.has_attr("problem_id"):
        return Training()
    switch = Switch.of(base)
    training = Training(
        switch.action_mode, dt=switch.dt, env_id=switch.env_id, shaped=switch.shaped, n=switch.n
    )
    if declared:
        return training
    if isinstance(base, DummyVecEnv):
        complete = is_switch(type(base.envs[0].unwrapped))
        wrap, notes = _copy_wrappers(base.envs)
        return replace(training, wrap=wrap, complete=complete, notes=notes)
    if isinstance(base, SubprocVecEnv):
        active = active_names(base)
        changing = (gym.ObservationWrapper, gym.ActionWrapper, gym.wrappers.FrameStackObservation)
        if any(any(base.env_is_wrapped(kind)) for kind in changing):
            raise ValueError(
                f"was trained under {', '.join(sorted(active))} in other processes, from which "
                f"they cannot be copied; {_SET_WRAP}"
            )
        return replace(training, complete=not active)
    return replace(training, complete=type(base).__module__.startswith("fluidswitch_env."))


def _copy_wrappers(envs: list[gym.Env]) -> tuple[CopiedWrappers | None, list[str]]:
    """Copy the first environment's active wrappers as a `wrap`, and give notes on them."""
    if len({tuple(map(type, active_wrappers(env))) for env in envs}) > 1:
        raise ValueError(f"was trained in copies that have different wrappers; {_SET_WRAP}")
    layers, notes = active_wrappers(envs[0]), []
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
