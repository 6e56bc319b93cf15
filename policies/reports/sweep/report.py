"""The result of a sweep, and its file format."""

import os
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np

from ...support.extras import require_extra
from ...support.plotting import save_figure
from ...support.storage import read_versioned, write_atomically
from .. import files, screens, tables
from ..records import Estimate
from ..report import Report
from . import figures, table
from .grid import Grid

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

FORMAT = 1
SWEEP = "sweep.json"


class _Stored(msgspec.Struct):
    """The contents of `sweep.json`."""

    format: int
    rows: list[str]
    scores: dict[str, Estimate | None]
    unfit: dict[str, dict[str, str]]
    reports: dict[str, dict[str, Any]]


class SweepReport:
    """What `sweep` returns. It prints as one table of policies by settings.

    Attributes:
        reports: Each setting's `Report`, by its label.
    """

    def __init__(
        self, reports: dict[str, Report], rows: list[str], unfit: dict[str, dict[str, str]]
    ) -> None:
        """`unfit[label][row]` says why a row was not run in a setting."""
        if not reports:
            raise ValueError("a sweep needs at least one setting")
        self.reports = dict(reports)
        settings = {label: report._scores for label, report in reports.items()}
        reasons = {label: dict(each) for label, each in unfit.items() if each}
        self._grid = Grid(settings, list(rows), reasons)

    @cached_property
    def _overall(self) -> table.Overall:
        return {row: self._grid.overall(row) for row in self._grid.rows}

    @property
    def scores(self) -> dict[str, dict[str, Any] | None]:
        """Each row's overall score from 0 to 1, as "mean", and its 95% interval, as "ci95".

        An episode's score is its reference divided by its cost, but at most 1. A row's score is the
        mean over settings of its mean score. It is None if the row failed or did not fit in one.
        """
        overall = self._overall.items()
        return {row: msgspec.structs.asdict(score) if score else None for row, score in overall}

    @property
    def failures(self) -> dict[str, dict[str, dict[str, Any]]]:
        """For each setting in which a policy failed, that report's `failures`."""
        return {label: one.failures for label, one in self.reports.items() if one.failures}

    def to_dict(self) -> dict[str, Any]:
        """A copy of the scores and of every setting's report, as plain data that JSON can hold."""
        reports = {label: report.to_dict() for label, report in self.reports.items()}
        stored = _Stored(FORMAT, self._grid.rows, self._overall, self._grid.unfit, reports)
        data: dict[str, Any] = files.as_data(stored)
        return data

    def to_frame(self) -> "DataFrame":
        """A row for each setting, run and episode. It needs pandas.

        Returns:
            The column setting, those of `Report.to_frame`, and then score and reference. The last
            names what the column optimum holds, which may be a bound.
        """
        require_extra("pandas", "to_frame")
        import pandas

        frames = []
        for label, report in self.reports.items():
            frame = report.to_frame()
            frame.insert(0, "setting", label)
            scores = [cell.scores.ravel() for cell in self._grid.cells[label].values()]
            frame["score"] = np.concatenate([[], *scores])
            frames.append(frame.assign(reference=self._grid.references[label]))
        # An empty frame would turn the other frames' numbers into objects.
        return pandas.concat([one for one in frames if len(one)] or frames[:1], ignore_index=True)

    def plot(self) -> "Figure":
        """The performance profile: for each score, the share of episodes that reach it.

        Returns:
            A matplotlib figure. The area under a row's curve is its overall score.
        """
        return figures.plot_profile(self._grid, table.ranked(self._grid, self._overall))

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write `sweep.json`, the table as Markdown, CSV and LaTeX, and the figures."""
        folder, sheet = Path(folder), self._sheet()
        folder.mkdir(parents=True, exist_ok=True)
        # An earlier sweep's figures go first, so that none outlasts an interrupted save either.
        for name in ("profile", *(f"gap-by-{key}" for key in figures.AXES)):
            for kind in ("png", "pdf"):
                (folder / f"{name}.{kind}").unlink(missing_ok=True)
        write_atomically(folder / SWEEP, files.as_json(self.to_dict()))
        write_atomically(folder / "sweep.md", tables.markdown(sheet))
        write_atomically(folder / "sweep.tex", tables.latex(sheet))
        write_atomically(folder / "sweep.csv", table.as_csv(self._grid, self._overall))
        rows = table.ranked(self._grid, self._overall)
        drawn = {f"gap-by-{k}": figures.plot_against(self._grid, rows, k) for k in figures.AXES}
        for name, figure in {"profile": self.plot(), **drawn}.items():
            if figure is not None:
                for kind in ("png", "pdf"):
                    save_figure(figure, folder / f"{name}.{kind}")

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "SweepReport":
        """From `sweep.json`, or from the folder that `save` wrote. It keeps the saved intervals."""
        file = Path(path) / SWEEP if Path(path).is_dir() else Path(path)
        fields = read_versioned(file, "a sweep", FORMAT, _Stored.__struct_fields__)
        try:
            stored = msgspec.convert(fields, _Stored)
            reports = {label: Report(data) for label, data in stored.reports.items()}
            sweep = SweepReport(reports, stored.rows, stored.unfit)
            sweep._overall = {row: stored.scores[row] for row in stored.rows}
            str(sweep)
        except (ValueError, msgspec.MsgspecError, KeyError, OverflowError) as error:
            reason = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise ValueError(f"{file}: the sweep is damaged ({reason})") from None
        return sweep

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, SweepReport):
            return NotImplemented
        return list(self.reports) == list(other.reports) and self.to_dict() == other.to_dict()

    def _sheet(self) -> tables.Sheet:
        return table.sheet(self._grid, self._overall)

    def __repr__(self) -> str:
        return screens.printed(self._sheet(), screens.stacked)

    def _repr_html_(self) -> str:
        return screens.as_html(self._sheet())
