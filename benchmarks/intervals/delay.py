"""Coverage of delay intervals: python benchmarks/intervals/delay.py [costs] [SEEDS]

Every scheduler here is stable, so each "unstable" is false. Unless a row gives its slots, its runs
have the minimum run length, which is where intervals cover least. One queue with Poisson
arrivals has an exact mean delay. Elsewhere the truth is the mean of a much longer run.

With "costs" as the first argument, it measures schedulers under unequal costs, from 300 seeds by
default. Each seed is simulated once, and judged at its full length, at half of it, and so on. The
truth is the mean over the second halves of all seeds.
"""

import sys
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from policies.evaluation.long_runs.simulation import (
    LoadRunner,
    LongRun,
    _Record,
    _simulate,
    heeds_costs,
    traffic_of,
)
from policies.evaluation.long_runs.steady import _at_load
from policies.evaluation.rollout.experiment import load_policies
from policies.reports.long_runs.batch_means import BINS, COST, HELD, SERVED, SLOTS, summarise_run
from policies.reports.long_runs.stability import Traffic
from policies.reports.records import Rollout, Steady

TRUTH_RUNS = 100  # the long run's length, in a row's runs


class Row(NamedTuple):
    policy: str
    n: int
    arrivals: str
    load: float
    burst: float | None = None
    slots: int | None = None

    def run(self, slots: int, seed: int) -> Steady:
        """Simulate as `steady_state` does, without its checks and its search for the optimum."""
        arguments: dict[str, Any] = {"traffic": "uniform", "horizon": slots + 1}
        arguments |= {"arrivals": self.arrivals, "burst": self.burst}
        arguments |= {"costs": np.ones((self.n,) * 2), "initial_queues": np.zeros((self.n,) * 2)}
        runner = LoadRunner(partial(_at_load, arguments), self.load, seed, [])
        load_policies([self.policy], runner)
        played = runner.roll_out(self.policy, LongRun(self.load, slots))
        assert isinstance(played, Rollout) and played.steady, played
        return played.steady

    def true_delay(self, slots: int) -> float:
        if (self.n, self.arrivals) == (1, "poisson"):
            return 1 + self.load / (2 * (1 - self.load))
        delay = self.run(TRUTH_RUNS * slots, 10**6).mean_delay
        assert delay
        return delay.mean


ROWS = [
    *(Row("islip", 1, "poisson", load) for load in (0.05, 0.5, 0.9, 0.99)),
    Row("islip", 1, "poisson", 0.9, slots=100_000),
    Row("islip", 1, "poisson", 0.99, slots=100_000),
    *(Row("lpf", 2, "bernoulli", load) for load in (0.5, 0.9)),
    *(Row("lpf", 2, "on-off", load, 16) for load in (0.1, 0.3, 0.7)),
    Row("lpf", 4, "on-off", 0.8, 20_000, 100_000),
    Row("lpf", 4, "on-off", 0.99, 1000, 20_000),
    Row("islip,iterations=1", 16, "bernoulli", 0.99, slots=10_000),
]


def measure(row: Row, seeds: int) -> str:
    slots = row.slots or Traffic(np.zeros((row.n,) * 2), row.load, row.burst or 1).minimum_slots
    runs = [row.run(slots, seed) for seed in range(seeds)]
    shown = [run.mean_delay.ci95 for run in runs if run.mean_delay]
    covered = "-"
    if shown:
        truth = row.true_delay(slots)
        covered = f"{np.mean([low <= truth <= high for low, high in shown]):.1%}"
    unstable = sum(run.stable is False for run in runs)
    cells = *row[:4], row.burst or "-", f"{slots:,}", len(shown), covered, unstable
    return " | ".join(map(str, cells))


COSTS = {
    "100 to 1": [[100, 1, 1], [1, 100, 1], [1, 1, 1]],
    "10 to 1": [[10, 1, 1], [1, 10, 1], [1, 1, 1]],
    "2×2": [[10, 1], [1, 10]],
    # The rule's constants were chosen without this one.
    "4×4": [[30, 2, 1, 5], [1, 12, 3, 1], [4, 1, 50, 2], [1, 8, 1, 20]],
}
SHORTEST = 12_500


