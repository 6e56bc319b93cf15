"""The kinds of switch. Any module here that defines `PROBLEM` is listed in `PROBLEMS`."""

import pkgutil
from importlib import import_module
from typing import Any

from ..base import Switch
from .base import Problem

_modules = (import_module(f"{__name__}.{one.name}") for one in pkgutil.iter_modules(__path__))
PROBLEMS: dict[str, Problem[Any]] = {
    module.PROBLEM.id: module.PROBLEM for module in _modules if hasattr(module, "PROBLEM")
}


def find(env: str) -> Problem[Any] | None:
    """The problem that an environment ID belongs to, in any form that `gym.make` takes."""
    name = str(env).removeprefix("fluidswitch_env:")
    return next((one for one in PROBLEMS.values() if name in (one.id, one.shaped_id)), None)


def named(env: str) -> Problem[Any]:
    """As `find`, but an unknown ID is refused."""
    if problem := find(env):
        return problem
    known = [*PROBLEMS, *(one.shaped_id for one in PROBLEMS.values() if one.shaped_id)]
    raise ValueError(f"env: unknown name {env!r}; choose one of {', '.join(known)}")


def of(switch: Switch) -> Problem[Any]:
    """The problem that an environment poses."""
    return PROBLEMS[switch.env_id]
