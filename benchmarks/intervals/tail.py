"""Coverage of the 99th percentile's interval: python benchmarks/intervals/tail.py [SEEDS]

Each row's runs are about the shortest that get an answer, which is where intervals cover least.
The truth is the percentile of all seeds' packets together. Coverage is among the runs that show the
percentile. The last column is the middle 95% of their estimates, as multiples of the truth.
"""

import sys
from functools import partial
from typing import Any

import numpy as np

from policies.evaluation.long_runs.simulation import (
    LoadRunner,
    _Record,
    _simulate,
    heeds_costs,
    traffic_of,
)
from policies.evaluation.long_runs.steady import _at_load
from policies.evaluation.rollout.experiment import load_policies
from policies.packet.delays import DelayHistogram
from policies.reports.long_runs.batch_means import BINS, WARM_UP
from policies.reports.long_runs.tails import measure_tail

ROWS: list[tuple[str, int, float, int, dict[str, Any]]] = [  # the policy, n, load and slots
    ("islip", 1, 0.9, 50_000, {"arrivals": "poisson"}),
    ("islip", 1, 0.95, 200_000, {"arrivals": "poisson"}),
    ("lpf", 4, 0.8, 13_000, {}),
    ("serena", 4, 0.8, 26_000, {"arrivals": "one-per-input", "traffic": "diagonal"}),
    ("islip", 2, 0.7, 39_000, {"arrivals": "on-off", "burst": 4}),
    ("islip", 2, 0.3, 52_000, {"arrivals": "on-off", "burst": 16}),
    ("packet-max-weight", 2, 0.9, 100_000, {"costs": [[10, 1], [1, 10]]}),
    (
        "packet-cmu",
        3,
        0.7,
        100_000,
        {"costs": [[100, 1, 1], [1, 100, 1], [1, 1, 1]], "traffic": "diagonal"},
    ),
]


def measure(policy: str, n: int, load: float, slots: int, given: dict[str, Any], seeds: int) -> str:
    arguments = {"traffic": "uniform", "horizon": slots, "costs": np.ones((n, n))}
    arguments |= {"initial_queues": np.zeros((n, n))} | given
    runner = LoadRunner(partial(_at_load, arguments), load, 0, [])
    load_policies([policy], runner)
    actor, histograms, shown = runner.actor(policy), [], []
    for seed in range(seeds):
        record = _Record(slots, BINS, np.zeros(n * n), WARM_UP)
        _simulate(actor, seed, record)
        histograms.append(record.meter.histogram())
        traffic = traffic_of(actor.meter.switch, load, heeds_costs(actor))
        tail = record.summary(traffic).tail
        if tail and "delay_p99" in (found := measure_tail(tail, slots, traffic)):
            shown.append((found["delay_p99"], *found["delay_p99_ci95"]))
    truth, results = DelayHistogram.pooled(histograms).percentile(99), ["-", "-"]
    if shown:
        estimates, lows, highs = np.transpose(shown)
        low, high = np.percentile(estimates / truth, [2.5, 97.5])
        results = [f"{np.mean((lows <= truth) & (truth <= highs)):.1%}", f"{low:.2f} to {high:.2f}"]
    return " | ".join(map(str, (policy, n, load, f"{slots:,}", given, truth, len(shown), *results)))


if __name__ == "__main__":
    print("policy | n | load | slots | setting | truth | shown | cover | estimates")
    for row in ROWS:
        print(measure(*row, int(sys.argv[1]) if sys.argv[1:] else 300), flush=True)
