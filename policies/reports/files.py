"""The files that a report is saved as."""

import csv
import io
import json
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

import msgspec

from ..support.plotting import save_figure
from ..support.storage import write_atomically
from . import tables
from .delay_figures import plot_queue_delays, plot_tails
from .gap_figure import plot_gaps
from .records import REFERENCES, Scores
from .statistics import gaps

REPORT, TIMING = "report.json", "timing.json"
_TAILS, _QUEUES = (
    ("packet-tails.png", "packet-tails.pdf"),
    ("packet-queues.png", "packet-queues.pdf"),
)
FILES = (
    REPORT,
    TIMING,
    "episodes.csv",
    "table.md",
    "table.tex",
    "gaps.png",
    "gaps.pdf",
    *_TAILS,
    *_QUEUES,
)
DELAY_FILES = (
    *(f"delay.{kind}" for kind in ("json", "csv", "md", "tex", "png", "pdf")),
    *(f"delay_{figure}.{kind}" for figure in ("tails", "queues") for kind in ("png", "pdf")),
)


def as_data(record: msgspec.Struct) -> Any:
    """Convert a record to the lists and dictionaries that reading its JSON would give."""
    return json.loads(json.dumps(msgspec.to_builtins(record)))


def as_csv(header: Sequence[str], rows: Iterable[Iterable[object]], line_end: str = "\n") -> str:
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator=line_end).writerows([header, *rows])
    return buffer.getvalue()


def policies_csv(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Format rows that each begin with a policy's name, which is escaped for spreadsheets."""
    return as_csv(header, ([_escaped_name(name), *row] for name, *row in rows))


def _escaped_name(name: str) -> str:
    shown = tables.printable(name)
    looks_like_formula = shown.lstrip().startswith(("=", "+", "-", "@"))
    return "'" + shown if looks_like_formula else shown


def as_json(data: object) -> str:
    return json.dumps(data, indent=1, allow_nan=False) + "\n"


def keep_earlier(folder: Path, new: dict[str, Any]) -> None:
    """Copy a folder's report aside, if the new one lacks any of its policies, seeds or loads."""
    names = FILES if "seeds" in new else DELAY_FILES
    if not (folder / names[0]).exists():
        return
    with suppress(ValueError, KeyError, TypeError):  # a damaged one is kept too
        old = json.loads((folder / names[0]).read_bytes())
        if _contents(old) <= _contents(new):
            return
    aside = next(path for k in count(1) if not (path := folder / f"earlier-{k}").exists())
    aside.mkdir()
    for name in names:
        if (folder / name).exists():
            shutil.copy2(folder / name, aside)


def _contents(data: dict[str, Any]) -> set[object]:
    entries = data["policies"].items()
    runs = {(name, k) for name, entry in entries for k in range(len(entry.get("runs") or [0]))}
    return {*runs, *data.get("seeds", ()), *data.get("loads", ())}


def write_views(folder: Path, scores: Scores) -> None:
    """Write a report's CSV file, tables and figures. Loading a report reads none of them."""
    episodes = policies_csv(episode_columns(scores), episode_rows(scores))
    write_atomically(folder / "episodes.csv", episodes)
    write_atomically(folder / "table.md", tables.markdown(tables.sheet(scores, {})))
    write_atomically(folder / "table.tex", tables.latex(tables.sheet(scores, {})))
    figure = plot_gaps(scores)
    for name in ("gaps.png", "gaps.pdf"):
        save_figure(figure, folder / name)
    if scores.has_packets:
        _write_delay_figures(folder, scores)


def _write_delay_figures(folder: Path, scores: Scores) -> None:
    """Draw the rows that have delays. If none has, remove the figures of an earlier report."""
    each = {name: scores.policies[name].delay for name in tables.ranked(scores)}
    delays = {name: delay for name, delay in each.items() if delay and delay.packets}
    if not delays:
        for name in _TAILS + _QUEUES:
            (folder / name).unlink(missing_ok=True)
        return
    tails = plot_tails({"": {name: delay.histogram for name, delay in delays.items()}})
    queues = plot_queue_delays({name: delay.queue_delays for name, delay in delays.items()})
    for figure, names in ((tails, _TAILS), (queues, _QUEUES)):
        for name in names:
            save_figure(figure, folder / name)


def reference_columns(scores: Scores) -> list[str]:
    names = ["optimum", scores.wording.column]
    return [*names, *(f"gap_to_{name}" for name in names)]


def episode_columns(scores: Scores) -> list[str]:
    return ["policy", "seed", "cost", "drained", "steps", *reference_columns(scores), "run"]


def episode_rows(scores: Scores) -> Iterator[tuple[Any, ...]]:
    """Yield a row for each run and episode. Without optima, their costs and gaps are None."""
    references, blank = scores.references, [None] * len(scores.seeds)
    for name, entry in scores.policies.items():
        for number, run in enumerate(entry.runs or [entry], start=1):
            gaps_to = {key: gaps(run.costs, costs).tolist() for key, costs in references.items()}
            columns: list[Sequence[object]] = [scores.seeds, run.costs, run.drained, run.steps]
            columns += [one.get(key, blank) for one in (references, gaps_to) for key in REFERENCES]
            yield from ((name, *row, number) for row in zip(*columns, strict=True))
