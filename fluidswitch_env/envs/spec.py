"""Keeping an environment's arguments as plain data, so that `spec.to_json()` works with any."""

from collections.abc import Mapping
from dataclasses import replace
from enum import Enum
from pathlib import Path

import numpy as np
from gymnasium.envs.registration import EnvSpec

from ..model.instance import Instance
from ..traffic.series import Series
from .episodes import Episodes

_LONGEST_SERIES = 2**18  # numbers; a longer one stays an array, which JSON refuses


def _plain(value: object) -> object:
    if type(value) in (int, float):  # first, since a matrix may hold 65,536 of them
        return value
    if isinstance(value, Instance):
        return value.to_dict()
    if isinstance(value, Mapping):
        return {key: _plain(part) for key, part in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(part) for part in value]
    if hasattr(value, "__array__"):
        if np.ndim(value) == 3 and np.size(value) > _LONGEST_SERIES:  # type: ignore[arg-type]
            return Series.of(value)
        return np.asarray(value).tolist()
    if isinstance(value, Enum):
        return value.value
    return str(value) if isinstance(value, Path) else value


class PlainSpec:
    """The `spec` of a single or vector environment, which Gymnasium sets after building it."""

    _spec: EnvSpec | None = None
    _episodes: Episodes

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        if spec is not None:
            spec = replace(spec, kwargs={k: self._kept(k, v) for k, v in spec.kwargs.items()})
        self._spec = spec

    def _kept(self, name: str, value: object) -> object:
        if name == "trace" and self._episodes.trace:
            return self._episodes.trace.for_spec()
        return _plain(value)
