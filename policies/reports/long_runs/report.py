"""The result of `steady_state`: its file format, table and figure."""

import copy
import math
import os
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np

from ...support.extras import require_extra
from ...support.plotting import colours, new_figure, save_figure
from ...support.storage import read_versioned, write_atomically
from .. import screens, tables
from ..files import DELAY_FILES, as_json, policies_csv
from ..metrics import LONG_RUN_METRICS
from ..records import Curve
from ..statistics import ENOUGH_RUNS
from . import figures
from .curves import Curves, cost_difference
from .tails import TAIL_NUMBERS

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

FORMAT = 2
_VERDICTS = {True: "stable", False: "unstable", None: "too short to tell"}
_NUMBERS = [measure + end for measure in LONG_RUN_METRICS for end in ("", "_low", "_high")]
_TAILS = [*TAIL_NUMBERS, "delay_p99_low", "delay_p99_high"]
_COLUMNS = ["policy", "load", "stable", *_NUMBERS, "optimum", "run", *_TAILS]
_DASHES = ("-", (0, (2, 2)), "-", "-", (0, (5, 2)), (0, (3, 3)), (0, (1, 1.5)))
_MARKERS = "osD^v<>ph*"


@dataclass(frozen=True, repr=False)
class DelayReport:
    """What `steady_state` returns. It prints as a table."""

    _data: dict[str, Any]

    @cached_property
    def _curves(self) -> Curves:
        return msgspec.convert(self._data, Curves)

    def to_dict(self) -> dict[str, Any]:
        return copy.deepcopy(self._data)

    @property
    def failures(self) -> dict[str, dict[str, Any]]:
        """For each policy that failed: its "seed", "step" and "error"."""
        return copy.deepcopy(self._data["failures"])

    def compare(self, a: str, b: str) -> dict[str, list[Any]]:
        """Row a's mean cost less row b's, on the same arrivals. Below 0, a is the better.

        Returns:
            "mean" and its 95% interval "ci95", each a list by load. The interval covers the
            arrivals and any training runs. Both are None, with a warning, at a load where a row
            is not stable. A run that version 0.2.0 stored has no interval.

        Example:
            >>> result = policies.steady_state(["lpf", "islip"], [0.5, 0.7], traffic="uniform")
            >>> difference = result.compare("lpf", "islip")
        """
        rows, loads = self._curves.policies, self._curves.loads
        for name in (a, b):
            if name not in rows:
                raise ValueError(f"{name!r} is no row; choose from {', '.join(rows)}")
        notes, means, intervals = _few_runs({name: rows[name] for name in (a, b)}), [], []
        for k, load in enumerate(loads):
            mean, interval = cost_difference(rows[a], rows[b], k)
            if mean is None:
                notes.append(f"At load {load:g}, {a} and {b} are not both known to be stable.")
            elif interval is None:
                notes.append(f"At load {load:g}, an interval needs runs that are played anew.")
            means.append(mean)
            intervals.append(interval and list(interval))
        for note in notes:
            warnings.warn(note, stacklevel=2)
        return {"mean": means, "ci95": intervals}

    def to_frame(self) -> "DataFrame":
        """A row for each training run and load, as in `delay.csv`. It needs pandas.

        Returns:
            The columns policy, run (from 1), load and stable; mean_cost, mean_delay and
            throughput, each also with _low and _high; optimum; and delay_p50, delay_p99,
            delay_p999, delay_max, fairness, delay_p99_low and delay_p99_high. What is not known
            is NaN, or for stable None.

        Example:
            >>> result = policies.steady_state(["lpf", "islip"], [0.5, 0.7], traffic="uniform")
            >>> result.to_frame().pivot(index="load", columns="policy", values="mean_delay").shape
            (2, 2)
        """
        require_extra("pandas", "to_frame")
        import pandas

        frame = pandas.DataFrame(_rows(self._curves), columns=_COLUMNS)
        frame.insert(1, "run", frame.pop("run"))
        return frame.astype(dict.fromkeys([*_NUMBERS, "optimum", *_TAILS], float))

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the JSON, a CSV, Markdown and LaTeX tables, and the figures."""
        Path(folder).mkdir(parents=True, exist_ok=True)
        data, rows, markdown, latex, *pictures = (Path(folder, name) for name in DELAY_FILES)
        write_atomically(data, as_json(self._data))
        write_atomically(rows, policies_csv(_COLUMNS, _rows(self._curves)))
        write_atomically(markdown, tables.markdown(_sheet(self._curves)))
        write_atomically(latex, tables.latex(_sheet(self._curves)))
        drawn = {"delay": self.plot()}
        if figures.loads_with_tails(self._curves):
            drawn |= {"delay_tails": self.plot_tails(), "delay_queues": self.plot_queues()}
        for path in pictures:
            if path.stem in drawn:
                save_figure(drawn[path.stem], path)
            else:  # an earlier report's figure would pass for this one's
                path.unlink(missing_ok=True)

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "DelayReport":
        """From `delay.json`, or from the folder that `save` wrote."""
        file = Path(path, DELAY_FILES[0]) if Path(path).is_dir() else Path(path)
        report = DelayReport(read_versioned(file, "a delay report", FORMAT, ["loads"]))
        try:
            str(report)
        except (msgspec.MsgspecError, LookupError) as error:
            raise ValueError(f"{file}: the report is damaged ({error})") from None
        return report

    def plot(self) -> "Figure":
        """Mean delay against load. A load that is not stable has no point."""
        curves = self._curves
        figure, axes = new_figure(7.5, 4.2)
        palette = colours(list(curves.policies))
        order = np.argsort(curves.loads)
        for k, (name, curve) in enumerate(curves.policies.items()):
            delays = np.array(curve.mean_delay, float)[order]
            errors = np.array([ci[1] if ci else None for ci in curve.mean_delay_ci95], float)
            label = tables.printable(name).replace("$", r"\$")
            unstable = [x for x, ok in zip(curves.loads, curve.stable, strict=True) if ok is False]
            if unstable:
                label += f" (unstable at {min(unstable):g})"
            axes.errorbar(
                np.array(curves.loads)[order],
                delays,
                errors[order] - delays,
                color=palette[name],
                marker=_MARKERS[k % len(_MARKERS)],
                # Later curves are thinner and dashed, so that one which coincides hides nothing.
                markersize=np.interp(k, [0, len(curves.policies)], [8, 3.5]),
                markerfacecolor="none",
                linewidth=np.interp(k, [0, len(curves.policies)], [2.6, 1]),
                linestyle=_DASHES[k % len(_DASHES)],
                label=f" {label}",  # a legend skips names that start with an underscore
            )
        axes.set(xlabel="load", ylabel="mean delay (slots, logarithmic)", yscale="log")
        axes.yaxis.set_major_formatter("{x:,g}")
        axes.set_title(_title(curves).replace(": ", "\n"), fontsize=9)
        figure.legend(loc="outside right center", frameon=False, fontsize=9)
        return figure

    def plot_tails(self) -> "Figure":
        """The share of packets that wait longer than each delay, on a log scale, at each load."""
        return figures.plot_tails(self._curves, _title(self._curves))

    def plot_queues(self) -> "Figure":
        """A heat map of the queues' mean delays for each policy, at its highest stable load."""
        return figures.plot_queues(self._curves, _title(self._curves))

    def __repr__(self) -> str:
        return screens.printed(_sheet(self._curves))

    def _repr_html_(self) -> str:
        return screens.as_html(_sheet(self._curves))


