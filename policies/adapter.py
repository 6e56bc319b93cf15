"""Users' policies, whatever their shape."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from .base import Policy


class Adapter:
    """A function, or an object with `predict`, behind the interface of the zoo's policies."""

    def __init__(self, policy: Any) -> None:
        self._policy, self._state, self._first = policy, None, True
        self._predicts = hasattr(policy, "predict") and not isinstance(policy, Policy)
        self.action_mode = getattr(policy, "action_mode", None)
        offered = {"state", "episode_start", "deterministic"}
        self._wanted = offered & _parameters(policy.predict, offered) if self._predicts else set()

    def reset(self, seed: int | None = None) -> None:
        self._state, self._first = None, True
        reset = getattr(self._policy, "reset", None)
        if reset is not None:
            reset(**dict.fromkeys(_parameters(reset, {"seed"}) & {"seed"}, seed))

    def __call__(self, observation: Any) -> Any:
        if not self._predicts:
            return self._policy(observation)
        start = np.array([self._first])
        offered = {"state": self._state, "episode_start": start, "deterministic": True}
        action = self._policy.predict(observation, **{key: offered[key] for key in self._wanted})
        self._first = False
        if isinstance(action, tuple) and len(action) == 2 and np.ndim(action[0]) > 0:
            action, self._state = action
        return action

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


def _parameters(function: Callable[..., Any], if_any: set[str]) -> set[str]:
    parameters = inspect.signature(function).parameters
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    return if_any if takes_any else set(parameters)
