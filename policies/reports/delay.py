"""The result of `steady_state`: its file format, table and figure."""

import copy
import csv
import io
import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np

from ..support.plotting import colours, new_figure, save_figure
from ..support.storage import read_versioned, write_atomically
from . import screens, tables
from .files import DELAY_FILES, as_json, csv_text
from .records import Failure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1
MEASURES = ("mean_cost", "mean_delay", "throughput")
Interval = tuple[float, float]
_VERDICTS = {True: "stable", False: "unstable", None: "too short to tell"}
_MARKERS = "osD^v<>ph*"


class Curve(msgspec.Struct):
    """One policy's results, by load. Cost and delay are None unless `stable` is True."""

    stable: list[bool | None]  # None if the run was too short to tell, or the policy failed
    mean_cost: list[float | None]
    mean_cost_ci95: list[Interval | None]
    mean_delay: list[float | None]
    mean_delay_ci95: list[Interval | None]
    throughput: list[float | None]
    throughput_ci95: list[Interval | None]
    action_mode: str | None
    wrappers: list[str]
    statistics: str | None
    # Reports of version 0.2.0 lack these.
    slots_needed: list[int | None] = []  # an estimate, where the run was too short to tell
    cost_batches: list[list[float] | None] = []  # the mean cost in each bin after the warm-up


class Curves(msgspec.Struct):
    format: int
    settings: dict[str, Any]
    versions: dict[str, str]
    loads: list[float]
    optimum: list[float | None] | None  # the least mean cost, for n = 2
    optimum_error: list[float | None] | None
    policies: dict[str, Curve]
    failures: dict[str, Failure]
    notes: list[str]


@dataclass(frozen=True, repr=False)
class DelayReport:
    """Prints as a table."""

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

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the JSON, a CSV, Markdown and LaTeX tables, and the figure."""
        Path(folder).mkdir(parents=True, exist_ok=True)
        data, rows, markdown, latex, *pictures = (Path(folder, name) for name in DELAY_FILES)
        write_atomically(data, as_json(self._data))
        write_atomically(rows, _csv(self._curves))
        write_atomically(markdown, tables.markdown(_sheet(self._curves)))
        write_atomically(latex, tables.latex(_sheet(self._curves)))
        figure = self.plot()
        for path in pictures:
            save_figure(figure, path)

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
                markersize=4,
                label=f" {label}",  # a legend skips names that start with an underscore
            )
        axes.set(xlabel="load", ylabel="mean delay (slots, logarithmic)", yscale="log")
        axes.yaxis.set_major_formatter("{x:,g}")
        axes.set_title(_title(curves).replace(": ", "\n"), fontsize=9)
        figure.legend(loc="outside right center", frameon=False, fontsize=9)
        return figure

    def __repr__(self) -> str:
        return screens.printed(_sheet(self._curves))

    def _repr_html_(self) -> str:
        return screens.as_html(_sheet(self._curves))


def _title(curves: Curves) -> str:
    settings = curves.settings
    shown = tables.described(settings, ("n", "traffic", "arrivals", "burst"))
    return f"{shown}: {settings['slots']:,} slots from seed {settings['seed']}"


def _estimate(curve: Curve, measure: str, k: int) -> str:
    mean, interval = getattr(curve, measure)[k], getattr(curve, f"{measure}_ci95")[k]
    if mean is None:
        return ""
    half = interval[1] - mean
    digits = int(np.clip(1 - np.floor(np.log10(half)), 0, 9)) if half > 0 else 3
    return f"{mean:,.{digits}f} +- {half:,.{digits}f}"


def _advice(curves: Curves) -> str:
    """The slots that would do for all the policies, at each load that needs more."""
    needed: dict[float, int] = {}
    for curve in curves.policies.values():
        for load, slots in zip(curves.loads, curve.slots_needed, strict=False):
            if slots:
                needed[load] = max(slots, needed.get(load, 0))
    parts = [f"{slots:,} slots at load {load:g}" for load, slots in sorted(needed.items())]
    return f"try {'; '.join(parts)}" if parts else "give it more slots"


def _sheet(curves: Curves) -> tables.Sheet:
    rows = [["policy", "load", "mean cost", "mean delay", "throughput"]]
    for k, load in enumerate(curves.loads):
        if curves.optimum and curves.optimum_error and curves.optimum[k] is not None:
            rows.append(["(optimum)", f"{load:g}", f"{curves.optimum[k]:.5g}", "", ""])
        ranked = sorted(curves.policies.items(), key=lambda item: item[1].mean_cost[k] or np.inf)
        for name, curve in ranked:
            cost, delay, throughput = (_estimate(curve, measure, k) for measure in MEASURES)
            if not curve.stable[k]:
                failed = name in curves.failures and not throughput
                delay = "failed" if failed else _VERDICTS[curve.stable[k]]
            rows.append([tables.printable(name), f"{load:g}", cost, delay, throughput])
    notes = [
        "The first fifth of each run is dropped, and +- is a 95% interval from batch means.",
        "Delay counts the slot of service. Throughput is in packets per port and slot.",
    ]
    if any(row[3] == _VERDICTS[None] for row in rows):
        notes.append(
            f"Where a run is too short to tell, {_advice(curves)}. "
            "Until then, its throughput may be further off than its interval says."
        )
    notes += [*map(tables.printable, curves.notes), *tables.failure_lines(curves.failures)]
    return tables.Sheet(_title(curves), rows, notes, spare=("throughput", "mean cost"))


def _csv(curves: Curves) -> str:
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    columns = [measure + end for measure in MEASURES for end in ("", "_low", "_high")]
    writer.writerow(["policy", "load", "stable", *columns, "optimum"])
    for name, curve in curves.policies.items():
        for k, load in enumerate(curves.loads):
            row = [csv_text(name), load, curve.stable[k]]
            for measure in MEASURES:
                interval = getattr(curve, f"{measure}_ci95")[k] or (None, None)
                row += [getattr(curve, measure)[k], *interval]
            writer.writerow([*row, curves.optimum[k] if curves.optimum else None])
    return buffer.getvalue()
