"""A sweep as figures: the performance profile, and the gap against n or load."""

import json
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ...base import Array
from ...support.plotting import colours, new_panels, symmetric_log
from ..tables import folded, printable
from .grid import Grid

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

AXES = {"n": "ports, n", "load": "load"}  # the settings that a gap is plotted against
_SAMPLING = ("suite", "episodes", "seed", "max_episode_steps")  # these leave the switch the same
_DASHES, _MARKERS = ("-", "--", "-.", ":"), "osD^v<>p"
_ZOOM = 0.9  # the profile's second panel starts at this score
_NAME_WIDTH, _PANELS_ACROSS = 26, 3


def profile(scores: list[Array], thresholds: Array) -> Array:
    """The share of episodes that score at least each threshold. Every setting counts the same."""
    below = [np.searchsorted(np.sort(one, axis=None), thresholds) / one.size for one in scores]
    shares: Array = 1 - np.mean(below, axis=0)
    return shares


def plot_profile(grid: Grid, rows: list[str]) -> "Figure":
    """Draw the profile of each row that has an overall score, which is the area under it."""
    scored = {row: scores for row in rows if (scores := grid.row_scores(row))}
    figure, panels = new_panels(9.5, _height(rows, 3.8), 2, sharey=True)
    palette = colours(grid.rows)
    for axes, start in zip(panels, (0, _ZOOM), strict=True):
        thresholds = np.linspace(start, 1, 1001)[:-1]  # at 1 itself, rounding errors decide
        for k, (row, scores) in enumerate(scored.items()):
            dashes = _DASHES[k % len(_DASHES)]
            axes.plot(thresholds, profile(scores, thresholds), dashes, color=palette[row])
        axes.set(xlim=(start, 1), ylim=(-0.02, 1.02))
    panels[0].set_ylabel("share of episodes with at least this score")
    reference = "reference" if grid.mixed else next(iter(grid.references.values()))
    panels[0].set_xlabel(f"score ({reference} / cost)")
    panels[1].set_xlabel(f"the same, from {_ZOOM} to 1")
    _legend(figure, panels[0].lines[:], list(scored))
    remarks = []
    if grid.mixed:
        remarks.append(f"Mixed references: {', '.join(dict.fromkeys(grid.references.values()))}.")
    if absent := [row for row in rows if row not in scored]:
        remarks.append(f"Left out, for lack of results in some setting: {', '.join(absent)}.")
    _remark(figure, remarks)
    return figure


def series(grid: Grid, key: str) -> list[list[str]]:
    """Group the settings that differ in `key` alone, each group in the order of its values.

    If `key` varies only together with something else, as between suites, the settings make one
    group, provided that no two have the same value.
    """
    values = {label: one.settings.get(key) for label, one in grid.settings.items()}
    numbers = {label: value for label, value in values.items() if isinstance(value, int | float)}
    labels = sorted(numbers, key=numbers.__getitem__)

    def distinct(group: list[str]) -> bool:
        return 1 < len(group) == len({numbers[label] for label in group})

    def split(group: list[str], ignored: tuple[str, ...]) -> list[list[str]]:
        parts: dict[str, list[str]] = {}
        for label in group:
            parts.setdefault(json.dumps(_others(grid, label, ignored)), []).append(label)
        return list(parts.values())

    groups: list[list[str]] = []
    for group in split(labels, (key, *_SAMPLING)):
        groups += [group] if distinct(group) else filter(distinct, split(group, (key, "suite")))
    if not groups and distinct(labels) and len({grid.references[one] for one in labels}) == 1:
        return [labels]
    return groups


def _others(grid: Grid, label: str, ignored: tuple[str, ...]) -> dict[str, Any]:
    """A setting without some keys. A constant matrix becomes its entry, to be alike for every n."""
    others = {}
    for key, value in sorted(grid.settings[label].settings.items()):
        if key not in ignored:
            constant = (
                isinstance(value, list) and len(entries := set(np.ravel(value).tolist())) == 1
            )
            others[key] = entries.pop() if constant else value
    return others


def _differing(settings: list[dict[str, Any]]) -> list[str]:
    keys = dict.fromkeys(key for one in settings for key in one)
    return [key for key in keys if any(one.get(key) != settings[0].get(key) for one in settings)]


