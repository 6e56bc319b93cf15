"""What became of each row in each setting. The table, the figures and the files all read this."""

import re
from dataclasses import dataclass
from functools import cached_property

from ...base import Array
from ..records import Entry, Estimate, Scores, Summary
from ..tables import reference_names
from .score import episode_scores, overall_score, score_interval

# Where episodes do not drain, a larger mean gap measures the step limit more than the policy.
LARGEST_UNDRAINED_GAP = 10


@dataclass(frozen=True)
class SweepCell:
    """One row's results in one setting."""

    entry: Entry
    scores: Array  # training runs by episodes
    gap: Summary | None  # None if it is infinite
    drained: bool  # whether every episode that should drain did

    @property
    def shown_gap(self) -> Summary | None:
        """The gap, unless it is infinite, or huge because episodes did not drain."""
        shown = self.gap and (self.drained or self.gap.mean < LARGEST_UNDRAINED_GAP)
        return self.gap if shown else None


@dataclass(frozen=True)
class Grid:
    """Rows by settings. `unfit[label][row]` says why a row was not run in a setting."""

    settings: dict[str, Scores]
    rows: list[str]
    unfit: dict[str, dict[str, str]]

    @cached_property
    def cells(self) -> dict[str, dict[str, SweepCell]]:
        """By label and row, wherever there are results."""
        return {label: _cells(scores) for label, scores in self.settings.items()}

    @cached_property
    def references(self) -> dict[str, str]:
        """By label, the name of the cost that gaps and scores are measured against."""
        return {
            label: reference_names(scores)[next(iter(scores.references))]
            for label, scores in self.settings.items()
        }

    @property
    def mixed(self) -> bool:
        """Whether the settings have different kinds of reference."""
        return len(set(self.references.values())) > 1

    def row_scores(self, row: str) -> list[Array] | None:
        """A row's episode scores in each setting, or None if it lacks results in one."""
        if any(row not in cells for cells in self.cells.values()):
            return None
        return [cells[row].scores for cells in self.cells.values()]

    def overall(self, row: str) -> Estimate | None:
        """A row's overall score, or None if it lacks results in a setting."""
        if (scores := self.row_scores(row)) is None:
            return None
        if len(counts := {len(setting) for setting in scores}) > 1:
            raise ValueError(
                f"{row} has {min(counts)} training runs in one setting and {max(counts)} in "
                "another; evaluate the same runs in every setting"
            )
        seeds = [setting.seeds for setting in self.settings.values()]
        return Estimate(overall_score(scores), score_interval(scores, seeds))

    def surviving_runs(self, row: str, label: str) -> list[str]:
        """The rows that a report gives to the other training runs of a row, when one fails."""
        pattern = re.escape(row) + r", run \d+"
        names = (name for name in self.cells[label] if name not in self.rows)
        return [name for name in names if re.fullmatch(pattern, name)]

    def absence(self, row: str, label: str) -> str:
        """Say in a few words why a row has no results in a setting."""
        if row in self.unfit.get(label, {}):
            return "does not fit"
        pattern = re.escape(row) + r" \(\d+\)"  # the names of its later training runs
        failed = sum(
            name == row or (name not in self.rows and bool(re.fullmatch(pattern, name)))
            for name in self.settings[label].failures
        )
        if survivors := len(self.surviving_runs(row, label)):
            return f"{failed} of {failed + survivors} runs failed"
        return "failed" if failed else "not run"


def _cells(scores: Scores) -> dict[str, SweepCell]:
    key, references = next(iter(scores.references.items()))
    return {
        name: SweepCell(
            entry,
            episode_scores(entry.costs_by_run, references),
            entry.gap_to(key),
            drained=not scores.wording.drains or all(entry.drained),
        )
        for name, entry in scores.policies.items()
    }
