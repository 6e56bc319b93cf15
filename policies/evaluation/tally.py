"""Collecting episodes as they finish, in any order, into a report."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .. import problems
from ..reports.files import as_data
from ..reports.records import Entry, Failure, Scores, Setup
from ..reports.report import FORMAT, Report
from ..reports.statistics import gaps, summarise
from .outcomes import Episode, References, SeedResult

_NOTED = 3
_VISIBLE = 5e-5  # a gap that the table shows
_EPISODE = np.dtype(
    [("cost", float), ("drained", bool), ("steps", int), ("seconds", float), ("charged", float)]
)


class Tally:
    """An episode that has not been played has 0 steps."""

    def __init__(self, seeds: range, names: list[str], tolerance: float) -> None:
        """`tolerance` is the width of bracket that needs no note."""
        self._seeds, self._tolerance = seeds, tolerance
        self._optimum, self._lower_bound, self._algorithm4 = np.full((3, len(seeds)), np.nan)
        self._episodes = {name: np.zeros(len(seeds), _EPISODE) for name in names}
        self.failures: dict[str, Failure] = {}

    def __len__(self) -> int:
        return len(self._seeds)

    def add(self, result: SeedResult) -> None:
        k = self._seeds.index(result.seed)
        self._optimum[k], self._lower_bound[k] = result.optimum, result.lower_bound
        self._algorithm4[k] = result.algorithm4
        for name, played in result.policies.items():
            if isinstance(played, Episode):
                self._episodes[name][k] = tuple(
                    getattr(played, key) for key in _EPISODE.names or ()
                )
            elif played.seed <= self.failures.get(name, played).seed:
                self.failures[name] = played

    def restore(self, result: SeedResult) -> None:
        """Add what this run needs of a line of the journal. Its failures are tried again."""
        if result.seed not in self._seeds:
            return
        result.policies = {k: v for k, v in result.policies.items() if k in self._episodes}
        self.add(result)
        self.failures.clear()

    def references(self, seed: int) -> SeedResult:
        """A finished seed, without its policies."""
        k = self._seeds.index(seed)
        optimum, bound = self._optimum.item(k), self._lower_bound.item(k)
        return SeedResult(seed, optimum, self._algorithm4.item(k), {}, bound)

    def unfinished(self) -> dict[int, References]:
        """The seeds that have their references, but lack a policy."""
        solved = (self.references(seed) for seed, _ in self.missing())
        return {
            one.seed: References(one.optimum, one.lower_bound, one.algorithm4)
            for one in solved
            if not np.isnan(one.optimum)
        }

    def sample(self, name: str, count: int) -> list[tuple[int, Episode]]:
        """Some of a policy's finished episodes, spread from the first to the last."""
        played = self._episodes[name]
        done = np.flatnonzero(played["steps"])
        chosen = done[np.linspace(0, len(done) - 1, min(count, len(done))).astype(int)]
        return [(self._seeds[k], Episode(*played[k].item())) for k in chosen]

    def discard(self, name: str) -> None:
        self._episodes[name]["steps"] = 0

    def resumed(self) -> None:
        """The journal has been read and checked."""

    def missing(self) -> Iterator[tuple[int, list[str]]]:
        """Each seed that has work left, with the policies that have yet to play it."""
        for k, seed in enumerate(self._seeds):
            names = [name for name, played in self._episodes.items() if not played[k]["steps"]]
            if names := [name for name in names if name not in self.failures]:
                yield seed, names
            elif np.isnan(self._algorithm4[k]):
                yield seed, []

    def report(
        self,
        header: dict[str, Any],
        setups: dict[str, Setup],
        notes: list[str],
        rows: dict[str, list[str]],
    ) -> Report:
        """`rows` has the names of each row's runs."""
        policies, timing, notes, shown = {}, {}, list(notes), {}
        for name, runs in rows.items():
            if self.failures.keys().isdisjoint(runs):
                shown[name] = runs
            elif kept := [run for run in runs if run not in self.failures]:
                shown |= {f"{name}, run {runs.index(run) + 1}": [run] for run in kept}
                notes.append(
                    f"A run of {name} failed, so the others are shown apart, with no mean."
                )
        for name, runs in shown.items():
            played = np.stack([self._episodes[run] for run in runs])
            entry = policies[name] = self._entry(played, setups[runs[0]])
            if len(runs) > 1:
                entry.runs = [self._entry(self._episodes[run][None], setups[run]) for run in runs]
                if len({tuple(costs) for costs in entry.costs_by_run}) < len(runs):
                    notes.append(f"Some runs of {name} have the same costs; is one given twice?")
            if not entry.gap_to_optimum:
                notes.append(
                    f"{name} has an infinite gap: it pays where the reference costs nothing."
                )
            below = (played["cost"] < (1 - _VISIBLE) * self._lower_bound).any(axis=0)
            if below.any() and (reason := problems.named(header["settings"]["env"]).wording.below):
                notes.append(
                    f"{name} is below the optimum at seed {self._seeds[int(below.argmax())]}: "
                    f"{reason}."
                )
            # The median leaves out the episodes that had to load or compile something.
            timing[name] = float(np.median(played["seconds"] / played["steps"]))
        failures = {name: self.failures[name] for name in self._episodes if name in self.failures}
        scores = Scores(
            FORMAT,
            **header,
            seeds=list(self._seeds),
            optimum=self._optimum.tolist(),
            algorithm4=self._algorithm4.tolist(),
            policies=policies,
            failures=failures,
            notes=notes + self._open_brackets(),
            lower_bounds=self._lower_bound.tolist(),
        )
        return Report(as_data(scores), timing)

    def _entry(self, played: np.ndarray, setup: Setup) -> Entry:
        """`played` has a row for each run."""
        costs = played["cost"]
        to_algorithm4 = gaps(costs, self._algorithm4)
        to_best = gaps(costs, self._optimum)
        summary = summarise(to_best)
        if summary:  # a few runs widen the interval, but no true mean lies below the optimum
            summary.ci95 = max(summary.ci95[0], min(float(to_best.min()), 0.0)), summary.ci95[1]
        return Entry(
            setup.action_mode,
            costs.mean(axis=0).tolist(),
            played["drained"].min(axis=0).tolist(),
            played["steps"].max(axis=0).tolist(),
            gap_to_optimum=summary,
            worst_seed=self._seeds[int(to_best.max(axis=0).argmax())],
            gap_to_algorithm4=summarise(to_algorithm4),
            shaped=setup.shaped,
            wrappers=setup.wrappers,
            statistics=setup.statistics,
            charged_share=float(played["charged"].sum() / (costs.sum() or 1)),
        )

    def _open_brackets(self) -> list[str]:
        widths = 1 - self._lower_bound / np.where(self._optimum > 0, self._optimum, np.nan)
        wide = sorted(np.flatnonzero(widths > 1.001 * self._tolerance), key=lambda k: -widths[k])
        notes = [
            f"At seed {self._seeds[k]} the optimum is known only to lie between "
            f"{self._lower_bound[k]:.9g} and {self._optimum[k]:.9g} (a width of {widths[k]:.1e}); "
            "gaps are to the upper end."
            for k in wide[:_NOTED]
        ]
        if wide[_NOTED:]:
            seeds = ", ".join(str(self._seeds[k]) for k in sorted(wide[_NOTED:])[:20])
            notes.append(
                f"{len(wide) - _NOTED} narrower brackets are open too, from seeds {seeds}."
            )
        return notes
