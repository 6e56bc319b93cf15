"""The manual's page of results: every zoo policy on every suite."""

from pathlib import Path

from .. import problems
from ..evaluation.episodes.runner import evaluate
from ..evaluation.suites import SUITES, with_suite
from ..reports.records import Entry, Scores
from ..reports.tables import drained_share, failure_lines, markdown_grid, percent, ranked
from ..support.storage import write_atomically

_SUITES_IN_A_TABLE = 4
_FOR_THREE_PORTS = ("ppo", "sac")
_VARIANTS = {"packet": ["lpf,weighted=True"]}  # that are baselines in their own right
_METHOD = """\
# Results

This is every policy of the zoo on every [suite](reports.md#suites). The page is written by

```sh
fluidswitch reproduce results --out results
```

which takes up to an hour on two cores, keeps each suite's whole report, and resumes if it is
stopped. A column is what `fluidswitch benchmark --suite NAME` gives.

A cell is the mean over episodes of cost ÷ reference − 1, so lower is better, with its 95%
[interval](reports.md#intervals) unless its ends round alike. The trained agents are the shipped
ones, which met none of these seeds in training.
"""
_KINDS = {
    "fluid": """\
## The fluid switch

The reference is each episode's [optimum](optimality.md#how-the-optimum-is-certified). Where a
[policy](policies.md#the-zoo) does not always empty the switch, its gap depends on the step limit,
and the cell gives the share of episodes that it empties. `ppo` and `sac` play only n = 3.
""",
    "packet": """\
## The packet switch

The reference is each episode's [hindsight bound](packets.md#the-hindsight-bound), which no real
[scheduler](packets.md#policies) can reach. `packet-optimal` plays only n = 2, which no suite has.
""",
}


def run(folder: Path, suites: list[str], jobs: int | None) -> str:
    """Score the zoo on these suites or on all, write `results.md` and return its text."""
    for suite in suites:
        with_suite(suite, {})  # refuses an unknown name before any work
    columns: dict[str, dict[str, dict[str, str]]] = {}
    for suite in suites or SUITES:
        problem = problems.named(SUITES[suite]["env"])
        names = [*problem.default_policies(), *_VARIANTS.get(problem.kind, [])]
        if SUITES[suite]["n"] != 3:
            names = [name for name in names if name not in _FOR_THREE_PORTS]
        report = evaluate(names, suite=suite, jobs=jobs, out=folder / suite)
        columns.setdefault(problem.kind, {})[suite] = _column(report._scores)
    parts = [_METHOD]
    for kind, cells in columns.items():
        parts.append(_KINDS[kind])
        order = list(cells)
        for first in range(0, len(order), _SUITES_IN_A_TABLE):
            parts.append(_table({x: cells[x] for x in order[first : first + _SUITES_IN_A_TABLE]}))
    page = "\n".join(parts)
    write_atomically(folder / "results.md", page)
    return page


def _column(scores: Scores) -> dict[str, str]:
    """Each policy's cell, from the lowest mean gap to the highest."""
    if scores.failures:
        raise ValueError(f"{scores.settings['suite']}: {'; '.join(failure_lines(scores.failures))}")
    return {name: _cell(scores.policies[name], scores.wording.drains) for name in ranked(scores)}


def _cell(entry: Entry, drains: bool) -> str:
    gap = entry.gap_to_optimum
    if gap is None:
        return "infinite"
    if drains and not all(entry.drained):
        return f"{percent(gap.mean)} (empties {drained_share(entry)})"
    low, high = (percent(end).removesuffix("%") for end in gap.ci95)
    return percent(gap.mean) + ("" if low == high else f" ({low} to {high})")


def _table(columns: dict[str, dict[str, str]]) -> str:
    """Suites side by side, with the policies in the order of the first."""
    names = dict.fromkeys(name for cells in columns.values() for name in cells)
    rows = [[f"`{name}`", *(cells.get(name, "–") for cells in columns.values())] for name in names]
    return markdown_grid([["policy", *(f"`{suite}`" for suite in columns)], *rows]) + "\n"
