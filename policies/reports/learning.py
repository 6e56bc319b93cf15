"""The points of a learning curve, their mean over training runs, and their figure."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..base import Array
from ..support.plotting import colour, new_figure, symmetric_log
from .statistics import summarise

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WIDE_RANGE = 20  # the ratio of the largest gap to the least, above which the axis is logarithmic


class Point(NamedTuple):
    """A policy's mean gap after some steps of training. What is not known is NaN."""

    steps: int
    gap: float = math.nan
    low: float = math.nan  # the ends of the 95% interval
    high: float = math.nan
    drained: float = math.nan  # the share of the episodes
    error: str | None = None  # if the policy failed
    gaps: Array | None = None  # by episode

    @staticmethod
    def of(steps: int, gaps: Array, drained: float = math.nan) -> "Point":
        """Summarise gaps by episode, with a row for each run if several."""
        summary = summarise(np.atleast_2d(gaps))
        if summary is None or gaps.size == 1:
            return Point(steps, float(gaps.mean()), drained=drained, gaps=gaps)
        low, high = summary.ci95
        low = max(low, min(float(gaps.min()), 0.0))  # no true mean lies below the optimum
        return Point(steps, summary.mean, low, high, drained, gaps=gaps)


def mean_curve(runs: Sequence[Sequence[Point]]) -> list[Point]:
    """The mean of training runs, at each of their steps within the range that all of them cover.

    A run is interpolated linearly between its points. Where one has no score, neither has the mean.
    """
    if len(runs) == 1:
        return list(runs[0])
    first, last = max(run[0].steps for run in runs), min(run[-1].steps for run in runs)
    curve = []
    for steps in sorted({p.steps for run in runs for p in run if first <= p.steps <= last}):
        rows = [row for run in runs if (row := _gaps_at(run, steps)) is not None]
        curve.append(Point.of(steps, np.stack(rows)) if len(rows) == len(runs) else Point(steps))
    return curve


def _gaps_at(run: Sequence[Point], steps: int) -> Array | None:
    k = next(k for k, point in enumerate(run) if point.steps >= steps)
    before, after = run[k - 1], run[k]
    if after.steps == steps:
        return after.gaps
    if before.gaps is None or after.gaps is None:
        return None
    share = (steps - before.steps) / (after.steps - before.steps)
    return (1 - share) * before.gaps + share * after.gaps


def plot_learning(
    runs: Sequence[Sequence[Point]],
    reference: str,
    baseline: tuple[str, float] | None,
    agent: str | None = None,
    unit: str = "training steps",
) -> "Figure":
    """Draw the runs' mean gap to `reference` with its band, and a baseline's name and gap."""
    figure, axes = new_figure(6.4, 4)
    shade, several = colour(agent or "learned"), len(runs) > 1
    for k, run in enumerate(runs if several else ()):
        steps, percents, _, _ = _columns(run)
        label = None if k else "each run"
        axes.plot(steps, percents, ".-", ms=2, lw=0.6, color="0.55", label=label)
    if mean := mean_curve(runs):
        steps, percents, low, high = _columns(mean)
        label = f"mean of {len(runs)} runs" if several else agent or "mean gap"
        axes.plot(steps, percents, "o-", ms=3, color=shade, label=label)
        if np.isfinite(low).any():
            axes.fill_between(steps, low, high, color=shade, alpha=0.2, lw=0, label="95% interval")
    points = [point for run in runs for point in run]
    if failed := [point.steps for point in points if not math.isfinite(point.gap)]:
        top = {"transform": axes.get_xaxis_transform(), "color": colour("max-weight")}
        axes.plot(failed, [0.97] * len(failed), "x", label="failed, or infinite", **top)
    if baseline:
        axes.axhline(100 * baseline[1], ls="--", color=colour("algorithm4"), label=baseline[0])
    axes.axhline(0, color=colour("optimal"), lw=1, label=reference)
    finite = [100 * point.gap for point in points if math.isfinite(point.gap)]
    if finite and min(finite) >= 0 and max(finite) > _WIDE_RANGE * max(min(finite), 0.1):
        top_of_data = axes.dataLim.ymax
        symmetric_log(axes, "y", 1)
        axes.set_ylim(-0.05, 1.5 * top_of_data)
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.locator_params("x", integer=True, nbins=6)
    axes.set(xlabel=unit, ylabel=f"gap to {reference} in validation (%)")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure


def _columns(points: Sequence[Point]) -> tuple[Array, ...]:
    """The steps, and in percent the gaps and their intervals' ends."""
    return tuple(np.transpose([(p.steps, 100 * p.gap, 100 * p.low, 100 * p.high) for p in points]))
