"""Draws the README's animation: python docs/images/switch.py"""

import io
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

import policies
from fluidswitch_env import Instance, Trajectory

SWITCH = Instance(
    arrival_rates=[[0.1, 0.2, 0.1], [0.2, 0.1, 0.1], [0.1, 0.1, 0.2]],
    costs=[[5, 2, 1], [4, 1, 3], [2, 6, 4]],
    initial_queues=[[6, 7, 3], [5, 4, 8], [4, 8, 5]],
    discount_rate=0,
)
COLOURS = ["#0072B2", "#E69F00", "#009E73"]  # of the outputs
FRAMES = 48
HEAD, OUTPUT = 11.0, 21.0  # where the queues end and the outputs begin


def draw(axes: Axes, path: Trajectory, time: float) -> None:
    queues = path.queues_at(time)
    if time < path.times[-1]:
        rates = path.rates[np.searchsorted(path.times, time, side="right") - 1]
    else:
        rates = SWITCH.arrival_rates  # empty queues pass on what arrives
    for port, colour in enumerate(COLOURS):
        axes.text(-1.2, 4 * port + 1, f"input {port + 1} →", ha="right", va="center")
        box = {"boxstyle": "round,pad=0.5", "color": colour}
        label = f"output {port + 1}"
        axes.text(OUTPUT, 4 * port + 1, label, va="center", color="white", weight="bold", bbox=box)
    for (i, j), queue in np.ndenumerate(queues):
        row = 4 * i + j
        axes.barh(row, -HEAD, 0.8, HEAD, color="#eeeeee")
        axes.barh(row, -queue, 0.8, HEAD, color=COLOURS[j])
        axes.text(-0.5, row, f"{SWITCH.costs[i, j]:g}", ha="center", va="center", size=9)
        axes.plot([HEAD + 0.2, OUTPUT], [row, 4 * j + 1], color=COLOURS[j], lw=7 * rates[i, j])
    axes.text(-0.2, -1.2, "unit cost", ha="right", color="#555555")
    axes.text(HEAD / 2, -1.2, "data waiting", ha="center", color="#555555")
    axes.text((HEAD + OUTPUT) / 2, -1.2, "being sent", ha="center", color="#555555")
    axes.text(0, 12, f"time {time:.0f}")
    axes.text(HEAD, 12, f"cost so far {path.cost_until(time):,.0f}")
    axes.set(xlim=(-5.5, 25), ylim=(12.6, -2.4))
    axes.set_axis_off()


def frame(path: Trajectory, time: float) -> Image.Image:
    figure, file = Figure(figsize=(6.4, 2.7), dpi=100), io.BytesIO()
    draw(figure.add_axes((0, 0, 1, 1)), path, time)
    figure.savefig(file, format="png")
    return Image.open(file).convert("RGB")


path = policies.solve("algorithm4-fast", SWITCH)
frames = [frame(path, time) for time in np.linspace(0, path.times[-1], FRAMES)]
palette = frames[0].quantize(48, Image.Quantize.FASTOCTREE)
first, *rest = (one.quantize(palette=palette, dither=Image.Dither.NONE) for one in frames)
durations = [1000] + [180] * (FRAMES - 2) + [1500]
file = Path(__file__).with_suffix(".gif")
first.save(file, save_all=True, append_images=rest, duration=durations, loop=0)
