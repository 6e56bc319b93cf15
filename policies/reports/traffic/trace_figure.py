"""A trace's figure: its mean rates, and its load over time."""

from pathlib import Path

import numpy as np

from fluidswitch_env.model.checks import Array
from fluidswitch_env.traffic.traces import FileTrace

from ...support.plotting import new_panels, save_figure
from .trace import size

_PERIODS = 100


def load_over_time(packets: np.ndarray, periods: int = _PERIODS) -> tuple[np.ndarray, Array, Array]:
    """The edges of near-equal periods, and in each the load of the mean and the busiest port."""
    periods = min(periods, len(packets))
    edges = np.arange(periods + 1) * len(packets) // periods
    rates = np.add.reduceat(packets, edges[:-1], dtype=np.int64) / np.diff(edges)[:, None, None]
    inputs, outputs = rates.sum(axis=2), rates.sum(axis=1)
    return edges, inputs.mean(axis=1), np.maximum(inputs, outputs).max(axis=1)


def plot(name: str, trace: FileTrace, file: Path) -> None:
    packets = trace.packets
    figure, (matrix, time) = new_panels(12, 4.8, 2)
    matrix.get_gridspec().set_width_ratios([1, 2])  # type: ignore[union-attr]
    figure.suptitle(f"{Path(name).name}: {size(trace)}", parse_math=False)
    end = packets.shape[1] + 0.5  # ports count from 1
    image = matrix.imshow(packets.mean(axis=0), cmap="Blues", vmin=0, extent=(0.5, end, end, 0.5))
    figure.colorbar(image, ax=matrix, shrink=0.7, label="mean packets per slot")
    matrix.set(xlabel="output", ylabel="input")
    matrix.locator_params(integer=True, min_n_ticks=1)

    edges, mean, busiest = load_over_time(packets)
    time.stairs(mean, edges, fill=True, color="#0072B2", alpha=0.6, label="mean port")
    time.stairs(busiest, edges, baseline=None, color="#D55E00", label="busiest port of the period")
    time.axhline(1, color="black", linestyle="--", linewidth=1, label="capacity")
    lengths = " or ".join(f"{length:,}" for length in np.unique(np.diff(edges)))
    label = "load in each slot" if lengths == "1" else f"load in periods of {lengths} slots"
    time.set(xlabel="slot", ylabel=label, xlim=(0, len(packets)), ylim=(0, None))
    time.locator_params(axis="x", integer=True)
    time.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    save_figure(figure, file)
