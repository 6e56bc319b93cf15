"""The figures of long runs' delays: which loads and policies they show, and their titles."""

from typing import TYPE_CHECKING

import numpy as np

from .. import delay_figures
from .curves import Curves

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def loads_with_tails(curves: Curves) -> list[int]:
    """The indices of the loads at which some policy has a tail, from the lightest load up."""
    rows = curves.policies.values()
    order = np.argsort(curves.loads).tolist()
    return [k for k in order if any(row.at("delay_max", k) for row in rows)]


def plot_tails(curves: Curves, title: str) -> "Figure":
    """The share of packets that wait longer than each delay, with a panel for each load."""
    panels = {
        f"load {curves.loads[k]:g}": {
            name: histogram
            for name, curve in curves.policies.items()
            if (histogram := curve.at("delay_histogram", k))
        }
        for k in _shown(curves)
    }
    figure = delay_figures.plot_tails(panels)
    figure.suptitle(title, fontsize=9)
    return figure


def plot_queues(curves: Curves, title: str) -> "Figure":
    """Each queue's mean delay, with a panel for each policy, at its highest load that has any."""
    means, details = {}, {}
    for k in _shown(curves):
        for name, curve in curves.policies.items():
            if curve.at("delay_max", k):
                means[name] = curve.at("queue_delays", k)
                details[name] = f"load {curves.loads[k]:g}, fairness {curve.fairness[k]:.2f}"
    figure = delay_figures.plot_queue_delays(means, details)
    figure.suptitle(title, fontsize=9)
    return figure


def _shown(curves: Curves) -> list[int]:
    if shown := loads_with_tails(curves):
        return shown
    raise ValueError("no run in this report has a tail to draw; print the report to see why")
