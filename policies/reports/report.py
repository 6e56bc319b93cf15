"""The result of an evaluation, and its file format."""

import copy
import os
import warnings
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np

from ..support.extras import require_extra
from ..support.storage import read_versioned, write_atomically
from . import files, screens, tables
from .gap_figure import plot_gaps
from .records import Cost, Scores
from .statistics import bootstrap_interval, gaps

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

# Version 2 added the hindsight bound, and version 3 the delays. A fluid report needs neither.
FORMAT, PACKET_FORMAT = 1, 3
_KEYS = ("settings", "versions", "seeds", "optimum", "algorithm4", "policies", "failures", "notes")


@dataclass(frozen=True, repr=False)
class Report:
    """What `evaluate` returns. It prints as a table.

    `to_dict()` holds what repeats exactly, and `timing` what does not: each policy's seconds per
    decision.
    """

    _data: dict[str, Any]
    timing: dict[str, float] = field(default_factory=dict, compare=False)

    @cached_property
    def _scores(self) -> Scores:
        return msgspec.convert(self._data, Scores)

    def to_dict(self) -> dict[str, Any]:
        """A copy of the settings and results, as plain data that JSON can hold."""
        return copy.deepcopy(self._data)

    @property
    def failures(self) -> dict[str, dict[str, Any]]:
        """For each policy that failed and is left out: its first "seed", "step" and "error"."""
        return copy.deepcopy(self._data["failures"])

    def compare(self, a: str, b: str) -> dict[str, Any]:
        """Row a's gap less row b's, episode by episode. Below 0, a is the better.

        Returns:
            "mean", and its 95% interval as "ci95", which resamples the episodes and any training
            runs. It is None for one episode; a warning says when there are too few of either, or
            when a few episodes carry the mean.

        Example:
            >>> report = policies.evaluate(["algorithm4-fast", "max-weight"], episodes=30, n=2)
            >>> difference = report.compare("algorithm4-fast", "max-weight")
        """
        scores = self._scores
        reference = next(iter(scores.references.values()))
        sides = []
        for name in (a, b):
            if name not in scores.policies:
                raise ValueError(f"{name!r} is no row; choose from {', '.join(scores.policies)}")
            sides.append(gaps(scores.policies[name].costs_by_run, reference))
            if not np.isfinite(sides[-1]).all():
                raise ValueError(f"{name} has an infinite gap, so it cannot be compared")
        differences = {f"{a} less {b}": sides[0].mean(axis=0) - sides[1].mean(axis=0)}
        for note in tables.few_notes(scores, [a, b]) + tables.tail_notes(differences):
            warnings.warn(note, stacklevel=2)
        interval = list(bootstrap_interval(*sides)) if len(scores.seeds) > 1 else None
        return {"mean": float(sides[0].mean() - sides[1].mean()), "ci95": interval}

    def to_frame(self) -> "DataFrame":
        """A row for each run and episode, as in `episodes.csv`. It needs pandas.

        Returns:
            The columns policy, run (from 1), seed, cost, drained and steps; the costs optimum and
            algorithm4; and gap_to_optimum and gap_to_algorithm4, where 0.01 is 1%. Without an
            optimum, its two columns are NaN. Under the hindsight bound, that is the optimum, and
            packet_max_weight takes the place of algorithm4.

        Example:
            >>> report = policies.evaluate(["max-weight"], episodes=3, n=2)
            >>> means = report.to_frame().groupby(["policy", "run"]).gap_to_optimum.mean()
        """
        require_extra("pandas", "to_frame")
        import pandas

        scores = self._scores
        frame = pandas.DataFrame(files.episode_rows(scores), columns=files.episode_columns(scores))
        frame.insert(1, "run", frame.pop("run"))
        return frame.astype(dict.fromkeys(files.reference_columns(scores), float))

    def plot(self) -> "Figure":
        """Each policy's gaps, with a dot for each episode and a bar at each run's mean.

        Returns:
            A matplotlib figure. A notebook shows it, and its `savefig` needs no display.

        Example:
            >>> report = policies.evaluate(["max-weight"], episodes=3, n=2)
            >>> report.plot().savefig("gaps.pdf")
        """
        return plot_gaps(self._scores)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the JSON report, a CSV of episodes, Markdown and LaTeX tables, and a figure."""
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        timing = {"format": FORMAT, "seconds": self.timing}
        write_atomically(folder / files.REPORT, files.as_json(self._data))
        write_atomically(folder / files.TIMING, files.as_json(timing))
        files.write_views(folder, self._scores)

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "Report":
        """From a report's JSON file, or from the folder that `save` wrote."""
        file, timing = Path(path), {}
        if file.is_dir():
            if (file / files.TIMING).exists():
                fields = read_versioned(file / files.TIMING, "a timing file", FORMAT, ["seconds"])
                timing = _seconds(file / files.TIMING, fields["seconds"])
            file /= files.REPORT
        report = Report(read_versioned(file, "a report", PACKET_FORMAT, _KEYS), timing)
        try:
            str(report)
        except (msgspec.MsgspecError, KeyError, OverflowError) as error:
            reason = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise ValueError(f"{file}: the report is damaged ({reason})") from None
        return report

    def __repr__(self) -> str:
        return screens.printed(tables.sheet(self._scores, self.timing))

    def _repr_html_(self) -> str:
        return screens.as_html(tables.sheet(self._scores, self.timing))


def _seconds(file: Path, seconds: object) -> dict[str, float]:
    try:
        return msgspec.convert(seconds, dict[str, Cost])
    except msgspec.MsgspecError as error:
        raise ValueError(f"{file}: damaged ({error}); delete it to load the report alone") from None
