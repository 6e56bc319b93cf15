"""Judging whether a wrapper changes what a policy sees or does.

A wrapper that changes neither observations nor actions is *passive*. Known ones are listed in
`passive_wrappers`, and others are tried on a copy of the switch.
"""

import copy
import pickle
import random
import re
import warnings
from collections.abc import Iterator
from itertools import takewhile
from pkgutil import resolve_name
from typing import Any

import gymnasium as gym
import numpy as np

from fluidswitch_env.envs.passive_wrappers import PASSIVE, PASSIVE_VECTOR, OwnWrapper, is_listed

from .base import Env, Switch

# None of these changes what a zoo policy sees and does. Some write files, so none is tried.
_HARMLESS = PASSIVE | {
    "gymnasium": PASSIVE["gymnasium"] | {"ClipAction", "FlattenObservation"},
    "minari": {"DataCollector"},
}
_TRIAL_STEPS, _TRIAL_QUEUES = 20, 5000  # a small switch is tried for more steps than these


def layers(env: Env) -> Iterator[Env]:
    """Yield an environment and each one beneath it, down to the first that is no wrapper."""
    yield env
    if isinstance(env, gym.Wrapper | gym.vector.VectorWrapper):
        yield from layers(env.env)
    elif "venv" in getattr(env, "__dict__", ()):  # Stable-Baselines3's, without importing it
        yield from layers(env.venv)


def wrappers_of(env: Env, kind: type = gym.Wrapper) -> list[Env]:
    """List the wrappers of one kind around an environment, innermost first."""
    return list(takewhile(lambda layer: isinstance(layer, kind), layers(env)))[::-1]


def is_passive(kind: type) -> bool:
    """Whether its class alone shows that a Gymnasium wrapper is passive for any policy."""
    if kind.__module__.startswith(("gymnasium.", "stable_baselines3.")):
        return is_listed(kind, PASSIVE)
    return (
        issubclass(kind, gym.RewardWrapper)
        and kind.step is gym.RewardWrapper.step
        and kind.reset is gym.RewardWrapper.reset
    )


def active_wrappers(env: gym.Env) -> list[gym.Wrapper]:
    """List the wrappers that are not known to be passive, innermost first."""
    return [wrapper for wrapper in wrappers_of(env) if not is_passive(type(wrapper))]


def acts_as(wrapper: object, kind: type) -> bool:
    """Whether a vector wrapper is of this kind, and overrides nothing that a network sees."""
    methods = ("reset", "step", "step_async", "step_wait", "normalize_obs", "_normalize_obs")
    return isinstance(wrapper, kind) and all(
        getattr(type(wrapper), name, None) is getattr(kind, name, None) for name in methods
    )


def is_passive_vector(wrapper: Env) -> bool:
    """Whether a Stable-Baselines3 vector wrapper is passive.

    An unlisted one is copied onto a new switch and stepped with random actions. It is passive if
    its observations equal those of an unwrapped switch.
    """
    from stable_baselines3.common import vec_env

    if any(acts_as(wrapper, getattr(vec_env, name)) for name in PASSIVE_VECTOR):
        return True
    try:
        inner, twin = _new_copies(wrapper), _new_copies(wrapper)
        trial = object.__new__(type(wrapper))  # its __getattr__ defeats a plain deepcopy
        shared = {id(wrapper.venv): inner, id(wrapper.class_attributes): wrapper.class_attributes}
        vars(trial).update(copy.deepcopy(vars(wrapper), shared))
        twin.action_space.seed(0)
        same = np.array_equal(trial.reset(), twin.reset())
        for _ in range(_trial_steps(wrapper)):
            actions = np.array([twin.action_space.sample() for _ in range(twin.num_envs)])
            same &= np.array_equal(trial.step(actions.copy())[0], twin.step(actions)[0])
        return same
    except Exception:  # it cannot be copied, or needs more than a plain switch beneath it
        return False


