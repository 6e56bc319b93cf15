"""A run's learning curve, as a table and a figure."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..support.plotting import colour, new_figure, percent_scale, save_figure
from ..support.storage import write_atomically


class Point(NamedTuple):
    steps: int
    gap_to_optimum: float
    drained: float


def write_curve(folder: Path, curve: list[Point], agent: str, algorithm4_gap: float) -> None:
    rows = [Point._fields, *curve]
    write_atomically(folder / "curve.csv", "".join(",".join(map(str, row)) + "\n" for row in rows))
    steps, gaps, _ = np.transpose(curve)
    figure, axes = new_figure(6.4, 4)
    axes.plot(steps, 100 * gaps, "o-", ms=3, color=colour(agent), label=agent)
    axes.axhline(100 * algorithm4_gap, ls="--", color=colour("algorithm4"), label="Algorithm 4")
    axes.axhline(0, color=colour("optimal"), label="optimum")
    percent_scale(axes, 100 * max(gaps.max(), algorithm4_gap))
    unit = "rounds" if agent.endswith("equivariant") else "environment steps"
    axes.set(xlabel=unit, ylabel="mean gap to the optimum in validation (%)")
    axes.legend()
    save_figure(figure, folder / "curve.png")


def write_packet_curve(folder: Path, ratios: dict[int, float], agent: str) -> None:
    rows = "".join(f"{steps},{ratio}\n" for steps, ratio in ratios.items())
    write_atomically(folder / "curve.csv", f"steps,ratio_to_max_weight\n{rows}")
    figure, axes = new_figure(6.4, 4)
    axes.plot(list(ratios), list(ratios.values()), "o-", ms=3, color=colour(agent), label=agent)
    axes.axhline(1, ls="--", color=colour("packet-max-weight"), label="packet-max-weight")
    axes.set(xlabel="rounds", ylabel="cost ÷ packet-max-weight's in validation")
    axes.legend()
    save_figure(figure, folder / "curve.png")
