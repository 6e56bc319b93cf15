"""How often intervals of gaps cover the mean: python benchmarks/intervals/gap.py [FOLDER]

Many episodes of bottleneck traffic stand for the population, and samples are drawn from them with
replacement. The episodes are kept in the folder, so a second run only resamples.
"""

import sys

import numpy as np

import policies
from policies.base import Array
from policies.reports.statistics import bootstrap_interval, carrying_episodes, gaps

SWITCH = {"traffic": "bottleneck", "n": 4, "load": 0.98, "discount_rate": 0}
NAMES = ["equivariant", "ppo-equivariant"]
POPULATION, SAMPLES, SIZES = 1200, 1000, (30, 100, 200)
# Training runs are simulated: each multiplies the gaps by a factor of its own, whose mean is 1.
RUNS, RUN_SPREAD = 5, 0.2


def population(folder: str) -> list[Array]:
    report = policies.evaluate(NAMES, POPULATION, out=folder, max_episode_steps=5000, **SWITCH)
    data = report.to_dict()
    return [gaps(data["policies"][name]["costs"], data["optimum"]) for name in NAMES]


def coverage(mine: Array, other: Array | None, runs: int, size: int) -> str:
    """The share of samples whose interval covers, and the share that get the note on the tail."""
    random, covered, noted = np.random.default_rng(size), 0, 0
    differences = mine if other is None else mine - other
    for _ in range(SAMPLES):
        drawn = random.integers(POPULATION, size=size)
        factors = random.gamma(RUN_SPREAD**-2, RUN_SPREAD**2, (runs, 1)) if runs > 1 else [[1]]
        values, less = factors * mine[drawn], None if other is None else other[drawn]
        low, high = bootstrap_interval(values, less)
        covered += low <= differences.mean() <= high
        noted += bool(carrying_episodes(values.mean(axis=0) - (0 if less is None else less)))
    return f"{covered / SAMPLES:.1%} ({noted / SAMPLES:.0%} noted)"


def main(folder: str = "runs/gap_intervals") -> None:
    mine, other = population(folder)
    print(
        f"{NAMES[0]}: median {np.median(mine):.1%}, mean {mine.mean():.1%}, worst {max(mine):.0%}"
    )
    print("mean of | runs", *(f"{size} episodes" for size in SIZES), sep=" | ")
    for label, less in ((NAMES[0], None), (" less ".join(NAMES), other)):
        for runs in (1, RUNS):
            cells = (coverage(mine, less, runs, size) for size in SIZES)
            print(label, runs, *cells, sep=" | ", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
