"""Every measure that a report gives of a policy, as one function each.

To add one, write its function here, list it in `EPISODE_METRICS` or `LONG_RUN_METRICS`, and declare
its key in `records.py`, with a default so that older files still load. A long run's measure then
reaches the journal, the mean over training runs, the table, the CSV and the data frame.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from ..base import Array
from .episode_delays import Delay, pooled
from .records import Estimate, Summary
from .statistics import gaps, summarise


class RowEpisodes(NamedTuple):
    """What a row of `evaluate` is measured from. The reference costs are by seed."""

    rollouts: np.ndarray  # training runs by seeds, with the fields of a `Rollout`
    seeds: Sequence[int]
    optimum: Array
    algorithm4: Array


def costs(episodes: RowEpisodes) -> list[float]:
    """Each seed's mean cost over the training runs."""
    return list(episodes.rollouts["cost"].mean(axis=0).tolist())


def drained(episodes: RowEpisodes) -> list[bool]:
    """For each seed, whether every training run emptied the switch."""
    return list(episodes.rollouts["drained"].min(axis=0).tolist())


def steps(episodes: RowEpisodes) -> list[int]:
    """Each seed's longest episode among the training runs."""
    return list(episodes.rollouts["steps"].max(axis=0).tolist())


def gap_to_optimum(episodes: RowEpisodes) -> Summary | None:
    values = gaps(episodes.rollouts["cost"], episodes.optimum)
    summary = summarise(values)
    if summary:  # an interval can reach past the gaps, but no true mean lies below the optimum
        summary.ci95 = max(summary.ci95[0], min(float(values.min()), 0.0)), summary.ci95[1]
    return summary


def gap_to_algorithm4(episodes: RowEpisodes) -> Summary | None:
    return summarise(gaps(episodes.rollouts["cost"], episodes.algorithm4))


def worst_seed(episodes: RowEpisodes) -> int:
    """The seed with the largest gap to the optimum, in any training run."""
    values = gaps(episodes.rollouts["cost"], episodes.optimum)
    return episodes.seeds[int(values.max(axis=0).argmax())]


def terminal_share(episodes: RowEpisodes) -> float:
    """The share of the total cost that is the terminal cost of truncated episodes."""
    rollouts = episodes.rollouts
    return float(rollouts["terminal_cost"].sum() / (rollouts["cost"].sum() or 1))


def delay(episodes: RowEpisodes) -> Delay | None:
    """The delays of all the packets, or None unless every episode has its own."""
    each = episodes.rollouts["delays"].ravel().tolist()
    return pooled(each, runs=len(episodes.rollouts)) if all(each) else None


# By the field of an `Entry` that each fills.
EPISODE_METRICS: dict[str, Callable[[RowEpisodes], Any]] = {
    "costs": costs,
    "drained": drained,
    "steps": steps,
    "gap_to_optimum": gap_to_optimum,
    "gap_to_algorithm4": gap_to_algorithm4,
    "worst_seed": worst_seed,
    "charged_share": terminal_share,
}
PACKET_EPISODE_METRICS: dict[str, Callable[[RowEpisodes], Any]] = {
    **EPISODE_METRICS,
    "delay": delay,
}


class Batches(NamedTuple):
    """What a long run is measured from: sums over each batch of slots, after the warm-up."""

    slots: Array
    cost: Array
    held: Array  # the backlog, summed over the slots
    served: Array
    ports: int


def mean_cost(batches: Batches) -> Estimate:
    """The holding cost per slot."""
    return ratio_estimate(batches.cost, batches.slots)


def mean_delay(batches: Batches) -> Estimate:
    """In slots, by Little's law."""
    return ratio_estimate(batches.held, batches.served)


def throughput(batches: Batches) -> Estimate:
    """The packets served per port and slot."""
    return ratio_estimate(batches.served, batches.ports * batches.slots)


class LongRunMetric(NamedTuple):
    heading: str  # of its column in the table
    compute: Callable[[Batches], Estimate]
    needs_stability: bool = True  # if so, it is None unless the run is known to be stable


# By the field of a `Steady` that each fills. A `Curve` has that field, and one ending in "_ci95".
LONG_RUN_METRICS = {
    "mean_cost": LongRunMetric("mean cost", mean_cost),
    "mean_delay": LongRunMetric("mean delay", mean_delay),
    "throughput": LongRunMetric("throughput", throughput, needs_stability=False),
}


def measure_long_run(batches: Batches, stable: bool) -> dict[str, Any]:
    """The estimates that hold for a run, by key. `stable` says that it is known to be stable."""
    return {
        key: metric.compute(batches)
        for key, metric in LONG_RUN_METRICS.items()
        if stable or not metric.needs_stability
    }


def ratio_estimate(numerators: Array, denominators: Array) -> Estimate:
    """The ratio of two totals over batches, with a 95% interval by the delta method."""
    mean = numerators.sum() / denominators.sum()
    residuals = (numerators - mean * denominators) / denominators.mean()
    half = stdtrit(len(residuals) - 1, 0.975) * residuals.std(ddof=1) / np.sqrt(len(residuals))
    return Estimate(float(mean), (float(mean - half), float(mean + half)))
