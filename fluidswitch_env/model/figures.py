"""Figures that need no display. This module loads matplotlib, so import it only to draw."""

import io
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure

from .checks import Array

_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7")  # by input; Okabe and Ito's
_DASHES = ("-", "--", ":", "-.")  # by output
_TRUETYPE = 42


class NotebookFigure(Figure):
    """Shows when it is a cell's result. pyplot does not know of it, and so never shows it again."""

    def savefig(self, fname: Any, **options: Any) -> None:
        """Save as any figure does, but with TrueType fonts: publishers reject Type 3."""
        if isinstance(fname, PdfPages):
            # It embeds its fonts when it closes, by the user's settings, and the text must match.
            return super().savefig(fname, **options)  # type: ignore[arg-type]
        with rc_context({"pdf.fonttype": _TRUETYPE, "ps.fonttype": _TRUETYPE}):
            return super().savefig(fname, **options)

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def path_figure(times: Array, queues: Array, costs: Array, title: str) -> Figure:
    """The n×n queues and the accumulated cost at each time."""
    figure = NotebookFigure(figsize=(9, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=[3, 2], squeeze=False)[0]
    if queues.shape[-1] > len(_COLOURS):
        left.plot(times, queues.sum(axis=(1, 2)), color=_COLOURS[0])
        left.set_ylabel("fluid in all queues")
    else:
        for i, j in np.argwhere(queues.any(axis=0)):
            label = f"({i + 1},{j + 1})"
            left.plot(times, queues[:, i, j], color=_COLOURS[i], linestyle=_DASHES[j], label=label)
        left.set_ylabel("fluid in each queue")
        if left.lines:
            left.legend(
                title="(input, output)",
                ncols=1 if len(left.lines) <= 9 else 2,
                loc="upper left",
                bbox_to_anchor=(1, 1),
                frameon=False,
                fontsize=9,
            )
    right.plot(times, costs, color="black")
    right.set_ylabel("accumulated cost")
    for panel in (left, right):
        panel.set_xlabel("time")
        panel.spines[["top", "right"]].set_visible(False)
    figure.suptitle(title, fontsize=11)
    return figure
