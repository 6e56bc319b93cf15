"""Showing a switch as text, as a picture or in a window."""

from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from ..model.checks import Array
from ..model.instance import Instance
from ..model.ports import port_loads

if TYPE_CHECKING:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure
    from matplotlib.patches import Rectangle

_INCHES, _DPI = (6.4, 4.48), 100
_LABELLED_PORTS = 6  # on larger switches the numbers would not fit in their cells


class Frame(NamedTuple):
    instance: Instance
    queues: Array
    rates: Array
    time: float
    cost: float
    longest: float = 0.0  # a queue that the colours must also cover, so that frames share a scale

    @property
    def caption(self) -> str:
        return f"time {self.time:,.6g}    cost so far {self.cost:,.6g}"


def _text(frame: Frame) -> str:
    n, use = frame.instance.n, port_loads(frame.rates)
    rows = [["queue (rate)", *(f"output {j + 1}" for j in range(n)), "use"]]
    for i in range(n):
        cells = (f"{q:.4g} ({x:.2f})" for q, x in zip(frame.queues[i], frame.rates[i], strict=True))
        rows.append([f"input {i + 1}", *cells, f"{use[i]:.0%}"])
    rows.append(["use", *(f"{share:.0%}" for share in use[n:]), ""])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join(map(str.rjust, row, widths)).rstrip() for row in rows)
    return "\n".join([frame.caption, *lines]) + "\n"


class _Picture:
    """A figure whose parts are made once and updated for each frame."""

    def __init__(self, figure: "Figure", n: int) -> None:
        from matplotlib.ticker import MaxNLocator

        self.figure, ports = figure, range(1, n + 1)
        self.caption = figure.text(0.5, 0.95, "", ha="center", fontsize=12)
        self.images, self.labels = [], []
        panels = (("queues", "Blues", 0.08), ("rates served", "Oranges", 0.56))
        for title, colours, left in panels:
            axes = figure.add_axes((left, 0.41, 0.31, 0.44), xlabel="output", ylabel="input")
            axes.set_title(title, fontsize=11)
            extent = (0.5, n + 0.5, n + 0.5, 0.5)
            image = axes.imshow(np.zeros((n, n)), colours, vmin=0, vmax=1, extent=extent)
            figure.colorbar(image, cax=figure.add_axes((left + 0.32, 0.41, 0.015, 0.44)))
            self.images.append(image)
            cells = [(j, i) for i in ports for j in ports] if n <= _LABELLED_PORTS else []
            style = {"ha": "center", "va": "center", "fontsize": min(10, 38 / n)}
            self.labels.append([axes.text(j, i, "", style) for j, i in cells])
            for axis in (axes.xaxis, axes.yaxis):
                axis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
        self.bars: list[Rectangle] = []
        for side, left in (("input", 0.09), ("output", 0.57)):
            axes = figure.add_axes((left, 0.11, 0.33, 0.16), xlabel=side, ylabel="use")
            axes.set_ylim(0, 1)
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
            self.bars += axes.bar(ports, np.zeros(n), color="0.45")

    def show(self, frame: Frame) -> None:
        self.caption.set_text(frame.caption)
        longest = max(frame.instance.initial_queues.max() or 1, frame.queues.max(), frame.longest)
        tops = (longest, 1)
        panels = zip(self.images, self.labels, (frame.queues, frame.rates), tops, strict=True)
        for image, labels, values, top in panels:
            image.set_data(values)
            image.set_clim(0, top)
            for label, value in zip(labels, values.flat, strict=False):
                label.set_text(f"{value:.2f}" if 0 < value < 10 and top >= 1 else f"{value:.3g}")
                label.set_color("white" if value > 0.6 * top else "black")
        for bar, use in zip(self.bars, port_loads(frame.rates), strict=True):
            bar.set_height(use)


class Renderer:
    """Loads matplotlib at the first picture. A copy starts without the figure."""

    def __init__(self) -> None:
        self._picture: _Picture | None = None
        self._window = False

    def render(self, mode: str, frame: Frame, fps: float) -> str | NDArray[np.uint8] | None:
        if mode == "ansi":
            return _text(frame)
        if self._picture is None:
            self._picture = _Picture(self._figure(mode), frame.instance.n)
        canvas = self._picture.figure.canvas
        if mode == "human" and not self._window:
            print(_text(frame))  # there is no display
            return None
        self._picture.show(frame)
        canvas.draw()
        if mode == "human":
            canvas.start_event_loop(1 / fps)
            return None
        return np.asarray(cast("FigureCanvasAgg", canvas).buffer_rgba())[..., :3].copy()

    def _figure(self, mode: str) -> "Figure":
        if mode == "human":
            from matplotlib import pyplot

            figure = pyplot.figure(figsize=_INCHES, dpi=_DPI)
            self._window = figure.canvas.required_interactive_framework is not None
            if self._window:
                figure.show()
            else:
                pyplot.close(figure)
            return figure
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        return FigureCanvasAgg(Figure(figsize=_INCHES, dpi=_DPI)).figure

    def close(self) -> None:
        if self._window and self._picture is not None:
            from matplotlib import pyplot

            pyplot.close(self._picture.figure)
        self._picture, self._window = None, False

    def __reduce__(self) -> tuple[object, ...]:
        return Renderer, ()
