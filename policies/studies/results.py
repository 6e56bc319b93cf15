"""The manual's page of results: every zoo policy on every suite."""

from pathlib import Path

from .. import problems
from ..evaluation.suites import SUITES, with_suite
from ..evaluation.sweeps import Sweep
from ..reports.records import Entry, Scores
from ..reports.report import Report
from ..reports.sweep import SweepReport
from ..reports.tables import drained_share, failure_lines, markdown_grid, percent, ranked
from ..support.storage import write_atomically

_SUITES_IN_A_TABLE = 4
_MOST_GAP_SHOWN = 10  # for a policy that does not always drain; above it, the step limit decides
_VARIANTS = {"packet": ["lpf,weighted=True"]}  # that are baselines in their own right
_OPENING = """\
# Results

This page has every policy of the [zoo](policies.md) on every [suite](suites.md). The learned agents
are the shipped ones, and saw none of these episodes in training.

To repeat one column, run `fluidswitch benchmark --suite NAME`. This command writes the whole page:

```sh
fluidswitch reproduce results --out results
```

It takes over an hour on two cores, keeps each suite's full report, and resumes if it is stopped.
"""
_SCORES = """\
## Overall scores

An episode's score is its reference cost divided by the policy's cost, so 1 is the best. A policy's
[overall score](../guides/sweeps.md#what-the-overall-score-means) is the mean over the suites, shown
with its 95% interval. Some policies do not fit every suite. A further column compares all the
policies on just the suites that those fit.

On the fluid switch, the reference is the optimum. On the packet switch, it is a bound that no real
scheduler can reach. So scores on the two switches cannot be compared.
"""
_GAPS = """\
## Gaps by suite

A gap is how much more an episode costs than its reference, so lower is better. Each cell has the
mean gap, and its 95% [interval](../background/intervals.md) in parentheses. The interval is left
out if both ends round to the same number. A dash means that the policy does not fit the suite.
"""
_KINDS = {
    "fluid": """\
### The fluid switch

The reference is each episode's [optimum](../background/optimum.md). `ppo` and `sac` fit only n = 3.

Some policies do not empty the switch in every episode. Their cells give the share of episodes in
which they do. If that is none, or the gap is above 1,000%, the gap is left out: it would say more
about the step limit than about the policy.
""",
    "packet": """\
### The packet switch

The reference is each episode's
[hindsight bound](../background/packet-bounds.md#the-hindsight-bound), which no real scheduler can
reach. `packet-optimal` is missing because it fits only n = 2, which no suite has.

`packet-bursts-v1` plays a generated trace.
[Results on public traces](../background/public-traces.md) compares it with published ones.
""",
}


def run(folder: Path, suites: list[str], jobs: int | None) -> str:
    """Score the zoo on these suites or on all, write `results.md` and return its text."""
    chosen = {suite: with_suite(suite, {}) for suite in suites or SUITES}
    kinds = {suite: problems.named(fixed["env"]) for suite, fixed in chosen.items()}
    rows = {one: [*one.default_policies(), *_VARIANTS.get(one.kind, [])] for one in kinds.values()}
    names = dict.fromkeys(name for own in rows.values() for name in own)
    whole = Sweep(list(names), list(chosen), folder, every_row_must_fit=False)
    result = whole.play(jobs, None, True)
    for suite, report in result.reports.items():
        if failures := report._scores.failures:
            raise ValueError(f"{suite}: {'; '.join(failure_lines(failures))}")
    overall, by_suite = [], []
    for problem, own in rows.items():
        reports = {suite: result.reports[suite] for suite in chosen if kinds[suite] is problem}
        overall.append(_score_table(problem.kind, reports, own))
        by_suite += [_KINDS[problem.kind], *_gap_tables(reports)]
    page = "\n".join([_OPENING, _SCORES, *overall, _GAPS, *by_suite])
    write_atomically(folder / "results.md", page)
    return page


def _score_table(kind: str, reports: dict[str, Report], rows: list[str]) -> str:
    """The scores over all these suites, and over any part of them that some policy is kept to."""
    groups = dict.fromkeys(
        tuple(suite for suite, report in reports.items() if row in report._scores.policies)
        for row in rows
    )
    columns = {}
    for group in sorted(filter(None, groups), key=len, reverse=True):
        title = ", ".join(f"`{suite}`" for suite in group)
        if len(group) == len(reports) > 1:
            title = f"{len(group)} suites"
        columns[title] = _score_column({suite: reports[suite] for suite in group}, rows)
    return _table(f"{kind} switch", columns)


def _score_column(reports: dict[str, Report], rows: list[str]) -> dict[str, str]:
    """The cell of each policy that plays in all these suites, from the highest score down."""
    played = [row for row in rows if all(row in one._scores.policies for one in reports.values())]
    scores = {row: x for row, x in SweepReport(reports, played, {}).scores.items() if x}
    return {
        row: "{:.3f} ({:.3f} to {:.3f})".format(scores[row]["mean"], *scores[row]["ci95"])
        for row in sorted(scores, key=lambda row: -scores[row]["mean"])
    }


def _gap_tables(reports: dict[str, Report]) -> list[str]:
    columns = [(f"`{suite}`", _gap_column(report._scores)) for suite, report in reports.items()]
    starts = range(0, len(columns), _SUITES_IN_A_TABLE)
    return [_table("policy", dict(columns[k : k + _SUITES_IN_A_TABLE])) for k in starts]


def _gap_column(scores: Scores) -> dict[str, str]:
    """Each policy's cell, from the lowest mean gap to the highest."""
    return {name: _cell(scores.policies[name], scores.wording.drains) for name in ranked(scores)}


def _cell(entry: Entry, drains: bool) -> str:
    gap = entry.gap_to_optimum
    if gap is None:
        return "infinite"
    if drains and not any(entry.drained):
        return "never empties"
    if drains and not all(entry.drained):
        if gap.mean > _MOST_GAP_SHOWN:
            return f"empties only {drained_share(entry)}"
        return f"{percent(gap.mean)} (empties {drained_share(entry)})"
    low, high = (percent(end).removesuffix("%") for end in gap.ci95)
    return percent(gap.mean) + ("" if low == high else f" ({low} to {high})")


def _table(corner: str, columns: dict[str, dict[str, str]]) -> str:
    """Columns side by side, with the policies in the order of the first."""
    names = dict.fromkeys(name for cells in columns.values() for name in cells)
    rows = [[f"`{name}`", *(cells.get(name, "–") for cells in columns.values())] for name in names]
    return markdown_grid([[corner, *columns], *rows]) + "\n"
