"""Loading the `instances` of an evaluation, in a form that can be sent to other processes."""

import pickle
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from fluidswitch_env.model.instance_sources import InstanceSource, as_source, name_of

from ..support.portable import pickle_portably
from .plugins import Namespace
from .spec import CodeOrigin, member_origin


class _Loaded:
    """A user's function or list of instances, which can be pickled for a worker.

    Its code runs with its own imports (see `Namespace`), and what it prints goes to standard error.
    """

    def __init__(self, name: str, origin: CodeOrigin) -> None:
        self.__name__, self._origin = name, origin
        self._namespace = Namespace(*filter(None, [origin.bundle]))
        with self._namespace, redirect_stdout(sys.stderr):
            self.value = origin.load()

    def __call__(self, random: np.random.Generator) -> Any:
        with self._namespace, redirect_stdout(sys.stderr):
            return self.value(random)

    def __reduce__(self) -> tuple[object, ...]:
        return _received, (self.__name__, pickle_portably(self._origin.for_workers()))


def _received(name: str, origin: bytes) -> _Loaded:
    return _Loaded(name, pickle.loads(origin))


def load_instances(given: object) -> InstanceSource:
    """Load `instances`: anything an environment takes, or "file.py:name" or "module:name"."""
    if callable(given):
        return as_source(_Loaded(name_of(given), CodeOrigin(lambda: given, str, held=True)))
    if not isinstance(given, str | Path) or Path(given).is_dir():
        return as_source(given)
    text = str(given)
    if text.endswith(".py"):
        raise ValueError(f"instances: say which function or list in {text}, as in {text}:draw")
    where, _, what = text.rpartition(":")
    if not where or not all(part.isidentifier() for part in what.split(".")):
        return as_source(given)
    try:
        loaded = _Loaded(what, member_origin(where, what))
    except (Exception, SystemExit) as error:
        reason = error if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"
        raise ValueError(f"instances: {text}: {reason}") from error
    return as_source(loaded if callable(loaded.value) else loaded.value)
