"""Giving a user's policy the zoo's interface, and reading what it states about itself."""

import inspect
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

from .base import Policy, upgrade_pickled

Wrap = Callable[[gym.Env], gym.Env]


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
        raise ValueError(f"wrap: expected a function of the environment, found {wrap!r:.60}")
    if not callable(wrap):
        return None
    if inspect.ismethod(wrap) and not _required_parameters(wrap):
        return wrap.__func__  # `wrap = function` in a class's body
    if inspect.isclass(policy) and _required_parameters(wrap)[:1] == ["self"]:
        return None
    return wrap  # type: ignore[no-any-return]


def instantiate(kind: type, env: gym.Env) -> object:
    """Call a policy's class, with the environment if a parameter is `env` or is required."""
    for base in kind.__mro__:  # past constructors that only hand on *args
        parameters = inspect.signature(base).parameters if base is not object else {}
        if "env" in parameters and parameters["env"].kind != inspect.Parameter.POSITIONAL_ONLY:
            return kind(env=env)
        named = [p for p in parameters.values() if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
        for parameter in named:
            if parameter.default is parameter.empty:
                by_name = parameter.kind is parameter.KEYWORD_ONLY
                return kind(**{parameter.name: env}) if by_name else kind(env)
        if named or not parameters:
            break
    return kind()


class Adapter:
    """A function, a torch module or an object with `predict`, behind the zoo's interface."""

    def __init__(self, policy: Any) -> None:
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
        self._state, self._first = None, True
        reset = stated(self.policy, "reset")
        if reset is not None:
            reset(**dict.fromkeys(_accepted(reset, {"seed"}), seed))

    def __call__(self, observation: Any) -> Any:
        if not self._predicts:
            action = self._call(observation)
        else:
            start = np.array([self._first])
            offered = {"state": self._state, "episode_start": start, "deterministic": True}
            action = self.policy.predict(observation, **{key: offered[key] for key in self._wanted})
            self._first = False
            if isinstance(action, tuple) and len(action) == 2 and np.ndim(action[0]) > 0:
                action, self._state = action
        return action.detach().cpu().numpy() if hasattr(action, "detach") else action

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Any, Any]:
        if np.ndim(observation) == 1:
            return np.asarray(self(observation)), state
        return np.stack([self(row) for row in observation]), state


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


def _accepted(function: Callable[..., object], offered: set[str]) -> set[str]:
    """Pick the keywords that a function takes from those offered."""
    parameters = inspect.signature(function).parameters
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    return offered if takes_any else offered & set(parameters)
