"""Figures of the packets' delays: the tail of their distribution, and each queue's mean."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..packet.delays import DelayHistogram
from ..support.plotting import colours, new_panels
from . import tables

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

_NAME_WIDTH = 26
_COLUMNS = 4
_MOST_LABELLED = 4  # ports, up to which a cell has room for its number
_WIDE = 30  # the ratio of the largest value to the least, past which a scale is logarithmic


def _label(name: str) -> str:
    return "\n".join(tables.folded(tables.printable(name), _NAME_WIDTH))


def plot_tails(panels: Mapping[str, Mapping[str, DelayHistogram]]) -> "Figure":
    """The share of each policy's packets that wait longer than each delay.

    `panels` maps a panel's title to its policies' histograms, none of which may be empty.
    """
    names = list(dict.fromkeys(name for histograms in panels.values() for name in histograms))
    palette = colours(names)
    lines: dict[str, Line2D] = {}
    columns = min(len(panels), 2)
    rows = math.ceil(len(panels) / columns)
    height = max(1.2 + 3 * rows, 0.25 * len(names))
    figure, grid = new_panels(4.5 + 3.5 * columns, height, columns, rows=rows)
    for (title, histograms), axes in zip(panels.items(), grid, strict=False):
        lines |= _draw_tails(axes, histograms, palette)
        axes.set_title(title, fontsize=10)
    for axes in grid[len(panels) :]:
        axes.set_axis_off()
    labels = [_label(name) for name in lines]
    legend = figure.legend(list(lines.values()), labels, loc="outside right center", frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure


def _draw_tails(
    axes: "Axes", histograms: Mapping[str, DelayHistogram], palette: Mapping[str, Any]
) -> dict[str, "Line2D"]:
    lines = {}
    for number, (name, histogram) in enumerate(histograms.items()):
        beyond = 1 - histogram.buckets().cumsum() / histogram.packets
        # Later curves are thinner, so that one which coincides hides nothing.
        width = np.interp(number, [0, len(histograms)], [2.2, 0.8])
        (lines[name],) = axes.step(
            histogram.delays(), beyond, where="post", color=palette[name], linewidth=width
        )
    one_packet = 1 / max(histogram.packets for histogram in histograms.values())
    axes.axhline(0.01, color="0.4", linewidth=0.7, linestyle=":", zorder=0)
    axes.set_ylim(top=1.3, bottom=min(one_packet / 2, 0.005))
    axes.set(yscale="log", ylabel="share of packets that wait longer")
    axes.set_xlabel("delay (slots); the dotted line marks the 99th percentile")
    longest = [histogram.max or 1 for histogram in histograms.values()]
    if max(longest) > _WIDE / 3 * min(longest):
        axes.set_xscale("log")
        axes.set_xlim(left=1)
    else:
        axes.set_xlim(left=0)
    axes.xaxis.set_major_formatter("{x:,.10g}")
    return lines


def plot_queue_delays(
    means: Mapping[str, Sequence[Sequence[float | None]]], details: Mapping[str, str] | None = None
) -> "Figure":
    """A heat map of each policy's n × n mean delays, all on one scale. None means no packet.

    `details` gives each policy a second line for its title. Ports are numbered from 1.
    """
    from matplotlib import colormaps, colors, ticker  # slow to import

    values = np.array(list(means.values()), float)
    count, n = values.shape[:2]
    rows = math.ceil(count / _COLUMNS)
    columns = math.ceil(count / rows)
    height = (1.1 + 2.7 * rows) if details else (0.7 + 2.5 * rows)
    figure, panels = new_panels(2 + 2.4 * columns, height, columns, rows=rows)
    low, high = np.nanmin(values), np.nanmax(values)
    scale = colors.Normalize(0, max(high, 1))
    if high > _WIDE * max(low, 1):
        scale = colors.LogNorm(max(low, 1), high, clip=True)
    shades = colormaps["viridis"].with_extremes(bad="0.9")
    for panel, name, grid in zip(panels, means, values, strict=False):
        image = panel.imshow(grid, cmap=shades, norm=scale, interpolation="none")
        title = _label(name) + (f"\n{details[name]}" if details else "")
        panel.set_title(title, fontsize=10, parse_math=False)
        ticks = range(0, n, math.ceil(n / 8))
        for axis, port in ((panel.xaxis, "output"), (panel.yaxis, "input")):
            axis.set_ticks(ticks, [str(tick + 1) for tick in ticks])
            axis.set_label_text(port)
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
