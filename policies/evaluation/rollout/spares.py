"""Copying a user's function, so that it can be tried without a trace on its score."""

import copy
import dis
from collections.abc import Iterator
from functools import partial
from types import BuiltinFunctionType, CellType, CodeType, FunctionType, ModuleType
from typing import Any

from ...loading.sb3 import is_model

# Packages that only compute, or draw from the generators that `guarded` puts back.
_STATELESS = {"fluidswitch_env", "math", "numpy", "random", "scipy", "torch"}


def spare_function(policy: object) -> Any:
    """Copy a function or a partial, with the variables that it reads and the functions it calls.

    None for any other policy, and for one that reaches what cannot be copied, such as a module
    of the user's.
    """
    if not isinstance(policy, FunctionType | partial):
        return None
    try:
        return _Copier().copy(policy)
    except Exception:  # whatever a user's object raises when it is copied
        return None


class _Copier:
    def __init__(self) -> None:
        self._copies: dict[int, Any] = {}  # by the original's id, as `deepcopy` keeps them

    def copy(self, value: Any) -> Any:
        if id(value) in self._copies:
            return self._copies[id(value)]
        if isinstance(value, ModuleType | FunctionType | BuiltinFunctionType):
            module = value.__name__ if isinstance(value, ModuleType) else value.__module__
            if str(module).partition(".")[0] in _STATELESS:
                return value
            if not isinstance(value, FunctionType):
                raise TypeError(f"{value!r} may keep a state")
            return self._copy_function(value)
        if isinstance(value, partial):
            keywords = {name: self.copy(one) for name, one in value.keywords.items()}
            return partial(self.copy(value.func), *map(self.copy, value.args), **keywords)
        if is_model(value):  # predicting leaves it as it is, and its buffers are large
            return value
        if isinstance(value, type) and value.__module__.partition(".")[0] not in _STATELESS:
            raise TypeError(f"{value!r} may keep a state")
        return copy.deepcopy(value, self._copies)

    def _copy_function(self, function: FunctionType) -> FunctionType:
        scope = self._copies.setdefault(id(function.__globals__), {})
        closure = function.__closure__ or ()
        cells = tuple(self._copies.setdefault(id(cell), CellType()) for cell in closure)
        twin = self._copies[id(function)] = FunctionType(function.__code__, scope, closure=cells)
        for cell, original in zip(cells, closure, strict=True):
            cell.cell_contents = self.copy(original.cell_contents)
        for name in function.__globals__.keys() & _global_names(function.__code__):
            scope[name] = self.copy(function.__globals__[name])
        twin.__defaults__ = tuple(map(self.copy, function.__defaults__ or ()))
        twin.__kwdefaults__ = self.copy(function.__kwdefaults__)
        vars(twin).update(self.copy(vars(function)))
        return twin


def _global_names(code: CodeType) -> Iterator[str]:
    for instruction in dis.get_instructions(code):
        name = instruction.argval
        if instruction.opname == "IMPORT_NAME" and name.partition(".")[0] not in _STATELESS:
            raise TypeError(f"{name} may keep a state")
        if instruction.opname == "LOAD_GLOBAL":
            yield name
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _global_names(constant)
