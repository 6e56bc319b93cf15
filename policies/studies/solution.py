"""What `fluidswitch solve` shows: Algorithm 4's epochs, bounds on the optimum, and a figure."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import TypedDict

import numpy as np

from fluidswitch_env import Instance, Trajectory, decompose

from ..classic import epochs, thresholds
from ..optimal.continuous import solve
from ..optimal.paths import starting_at
from ..support.plotting import colour, new_figure, save_figure

FORMAT = 1
_LISTED_PORTS = 24  # past this the epochs take minutes, and hundreds of megabytes of text
_DRAWN_TURNS = 500
_DRAWN_PORTS = 4  # larger switches get one panel of all queues together
_LINES = {"algorithm4": ("-", 3), "cmu": (":", 2), "optimal": ("--", 1.5)}  # dashes and width


class Turn(TypedDict):
    share: float
    matching: list[list[int]]


class Epoch(TypedDict):
    time: float
    threshold: float | None
    schedule: list[Turn]
    empties: list[list[int]]


def solve_all(
    instance: Instance, tolerance: float | None, in_full: bool | None = None
) -> dict[str, Trajectory]:
    """Solve an instance by Algorithm 4 and optimally, and if `in_full` by the cμ rule too.

    The text and the JSON list Algorithm 4's epochs only if cμ was solved.
    """
    if in_full is None:
        in_full = instance.n <= _LISTED_PORTS
    if in_full:
        epochs.require_path_size(instance.n)
    optimum, paths = solve("optimal", instance, tolerance), {}
    if in_full:
        paths = {name: solve(name, instance) for name in ("algorithm4", "cmu")}
    elif instance.n <= epochs.MAX_PATH_PORTS:
        paths = {"algorithm4": solve("algorithm4-fast", instance)}
    return paths | {"optimal": optimum}


def _queues(marked: np.ndarray) -> list[list[int]]:
    """List queues as (input, output), counting from 1 as the paper does."""
    return [[int(i) + 1, int(j) + 1] for i, j in np.argwhere(marked)]


def _epochs(path: Trajectory) -> Iterator[Epoch]:
    instance = path.instance
    # In the last epoch, which never ends, the switch stays empty.
    for k, rates in enumerate([*path.rates, instance.arrival_rates]):
        queues, after = path.queues[k], path.queues[min(k + 1, len(path.rates))]
        threshold = None
        if instance.n <= thresholds.MAX_SCHEDULE_PORTS:
            threshold = thresholds.critical_threshold(starting_at(instance, queues)).threshold
        schedule = [Turn(share=share, matching=_queues(m)) for share, m in decompose(rates)]
        empties = _queues((queues > 0) & (after == 0))
        yield Epoch(
            time=float(path.times[k]), threshold=threshold, schedule=schedule, empties=empties
        )


def summary(paths: dict[str, Trajectory]) -> dict[str, object]:
    best, algorithm4, cmu = paths["optimal"], None, None
    if path := paths.get("algorithm4"):
        listed = list(_epochs(path)) if "cmu" in paths else None
        algorithm4 = {"cost": path.cost, "drain_time": float(path.times[-1]), "epochs": listed}
    if path := paths.get("cmu"):
        cmu = {"cost": path.cost if path.cost < math.inf else None, "drained": path.drained}
    return {
        "format": FORMAT,
        "instance": best.instance.to_dict(),
        "algorithm4": algorithm4,
        "cmu": cmu,
        "optimum": {
            "lower_bound": best.lower_bound,
            "cost": best.cost,
            "converged": best.converged,
        },
    }


def _epoch_lines(path: Trajectory) -> Iterator[str]:
    def named(queues: list[list[int]]) -> str:
        return " ".join(f"({i},{j})" for i, j in queues)

    yield f"{'time':>10}  {'threshold':>10}  {'empties next':12}  {'share':>7}  matching"
    for epoch in _epochs(path):
        threshold = "-" if epoch["threshold"] is None else f"{epoch['threshold']:.6g}"
        start = f"{epoch['time']:>10.6g}  {threshold:>10}  {named(epoch['empties']) or '-':12}"
        for part in epoch["schedule"]:
            yield f"{start}  {part['share']:7.4f}  {named(part['matching']) or 'idle'}"
            start = " " * len(start)


def text(paths: dict[str, Trajectory]) -> str:
    path, cmu, optimum = paths.get("algorithm4"), paths.get("cmu"), paths["optimal"]
    if path is None:
        lines = [f"Algorithm 4  not computed past n = {epochs.MAX_PATH_PORTS}"]
    else:
        lines = [*_epoch_lines(path), ""] if cmu else []
        lines += [f"Algorithm 4  {path.cost:.9g}, empty at time {path.times[-1]:.6g}"]
    if cmu:
        cmu_cost = f"{cmu.cost:.9g}" if cmu.cost < math.inf else "infinite"
        lines += [f"cmu          {cmu_cost}{'' if cmu.drained else ', never drains'}"]
    missed = "" if optimum.converged else " (proven, but wider than the tolerance)"
    lines += [f"optimum      between {optimum.lower_bound:.9g} and {optimum.cost:.9g}{missed}"]
    if path and optimum.cost > 0:
        gap = path.cost / optimum.cost - 1
        # The search of a large switch does not start from Algorithm 4, and may end just above it.
        side = "below" if round(gap, 4) < 0 else "above"
        lines += ["", f"Algorithm 4 is {abs(gap):.2%} {side} the best path found."]
    if path and not cmu:
        lines += ["--epochs adds Algorithm 4's epochs and the cost of cmu."]
    return "\n".join(lines)


def plot(paths: dict[str, Trajectory], file: Path) -> None:
    n = paths["optimal"].instance.n
    side = n if n <= _DRAWN_PORTS else 1
    end = 1.1 * max(path.times[-1] for path in paths.values() if path.drained) or 10.0
    figure, _ = new_figure(10, 2.4 + 0.9 * max(side, 2))
    figure.clear()
    left, right = figure.subfigures(1, 2, width_ratios=[3, 2], squeeze=False)[0]
    panels = left.subplots(side, side, sharex=True, sharey=True, squeeze=False)
    total = right.subplots()
    for name, path in paths.items():
        turns = path.times[path.times < end]
        times = np.union1d(turns[:: len(turns) // _DRAWN_TURNS + 1], np.linspace(0, end, 200))
        queues, (dashes, width) = path.queues_at(times), _LINES[name]
        for (i, j), panel in np.ndenumerate(panels):
            fluid = queues[:, i, j] if side == n else queues.sum(axis=(1, 2))
            panel.plot(times, fluid, c=colour(name), ls=dashes, lw=width)
            panel.set_title(f"queue ({i + 1},{j + 1})" if side == n else "all queues", fontsize=10)
        label = f"{name}: {path.cost:.6g}"
        total.plot(times, path.cost_until(times), c=colour(name), ls=dashes, lw=width, label=label)
    left.supxlabel("time", fontsize=10)
    left.supylabel("fluid", fontsize=10)
    total.set(xlabel="time", ylabel="accumulated cost")
    total.legend(title="total cost")
    save_figure(figure, file)
