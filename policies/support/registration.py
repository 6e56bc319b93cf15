"""Registering the environments with Gymnasium, without being the one to import it.

Gymnasium and Numba take several times as long to import as `fluidswitch --help` takes to run.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType


def register_environments() -> None:
    """Import `fluidswitch_env` now if Gymnasium is loaded, and otherwise as soon as it is."""
    if "gymnasium" in sys.modules:
        import_module("fluidswitch_env")
    elif _FINDER not in sys.meta_path:
        sys.meta_path.insert(0, _FINDER)


class _GymnasiumFinder(MetaPathFinder):
    """Finds Gymnasium as Python would, and has our environments loaded after it."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name != "gymnasium":
            return None
        for finder in sys.meta_path[sys.meta_path.index(self) + 1 :]:
            spec = finder.find_spec(name, path, target)
            if spec and spec.loader:
                spec.loader = _ThenRegister(spec, spec.loader)
                return spec
        return None


class _ThenRegister(Loader):
    def __init__(self, spec: ModuleSpec, loader: Loader) -> None:
        self._spec, self._loader = spec, loader

    def exec_module(self, module: ModuleType) -> None:
        module.__loader__ = self._spec.loader = self._loader
        self._loader.exec_module(module)
        import_module("fluidswitch_env")


_FINDER = _GymnasiumFinder()