def _title(curves: Curves) -> str:
    settings = curves.settings
    shown = tables.described(settings, ("n", "traffic", "arrivals", "burst"))
    return f"{shown}: {settings['slots']:,} slots from seed {settings['seed']}"


def _estimate(curve: Curve, measure: str, k: int) -> str:
    """A mean and its interval's half-width, both to the second significant digit of the latter."""
    mean, interval = curve.estimate(measure, k)
    if mean is None or interval is None:
        return ""
    half = interval[1] - mean
    if mean and not 1e-4 <= mean < 1e9:
        digits = int(np.clip(_exponent(mean) - _exponent(half) + 1, 1, 9)) if half > 0 else 3
        return f"{mean:.{digits}e} +- {half:.1e}"
    digits = int(np.clip(1 - _exponent(half), 0, 9)) if half > 0 else 3
    return f"{mean:,.{digits}f} +- {half:,.{digits}f}"


def _tail_cells(curve: Curve, k: int) -> list[str]:
    """The 99th percentile with its interval, and the fairness."""
    (p99, interval), fairness = curve.estimate("delay_p99", k), curve.at("fairness", k)
    absent = "-" if curve.stable[k] else ""
    cells = [absent, absent if fairness is None else f"{fairness:.2f}"]
    if p99 is not None and interval is not None:
        low, high = max(math.floor(interval[0]), 1), math.ceil(interval[1])
        cells[0] = f"{p99:,.{1 if curve.runs else 0}f} ({low:,} to {high:,})"
    return cells


