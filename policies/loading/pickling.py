"""Pickling an object with the state of the user's modules, so that a worker gets the very same.

A plain pickle names a function by its module. A worker would import that afresh, and miss whatever
the caller has changed since, or run a file that has been edited meanwhile.
"""

import dis
import io
import site
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from ..base import Policy
from ..support.portable import PortablePickler

OUR_PACKAGES = ("policies", "fluidswitch_env")


def pickle_whole(value: object) -> bytes:
    """Pickle a value with the code and globals that it uses from modules that are not installed.

    If the value is a function of an installed package, its own module is pickled by value too. This
    raises if any part cannot be pickled so.
    """
    modules = dict(_users_modules())
    if isinstance(value, FunctionType) and _is_foreign(value.__module__):
        modules[value.__module__] = sys.modules[value.__module__]
    added = modules.keys() - cloudpickle.list_registry_pickle_by_value()
    for name in added:
        cloudpickle.register_pickle_by_value(modules[name])
    try:
        stream = io.BytesIO()
        _Pickler(stream, set(modules)).dump(value)
        return stream.getvalue()
    finally:
        for name in added:
            cloudpickle.unregister_pickle_by_value(modules[name])


def is_patched(kind: object) -> bool:
    """Whether this is one of our policy classes, with a method that other code has put in."""
    if not (isinstance(kind, type) and issubclass(kind, Policy)):
        return False
    ours = [base for base in kind.__mro__ if not _is_outside(base.__module__)]
    members = (member for base in ours for member in vars(base).values())
    functions = (member for member in members if isinstance(member, FunctionType))
    return any(_is_outside(function.__globals__.get("__name__", "")) for function in functions)


def _is_outside(module: str) -> bool:
    return module.partition(".")[0] not in OUR_PACKAGES


def _is_foreign(name: str) -> bool:
    """Whether a module is imported, and is neither ours nor the main script.

    Cloudpickle pickles the main script by value without being asked.
    """
    known = getattr(sys.modules.get(name), "__name__", None) == name
    return known and name != "__main__" and _is_outside(name)


def _users_modules() -> Iterator[tuple[str, ModuleType]]:
    """The imported Python files that lie outside Python's own folders."""
    installed = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib")]
    folders = (*installed, *site.getsitepackages(), site.getusersitepackages())
    for name, module in list(sys.modules.items()):
        file = vars(module).get("__file__") if isinstance(module, ModuleType) else None
        if not isinstance(file, str) or not file.endswith(".py") or not Path(file).is_absolute():
            continue
        if not file.startswith(folders) and "site-packages" not in file and _is_foreign(name):
            yield name, module


class _Pickler(PortablePickler):
    """Refuses code that a worker would import afresh, and so might see in another state.

    That is a patched class of ours, or a function that imports a user's module when it is called.
    """

    def __init__(self, stream: io.BytesIO, modules: set[str]) -> None:
        super().__init__(stream)
        self._modules = modules

    def reducer_override(self, value: Any) -> Any:
        if is_patched(value):
            raise ValueError(f"{value.__name__} has been patched")
        if isinstance(value, FunctionType) and value.__module__ in {*self._modules, "__main__"}:
            for module in _imports(value.__code__):
                if not module or module in self._modules:
                    raise ValueError(f"{value.__name__} imports {module or 'a module'} as it runs")
        return super().reducer_override(value)


def _imports(code: CodeType) -> Iterator[str]:
    """The modules that code imports. A relative import gives an empty name."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for k, step in enumerate(steps):
        if step.opname == "IMPORT_NAME":
            level = steps[k - 2].argval  # the two steps before load the level and the names
            yield "" if level else step.argval
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _imports(constant)
