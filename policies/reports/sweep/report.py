"""The result of a sweep, and its file format."""

import copy
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...support.extras import require_extra
from ...support.plotting import new_figure
from ...support.storage import read_versioned, write_atomically
from .. import files, screens, tables
from ..report import Report
from .score import episode_scores, overall_score, score_interval

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

FORMAT = 1


class SweepReport:
    """What `sweep` returns. It prints as a table of policies by settings."""

    def __init__(
        self, reports: dict[str, Report], rows: list[str], unfit: dict[str, dict[str, str]]
    ) -> None:
        self.reports, self._rows, self._unfit = dict(reports), list(rows), copy.deepcopy(unfit)
        self.scores = {row: self._score(row) for row in rows}

    def _score(self, row: str) -> dict[str, Any] | None:
        each = [report._scores for report in self.reports.values()]
        if any(row not in one.policies for one in each):
            return None
        values = [
            episode_scores(one.policies[row].costs_by_run, next(iter(one.references.values())))
            for one in each
        ]
        interval = score_interval(values, [one.seeds for one in each])
        return {"mean": overall_score(values), "ci95": interval}

    @property
    def failures(self) -> dict[str, dict[str, dict[str, Any]]]:
        """For each setting in which a policy failed, that report's `failures`."""
        return {label: one.failures for label, one in self.reports.items() if one.failures}

    def to_dict(self) -> dict[str, Any]:
        """The results, as plain data that JSON can hold."""
        reports = {label: report.to_dict() for label, report in self.reports.items()}
        data = {"format": FORMAT, "rows": self._rows, "unfit": self._unfit, "reports": reports}
        return copy.deepcopy(data)

    def to_frame(self) -> "DataFrame":
        """A row for each setting, run and episode. It needs pandas."""
        require_extra("pandas", "to_frame")
        import pandas

        frames = {label: report.to_frame() for label, report in self.reports.items()}
        return pandas.concat(frames, names=["setting"]).reset_index(0).reset_index(drop=True)

    def plot(self) -> "Figure":
        """The overall scores."""
        figure, axes = new_figure(7, 4)
        means = {row: score["mean"] for row, score in self.scores.items() if score}
        axes.barh(list(means), list(means.values()))
        return figure

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write `sweep.json`."""
        Path(folder).mkdir(parents=True, exist_ok=True)
        write_atomically(Path(folder) / "sweep.json", files.as_json(self.to_dict()))

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "SweepReport":
        """From `sweep.json`, or from the folder that `save` wrote."""
        file = Path(path) / "sweep.json" if Path(path).is_dir() else Path(path)
        data = read_versioned(file, "a sweep", FORMAT, ["rows", "unfit", "reports"])
        reports = {label: Report(one) for label, one in data["reports"].items()}
        return SweepReport(reports, data["rows"], data["unfit"])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SweepReport) and self.to_dict() == other.to_dict()

    def _sheet(self) -> tables.Sheet:
        rows = [["policy", "score", *map(tables.printable, self.reports)]]
        for row, score in self.scores.items():
            rows.append([tables.printable(row), f"{score['mean']:.3f}" if score else "none"])
            for label, report in self.reports.items():
                if entry := report._scores.policies.get(row):
                    gap = entry.gap_to_optimum
                    rows[-1].append(tables.percent(gap.mean) if gap else "infinite")
                else:
                    rows[-1].append(
                        "does not fit" if row in self._unfit.get(label, {}) else "failed"
                    )
        return tables.Sheet("Overall score, and mean gap by setting", rows, [])

    def __repr__(self) -> str:
        return screens.printed(self._sheet())

    def _repr_html_(self) -> str:
        return screens.as_html(self._sheet())
