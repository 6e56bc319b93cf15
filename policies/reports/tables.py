"""A report as a table: plain text, Markdown or LaTeX. Users' names stay text in each."""

import re
import textwrap
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from msgspec import UNSET
from rich.cells import cell_len, chop_cells

from ..base import Array
from .episode_delays import PERCENTILES
from .records import Entry, Failure, Reference, Scores
from .statistics import ENOUGH_EPISODES, ENOUGH_RUNS, carrying_episodes, gaps

_VISIBLE_WIDTH = 1e-6  # an optimum's bounds get a note if their relative distance is larger
_TAIL = "p99 delay"
_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"}
_LATEX |= {character: "\\" + character for character in "&%$#_{}"}


class Sheet(NamedTuple):
    """A table's title, cells and notes, before they are put into any format."""

    title: str
    rows: list[list[str]]  # the first is the header
    notes: list[str]
    droppable: tuple[str, ...] = ()  # the headings that a narrow terminal drops, first to last
    bold: frozenset[tuple[int, int]] = frozenset()  # (row, column), for Markdown and LaTeX


def printable(name: str) -> str:
    """Escape a name's control characters, so that it cannot send commands to a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in name)


def reference_names(scores: Scores) -> dict[Reference, str]:
    return {"optimum": scores.wording.optimum, "algorithm4": scores.wording.algorithm4}


def percent(value: float) -> str:
    return f"{value:z.2%}" if abs(value) < 10 else f"{value:,.0%}"


def amount(value: float | np.floating[Any]) -> str:
    return f"{value:,.1f}" if 100 <= value < 1e12 else f"{value:.5g}"


def _duration(seconds: float) -> str:
    return f"{seconds * 1e6:.0f} us" if seconds < 1e-3 else f"{seconds * 1e3:.1f} ms"


def has_large_terminal_cost(entry: Entry) -> bool:
    """Whether over 1% of a policy's cost is the terminal cost of truncated episodes."""
    return (entry.charged_share or 0) > 0.01


def drained_share(entry: Entry) -> str:
    """The share of episodes that ended empty, rounded down so that 100% means all."""
    share = np.mean([run.drained for run in entry.runs or [entry]])
    return f"{np.floor(1000 * share + 1e-9) / 10:g}%"


def _row(scores: Scores, name: str, entry: Entry) -> dict[str, str]:
    """A policy's cells, by their headings."""
    names, (main, *others) = reference_names(scores), scores.references
    gap = entry.gap_to(main)
    row = {"policy": printable(name), "cost": amount(np.mean(entry.costs))}
    if entry.runs:
        row["policy"] += f" ({len(entry.runs)} runs)"
    if has_large_terminal_cost(entry):
        row["policy"] += " *"
    row[f"gap to {names[main]}"] = percent(gap.mean) if gap else "infinite"
    row["95% interval"] = " to ".join(map(percent, gap.ci95)) if gap and scores.seeds[1:] else ""
    row["IQM"] = percent(gap.iqm) if gap else ""
    row["worst (seed)"] = f"{percent(gap.max) if gap else ''} ({entry.worst_seed})".lstrip()
    for key in others:
        other = entry.gap_to(key)
        row[f"gap to {names[key]}"] = percent(other.mean) if other else "infinite"
    if scores.wording.drains:
        row["drained"] = drained_share(entry)
    if scores.has_packets:
        row[_TAIL] = _tail(entry)
    return row


def _tail(entry: Entry) -> str:
    if not entry.delay:
        return "missing"
    return "too few" if entry.delay.p99 is None else f"{entry.delay.p99:,}"


def ranked(scores: Scores) -> list[str]:
    """The policies' names, from best to worst."""

    def rank(name: str) -> float:
        gap = scores.policies[name].gap_to(next(iter(scores.references)))
        return round(gap.mean, 6) if gap else np.inf

    return sorted(scores.policies, key=rank)


def _cells(scores: Scores, timing: dict[str, float]) -> list[list[str]]:
    """The header, then a row for each policy."""
    rows = []
    for name in ranked(scores):
        rows.append(_row(scores, name, scores.policies[name]))
        if timing:
            rows[-1]["per decision"] = _duration(timing[name])
    return [list(rows[0]) if rows else ["policy", "cost"], *(list(row.values()) for row in rows)]


