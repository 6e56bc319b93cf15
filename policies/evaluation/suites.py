"""The named suites: fixed settings and seeds, with their optima."""

import copy
from functools import cache
from pathlib import Path
from typing import Any, Literal

import msgspec
import numpy as np
from numpy.typing import NDArray

from fluidswitch_env.traffic.bursts import bursty_trace

from .. import problems
from ..reports.records import Cost
from ..support.storage import read_versioned
from .episodes.seeds import References

Purpose = Literal["scoring", "training", "validation"]

FORMAT = 1
OPTIMA = Path(__file__).parent / "optima"
_BASE = {"env": "FluidSwitch-v0", "episodes": 200, "seed": 0, "n": 3, "load": 0.9}
_BASE |= {"traffic": "random", "discount_rate": 0.001, "dt": 10.0, "max_episode_steps": 1000}
_HARD = _BASE | {"discount_rate": 0.0, "max_episode_steps": 5000}


def _packets(n: int, episodes: int, slots: int, arrivals: dict[str, Any]) -> dict[str, Any]:
    """A packet suite, which starts empty and is not discounted."""
    fixed = {"env": "PacketSwitch-v0", "episodes": episodes, "seed": 0, "bound": "hindsight"}
    fixed |= {"n": n} | arrivals
    return fixed | {"discount_rate": 0.0, "horizon": slots, "initial_queues": [[0.0] * n] * n}


def _bernoulli(traffic: str, load: float) -> dict[str, Any]:
    return {"load": load, "traffic": traffic, "arrivals": "bernoulli"}


@cache
def _bursts(purpose: Purpose) -> NDArray[np.int64]:
    """A trace of `packet-bursts-v1`. Seeds only go round its windows, so each purpose has one."""
    seed = {"scoring": 0, "training": 1, "validation": 2}[purpose]
    trace = bursty_trace(seed, n=4, slots=100_000, load=0.7)
    trace.flags.writeable = False
    return trace


# Papers cite these: change none, add a -v2. A trace stands here as the function that makes it.
SUITES: dict[str, dict[str, Any]] = {
    "paper-v1": _BASE | {"episodes": 1000, "discount_rate": 0.0},
    "heavy-v1": _BASE | {"load": 0.98, "max_episode_steps": 5000},
    "large-v1": _BASE | {"n": 8, "episodes": 100},
    **{
        f"{traffic}-v1": _BASE | {"n": 4, "traffic": traffic}
        for traffic in ("uniform", "diagonal", "log-diagonal", "hot-spot")
    },
    "bottleneck-v1": _HARD | {"traffic": "bottleneck", "n": 4, "load": 0.98},
    "bottleneck-large-v1": _HARD | {"traffic": "bottleneck", "n": 8, "load": 0.98, "episodes": 100},
    "sparse-v1": _HARD | {"traffic": "sparse", "n": 8, "load": 0.95, "episodes": 100},
    "dense-32-v1": _BASE | {"n": 32, "episodes": 20, "max_episode_steps": 5000},
    "sparse-64-v1": _HARD | {"traffic": "sparse", "n": 64, "load": 0.95, "episodes": 30},
    "packet-costs-v1": _packets(4, 100, 2000, _bernoulli("uniform", 0.9)),
    "packet-heavy-v1": _packets(4, 100, 2000, _bernoulli("diagonal", 0.95)),
    "packet-large-v1": _packets(8, 50, 1000, _bernoulli("uniform", 0.9)),
    "packet-delay-v1": _packets(4, 100, 2000, _bernoulli("uniform", 0.9))
    | {"costs": [[1.0] * 4] * 4},
    "packet-bursts-v1": _packets(4, 100, 1000, {"trace": _bursts}),
}


def suite_arguments(name: str) -> dict[str, Any]:
    """Return a suite's setting, as keywords for `gym.make`, `gym.make_vec` or our `VecEnv`s.

    An agent can then train on the very setting that it is scored on. The ID is left out: it is
    PacketSwitch-v0 for a suite named `packet-...`, and otherwise either fluid one. A suite's seeds
    count from 0, so train on others.

    For `packet-bursts-v1`, the `trace` is one for training. It comes from the same generator as
    the trace that the suite scores, with another seed, so the two share no window.

    Example:
        >>> suite_arguments("bottleneck-v1")["load"]
        0.98
    """
    scoring = ("env", "episodes", "seed", "bound")
    fixed = _suite(name, "training")
    return copy.deepcopy({key: value for key, value in fixed.items() if key not in scoring})


def _suite(name: str, purpose: Purpose) -> dict[str, Any]:
    if not isinstance(name, str) or name not in SUITES:
        raise ValueError(f"suite: unknown name {name!r}; choose one of {', '.join(SUITES)}")
    fixed = SUITES[name]
    return fixed | {"trace": fixed["trace"](purpose)} if "trace" in fixed else fixed


def with_suite(
    suite: str | None, given: dict[str, Any], purpose: Purpose = "scoring"
) -> dict[str, Any]:
    """The arguments that were given, and those that the suite fixes."""
    given = {key: value for key, value in given.items() if value is not None}
    shaped = {}
    if "env" in given:
        problem = problems.named(given["env"])
        shaped = {} if given["env"].endswith(problem.id) else {"shaped": True}
        given["env"] = problem.id
    if suite is None:
        return given | shaped
    fixed = _suite(suite, purpose)
    for key, value in given.items():
        if key != "action_mode" and not _agrees(value, fixed.get(key)):
            raise ValueError(f"{key}: the suite {suite} fixes every setting; drop one of the two")
    return given | fixed | shaped


def _agrees(given: Any, fixed: Any) -> bool:
    """Whether an argument, which may be a matrix, is the suite's own."""
    return fixed is not None and np.array_equal(given, fixed)


class Optima(msgspec.Struct):
    """A suite's file, which `fluidswitch reproduce suites` writes."""

    format: int
    suite: str
    versions: dict[str, str]
    seeds: list[int]
    optimum: list[Cost]
    lower_bounds: list[Cost]
    algorithm4: list[Cost]


def stored_optima(suite: str) -> dict[int, References]:
    fields = read_versioned(OPTIMA / f"{suite}.json", "a suite's optima", FORMAT, ())
    optima = msgspec.convert(fields, Optima)
    columns = zip(optima.optimum, optima.lower_bounds, optima.algorithm4, strict=True)
    return {seed: References(*row) for seed, row in zip(optima.seeds, columns, strict=True)}
