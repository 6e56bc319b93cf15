"""Copying the Gymnasium wrappers of a training environment onto another switch."""

import io
import pickle
from dataclasses import dataclass
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle
import gymnasium as gym

from ...wrapper_checks import active_wrappers, is_passive, wrappers_of


@dataclass(frozen=True)
class CopiedWrappers:
    """A `wrap` that puts copies of the training wrappers, statistics frozen, around a switch.

    It holds a pickle and not a deep copy, because a wrapper's function may hold the environment in
    its closure, and must then read the new one.
    """

    pickled: bytes
    shared: list[Any]  # classes, modules and their functions, which may not be importable later

    @staticmethod
    def of(env: gym.Env) -> "CopiedWrappers":
        file = io.BytesIO()
        writer = _Writer(file, env)
        writer.dump(active_wrappers(env))
        return CopiedWrappers(file.getvalue(), writer.shared)

    def __call__(self, env: gym.Env) -> gym.Env:
        for layer in _Reader(self, env).load():
            layer.env = env
            if isinstance(layer, gym.wrappers.NormalizeObservation):
                layer.update_running_mean = False
            env = layer
        return env


class _Writer(cloudpickle.Pickler):
    """Pickles wrappers without the switch. A passive one is replaced by what is beneath it."""

    def __init__(self, file: io.BytesIO, env: gym.Env) -> None:
        super().__init__(file)
        self.shared: list[Any] = []
        self._places: dict[int, tuple[str, Any]] = {id(env.unwrapped): ("switch", None)}
        beneath: tuple[str, Any] = ("env", None)
        for layer in wrappers_of(env):
            if is_passive(type(layer)):
                self._places[id(layer)] = beneath
            else:
                beneath = ("layer", layer)

    def persistent_id(self, value: object) -> tuple[str, Any] | None:
        if id(value) not in self._places and _is_shared(value):
            self._places[id(value)] = ("shared", len(self.shared))
            self.shared.append(value)
        return self._places.get(id(value))


def _is_shared(value: object) -> bool:
    if isinstance(value, FunctionType):
        return value.__module__ != "__main__" and "<" not in value.__qualname__
    return isinstance(value, type | ModuleType)


class _Reader(pickle.Unpickler):
    """Unpickles wrappers, so that what referred to the old switch refers to `env`'s."""

    def __init__(self, wrappers: CopiedWrappers, env: gym.Env) -> None:
        super().__init__(io.BytesIO(wrappers.pickled))
        self._shared, self._env = wrappers.shared, env

    def persistent_load(self, place: tuple[str, Any]) -> Any:
        kind, value = place
        if kind == "shared":
            return self._shared[value]
        return {"switch": self._env.unwrapped, "env": self._env, "layer": value}[kind]
