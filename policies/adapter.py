"""Giving a user's policy the zoo's interface, and reading what it states about itself."""

import inspect
import math
import re
import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

from .base import Policy, upgrade_pickled

Wrap = Callable[[gym.Env], gym.Env]
_ENVIRONMENT = re.compile(r"(\w*_)?(env|environment|switch)", re.IGNORECASE)


def stated(policy: object, name: str) -> Any:
    """Read an attribute of a policy, or of what is behind a method or a partial, or else None."""
    value = getattr(policy, name, None)
    if value is None and inspect.ismethod(policy):
        return stated(policy.__self__, name)
    if value is None and isinstance(policy, partial):
        return stated(policy.func, name)
    return value


def stated_wrap(policy: object) -> Wrap | None:
    """Read the function that puts an environment into the policy's wrappers, if it has one.

    A class whose `wrap` is a method gives None: only an instance can call that.
    """
    wrap = stated(policy, "wrap")
    if isinstance(wrap, str | list | tuple | gym.Env):
        raise ValueError(
            f"wrap: expected a function of the environment, found {wrap!r:.60}; if the attribute "
            "means something else, rename it"
        )
    if not callable(wrap):
        return None
    if inspect.ismethod(wrap) and not _required_parameters(wrap):
        unbound = wrap.__func__  # `wrap = function` in a class's body
        wrap = wrap if _is_own_method(wrap) and _takes(wrap, None) else unbound
    if _is_own_method(wrap) and not _takes(wrap, None):
        return None
    if inspect.isfunction(wrap) and _required_parameters(wrap)[:1] == ["self"]:
        return None
    return wrap  # type: ignore[no-any-return]


def may_be_helper(wrap: Wrap) -> bool:
    """Whether a `wrap` may be an unrelated method that only happens to have that name.

    It may if the class defines it with `def wrap`, and no parameter's name or annotation mentions
    an environment.
    """
    parameters = inspect.signature(wrap).parameters.values() if _is_own_method(wrap) else None
    return parameters is not None and not any(map(_is_for_environment, parameters))


def _is_own_method(function: object) -> bool:
    """Whether a class's body defines it with `def wrap`."""
    name = getattr(function, "__qualname__", "")
    return inspect.isroutine(function) and bool(re.search(r"\w\.wrap$", name))


def _is_for_environment(parameter: inspect.Parameter) -> bool:
    """Whether a parameter's name or annotation says that it takes an environment."""
    annotation = str(parameter.annotation)
    annotated = re.search(r"Env\b", annotation) and "Callable" not in annotation
    return bool(annotated or _ENVIRONMENT.fullmatch(parameter.name))


def instantiate(kind: type, env: gym.Env) -> object:
    """Construct a policy from its class, and pass the environment if the constructor wants it.

    The environment goes to a parameter named `env`, or else to the first required one, or else to a
    first one such as `environment=None`. Otherwise the class is called without arguments.
    """
    for base in kind.__mro__:  # skip constructors that only pass on *args
        parameters = inspect.signature(base).parameters if base is not object else {}
        if "env" in parameters and parameters["env"].kind != inspect.Parameter.POSITIONAL_ONLY:
            return kind(env=env)
        named = [p for p in parameters.values() if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
        for parameter in named:
            if parameter.default is parameter.empty:
                by_name = parameter.kind is parameter.KEYWORD_ONLY
                return kind(**{parameter.name: env}) if by_name else kind(env)
        if named and named[0].default is None and _is_for_environment(named[0]):
            by_name = named[0].kind is named[0].KEYWORD_ONLY
            return kind(**{named[0].name: env}) if by_name else kind(env)
        if named or not parameters:
            break
    return kind()


class Adapter:
    """A function, a torch module or an object with `predict`, behind the zoo's interface.

    Given the `shape` of one action, it also unpacks a batch of one and the pair that `predict`
    returns. `deterministic` is for a `predict` that takes it.
    """

    _shape: tuple[int, ...] | None = None  # pickles may lack these three
    _deterministic = True
    _just_reset = False

    def __init__(
        self, policy: Any, shape: tuple[int, ...] | None = None, deterministic: bool = True
    ) -> None:
        self._shape, self._deterministic = shape, deterministic
        self.policy, self._state, self._first = policy, None, True
        self._predicts = hasattr(policy, "predict") and not isinstance(policy, Policy)
        self.action_mode, self.wrap = stated(policy, "action_mode"), stated_wrap(policy)
        self.shaped = stated(policy, "shaped")
        offered = {"state", "episode_start", "deterministic"}
        self._wanted = _accepted(policy.predict, offered) if self._predicts else set()
        torch = sys.modules.get("torch")
        self._call = _Module(policy) if torch and isinstance(policy, torch.nn.Module) else policy

    def __setstate__(self, fields: dict[str, Any]) -> None:
        vars(self).update(fields)
        if "_policy" in fields:
            upgrade_pickled(self)

    def __repr__(self) -> str:
        return f"Adapter({getattr(self.policy, '__qualname__', None) or repr(self.policy)})"

    def reset(self, seed: int | None = None) -> None:
        self._state, self._first, self._just_reset = None, True, True
        if reset := self._own_reset():
            reset(**dict.fromkeys(_accepted(reset, {"seed"}), seed))

    def _own_reset(self) -> Any:
        """The policy's `reset`, or None if it has none that we can call."""
        return None if self.skips_reset else stated(self.policy, "reset")

    @property
    def skips_reset(self) -> bool:
        """Whether the policy is a method whose object's `reset` needs more than a seed."""
        reset = stated(self.policy, "reset")
        if reset is None or hasattr(self.policy, "reset"):
            return False
        return not (callable(reset) and _takes(reset, **dict.fromkeys(_accepted(reset, {"seed"}))))

    def __call__(self, observation: Any) -> Any:
        self._just_reset = False
        if not self._predicts:
            action = self._call(observation)
        else:
            start = np.array([self._first])
            offered: dict[str, Any] = {"state": self._state, "episode_start": start}
            offered["deterministic"] = self._deterministic
            action = self.policy.predict(observation, **{key: offered[key] for key in self._wanted})
            self._first = False
            if isinstance(action, tuple) and len(action) == 2 and np.ndim(action[0]) > 0:
                action, self._state = action
        if type(action) is np.ndarray and action.shape == self._shape:
            return action
        if not self._shape:
            return _without_torch(action)
        return _single(_without_torch(_without_state(action)), self._shape)

    @property
    def can_sample(self) -> bool:
        return "deterministic" in self._wanted

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Any, Any]:
        """Return the action and `state`. The policy is reset where `episode_start` is true."""
        if episode_start is not None:
            self.start_episodes(episode_start)
        if np.ndim(observation) == 1:
            return np.asarray(self(observation)), state
        return np.stack([self(row) for row in observation]), state

    def start_episodes(self, episode_start: Any) -> None:
        """Reset the policy, without a seed, if every sub-environment starts an episode."""
        starts, reset = np.ravel(episode_start), self._own_reset()
        if len(starts) > 1 and (reset or self._state is not None):
            warnings.warn(
                f"episode_start: {self!r} has one state for all {len(starts)} sub-environments, "
                "and is reset only when they all start; make a policy for each of them",
                stacklevel=3,
            )
        if not starts.all() or self._just_reset:  # a second reset would undo the first one's seed
            return
        self._state, self._first = None, True
        if reset:
            reset() if _takes(reset) else reset(seed=None)


