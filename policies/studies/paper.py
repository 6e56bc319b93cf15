"""The paper's experiments by its own method: undiscounted, up to Algorithm 4's drain time."""

from collections.abc import Sequence
from itertools import product
from pathlib import Path

import numpy as np

from fluidswitch_env import Instance, basic_schedules

from ..base import Array
from ..optimal.continuous import solve
from ..reports.statistics import bootstrap_interval
from ..support.plotting import colour, new_figure, new_panels, percent_scale, save_figure
from .common import Table, each, paper_instance, publish, write_csv

_PAPER_GAPS = {0.7: "19%", 0.9: "35%", 0.95: "50%"}
_LOADS, _SIZES = tuple(_PAPER_GAPS), (2, 3, 4, 5)
_SLOTS, _POINTS = 100_000, 200
_BATCH = 500
_EQUAL = 1e-9
_CURVE_COLUMNS = ["case", "seed", "time", "algorithm4"]


def run(folder: Path, instances: int, jobs: int | None) -> str:
    table = [["quantity", "paper", "ours"]]
    table += _max_weight(folder, instances, jobs)
    table += _cmu(folder, instances)
    table += _optimality(folder, max(instances // 10, 2), jobs)
    return publish(folder / "paper.md", table)


def slotted_max_weight(
    instances: Sequence[Instance], horizons: Array, slots: int, points: int = 1
) -> Array:
    """Undiscounted cost of serving the matching with the most c·q in each of `slots` equal slots.

    This is the paper's numerical method for max-weight. Row k has instance k's cost so far
    at 0 and after each of `points` equal parts of its horizon.
    """
    n = instances[0].n
    schedules = basic_schedules(n).reshape(-1, n * n)
    full = schedules[schedules.sum(axis=1) == n]  # one of these is always among the heaviest
    arrivals, costs, queues = (
        np.array([getattr(instance, name).ravel() for instance in instances])
        for name in ("arrival_rates", "costs", "initial_queues")
    )
    lengths = (horizons / slots)[:, None]
    held, totals = np.zeros_like(queues), [np.zeros(len(instances))]
    for slot in range(1, slots + 1):
        weights = costs * queues
        held += weights
        queues += (arrivals - full.take((weights @ full.T).argmax(axis=1), axis=0)) * lengths
        np.maximum(queues, 0, out=queues)
        if slot * points % slots == 0:
            totals.append((held * lengths).sum(axis=1))
    return np.transpose(totals)


def _median_of(values: Array) -> int:
    """The position of the median, the lower one if there are two."""
    return int(np.argsort(values, kind="stable")[(len(values) - 1) // 2])


def _with_interval(values: Array, digits: int = 1) -> str:
    low, high = bootstrap_interval(values)
    return f"{values.mean():z.{digits}%} ({low:z.{digits}%} to {high:z.{digits}%})"


def _max_weight_curves(seeds: range, load: float) -> Array:
    """For each seed: times, Algorithm 4's cost by then, and max-weight's."""
    instances = [paper_instance(seed, load=load) for seed in seeds]
    paths = [solve("algorithm4-fast", instance) for instance in instances]
    times = np.array([np.linspace(0, path.times[-1], _POINTS + 1) for path in paths])
    ours = [path.cost_until(row) for path, row in zip(paths, times, strict=True)]
    return np.stack([times, ours, slotted_max_weight(instances, times[:, -1], _SLOTS, _POINTS)], 1)


def _plot_costs(folder: Path, stem: str, rival: str, cases: dict[str, tuple[int, Array]]) -> None:
    figure, panels = new_panels(3.6 * len(cases), 3.3, len(cases))
    for panel, (title, (seed, (times, ours, theirs))) in zip(panels, cases.items(), strict=True):
        panel.plot(times, ours, color=colour("algorithm4"), lw=2.5, label="Algorithm 4")
        panel.plot(times, theirs, color=colour(rival), ls="--", label=rival)
        panel.set(xlabel="time", ylabel="accumulated cost")
        panel.set_title(f"{title}, seed {seed}: gap {theirs[-1] / ours[-1] - 1:z.1%}", fontsize=10)
    panels[0].legend()
    save_figure(figure, folder / f"{stem}.png")
    rows = ([case, seed, *point] for case, (seed, curves) in cases.items() for point in curves.T)
    write_csv(folder / f"{stem}.csv", [*_CURVE_COLUMNS, rival], rows)


def _max_weight(folder: Path, count: int, jobs: int | None) -> Table:
    batches = [range(count)[first : first + _BATCH] for first in range(0, count, _BATCH)]
    cases = [(seeds, load) for load in _LOADS for seeds in batches]
    results = np.concatenate(each("max-weight", _max_weight_curves, cases, jobs))
    curves = dict(zip(_LOADS, np.split(results, len(_LOADS)), strict=True))
    gaps = {load: curve[:, 2, -1] / curve[:, 1, -1] - 1 for load, curve in curves.items()}
    seed, typical = _median_of(gaps[0.9]), gaps[0.9]
    shown = {f"load {load}": (seed, curves[load][seed]) for load in _LOADS}
    _plot_costs(folder, "max_weight_costs", "max-weight", shown)
    figure, axes = new_figure(6, 3.6)
    axes.hist(100 * typical, bins=30, color=colour("max-weight"), rwidth=0.9)
    axes.axvline(100 * typical.mean(), color="black", label=f"mean {typical.mean():.1%}")
    axes.set(xlabel="max-weight's gap to Algorithm 4 at load 0.9 (%)", ylabel="instances")
    axes.legend()
    save_figure(figure, folder / "max_weight_gaps.png")
    rows = ([load, k, gap] for load in _LOADS for k, gap in enumerate(gaps[load]))
    write_csv(folder / "max_weight_gaps.csv", ["load", "seed", "gap"], rows)
    table = [
        [f"max-weight's gap on one instance, load {load}", paper, f"{gaps[load][seed]:.1%}"]
        for load, paper in _PAPER_GAPS.items()
    ]
    for load in _LOADS:
        paper = "about 20%" if load == 0.9 else ""
        table.append([f"max-weight's mean gap, load {load}", paper, _with_interval(gaps[load])])
    return [*table, ["share of gaps above 10%, load 0.9", "most", f"{np.mean(typical > 0.1):.1%}"]]


def _cmu(folder: Path, count: int) -> Table:
    kinds, curves = [], []
    for seed in range(count):
        instance = paper_instance(seed)
        ours, theirs = solve("algorithm4-fast", instance), solve("cmu", instance)
        times = np.linspace(0, ours.times[-1], _POINTS + 1)
        curves.append(np.array([times, ours.cost_until(times), theirs.cost_until(times)]))
        gap = theirs.cost / ours.cost - 1
        stable = "equal" if abs(gap) < _EQUAL else "stable, worse" if gap > 0 else "stable, better"
        kinds.append(stable if theirs.drained else "unstable")
    gaps = np.array([curve[2, -1] / curve[1, -1] - 1 for curve in curves])
    rows = zip(range(count), kinds, gaps, strict=True)
    write_csv(folder / "cmu_gaps.csv", ["seed", "behaviour", "gap"], rows)
    table, shown = [], {}
    for kind in ("equal", "unstable", "stable, worse", "stable, better"):
        seeds = np.flatnonzero(np.array(kinds) == kind)
        in_paper = kind != "stable, better"
        paper = "occurs" if in_paper else ""
        table.append([f"cmu against Algorithm 4: {kind}", paper, f"{len(seeds) / count:.1%}"])
        if len(seeds) and in_paper:
            seed = int(seeds[_median_of(gaps[seeds].round(9))])
            shown[kind] = seed, curves[seed]
    stable_gaps = np.where(np.array(kinds) == "unstable", 0, gaps)
    worst, largest = int(stable_gaps.argmax()), stable_gaps.max()
    if largest > _EQUAL:
        shown["stable, worst"] = worst, curves[worst]
    if shown:
        _plot_costs(folder, "cmu_costs", "cmu", shown)
    return [*table, ["cmu's largest gap when stable", "over 70%", f"{largest:.1%}"]]


def _optimality_gap(n: int, load: float, seed: int) -> list[float | None]:
    instance = paper_instance(seed, n, load)
    cost, optimum = solve("algorithm4-fast", instance).cost, solve("optimal", instance, 1e-4)
    return [n, load, seed, cost, optimum.lower_bound, optimum.cost, cost / optimum.cost - 1]


def _optimality(folder: Path, count: int, jobs: int | None) -> Table:
    rows = each("the optimum", _optimality_gap, list(product(_SIZES, _LOADS, range(count))), jobs)
    header = ["n", "load", "seed", "algorithm4", "optimum_lower", "optimum_upper", "gap"]
    write_csv(folder / "optimality_gaps.csv", header, rows)
    gaps = np.array(rows)[:, -1].reshape(len(_SIZES), len(_LOADS), count)
    figure, panels = new_panels(10, 4, len(_LOADS), sharey=True)
    jitter = np.random.default_rng(0).uniform(-0.18, 0.18, count)
    places, blue = np.add.outer(_SIZES, jitter), colour("algorithm4")
    for panel, load, by_size in zip(panels, _LOADS, 100 * gaps.swapaxes(0, 1), strict=True):
        panel.scatter(places, by_size, 8, alpha=0.4, lw=0, label="instance", color=blue)
        means, label = by_size.mean(axis=1), "mean, 95% interval"
        errors = np.abs([bootstrap_interval(row) - row.mean() for row in by_size]).T
        panel.errorbar(_SIZES, means, errors, marker="o", capsize=4, label=label, color=blue)
        panel.set(xlabel="ports n", xticks=_SIZES, title=f"load {load}")
    panels[0].set_ylabel("Algorithm 4's gap to the optimum (%)")
    percent_scale(panels[0], 100 * gaps.max())
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    save_figure(figure, folder / "optimality_gaps.png")
    table = []
    for n, by_load in zip(_SIZES, gaps, strict=True):
        quantity = f"Algorithm 4's mean gap to the optimum, n = {n}, load 0.9"
        table.append([quantity, "0", _with_interval(by_load[1], 2)])
    return table
