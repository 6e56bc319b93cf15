"""What all figures share. They need no display."""

import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from .storage import naming

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette, and Tol's, which colour-blind readers can tell apart, and a few more.
_COLOURS = {
    "optimal": "#000000",
    "algorithm4": "#0072B2",
    "cmu": "#E69F00",
    "max-weight": "#D55E00",
    "equivariant": "#009E73",
    "ppo-equivariant": "#661100",
    "ppo": "#CC79A7",
    "sac": "#56B4E9",
    "islip": "#882255",
    "lpf": "#7744DD",
    "ocf": "#EE3377",
    "pim": "#88CCEE",
    "qps": "#DDCC77",
    "serena": "#EE99AA",
    "learned": "#225522",
    "learned-2": "#77CC11",
    "pathwise": "#B388FF",
    "ppo-plain": "#8C6D31",
    "random": "#999999",
}
_OTHERS = ("#332288", "#999933", "#AA4499", "#44AA99", "#CC6677")


def colour(policy: str) -> str:
    """A policy's colour, which is the same in every figure and for its fast and packet forms."""
    name = _family(policy)
    return _COLOURS.get(name, _OTHERS[zlib.crc32(name.encode()) % len(_OTHERS)])


def colours(policies: Iterable[str]) -> dict[str, str]:
    """Choose distinct colours for a legend: each policy's `colour`, or another if it is taken."""
    chosen: dict[str, str] = {}
    for policy in sorted(policies, key=lambda policy: _family(policy) not in _COLOURS):
        wanted = (colour(policy), *_OTHERS, *_COLOURS.values())
        chosen[policy] = min(wanted, key=list(chosen.values()).count)
    return chosen


def _family(policy: str) -> str:
    return policy.removeprefix("packet:").removeprefix("packet-").removesuffix("-fast")


def new_panels(
    width: float, height: float, count: int, sharey: bool = False, rows: int = 1
) -> tuple["Figure", list["Axes"]]:
    """Make a figure with `count` panels in each of its rows."""
    from fluidswitch_env.model.figures import NotebookFigure  # slow to import

    figure = NotebookFigure(figsize=(width, height), layout="constrained")
    for panel in figure.subplots(rows, count, sharey=sharey, squeeze=False).flat:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, figure.axes


def new_figure(width: float, height: float) -> tuple["Figure", Any]:
    figure, (axes,) = new_panels(width, height, 1)
    return figure, axes


def symmetric_log(axes: "Axes", side: Literal["x", "y"], edge: float, linscale: float = 1) -> None:
    """Make an axis of percentages linear within `edge` of 0 and logarithmic beyond, with a note."""
    getattr(axes, f"set_{side}scale")("symlog", linthresh=edge, linscale=linscale)
    getattr(axes, f"{side}axis").set_major_formatter("{x:,g}")
    shared = axes.get_shared_x_axes() if side == "x" else axes.get_shared_y_axes()
    for panel in shared.get_siblings(axes):
        shade = panel.axvspan if side == "x" else panel.axhspan
        shade(-edge, edge, color="0.93", zorder=0, linewidth=0)
    note = f"Scale: linear within {edge:g}% of 0 (shaded), then logarithmic"
    axes.figure.supxlabel(note, x=0.995, ha="right", fontsize=8, color="0.35")  # beside a legend


def percent_scale(axes: "Axes", largest: float) -> None:
    """A y axis for gaps: linear up to 1%, where most lie, and logarithmic above."""
    symmetric_log(axes, "y", 1)
    axes.set_yticks([0, 0.25, 0.5, 0.75, 1, 2, 5, 10, 20, 50, 100, 1000])
    axes.set_ylim(-0.05, 1.3 * max(largest, 1))


def save_figure(figure: "Figure", path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with naming(path):
        figure.savefig(path, dpi=130)