def _tail_notes(curves: Curves) -> list[str]:
    """Why tails are missing: a note for each reason, which names its loads."""
    if curves.format == 1:
        return [
            "This report is from before version 0.4.0, and has no tails. Run it again for them."
        ]
    places: dict[str, dict[float, list[str]]] = {}
    for name, curve in curves.policies.items():
        for load, reason in zip(curves.loads, curve.tails_left_out, strict=True):
            if reason:
                places.setdefault(reason, {}).setdefault(load, []).append(tables.printable(name))
    notes = []
    for reason, by_load in places.items():
        names = dict.fromkeys(name for each in by_load.values() for name in each)
        whose = "" if len(names) == len(curves.policies) else f" for {', '.join(names)}"
        notes.append(f"At load {', '.join(f'{x:g}' for x in by_load)}{whose}, {reason}.")
    return notes


def _exponent(value: float) -> int:
    return int(np.floor(np.log10(value)))


def _advice(curves: Curves) -> str:
    """The slots that would do for all the policies, at each load that needs more."""
    needed: dict[float, int] = {}
    for curve in curves.policies.values():
        for load, slots in zip(curves.loads, curve.slots_needed, strict=False):
            if slots:
                needed[load] = max(slots, needed.get(load, 0))
    parts = [f"{slots:,} slots at load {load:g}" for load, slots in sorted(needed.items())]
    return f"try {'; '.join(parts)}" if parts else "give it more slots"


def _few_runs(rows: dict[str, Curve]) -> list[str]:
    few = [name for name, curve in rows.items() if 0 < len(curve.runs or ()) < ENOUGH_RUNS]
    return list(map(tables.few_runs_note, few))


def _sheet(curves: Curves) -> tables.Sheet:
    headings = [metric.heading for metric in LONG_RUN_METRICS.values()]
    rows = [["policy", "load", *headings, "p99 delay", "fairness"]]
    for k, load in enumerate(curves.loads):
        if curves.optimum and curves.optimum_error and curves.optimum[k] is not None:
            cells = dict.fromkeys(LONG_RUN_METRICS, "") | {"mean_cost": f"{curves.optimum[k]:.5g}"}
            rows.append(["(optimum)", f"{load:g}", *cells.values(), "", ""])
        ranked = sorted(curves.policies.items(), key=lambda item: item[1].mean_cost[k] or np.inf)
        for name, curve in ranked:
            cells = {key: _estimate(curve, key, k) for key in LONG_RUN_METRICS}
            if not curve.stable[k]:
                failed = name in curves.failures and not cells["throughput"]
                cells["mean_delay"] = "failed" if failed else _VERDICTS[curve.stable[k]]
            label = tables.printable(name) + (f" ({len(curve.runs)} runs)" if curve.runs else "")
            rows.append([label, f"{load:g}", *cells.values(), *_tail_cells(curve, k)])
    notes = [
        "The first fifth of each run is dropped, and +- is a 95% interval from batch means.",
        "Delay counts the slot of service. Throughput is in packets per port and slot.",
        "p99 is the 99th percentile, with its 95% interval. Fairness is Jain's index of the "
        "queues' mean delays.",
    ]
    if any(row[3] == _VERDICTS[None] for row in rows):
        notes.append(
            f"Where a run is too short to tell, {_advice(curves)}. "
            "Until then, its throughput may be further off than its interval says."
        )
    notes += _tail_notes(curves) + _few_runs(curves.policies)
    notes += [*map(tables.printable, curves.notes), *tables.failure_lines(curves.failures)]
    droppable = "throughput", "mean cost", "fairness", "p99 delay"
    return tables.Sheet(_title(curves), rows, notes, droppable)


def _rows(curves: Curves) -> Iterator[list[Any]]:
    """The values of `_COLUMNS`, for each training run and load."""
    for name, curve in curves.policies.items():
        for number, run in enumerate(curve.runs or [curve], start=1):
            for k, load in enumerate(curves.loads):
                row = [name, load, run.stable[k]]
                for measure in LONG_RUN_METRICS:
                    mean, interval = run.estimate(measure, k)
                    row += [mean, *(interval or (None, None))]
                row += [curves.optimum[k] if curves.optimum else None, number]
                row += [run.at(key, k) for key in TAIL_NUMBERS]
                yield [*row, *(run.at("delay_p99_ci95", k) or (None, None))]
