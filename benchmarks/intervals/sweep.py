"""How often a sweep's interval covers its score: python benchmarks/intervals/sweep.py [FOLDER]

A population is a table of scores, settings by seeds, and samples of seeds are drawn from it with
replacement. The real episodes are kept in the folder, so a second run only resamples.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np

import policies
from policies.base import Array
from policies.reports.sweep.score import episode_scores, score_interval

SWITCH: dict[str, Any] = {
    "traffic": "bottleneck",
    "n": 4,
    "discount_rate": 0,
    "max_episode_steps": 2000,
}
NAMES, LOADS = ["equivariant", "algorithm4-fast", "cmu"], (0.8, 0.9)
POPULATION, SAMPLES, SIZES, RUNS = 300, 400, (10, 30, 100), (1, 3, 5)
RUN_SPREAD = 0.3  # each simulated training run multiplies the gaps by a factor with this spread
COLLAPSES = 0.2  # the share of training runs that learn nothing, in the last line


def real_populations(folder: str) -> dict[str, Array]:
    each = [
        policies.evaluate(NAMES, POPULATION, out=Path(folder, str(load)), load=load, **SWITCH)
        for load in LOADS
    ]
    data = [report.to_dict() for report in each]
    return {
        name: np.array([episode_scores(d["policies"][name]["costs"], d["optimum"]) for d in data])
        for name in NAMES
    }


def synthetic_populations() -> dict[str, Array]:
    """Each has four identical settings, which is as correlated as settings can be."""
    ranks = (np.arange(1000) + 0.5) / 1000
    scores = {
        "log-normal gaps": 1 / (1 + np.random.default_rng(0).lognormal(-4, 2, 1000)),
        "3% of episodes score 0": np.where(ranks < 0.03, 0, 0.999),
        "9% of episodes score 0": np.where(ranks < 0.09, 0, 0.999),
        "half score 0": np.where(ranks < 0.5, 0, 0.999),
    }
    return {name: np.tile(values, (4, 1)) for name, values in scores.items()}


def trained(scores: Array, factors: Array) -> Array:
    """The scores, runs by settings by seeds, of training runs that multiply every gap."""
    result: Array = scores / (scores + factors[:, None, None] * (1 - scores))
    return result


def coverage(
    population: Array, runs: int, size: int, shared: bool = True, collapses: float = 0
) -> tuple[float, float]:
    """The share of samples whose interval covers the true score, and the intervals' mean width."""
    random = np.random.default_rng([runs, size])
    factors = random.gamma(RUN_SPREAD**-2, RUN_SPREAD**2, 200) if runs > 1 else np.ones(1)
    factors[: int(collapses * len(factors))] = 1e4
    agents, settings = trained(population, factors), range(len(population))
    seeds = [range(size) if shared else range(k * size, (k + 1) * size) for k in settings]
    intervals = []
    for _ in range(SAMPLES):
        chosen = agents[random.integers(len(agents), size=runs)]
        drawn = random.integers(population.shape[1], size=size * len(population))
        intervals.append(score_interval([chosen[:, k, drawn[seeds[k]]] for k in settings], seeds))
    lows, highs = np.transpose(intervals)
    truth = agents.mean()
    return float(np.mean((lows <= truth) & (truth <= highs))), float(np.mean(highs - lows))


def show(
    label: str, population: Array, runs: int, shared: bool = True, collapses: float = 0
) -> None:
    cells = (coverage(population, runs, size, shared, collapses) for size in SIZES)
    print(label, runs, *(f"{c:.1%} ({width:.3f})" for c, width in cells), sep=" | ", flush=True)


def main(folder: str = "runs/sweep_intervals") -> None:
    real = real_populations(folder)
    print("scores | runs", *(f"{size} episodes (width)" for size in SIZES), sep=" | ")
    for name, population in (real | synthetic_populations()).items():
        for runs in RUNS:
            show(name, population, runs)
    show("cmu, on seeds that the settings do not share", real["cmu"], 1, shared=False)
    for runs in RUNS[1:]:
        label = f"equivariant, if {COLLAPSES:.0%} of training runs learn nothing"
        show(label, real["equivariant"], runs, collapses=COLLAPSES)


if __name__ == "__main__":
    main(*sys.argv[1:])
