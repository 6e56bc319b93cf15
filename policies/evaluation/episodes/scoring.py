"""An evaluation on seeded episodes, from its arguments to its report."""

import os
from typing import Any

import numpy as np

from fluidswitch_env.model.checks import whole_number

from ...reports.episode_delays import MOST_PACKETS
from ...reports.files import as_data
from ...reports.metrics import EPISODE_METRICS, PACKET_EPISODE_METRICS, RowEpisodes
from ...reports.records import Entry, Scores
from ...reports.report import FORMAT, PACKET_FORMAT, Report
from ...reports.statistics import VISIBLE_GAP
from ...support.storage import versions
from ..own_instances import SeededInstances
from ..rollout.experiment import Experiment
from ..setting import Setting
from ..suites import stored_optima, with_suite
from ..windows import window_notes
from .plan import SeedPlan
from .seeds import Seed, SeedRunner

_MAX_EPISODES = 10**7
_NOTED = 3  # seeds with a loose optimum that get a note of their own


class EpisodeExperiment(Experiment[Seed, Report]):
    """Policies on the seeds of one setting. `given` has `evaluate`'s keywords for that setting."""

    def __init__(
        self,
        policies: Any,
        suite: str | None,
        given: dict[str, Any],
        out: str | os.PathLike[str] | None,
    ) -> None:
        arguments = with_suite(suite, given)
        first = whole_number("seed", arguments.pop("seed", 0), 0)
        count = arguments.pop("episodes", None)
        setting = self._setting = Setting.of(**arguments)
        source = setting.instances
        if count is None:
            count = setting.default_episodes
        count = whole_number("episodes", count, 1, _MAX_EPISODES)
        seeds = range(first, first + count)
        random_steps = setting.problem.random_steps
        self._instances = SeededInstances(source, seeds, random_steps) if source else None
        self.settings = setting.describe() | {"episodes": count, "seed": first, "suite": suite}
        known = stored_optima(suite) if suite else {}
        drains, has_packets = setting.case.wording.drains, setting.problem.has_packets
        self._plan = SeedPlan(seeds, known, drains, has_packets)
        super().__init__(policies, SeedRunner(setting, []), self._plan, out)

    def header(self) -> dict[str, Any]:
        drawn = self._instances.drawn() if self._instances else []
        return {"settings": self.settings, "versions": versions(), "drawn": drawn}

    def report(self) -> Report:
        setting, plan, settings = self._setting, self._plan, self.settings
        # A user's class that raised when it was first built may have worked at a later try.
        for name in self.runner.policies.keys() - self.setups.keys() - self.store.failures.keys():
            self.setups[name] = self.runner.actor(name).describe()[0]
        notes = self.notes + self.runner.hints()
        if self._instances:
            settings = settings | {"instances": self._instances.describe()}
            notes += self._instances.notes(setting.switch().dt)
        if setting.trace:
            notes += window_notes(setting.trace, setting.horizon, plan.optimum)
        policies, timing = {}, {}
        for name, runs in self.rows(notes).items():
            entry = policies[name] = self._entry(runs)
            if len(runs) > 1:
                entry.runs = [self._entry([run]) for run in runs]
            notes += self._row_notes(name, entry)
            rollouts = self._rollouts(runs)
            if entry.delay is None:
                notes.append(_missing_delays(name, rollouts))
            # The median leaves out the episodes that had to import or set up something.
            timing[name] = float(np.median(rollouts["seconds"] / rollouts["steps"]))
        scores = Scores(
            PACKET_FORMAT if setting.problem.has_packets else FORMAT,
            settings,
            versions(),
            seeds=list(plan.seeds),
            optimum=plan.optimum.tolist(),
            algorithm4=plan.algorithm4.tolist(),
            policies=policies,
            failures=self.store.failures,
            notes=notes + _loose_optima(plan, setting.problem.tolerance(setting.n)),
            lower_bounds=plan.lower_bound.tolist(),
        )
        return Report(as_data(scores), timing)

    def _rollouts(self, runs: list[str]) -> np.ndarray:
        """The results of some training runs, as an array of runs by seeds."""
        return np.stack([self.store.rollouts[run] for run in runs])

    def _entry(self, runs: list[str]) -> Entry:
        """One row of the table, which pools these training runs."""
        plan, setup, rollouts = self._plan, self.setups[runs[0]], self._rollouts(runs)
        episodes = RowEpisodes(rollouts, plan.seeds, plan.optimum, plan.algorithm4)
        metrics = PACKET_EPISODE_METRICS if self._setting.problem.has_packets else EPISODE_METRICS
        return Entry(
            action_mode=setup.action_mode,
            shaped=setup.shaped,
            wrappers=setup.wrappers,
            statistics=setup.statistics,
            **{key: compute(episodes) for key, compute in metrics.items()},
        )

    def _row_notes(self, name: str, entry: Entry) -> list[str]:
        """Notes on a row whose costs look wrong."""
        notes, costs = [], entry.costs_by_run
        if len(set(map(tuple, costs))) < len(costs):
            notes.append(f"Some runs of {name} have the same costs; is one given twice?")
        if not entry.gap_to_optimum:
            notes.append(f"{name} has an infinite gap: it pays where the reference costs nothing.")
        below = (np.array(costs) < (1 - VISIBLE_GAP) * self._plan.lower_bound).any(axis=0)
        if below.any() and (reason := self._setting.case.wording.below):
            seed = self._plan.seeds[int(below.argmax())]
            notes.append(f"{name} is below the optimum at seed {seed}: {reason}.")
        return notes


def _missing_delays(name: str, rollouts: np.ndarray) -> str:
    """Say why a row of a packet report has no delays."""
    lacking = sum(not all(runs) for runs in rollouts["delays"].T)
    if not lacking:
        return f"The delays of {name} are missing: it had over {MOST_PACKETS:g} packets to count."
    return (
        f"The delays of {name} are missing: an earlier release stored {lacking:,} of its "
        f"{rollouts.shape[1]:,} episodes without them. To measure them, use a new folder."
    )


def _loose_optima(plan: SeedPlan, tolerance: float) -> list[str]:
    """Notes on the seeds whose lower and upper bounds on the optimum are too far apart."""
    widths = 1 - plan.lower_bound / np.where(plan.optimum > 0, plan.optimum, np.nan)
    wide = sorted(np.flatnonzero(widths > 1.001 * tolerance), key=lambda k: -widths[k])
    notes = [
        f"At seed {plan.seeds[k]} the optimum is known only to lie between "
        f"{plan.lower_bound[k]:.9g} and {plan.optimum[k]:.9g} (a width of {widths[k]:.1e}); "
        "gaps are to the upper end."
        for k in wide[:_NOTED]
    ]
    if wide[_NOTED:]:
        seeds = ", ".join(str(plan.seeds[k]) for k in sorted(wide[_NOTED:])[:20])
        notes.append(
            f"The bounds are apart, but by less, at {len(wide) - _NOTED} more seeds: {seeds}."
        )
    return notes
