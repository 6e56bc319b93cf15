"""Delay against load at n = 16, and mean queues beside published results of PPO."""

from pathlib import Path
from typing import Any

import numpy as np

from ..evaluation.long_runs.steady import steady_state
from .common import each, publish

_HARDWARE = {
    "packet-max-weight": "packet-max-weight",
    "lpf": "lpf",
    "serena": "serena",
    "islip": "islip",
    "islip, 1 iteration": "islip,iterations=1",
    "pim": "pim",
    "pim, 1 iteration": "pim,iterations=1",
    "qps": "qps",
}
_LOADS = (0.1, 0.3, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95)
SIZES = (2, 3, 4, 5, 8)
# The best mean queues at load 0.9 in the logs of https://github.com/lucyhuodongyan/RL4Switch.
PUBLISHED_PPO = {
    "uniform": (7.60, 14.09, 22.66, 32.17, 66.28),
    "diagonal": (6.82, 10.76, 14.91, 20.01, 32.32),
    "skewed": (4.44, 5.20, 5.80, 6.40, 8.58),
}
_COMPARED = ("packet-learned-2", "packet-learned", "lpf", "packet-max-weight")


def run(folder: Path, instances: int, jobs: int | None) -> str:
    steady_state(
        _HARDWARE,
        _LOADS,
        200 * instances,
        jobs=jobs,
        n=16,
        traffic="uniform",
        arrivals="one-per-input",
    ).save(folder)
    rows = [(traffic, n) for traffic in PUBLISHED_PPO for n in SIZES]
    cases = [(*row, name, 2000 * instances) for row in rows for name in _COMPARED]
    cells = iter(each("long runs", _mean_queue, cases, jobs))
    table = [["traffic", "n", "published PPO", *_COMPARED]]
    for traffic, n in rows:
        published = f"{PUBLISHED_PPO[traffic][SIZES.index(n)]:.2f}"
        table.append([traffic, str(n), published, *(next(cells) for _ in _COMPARED)])
    return publish(folder / "mean_queues.md", table)


def switch_arguments(traffic: str, n: int) -> dict[str, Any]:
    """The arguments for one of RL4Switch's kinds of traffic. Skewed has one busy queue."""
    if traffic != "skewed":
        return {"n": n, "traffic": traffic}
    rates = np.full((n, n), 0.3 / (n - 1))
    rates[0, 0] = 0.6
    return {"arrival_rates": rates}


def _mean_queue(traffic: str, n: int, name: str, slots: int) -> str:
    report = steady_state([name], [0.9], slots, progress=False, **switch_arguments(traffic, n))
    curve = report.to_dict()["policies"][name]
    (stable,), (mean,), (interval,) = curve["stable"], curve["mean_cost"], curve["mean_cost_ci95"]
    if not stable:
        return "too short to tell" if stable is None else "unstable"
    return f"{mean:.2f} ± {interval[1] - mean:.2f}"
