"""The zoo of schedulers, the optimum, and the evaluation that compares them.

Names load on first use, so that the command line starts at once. Importing this package also
registers the environments with Gymnasium.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .support.registration import register_environments as _register_environments

if TYPE_CHECKING:
    from .base import RatesPolicy
    from .classic.thresholds import critical_threshold
    from .evaluation.episodes.runner import evaluate
    from .evaluation.learning.curve import LearningCurve
    from .evaluation.long_runs.steady import steady_state
    from .evaluation.suites import suite_arguments
    from .evaluation.sweeps import sweep
    from .learned.sb3_policy import EquivariantPolicy as EquivariantPolicy
    from .optimal.continuous import solve
    from .optimal.value import optimal_value
    from .reports.long_runs.report import DelayReport
    from .reports.report import Report
    from .reports.sweep import SweepReport
    from .studies.diagnosis import diagnose
    from .zoo import make, names, register

__version__ = "0.4.0"

# EquivariantPolicy is public too, and needs torch.
__all__ = [
    "DelayReport",
    "LearningCurve",
    "RatesPolicy",
    "Report",
    "SweepReport",
    "critical_threshold",
    "diagnose",
    "evaluate",
    "make",
    "names",
    "optimal_value",
    "register",
    "solve",
    "steady_state",
    "suite_arguments",
    "sweep",
]

_HOMES = {
    "DelayReport": ".reports.long_runs.report",
    "EquivariantPolicy": ".learned.sb3_policy",
    "LearningCurve": ".evaluation.learning.curve",
    "RatesPolicy": ".base",
    "Report": ".reports.report",
    "SweepReport": ".reports.sweep",
    "critical_threshold": ".classic.thresholds",
    "diagnose": ".studies.diagnosis",
    "evaluate": ".evaluation.episodes.runner",
    "make": ".zoo",
    "names": ".zoo",
    "optimal_value": ".optimal.value",
    "register": ".zoo",
    "solve": ".optimal.continuous",
    "steady_state": ".evaluation.long_runs.steady",
    "suite_arguments": ".evaluation.suites",
    "sweep": ".evaluation.sweeps",
}

_register_environments()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return list(__all__)