def _without_state(action: Any) -> Any:
    """Take the action from the pair that `predict` returns. Two rows of a matrix are no pair."""
    if not (isinstance(action, tuple) and len(action) == 2):
        return action
    if action[1] is None:
        return action[0]
    if math.prod(np.shape(action[0])) > 2:
        raise ValueError(
            "action: found a pair, such as an action and a state; return the action alone, or "
            "pass the object whose `predict` this is, which gets its state back"
        )
    return action


def _without_torch(action: Any) -> Any:
    """Convert a torch tensor to a NumPy array, and return anything else as it is."""
    if not hasattr(action, "detach"):
        return action
    tensor = action.detach().cpu()
    narrow = tensor.is_floating_point() and tensor.element_size() < 4  # NumPy has no bfloat16
    return (tensor.float() if narrow else tensor).numpy()


def _single(action: Any, shape: tuple[int, ...]) -> Any:
    """Take the action from a batch of one, and leave anything else for the environment to judge."""
    nested = isinstance(action, list) or getattr(action, "ndim", 0) > len(shape)
    if nested and len(action) == 1 and np.ndim(action) > len(shape):
        return action[0] if np.size(action) == math.prod(shape) else action
    return action


class _Module:
    """Calls a torch module in evaluation mode, on an array, a tensor or a batch of one.

    It keeps to the first of these forms that the module takes.
    """

    def __init__(self, module: Any) -> None:
        self._module, self._forms = module, ["array", "tensor", "batch"]

    def __call__(self, observation: Any) -> Any:
        import torch

        training = [part for part in self._module.modules() if part.training]
        try:
            for part in training:
                part.training = False
            with torch.no_grad():
                return self._try_forms(observation)
        finally:
            for part in training:
                part.training = True

    def _try_forms(self, observation: Any) -> Any:
        import torch

        weight = next(self._module.parameters(), torch.empty(0))
        for form in self._forms:
            given = observation if form == "array" else weight.new_tensor(observation)
            try:
                action = self._module(given[None])[0] if form == "batch" else self._module(given)
            except Exception:
                if form == self._forms[-1]:
                    raise
            else:
                self._forms = [form]
                return action


def _required_parameters(function: Callable[..., object]) -> list[str]:
    parameters = inspect.signature(function).parameters.values()
    return [p.name for p in parameters if p.default is p.empty and p.kind is not p.VAR_KEYWORD]


def _takes(function: Callable[..., object], *arguments: object, **keywords: object) -> bool:
    try:
        inspect.signature(function).bind(*arguments, **keywords)
    except TypeError:
        return False
    return True


def _accepted(function: Callable[..., object], offered: set[str]) -> set[str]:
    """Pick the keywords that a function takes from those offered."""
    parameters = inspect.signature(function).parameters
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    return offered if takes_any else offered & set(parameters)
