"""From finished episodes to a report: the gaps, and the notes on them."""

from collections.abc import Container
from typing import Any

import numpy as np

from ...reports.files import as_data
from ...reports.records import Entry, Scores, Setup
from ...reports.report import BOUND_FORMAT, FORMAT, Report
from ...reports.statistics import VISIBLE_GAP, gaps, summarise
from ..setting import Setting
from .tally import SeedTally

_NOTED = 3


def shown_rows(
    rows: dict[str, list[str]], failed: Container[str], notes: list[str]
) -> dict[str, list[str]]:
    """The rows without the runs that failed, whose fellows are then shown apart. Adds to notes."""
    shown = {}
    for name, runs in rows.items():
        kept = [run for run in runs if run not in failed]
        if kept == runs:
            shown[name] = runs
        elif kept:
            shown |= {f"{name}, run {runs.index(run) + 1}": [run] for run in kept}
            notes.append(f"A run of {name} failed, so the others are shown apart, with no mean.")
    return shown


def report_of(
    tally: SeedTally,
    setting: Setting,
    header: dict[str, Any],
    setups: dict[str, Setup],
    notes: list[str],
    rows: dict[str, list[str]],
) -> Report:
    """The report of a full tally. `rows` has the names of each row's training runs."""
    policies, timing, notes = {}, {}, list(notes)
    for name, runs in shown_rows(rows, tally.failures, notes).items():
        played = np.stack([tally.episodes[run] for run in runs])
        entry = policies[name] = _entry(tally, played, setups[runs[0]])
        if len(runs) > 1:
            entry.runs = [_entry(tally, tally.episodes[run][None], setups[run]) for run in runs]
            if len({tuple(costs) for costs in entry.costs_by_run}) < len(runs):
                notes.append(f"Some runs of {name} have the same costs; is one given twice?")
        if not entry.gap_to_optimum:
            notes.append(f"{name} has an infinite gap: it pays where the reference costs nothing.")
        below = (played["cost"] < (1 - VISIBLE_GAP) * tally.lower_bound).any(axis=0)
        if below.any() and (reason := setting.case.wording.below):
            notes.append(
                f"{name} is below the optimum at seed {tally.seeds[int(below.argmax())]}: {reason}."
            )
        # The median leaves out the episodes that had to load or compile something.
        timing[name] = float(np.median(played["seconds"] / played["steps"]))
    failures = {name: tally.failures[name] for name in tally.episodes if name in tally.failures}
    scores = Scores(
        BOUND_FORMAT if setting.bound else FORMAT,
        **header,
        seeds=list(tally.seeds),
        optimum=tally.optimum.tolist(),
        algorithm4=tally.algorithm4.tolist(),
        policies=policies,
        failures=failures,
        notes=notes + _open_brackets(tally, setting.problem.tolerance(setting.n)),
        lower_bounds=tally.lower_bound.tolist(),
    )
    return Report(as_data(scores), timing)


def _entry(tally: SeedTally, played: np.ndarray, setup: Setup) -> Entry:
    """One row of the table, from an array of episodes with a line for each run."""
    costs = played["cost"]
    to_algorithm4 = gaps(costs, tally.algorithm4)
    to_best = gaps(costs, tally.optimum)
    summary = summarise(to_best)
    if summary:  # an interval can reach past the gaps, but no true mean lies below the optimum
        summary.ci95 = max(summary.ci95[0], min(float(to_best.min()), 0.0)), summary.ci95[1]
    return Entry(
        setup.action_mode,
        costs.mean(axis=0).tolist(),
        played["drained"].min(axis=0).tolist(),
        played["steps"].max(axis=0).tolist(),
        gap_to_optimum=summary,
        worst_seed=tally.seeds[int(to_best.max(axis=0).argmax())],
        gap_to_algorithm4=summarise(to_algorithm4),
        shaped=setup.shaped,
        wrappers=setup.wrappers,
        statistics=setup.statistics,
        charged_share=float(played["charged"].sum() / (costs.sum() or 1)),
    )


def _open_brackets(tally: SeedTally, tolerance: float) -> list[str]:
    """Notes on the seeds whose optimum is known less closely than it should be."""
    widths = 1 - tally.lower_bound / np.where(tally.optimum > 0, tally.optimum, np.nan)
    wide = sorted(np.flatnonzero(widths > 1.001 * tolerance), key=lambda k: -widths[k])
    notes = [
        f"At seed {tally.seeds[k]} the optimum is known only to lie between "
        f"{tally.lower_bound[k]:.9g} and {tally.optimum[k]:.9g} (a width of {widths[k]:.1e}); "
        "gaps are to the upper end."
        for k in wide[:_NOTED]
    ]
    if wide[_NOTED:]:
        seeds = ", ".join(str(tally.seeds[k]) for k in sorted(wide[_NOTED:])[:20])
        notes.append(f"{len(wide) - _NOTED} narrower brackets are open too, from seeds {seeds}.")
    return notes
