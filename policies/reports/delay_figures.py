"""Figures of the packets' delays: the tail of their distribution, and each queue's mean."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..packet.delays import DelayHistogram
from ..support.plotting import colours, new_figure, new_panels
from . import tables

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NAME_WIDTH = 26
_COLUMNS = 4
_MOST_LABELLED = 4  # ports, up to which a cell has room for its number
_WIDE = 30  # the ratio of the largest value to the least, past which a scale is logarithmic


def _label(name: str) -> str:
    return "\n".join(tables.folded(tables.printable(name), _NAME_WIDTH))


def plot_tails(histograms: Mapping[str, DelayHistogram]) -> "Figure":
    """For each policy, the share of its packets that waited at least so long. Each needs some."""
    figure, axes = new_figure(8, max(4.2, 0.25 * len(histograms)))
    palette, lines = colours(histograms), []
    for name, histogram in histograms.items():
        shares = histogram.buckets()[::-1].cumsum()[::-1] / histogram.packets
        lines += axes.step([0, *histogram.delays()], [1, *shares], color=palette[name])
        axes.plot(histogram.max, shares[-1], ".", color=palette[name])
    axes.set_yscale("log")
    longest = [histogram.max or 1 for histogram in histograms.values()]
    if max(longest) > _WIDE / 3 * min(longest):
        axes.set_xscale("log")
        axes.set_xlim(left=1)
    else:
        axes.set_xlim(left=0)
    axes.xaxis.set_major_formatter("{x:,.10g}")
    axes.grid(color="0.92")
    axes.set_xlabel("delay (slots), with a dot at the longest")
    axes.set_ylabel("share of packets that waited at least so long")
    names = [_label(name) for name in histograms]
    for text in figure.legend(lines, names, loc="outside right upper", frameon=False).get_texts():
        text.set_parse_math(False)
    return figure


def plot_queue_delays(means: Mapping[str, Sequence[Sequence[float | None]]]) -> "Figure":
    """A heat map of each policy's n × n mean delays, all on one scale. None means no packet."""
    from matplotlib import colormaps, colors, ticker  # slow to import

    values = np.array(list(means.values()), float)
    count, n = values.shape[:2]
    rows = math.ceil(count / _COLUMNS)
    columns = math.ceil(count / rows)
    figure, panels = new_panels(2 + 2.4 * columns, 0.7 + 2.5 * rows, columns, rows=rows)
    low, high = np.nanmin(values), np.nanmax(values)
    scale = colors.Normalize(0, max(high, 1))
    if high > _WIDE * max(low, 1):
        scale = colors.LogNorm(max(low, 1), high, clip=True)
    shades = colormaps["viridis"].with_extremes(bad="0.9")
    for panel, name, grid in zip(panels, means, values, strict=False):
        image = panel.imshow(grid, cmap=shades, norm=scale, interpolation="none")
        panel.set_title(_label(name), fontsize=10, parse_math=False)
        ticks = range(0, n, math.ceil(n / 8))
        panel.set(xticks=ticks, yticks=ticks, xlabel="output", ylabel="input")
        if n <= _MOST_LABELLED:
            for i, j in np.argwhere(~np.isnan(grid)):
                mean = grid[i, j]
                words = f"{mean:,.0f}" if mean >= 100 else f"{mean:.1f}"
                ink = "black" if scale(mean) > 0.55 else "white"
                panel.text(j, i, words, color=ink, ha="center", va="center", fontsize=8)
    for panel in panels[count:]:
        panel.set_axis_off()
    label = "mean delay (slots)" + "\ngrey: no packet" * bool(np.isnan(values).any())
    bar = figure.colorbar(image, ax=panels, label=label, format="{x:,.10g}", aspect=15 * rows)
    if isinstance(scale, colors.LogNorm):
        bar.locator = ticker.LogLocator(subs=(1, 2, 5))
        bar.minorticks_off()
    return figure