def described(settings: dict[str, Any], keys: tuple[str, ...]) -> str:
    """Describe the environment in a line, with those of the settings in `keys` that are set."""
    parts = [settings["env"]]
    keys = tuple(key for key in keys if settings.get(key) is not None)
    parts += [f"{key.replace('_', ' ')} {settings[key]}" for key in keys]
    fixed = ("instance", "arrival_rates", "costs", "initial_queues")
    parts += [f"given {key.replace('_', ' ')}" for key in fixed if key in settings]
    if isinstance(series := settings.get("arrival_rates"), dict):
        drawn = f"{series['snapshots'] - series['empty']:,} snapshots ({series['sha256'][:8]})"
        parts[parts.index("given arrival rates")] = drawn
    if own := settings.get("instances"):
        parts.append(f"{_own_instances(own)} ({own['sha256']:.8})")
    return ", ".join(parts)


def _own_instances(own: dict[str, Any]) -> str:
    if "function" in own:
        return printable(f"instances from {own['function']}")
    return f"{own['count']:,} given instance" + "s" * (own["count"] != 1)


def _title(scores: Scores) -> str:
    keys = ("suite", "n", "load", "traffic", "discount_rate", "dt", "scale", "horizon")
    seeds = scores.seeds
    episodes = f"{len(seeds):,} episodes" if len(seeds) > 1 else "1 episode"
    settings = described(scores.settings, (*keys, "arrivals", "burst"))
    return f"{settings}: {episodes} from seed {seeds[0]}"


def failure_lines(failures: dict[str, Failure]) -> list[str]:
    return [
        printable(f"{name} failed at seed {failure.seed}, step {failure.step}: {failure.error}")
        for name, failure in failures.items()
    ]


def few_runs_note(name: str) -> str:
    return (
        f"{printable(name)} has too few runs for more than a rough interval; "
        f"train {ENOUGH_RUNS} or more."
    )


def few_notes(scores: Scores, names: list[str]) -> list[str]:
    """Warn where there are too few episodes or runs for an interval to be trusted."""
    notes = []
    if len(scores.seeds) == 1:
        notes.append("One episode is too few for an interval.")
    elif len(scores.seeds) < ENOUGH_EPISODES:
        notes.append(f"Too few episodes for a reliable interval; use {ENOUGH_EPISODES} or more.")
    for name in names:
        if 0 < len(scores.policies[name].runs or ()) < ENOUGH_RUNS:
            notes.append(few_runs_note(name))
    return notes


def tail_notes(episodes: dict[str, Array]) -> list[str]:
    """Warn where a few episodes dominate a mean. `episodes` has each mean's values, by name."""
    counts = {name: carrying_episodes(values) for name, values in episodes.items()}
    carried = [
        f"{printable(name)} ({count} of {len(episodes[name]):,})"
        for name, count in counts.items()
        if count
    ]
    if not carried:
        return []
    return [
        f"A few episodes carry over half of the mean for {', '.join(carried)}. "
        "Such an interval may be too narrow; use more episodes."
    ]


def finite_gaps(scores: Scores) -> dict[str, Array]:
    """Each row's gap in each episode, as the mean over its runs."""
    key, costs = next(iter(scores.references.items()))
    return {
        name: gaps(one.costs, costs) for name, one in scores.policies.items() if one.gap_to(key)
    }


def proof_notes(reports: list[Scores]) -> list[str]:
    """Say how closely the optima of these reports are proven, if that could show in a table."""
    each = [-gaps(r.lower_bounds, r.optimum) for r in reports if r.optimum and r.lower_bounds]
    if not each or (widths := np.concatenate(each)).max() <= _VISIBLE_WIDTH:
        return []
    return [
        f"The optima are proven to within {widths.mean():.1e} of their cost on average, "
        f"and {widths.max():.1e} at worst; true gaps may be that much larger."
    ]


def method_notes(scores: Scores) -> list[str]:
    """Say what a reader must know of the reference, and of episodes that were truncated."""
    notes = [scores.wording.note] if scores.wording.note else []
    if scores.wording.drains and not all(all(entry.drained) for entry in scores.policies.values()):
        notes.append("An episode that does not drain is charged Algorithm 4's cost from its end.")
    return notes


def _delay_notes(scores: Scores) -> list[str]:
    """Say how delays are counted, and why any figure is left out."""
    entries = scores.policies.values()
    if scores.has_packets and any(entry.delay is UNSET for entry in entries):
        return ["Delays are missing: the release that made this report did not measure them."]
    delay = next((entry.delay for entry in entries if entry.delay), None)
    if delay is None:
        return []
    if not delay.packets:  # all rows meet the same packets
        return ["No episode has a packet, so there are no delays."]
    notes = [
        "Delays are in slots, over all episodes' packets. An initial backlog waits from the "
        "start, and a packet left at the end counts with its wait so far."
    ]
    needs = [
        f"{key} needs {needed:,}"
        for key, (_, needed) in PERCENTILES.items()
        if getattr(delay, key) is None
    ]
    if needs:
        notes.append(
            f"Too few packets ({delay.packets:,}) for some percentiles of delay, which are left "
            f"out: {', '.join(needs)}. Use more episodes."
        )
    return notes


