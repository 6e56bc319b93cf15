"""A sweep as one table of policies by settings: in words for people, and in numbers for CSV."""

import numpy as np

from .. import files, tables
from ..records import Estimate
from ..tables import Sheet, percent, printable
from .grid import Grid, SweepCell
from .notes import notes

Overall = dict[str, Estimate | None]  # each row's overall score


def ranked(grid: Grid, overall: Overall) -> list[str]:
    """The rows from best to worst. Those without a score come last, in the order given."""
    return sorted(grid.rows, key=lambda row: -round(one.mean, 6) if (one := overall[row]) else 1)


def sheet(grid: Grid, overall: Overall) -> Sheet:
    rows = [_header(grid)]
    best: list[dict[int, float]] = [{} for _ in rows[0]]  # by column and line; least is best
    for row in ranked(grid, overall):
        score, line = overall[row], len(rows)
        rows.append([_row_name(grid, row), _score_text(score)])
        if score:
            best[1][line] = -round(score.mean, 3)
        for column, (label, cells) in enumerate(grid.cells.items(), start=2):
            rows[-1].append(_text(cells[row]) if row in cells else grid.absence(row, label))
            if row in cells and (gap := cells[row].shown_gap):
                best[column][line] = round(gap.mean, 4)
        rows += _survivors(grid, row)
    bold = frozenset(
        (line, column)
        for column, values in enumerate(best)
        for line, value in values.items()
        if value == min(values.values())
    )
    return Sheet(_title(grid), rows, notes(grid), bold=bold)


def _title(grid: Grid) -> str:
    counts = sorted({len(scores.seeds) for scores in grid.settings.values()})
    episodes = f"{counts[0]:,}" + (f" to {counts[-1]:,}" if counts[1:] else "")
    episodes += " episode" if counts == [1] else " episodes"
    settings = f"{len(grid.settings)} setting" + "s" * (len(grid.settings) > 1)
    reference = "each setting's reference" if grid.mixed else f"the {_only_reference(grid)}"
    return f"{settings} of {episodes}: the score, and mean gaps to {reference}, with 95% intervals"


def _only_reference(grid: Grid) -> str:
    return next(iter(grid.references.values()))


def _header(grid: Grid) -> list[str]:
    """The headings name any reference but the optimum, since a paper may show no title or notes."""
    if grid.mixed:
        labels = [f"{label} (gap to {name})" for label, name in grid.references.items()]
        return ["policy", "score (mixed references)", *map(printable, labels)]
    reference = _only_reference(grid)
    score = "score" if reference == "optimum" else f"score (to {reference})"
    return ["policy", score, *map(printable, grid.settings)]


def _row_name(grid: Grid, row: str) -> str:
    runs = max((len(cells[row].scores) for cells in grid.cells.values() if row in cells), default=1)
    return printable(row) + (f" ({runs} runs)" if runs > 1 else "")


def _score_text(score: Estimate | None) -> str:
    return "{:.3f} ({:.3f} to {:.3f})".format(score.mean, *score.ci95) if score else "none"


def _text(cell: SweepCell) -> str:
    gap = cell.shown_gap
    if not cell.drained:
        ever = any(any(run.drained) for run in cell.entry.runs or [cell.entry])
        words = f"drains in {tables.drained_share(cell.entry)}" if ever else "never drains"
        text = f"{percent(gap.mean)} ({words})" if gap else words
        return text + " *" * tables.has_large_terminal_cost(cell.entry)
    if gap is None:
        return "infinite gap"
    low, high = (percent(end).removesuffix("%") for end in gap.ci95)
    return percent(gap.mean) + (f" ({low} to {high})" if low != high else "")


def _survivors(grid: Grid, row: str) -> list[list[str]]:
    """Lines for a row's other training runs, filled in the settings where one of them failed."""
    names = {name for label in grid.settings for name in grid.surviving_runs(row, label)}
    return [
        [printable(name), "", *(_text(c[name]) if name in c else "" for c in grid.cells.values())]
        for name in sorted(names, key=lambda name: (len(name), name))
    ]


def as_csv(grid: Grid, overall: Overall) -> str:
    """A line for each row, with plain numbers. A gap of 0.01 is 1%, and a blank is no result."""
    header = ["policy", "score", "score_low", "score_high", "reference"]
    for label, name in grid.references.items():
        keys = ["status", "score", "gap_to_" + name.replace(" ", "_"), "gap_low", "gap_high"]
        header += [f"{key} [{printable(label)}]" for key in (*keys, "drained")]
    kinds = " and ".join(dict.fromkeys(grid.references.values()))
    lines = []
    for row in ranked(grid, overall):
        line: list[object] = [row]
        line += [score.mean, *score.ci95] if (score := overall[row]) else [None] * 3
        line.append(f"mixed: {kinds}" if grid.mixed else kinds)
        for label, cells in grid.cells.items():
            if row in cells:
                line += _numbers(cells[row], grid.settings[label].wording.drains)
            else:
                line += [grid.absence(row, label), *[None] * 5]
        lines.append(line)
    return files.policies_csv(header, lines)


def _numbers(cell: SweepCell, drains: bool) -> list[object]:
    gap, runs = cell.gap, cell.entry.runs or [cell.entry]
    interval = gap.ci95 if gap and len(cell.entry.costs) > 1 else (None, None)
    return [
        "ok" if cell.drained else "does not always drain",
        float(cell.scores.mean()),
        gap.mean if gap else np.inf,
        *interval,
        float(np.mean([run.drained for run in runs])) if drains else None,
    ]