def _trial_steps(env: Env) -> int:
    return max(_TRIAL_STEPS, _TRIAL_QUEUES // max(Switch.of(env).n, 4) ** 2)


def _new_copies(env: Env) -> Env:
    """Make an unwrapped `VecEnv` from seed 0, with `env`'s kind of switch and `num_envs`."""
    switch = Switch.of(env)
    name = switch.env_id.partition("-")[0]  # FluidSwitch-v0 has FluidSwitchVecEnv, and so on
    kind = resolve_name(f"fluidswitch_env:{name}VecEnv")
    shaped = {"shaped": True} if switch.shaped else {}
    return kind(env.num_envs, 0, n=switch.n, action_mode=switch.action_mode, **shaped)


def active_names(env: Env) -> set[str]:
    """Name the wrappers, or the user's own environment, in a `SubprocVecEnv` that may be active."""
    return {
        name
        for text in set(env.env_method("__str__"))
        for name, kinds in _remote_layers(env, text)
        if not kinds or not all(is_listed(kind, PASSIVE) or is_switch(kind) for kind in kinds)
    }


def _remote_layers(env: Env, text: str) -> Iterator[tuple[str, set[type]]]:
    """Yield each name in the `str` of an environment in another process, and its possible classes.

    Asking for the wrappers themselves would kill a process that cannot pickle them. So a name may
    stand for any class of that name that this process has loaded.
    """
    loaded = {kind for kind in _subclasses(gym.Env) if not issubclass(kind, OwnWrapper)}
    for name in re.findall(r"<(\w+)(?=[< ])", text):
        kinds: set[type] = {kind for kind in loaded if kind.__name__ == name}
        if hasattr(env, "env_is_wrapped"):  # it can be asked about a class that it can import
            listed = [kind for kind in kinds if is_listed(kind, _HARMLESS)]
            kinds -= {kind for kind in listed if not any(env.env_is_wrapped(kind))}
        yield name, kinds


def _subclasses(kind: type[gym.Env]) -> Iterator[type[gym.Env]]:
    for child in kind.__subclasses__():
        yield child
        yield from _subclasses(child)


def is_switch(kind: type) -> bool:
    """Whether this is one of our environments' classes, and not a user's subclass or namesake."""
    return kind.__module__.startswith("fluidswitch_env.")


def require_plain(env: Env, observes: bool = True) -> None:
    """Refuse wrappers that change actions or, if the policy `observes`, observations."""
    for name, changes in _judge_each(env, observes):
        if changes:
            raise ValueError(
                f"env: its wrapper {name} changes observations or actions, and the zoo's policies "
                "read and write the switch's own; make the policy for, and use it on, an "
                "environment without that wrapper"
            )
        if changes is None:
            warnings.warn(
                f"env: its wrapper {name} cannot be checked; the policy is right only if that "
                "leaves observations and actions alone",
                stacklevel=3,
            )


def _judge_each(env: Env, observes: bool) -> Iterator[tuple[str, bool | None]]:
    """Yield each wrapper's name and whether it would mislead a zoo policy, or None if unknown.

    In a vector environment, only the first sub-environment is checked.
    """
    *wrappers, core = stack = list(layers(env))
    for wrapper, inner in zip(wrappers, stack[1:], strict=True):
        name = type(wrapper).__name__
        if isinstance(wrapper, OwnWrapper) or is_listed(type(wrapper), _HARMLESS):
            continue
        if isinstance(wrapper, gym.Wrapper):
            yield name, _changes(wrapper, observes)
        else:
            yield name, _vector_changes(wrapper, inner, observes)
    if "envs" in vars(core):
        yield from _judge_each(core.envs[0], observes)
    elif isinstance(core, gym.vector.AsyncVectorEnv):
        yield from _judge_remote(core, core.call("__str__")[0], observes)
    elif "remotes" in vars(core):
        yield from _judge_remote(core, core.env_method("__str__", indices=0)[0], observes)


def _judge_remote(env: Env, text: str, observes: bool) -> Iterator[tuple[str, bool | None]]:
    """Judge the wrappers of a sub-environment in another process, from its `str`."""
    for name, kinds in list(_remote_layers(env, text))[:-1]:
        verdicts = {_class_changes(kind, observes) for kind in kinds}
        yield name, verdicts.pop() if len(verdicts) == 1 else None


def _class_changes(kind: type, observes: bool) -> bool | None:
    """Judge a wrapper by its class alone. None if that does not tell."""
    if is_listed(kind, _HARMLESS) or is_passive(kind):
        return False
    if not kind.__module__.startswith("gymnasium."):
        return None  # a user's own may change nothing, and cannot be tried
    if issubclass(kind, gym.ObservationWrapper):
        return observes
    return issubclass(kind, gym.ActionWrapper) or None


def _vector_changes(wrapper: Env, inner: Env, observes: bool) -> bool | None:
    """Judge a vector wrapper by its class and its spaces. None if those do not tell."""
    if isinstance(wrapper, gym.vector.VectorRewardWrapper):
        return False
    if "norm_obs" in vars(wrapper):
        return bool(wrapper.norm_obs and observes)
    if (
        isinstance(wrapper, gym.vector.VectorObservationWrapper)
        or wrapper.observation_space != inner.observation_space
    ):
        return observes
    if isinstance(wrapper, gym.vector.VectorActionWrapper):
        return True
    return True if wrapper.action_space != inner.action_space else None


class _Recorder(gym.Wrapper):
    """Keeps the actions that reach the switch, and the last observation that left it.

    It also notes the state in which it leaves the switch's generator, to tell who else draws.
    """

    disturbed = False

    def reset(self, **arguments: Any) -> tuple[Any, dict[str, Any]]:
        self.actions: list[Any] = []
        observation, info = self.env.reset(**arguments)
        self.last, self.left = observation.copy(), self.np_random.bit_generator.state
        return observation, info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        self.actions.append(np.array(action))
        self.disturbed |= self.np_random.bit_generator.state != self.left
        stepped = self.env.step(action)
        self.last, self.left = stepped[0].copy(), self.np_random.bit_generator.state
        return stepped


def _changes(wrapper: gym.Wrapper, observes: bool) -> bool | None:
    """Judge one wrapper by trying it. None if it cannot be tried, or may act only now and then."""
    if isinstance(wrapper, gym.RewardWrapper):
        return False
    states = random.getstate(), np.random.get_state()  # noqa: NPY002
    try:
        changes = _try(wrapper, observes)
    except Exception:
        return isinstance(wrapper, gym.ObservationWrapper | gym.ActionWrapper) or None
    finally:
        random.setstate(states[0])
        np.random.set_state(states[1])  # noqa: NPY002
    if changes or isinstance(wrapper, gym.wrappers.DtypeObservation):
        return changes
    if isinstance(wrapper, gym.ObservationWrapper) and not observes:
        return False
    # These two classes exist to change something, whether or not the trial saw it.
    return None if isinstance(wrapper, gym.ObservationWrapper | gym.ActionWrapper) else changes


def _try(wrapper: gym.Wrapper, observes: bool) -> bool | None:
    """Step a copy of a wrapper with random actions, and tell whether it changed anything.

    Return None if it changed nothing but drew random numbers, since it may then act only rarely.
    """
    recorder = _Recorder(copy.deepcopy(wrapper.unwrapped))
    recorder.unwrapped.render_mode = None
    trial = copy.deepcopy(wrapper, {id(wrapper.env): recorder})
    recorder.action_space.seed(0)
    left, draws = _trial_steps(recorder), False
    while left:
        observation, _ = trial.reset(seed=left)
        before, over = _generators(trial), False
        while left and not over:
            if observes and not np.array_equal(observation, recorder.last):
                return True
            action, recorder.actions = recorder.action_space.sample(), []
            observation, _, terminated, truncated, _ = trial.step(action.copy())
            if not np.array_equal(np.ravel(recorder.actions), action):
                return True
            left, over = left - 1, terminated or truncated
        draws |= recorder.disturbed or _generators(trial) != before
    return None if draws else False


def _generators(wrapper: gym.Wrapper) -> bytes:
    """The states of the global generators, and of those that a wrapper holds."""
    kinds = np.random.Generator | np.random.RandomState | random.Random
    own = [value for value in vars(wrapper).values() if isinstance(value, kinds)]
    return pickle.dumps((own, random.getstate(), np.random.get_state()))  # noqa: NPY002