def plot_against(grid: Grid, rows: list[str], key: str) -> "Figure | None":
    """Draw the mean gaps against n or load, with a panel for each of its `series`, if any."""
    if not (groups := series(grid, key)):
        return None
    down = math.ceil(len(groups) / _PANELS_ACROSS)
    across = math.ceil(len(groups) / down)
    height = _height(rows, 1 + 3 * down)
    figure, panels = new_panels(3.6 + 3.2 * across, height, across, sharey=True, rows=down)
    for spare in panels[len(groups) :]:
        spare.set_visible(False)
    firsts = [_others(grid, group[0], (key, "suite")) for group in groups]
    apart = _differing(firsts)
    apart = [name for name in apart if name not in _SAMPLING] or apart
    for axes, group, first in zip(panels, groups, firsts, strict=False):
        also = _differing([_others(grid, label, (key, *_SAMPLING)) for label in group])
        handles = _draw_gaps(axes, grid, rows, key, group, joined=not also)
        title = ", ".join(_worded(name, first[name]) for name in apart if name in first)
        if also:
            title = f"these also differ in {', '.join(also).replace('_', ' ')}"
        axes.set_title("\n".join(folded(printable(title), 38)), fontsize=10, parse_math=False)
    _scale_gaps(panels[0])
    _legend(figure, handles, rows)
    cells = [grid.cells[label].get(row) for group in groups for label in group for row in rows]
    remarks = ["Bars are 95% intervals."]
    if any(cell and cell.shown_gap and not cell.drained for cell in cells):
        remarks.append("Hollow: some episodes did not drain.")
    if not all(cell and cell.shown_gap for cell in cells):
        remarks.append("Where a point is missing, the table says why.")
    _remark(figure, remarks)
    return figure


def _worded(name: str, value: object) -> str:
    name = name.replace("_", " ")
    return f"given {name}" if isinstance(value, list | dict) else f"{name} = {value}"


def _draw_gaps(
    axes: "Axes", grid: Grid, rows: list[str], key: str, labels: list[str], joined: bool
) -> list[Any]:
    """Draw one panel, and return each row's line."""
    values = np.array([grid.settings[label].settings[key] for label in labels])
    logarithmic = key == "n" and values[-1] >= 8 * values[0]
    places = np.log(values) if logarithmic else values
    # Rows are drawn side by side, or one's bars would hide another's.
    step = min(0.012 * np.ptp(places), 0.4 * np.diff(places).min() / len(rows))
    palette, lines = colours(grid.rows), []
    for k, row in enumerate(rows):
        shifted = places + step * (k - (len(rows) - 1) / 2)
        x = np.exp(shifted) if logarithmic else shifted
        points, hollow = np.full((len(x), 3), np.nan), np.zeros(len(x), bool)
        for place, label in enumerate(labels):
            if (cell := grid.cells[label].get(row)) and (gap := cell.shown_gap):
                points[place], hollow[place] = (gap.mean, *gap.ci95), not cell.drained
        means, lows, highs = 100 * points.T
        style: dict[str, Any] = {"color": palette[row], "marker": _MARKERS[k % len(_MARKERS)]}
        axes.vlines(x, lows, highs, color=palette[row], linewidth=1)
        lines += axes.plot(x, means, linestyle=_DASHES[k % len(_DASHES)] if joined else "", **style)
        axes.plot(x[hollow], means[hollow], linestyle="", markerfacecolor="white", **style)
    if logarithmic:
        axes.set_xscale("log")
        axes.minorticks_off()
    axes.set_xticks(values, [f"{value:g}" for value in values])
    axes.set(xlabel=AXES[key], ylabel=f"mean gap to {grid.references[labels[0]]} (%)")
    return lines


def _scale_gaps(axes: "Axes") -> None:
    """Set the gaps' axis, which all panels share."""
    limits = [panel.dataLim.intervaly for panel in axes.figure.axes]
    ends = np.array([0, 1, *np.ravel(limits)])
    ends = ends[np.isfinite(ends)]
    symmetric_log(axes, "y", 1)
    if ends.max() < 1000:
        axes.set_yticks([-100, -10, -1, 0, 0.5, 1, 2, 5, 10, 20, 50, 100, 200, 500, 1000])
    axes.set_ylim(min(-0.08, 1.3 * ends.min()), 1.4 * ends.max())


def _name(row: str) -> str:
    return "\n".join(folded(printable(row), _NAME_WIDTH))


def _height(rows: list[str], least: float) -> float:
    """A figure's height in inches, with room for the legend."""
    return max(least, 1.2 + 0.22 * sum(1 + _name(row).count("\n") for row in rows))


def _legend(figure: "Figure", lines: Any, rows: list[str]) -> None:
    if rows:
        legend = figure.legend(lines, map(_name, rows), loc="outside right center", frameon=False)
        for text in legend.get_texts():
            text.set_parse_math(False)


def _remark(figure: "Figure", remarks: list[str]) -> None:
    if remarks:
        lines = folded(printable(" ".join(remarks)), int(13 * figure.get_figwidth()))
        figure.suptitle("\n".join(lines), x=0.01, ha="left", fontsize=9, parse_math=False)
