"""Old addresses of classes and functions, so that pickles from earlier releases still load.

A pickle names each class and function by its module. When one moves or is renamed, add a row to
`MOVED`. If the old module is gone, that is all: importing it gives a stand-in. If it still exists,
it also needs the line `__getattr__ = forwarder(__name__)`.
"""

import sys
from collections.abc import Callable
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from pkgutil import resolve_name
from types import ModuleType

# Old module -> old name -> where it is now. Nothing is imported until a pickle asks for it.
MOVED = {
    "fluidswitch_env.envs.branch_arrivals": {
        "BranchArrivals": "fluidswitch_env.envs.branching.arrivals:BranchArrivals"
    },
    "fluidswitch_env.envs.branches": {"Branches": "fluidswitch_env:Branches"},
    "fluidswitch_env.envs.sb3": {
        "FluidSwitchVecEnv": "fluidswitch_env:FluidSwitchVecEnv",
        "PacketSwitchVecEnv": "fluidswitch_env:PacketSwitchVecEnv",
    },
    "fluidswitch_env.envs.threads": {"Threads": "fluidswitch_env.envs.vector.threads:Threads"},
    "fluidswitch_env.envs.vector": {"FluidSwitchVectorEnv": "fluidswitch_env:FluidSwitchVectorEnv"},
    "fluidswitch_env.model.matchings": {
        "basic_schedules": "fluidswitch_env:basic_schedules",
        "decompose": "fluidswitch_env:decompose",
    },
    "fluidswitch_env.model.projection": {"project": "fluidswitch_env:project"},
    "fluidswitch_env.model.transport": {
        "best_rates": "fluidswitch_env:best_rates",
        "break_ties": "fluidswitch_env:break_ties",
    },
    "fluidswitch_env.traffic.readers": {
        "read_matrix": "fluidswitch_env:read_matrix",
        "read_traffic": "fluidswitch_env:read_traffic",
    },
    "policies.evaluation.meter": {"Meter": "policies.evaluation.rollout.meter:Meter"},
    "policies.evaluation.runner": {"evaluate": "policies:evaluate"},
    "policies.evaluation.steady": {"steady_state": "policies:steady_state"},
    "policies.reports.curves": {
        "Curve": "policies.reports.records:Curve",
        "Curves": "policies.reports.long_runs.curves:Curves",
    },
    "policies.reports.delay": {"DelayReport": "policies:DelayReport"},
}


def forwarder(module: str) -> Callable[[str], object]:
    """Return a module's `__getattr__`, which finds the names that have left the module."""

    def find(name: str) -> object:
        if name not in MOVED[module]:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        return resolve_name(MOVED[module][name])

    return find


class _OldModules(MetaPathFinder, Loader):
    """Imports a stand-in for each module in `MOVED` that no longer has a file."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = forwarder(module.__name__)


_OLD_MODULES = _OldModules()


def keep_old_modules_importable() -> None:
    """Add the stand-ins to Python's import system, last, so that a real module always wins."""
    if _OLD_MODULES not in sys.meta_path:
        sys.meta_path.append(_OLD_MODULES)
