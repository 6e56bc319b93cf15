"""The figures of long runs' delays: the tail's distribution, and a heat map of the queues."""

import math
from typing import TYPE_CHECKING

import numpy as np

from ..support.plotting import colours, new_panels
from . import tables
from .curves import Curves

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = 4  # of panels
_WIDE_RANGE = 20  # delays that differ by a larger factor get a logarithmic scale


def loads_with_tails(curves: Curves) -> list[int]:
    """The indices of the loads at which some policy has a tail, from the lightest load up."""
    rows = curves.policies.values()
    order = np.argsort(curves.loads).tolist()
    return [k for k in order if any(row.at("delay_max", k) for row in rows)]


def plot_tails(curves: Curves, title: str) -> "Figure":
    """The share of packets that wait longer than each delay, with a panel for each load."""
    from matplotlib.ticker import MaxNLocator

    shown, palette, lines = _shown(curves), colours(list(curves.policies)), {}
    columns = 1 if len(shown) == 1 else 2
    rows = math.ceil(len(shown) / columns)
    figure, panels = new_panels(3.5 + 3.5 * columns, 0.8 + 3 * rows, columns, rows=rows)
    for k, axes in zip(shown, panels, strict=False):
        longest = []
        for number, (name, curve) in enumerate(curves.policies.items()):
            if histogram := curve.at("delay_histogram", k):
                beyond = 1 - histogram.buckets().cumsum() / histogram.packets
                (lines[name],) = axes.step(
                    histogram.delays()[1:],
                    beyond[1:],
                    where="post",
                    color=palette[name],
                    # Later curves are thinner, so that one which coincides hides nothing.
                    linewidth=np.interp(number, [0, len(curves.policies)], [2.2, 0.8]),
                )
                longest.append(histogram.max)
        axes.axhline(0.01, color="0.6", linewidth=0.7, linestyle=":", zorder=0)
        axes.set_ylim(top=1.3, bottom=min(_least_share(curves, k) / 2, 0.005))
        axes.set(yscale="log", xlabel="delay (slots)", ylabel="share of packets that wait longer")
        axes.set_title(f"load {curves.loads[k]:g}", fontsize=10)
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
        if max(longest) > _WIDE_RANGE * min(longest):
            axes.set(xscale="log", xlabel="delay (slots, logarithmic)")
    for axes in panels[len(shown) :]:
        axes.set_visible(False)
    labels = [_label(name) for name in lines]
    figure.legend(list(lines.values()), labels, loc="outside right center", frameon=False)
    figure.suptitle(f"{title}\nThe dotted line marks the 99th percentile", fontsize=9)
    return figure


def plot_queues(curves: Curves, title: str) -> "Figure":
    """Each queue's mean delay, with a panel for each policy, at its highest load that has any."""
    from matplotlib.colors import LogNorm, Normalize
    from matplotlib.ticker import MaxNLocator

    highest = {
        name: k
        for k in _shown(curves)
        for name, curve in curves.policies.items()
        if curve.at("delay_max", k)
    }
    maps = {x: np.array(curves.policies[x].queue_delays[k], float) for x, k in highest.items()}
    values = np.array(list(maps.values()))
    low, high = np.nanmin(values), np.nanmax(values)
    scale = (LogNorm if high > _WIDE_RANGE * low > 0 else Normalize)(low, high)
    rows = math.ceil(len(maps) / _COLUMNS)
    columns = math.ceil(len(maps) / rows)
    figure, panels = new_panels(max(1.2 + 2.7 * columns, 5.5), 0.6 + 3 * rows, columns, rows=rows)
    for (name, means), axes in zip(maps.items(), panels, strict=False):
        k, edge = highest[name], len(means) + 0.5
        image = axes.imshow(means, norm=scale, extent=(0.5, edge, edge, 0.5))
        detail = f"load {curves.loads[k]:g}, fairness {curves.policies[name].fairness[k]:.2f}"
        axes.set_title(f"{_label(name)}\n{detail}", fontsize=9)
        axes.set(xlabel="output", ylabel="input")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))
    for axes in panels[len(maps) :]:
        axes.set_visible(False)
    figure.colorbar(image, ax=list(panels), label="mean delay (slots)", shrink=0.8)
    blank = "\nA white queue had no packet" if np.isnan(values).any() else ""
    figure.suptitle(title + blank, fontsize=9)
    return figure


def _shown(curves: Curves) -> list[int]:
    if shown := loads_with_tails(curves):
        return shown
    raise ValueError("no run in this report has a tail to draw; print the report to see why")


def _least_share(curves: Curves, k: int) -> float:
    """The share of one packet, in the row that has the most at load number k."""
    histograms = [curve.at("delay_histogram", k) for curve in curves.policies.values()]
    return 1 / max(int(one.packets) for one in histograms if one)


def _label(name: str) -> str:
    """A name as a figure can show it. A legend would skip one that starts with an underscore."""
    return " " + tables.printable(name).replace("$", r"\$")