def _notes(scores: Scores) -> list[str]:
    names = reference_names(scores)
    means = [f"{names[key]} {amount(np.mean(costs))}" for key, costs in scores.references.items()]
    notes = [f"Mean cost: {', '.join(means)}. Gaps are means of per-episode ratios."]
    notes += proof_notes([scores]) + method_notes(scores) + _delay_notes(scores)
    for name, entry in scores.policies.items():
        if has_large_terminal_cost(entry):
            notes.append(
                f"* {printable(name)}: {entry.charged_share:.1%} of its cost is that charge, "
                "so the row is partly Algorithm 4's."
            )
    notes += few_notes(scores, list(scores.policies)) + tail_notes(finite_gaps(scores))
    return [*notes, *map(printable, scores.notes), *failure_lines(scores.failures)]


def aligned(rows: list[list[str]], rule: bool = True) -> str:
    """Lay rows out as plain text, with the first column flush left and the others flush right.

    `rule` underlines the first row. Cells are measured as a terminal shows them.
    """
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    if rule:
        rows = [rows[0], ["-" * width for width in widths], *rows[1:]]
    lines = []
    for row in rows:
        pads = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        lines.append("  ".join([row[0] + pads[0], *map(str.__add__, pads[1:], row[1:])]).rstrip())
    return "\n".join(lines)


def folded(words: str, width: int) -> list[str]:
    """Wrap text into lines of at most `width` terminal cells. Some characters take two."""
    if cell_len(words) <= width:
        return [words]
    lines = textwrap.wrap(words, width, break_on_hyphens=False) or [""]
    return [part for line in lines for part in chop_cells(line, width) or [""]]


def _droppable(scores: Scores) -> tuple[str, ...]:
    """The columns that a narrow terminal may drop, the least informative first."""
    names = reference_names(scores)
    others = [f"gap to {names[key]}" for key in list(scores.references)[1:]]
    droppable = ["IQM", "per decision", "worst (seed)", *others, "cost", _TAIL, "95% interval"]
    all_drained = all(all(entry.drained) for entry in scores.policies.values())
    return ("drained", *droppable) if all_drained else (*droppable, "drained")


def sheet(scores: Scores, timing: dict[str, float]) -> Sheet:
    return Sheet(_title(scores), _cells(scores, timing), _notes(scores), _droppable(scores))


def text(sheet: Sheet) -> str:
    return "\n\n".join([sheet.title, aligned(sheet.rows), "\n".join(sheet.notes)])


def markdown_rows(rows: list[list[str]]) -> str:
    return markdown_grid([[_markdown(cell) for cell in row] for row in rows])


def markdown_grid(rows: list[list[str]]) -> str:
    """A table of cells that are Markdown already."""
    header, *body = rows
    rule = [":--", *["--:"] * (len(header) - 1)]
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, rule, *body])


def _markdown(words: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|$&~]", r"\\\g<0>", words)


def _paragraph(words: str) -> str:
    """Escape text for Markdown, also where it would begin a heading, list, rule or code block."""
    escaped = re.sub(r"^(?=[#+=-])|^\d+(?=[.)](?: |$))", r"\g<0>\\", _markdown(words))
    return re.sub("^ ", "&#32;", escaped)


def _marked_up(sheet: Sheet, escape: Callable[[str], str], bold: str) -> list[list[str]]:
    """Escape the cells, and put the bold ones into the template `bold`."""
    rows = [[escape(cell) for cell in row] for row in sheet.rows]
    for row, column in sheet.bold:
        rows[row][column] = bold.format(rows[row][column])
    return rows


def _latex(words: str) -> str:
    return "".join(_LATEX.get(character, character) for character in words)


def markdown(sheet: Sheet) -> str:
    grid = markdown_grid(_marked_up(sheet, _markdown, "**{}**"))
    parts = [_paragraph(sheet.title), grid, *map(_paragraph, sheet.notes)]
    return "\n\n".join(parts) + "\n"


def latex(sheet: Sheet) -> str:
    """Format a table as a LaTeX tabular that needs no package."""
    header, *body = (
        " & ".join(row) + r" \\" for row in _marked_up(sheet, _latex, r"\textbf{{{}}}")
    )
    columns = "l" + "r" * header.count(" & ")
    lines = [f"% {line}" for line in (sheet.title, *sheet.notes)]
    lines += [rf"\begin{{tabular}}{{{columns}}}", r"\hline", header, r"\hline", *body, r"\hline"]
    return "\n".join([*lines, r"\end{tabular}"]) + "\n"
