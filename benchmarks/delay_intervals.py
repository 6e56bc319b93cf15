"""Coverage of delay intervals, and false verdicts: python benchmarks/delay_intervals.py [SEEDS]

Every scheduler here is stable, so each "unstable" is false. Unless a row gives its slots, its runs
have the minimum run length, which is where intervals cover least. One queue with Poisson
arrivals has an exact mean delay. Elsewhere the truth is the mean of a much longer run.
"""

import sys
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from policies.evaluation.long_runs.simulation import LoadRunner, LongRun
from policies.evaluation.long_runs.steady import _at_load
from policies.evaluation.rollout.experiment import load_policies
from policies.reports.records import Rollout, Steady
from policies.reports.stability import Traffic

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


if __name__ == "__main__":
    print("policy | n | arrivals | load | burst | slots | shown | cover | unstable")
    for row in ROWS:
        print(measure(row, int(sys.argv[1]) if sys.argv[1:] else 200), flush=True)