class CostRow(NamedTuple):
    policy: str
    costs: str
    traffic: str
    load: float
    slots: int

    @property
    def lengths(self) -> list[int]:
        return [self.slots >> k for k in reversed(range(8)) if self.slots >> k >= SHORTEST]

    @property
    def edges(self) -> np.ndarray:
        """The slots at which a bin of any of the lengths begins or ends."""
        return np.unique(np.outer(self.lengths, range(BINS + 1)) // BINS)

    def simulate(self, seeds: int) -> tuple[Traffic, list[tuple[np.ndarray, np.ndarray]]]:
        """The traffic, and each seed's sums and queue lengths between `edges`."""
        costs = np.array(COSTS[self.costs], float)
        arguments = {"traffic": self.traffic, "horizon": self.slots + 1}
        arguments |= {"costs": costs, "initial_queues": 0 * costs}
        runner = LoadRunner(partial(_at_load, arguments), self.load, 0, [])
        load_policies([self.policy], runner)
        actor, runs = runner.actor(self.policy), []
        for seed in range(seeds):
            record = _Record(self.slots, len(self.edges) - 1, np.zeros(costs.size))
            record.bins[:, SLOTS] = np.diff(self.edges)
            _simulate(actor, seed, record)
            runs.append((record.bins, record.lengths))
        return traffic_of(actor.meter.switch, self.load, heeds_costs(actor)), runs


COST_ROWS = [
    CostRow("packet-max-weight", "100 to 1", "diagonal", 0.9, 400_000),
    CostRow("lpf,weighted=True", "100 to 1", "diagonal", 0.9, 800_000),
    CostRow("lpf", "100 to 1", "diagonal", 0.9, 50_000),
    # From load 0.75, the two dear queues leave the cheap one between them too few slots.
    CostRow("packet-max-weight", "100 to 1", "diagonal", 0.75, 400_000),
    CostRow("packet-cmu", "100 to 1", "diagonal", 0.7, 200_000),
    CostRow("packet-cmu", "100 to 1", "diagonal", 0.73, 400_000),
    CostRow("packet-learned", "10 to 1", "diagonal", 0.8, 200_000),
    CostRow("packet-max-weight", "2×2", "uniform", 0.9, 200_000),
    CostRow("packet-max-weight", "4×4", "diagonal", 0.85, 400_000),
    CostRow("lpf,weighted=True", "4×4", "diagonal", 0.85, 400_000),
    CostRow("packet-learned", "4×4", "diagonal", 0.85, 200_000),
]


def measure_costs(
    row: CostRow, traffic: Traffic, runs: list[tuple[np.ndarray, np.ndarray]]
) -> Iterator[str]:
    """A line for each length. Coverage is among the runs that get an answer."""
    late = np.sum([bins[row.edges[:-1] >= row.slots // 2] for bins, _ in runs], axis=(0, 1))
    truths = late[COST] / late[SLOTS], late[HELD] / late[SERVED]
    for slots in row.lengths:
        at = np.searchsorted(row.edges, np.arange(BINS + 1) * slots // BINS)
        judged = [
            summarise_run(np.add.reduceat(bins[: at[-1]], at[:-1]), lengths[at[1:] - 1], traffic)
            for bins, lengths in runs
        ]
        shown = [
            (x.mean_cost.ci95, x.mean_delay.ci95) for x in judged if x.mean_cost and x.mean_delay
        ]
        covered = ["-", "-"]
        if shown:
            lows, highs = np.moveaxis(shown, 2, 0)
            covered = [f"{x:.1%}" for x in ((lows <= truths) & (truths <= highs)).mean(axis=0)]
        unstable = sum(run.stable is False for run in judged)
        yield " | ".join(map(str, (*row[:4], f"{slots:,}", len(shown), *covered, unstable)))


if __name__ == "__main__":
    if sys.argv[1:2] == ["costs"]:
        print("policy | costs | traffic | load | slots | shown | cost | delay | unstable")
        for case in COST_ROWS:
            simulated = case.simulate(int(sys.argv[2]) if sys.argv[2:] else 300)
            print(*measure_costs(case, *simulated), sep="\n", flush=True)
    else:
        print("policy | n | arrivals | load | burst | slots | shown | cover | unstable")
        for row in ROWS:
            print(measure(row, int(sys.argv[1]) if sys.argv[1:] else 200), flush=True)
