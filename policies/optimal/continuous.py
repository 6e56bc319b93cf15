"""`solve`, which gives a named rule's whole path in continuous time."""

from collections.abc import Callable
from functools import partial
from numbers import Real

from fluidswitch_env import Instance, Trajectory

from ..classic.algorithm4 import algorithm4
from ..classic.cmu import cmu
from ..classic.epochs import follow
from ..classic.fast import algorithm4_path
from .bounds import bounded_optimum

_PATHS: dict[str, Callable[[Instance], Trajectory]] = {
    "algorithm4": partial(follow, algorithm4),
    "algorithm4-fast": partial(algorithm4_path, dt=0),
    "cmu": partial(follow, cmu),
}


def solve(name: str, instance: Instance, tolerance: float | None = None) -> Trajectory:
    """The path of "algorithm4", "algorithm4-fast", "cmu" or "optimal" from an instance.

    For "optimal", `tolerance` is how far `lower_bound` may lie below `cost`, as a share of it:
    by default 1e-5 up to n = 4 and 1e-4 above. If that is not reached, `converged` is False and
    both bounds still hold. "optimal" goes up to n = 256 if memory allows, the others to n = 64.
    """
    if not isinstance(instance, Instance):
        raise ValueError(f"instance: expected an Instance, found {instance!r:.60}")
    if name == "optimal":
        if tolerance is None:
            tolerance = 1e-5 if instance.n <= 4 else 1e-4
        if not isinstance(tolerance, Real) or not 0 < tolerance < 1:
            raise ValueError(f"tolerance: expected a number between 0 and 1, found {tolerance!r}")
        return bounded_optimum(instance, tolerance)
    if name not in _PATHS:
        known = ", ".join([*_PATHS, "optimal"])
        raise ValueError(f"name: {name!r} has no path in continuous time; choose one of {known}")
    if tolerance is not None:
        raise ValueError(f"tolerance: the path of {name} is exact; give it only for 'optimal'")
    return _PATHS[name](instance)
