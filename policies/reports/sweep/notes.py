"""The notes under a sweep's table. Each is given once, with the settings that it concerns."""

from collections.abc import Iterable

import numpy as np

from .. import tables
from ..records import Scores
from ..statistics import VISIBLE_GAP, carrying_episodes, gaps
from .grid import LARGEST_UNDRAINED_GAP, Grid

_SCORE = (
    "An episode's score is {reference} / cost, from 0 to 1, and higher is better. "
    "A row's score is the mean over settings of its mean score."
)


def notes(grid: Grid) -> list[str]:
    """Explain the table, then pass on what the settings' own reports note."""
    lines = [*_reference_notes(grid), *_drain_notes(grid), *_tail_notes(grid)]
    if any(grid.row_scores(row) is None for row in grid.rows):
        lines.append("A row that lacks results in any setting has no score.")
    lines += tables.proof_notes(list(grid.settings.values()))
    own = (
        (note, label)
        for label, scores in grid.settings.items()
        for note in _setting_notes(scores, grid.unfit.get(label, {}))
    )
    for note, labels in _grouped(own).items():
        everywhere = len(labels) == len(grid.settings)
        lines.append(note if everywhere else f"In {_listed(labels)}: {note}")
    return [tables.printable(line) for line in lines]


def _grouped(pairs: Iterable[tuple[str, str]]) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for key, value in dict.fromkeys(pairs):
        groups.setdefault(key, []).append(value)
    return groups


def _listed(labels: list[str]) -> str:
    """Join labels, which may have commas of their own."""
    return ("; " if any("," in label for label in labels) else ", ").join(labels)


def _reference_notes(grid: Grid) -> list[str]:
    groups = _grouped((name, label) for label, name in grid.references.items())
    if not grid.mixed:
        return [_SCORE.format(reference=next(iter(groups)))]
    where = " and ".join(f"the {name} (in {_listed(labels)})" for name, labels in groups.items())
    return [
        _SCORE.format(reference="reference"),
        f"The score mixes references: {where}. A bound may lie well below the optimum, so "
        "compare these scores only with others from the same settings.",
    ]


def _drain_notes(grid: Grid) -> list[str]:
    cells = [(row, cell) for each in grid.cells.values() for row, cell in each.items()]
    lines = []
    if not all(cell.drained for _, cell in cells):
        lines.append(
            "Where episodes do not drain within the step limit, the gap depends on that limit. "
            "The cell then gives the share that do, and no gap above "
            f"{tables.percent(LARGEST_UNDRAINED_GAP)}."
        )
    shares: dict[str, float] = {}
    for row, cell in cells:
        if tables.has_large_terminal_cost(cell.entry):
            shares[row] = max(shares.get(row, 0), cell.entry.charged_share or 0)
    if shares:
        rows = _listed([f"{row} (up to {share:.1%})" for row, share in shares.items()])
        lines.append(f"* Part of the cost is Algorithm 4's, from where episodes ended: {rows}.")
    return lines


def _tail_notes(grid: Grid) -> list[str]:
    carried = _grouped(
        (row, label)
        for label, scores in grid.settings.items()
        for row, values in tables.finite_gaps(scores).items()
        if grid.cells[label][row].shown_gap and carrying_episodes(values)
    )
    if not carried:
        return []
    rows = ", ".join(f"{row} (in {_listed(labels)})" for row, labels in carried.items())
    return [
        f"A few episodes carry over half of the mean gap for {rows}. "
        "Such a gap's interval may be too narrow; use more episodes."
    ]


def _setting_notes(scores: Scores, unfit: dict[str, str]) -> list[str]:
    lines = tables.method_notes(scores)
    references = np.array(next(iter(scores.references.values())))
    costs = [run for entry in scores.policies.values() for run in entry.costs_by_run]
    if any((gaps(run, references) < -VISIBLE_GAP).any() for run in costs):
        lines.append("Some episodes cost less than their reference. They score 1.")
    if any((np.array(run)[references == 0] > 0).any() for run in costs):
        lines.append("Some episodes have a reference of 0, against which any cost scores 0.")
    lines += tables.few_notes(scores, list(scores.policies)) + scores.notes
    lines += [f"{row} does not fit: {reason.rstrip('.')}." for row, reason in unfit.items()]
    return lines + tables.failure_lines(scores.failures)
