"""Steady-state means of one long run by batch means, with intervals and a verdict on stability.

A run is cut into 100 equal bins, and the first 20 are dropped as warm-up.
"""

import numpy as np
from msgspec.structs import replace

from ...base import Array
from ..metrics import Batches, measure_long_run, ratio_estimate
from ..records import Estimate, Steady
from .stability import MINIMUM_SLOTS, Traffic, grows, rounded_up, slots_to_judge, slots_to_relax

BINS, WARM_UP = 100, 20
COLUMNS = SLOTS, COST, HELD, SERVED = range(4)  # sums over a bin
# Pairs of a lag-1 autocorrelation of bins and the most batches that it allows. Each batch then
# lasts about six autocorrelation times or more; shorter ones would make intervals too narrow.
_BATCHES = ((0.4, 20), (0.6, 10), (0.78, 5))


def summarise_run(bins: Array, lengths: Array, traffic: Traffic) -> Steady:
    """Estimate a run's mean cost, delay and throughput, and decide whether it is stable.

    `bins` has the sums of `COLUMNS` over each bin, and `lengths` each queue's length at each bin's
    end. Cost and delay are None unless `stable` is True. If the run is too short to tell, `stable`
    is None and `slots_needed` suggests a length.
    """
    slots, needed = int(bins[:, SLOTS].sum()), traffic.minimum_slots
    if slots < MINIMUM_SLOTS:
        return Steady(None, None, None, None, needed)
    kept = bins[WARM_UP:]
    costs = kept[:, COST] / kept[:, SLOTS]
    correlation, used = _run_correlation(bins), batches_used(bins, traffic)
    sums = kept.reshape(used, -1, len(COLUMNS)).sum(axis=1)
    batches = Batches(
        sums[:, SLOTS], sums[:, COST], sums[:, HELD], sums[:, SERVED], len(traffic.rates)
    )
    run = Steady(None, None, None, None, cost_batches=costs.tolist())
    run = replace(run, **measure_long_run(batches, stable=False))
    if grows(lengths, slots, traffic):
        return replace(run, stable=False)
    if not _batch_count(correlation):  # a correlation falls geometrically with the bins' length
        needed = max(needed, int(slots * np.log(_BATCHES[0][0]) / np.log(correlation)))
    # Only the warm-up decides this. The kept bins would pass the runs whose queues stayed low.
    if traffic.costs is not None and slots_to_relax(lengths[:WARM_UP], traffic) > slots:
        # The advice has a margin, since the next warm-up will differ. It has a limit, since the
        # estimate for a queue that is still filling grows with the run.
        advice = 2 * slots_to_relax(lengths[WARM_UP:], traffic)
        needed = max(needed, int(np.clip(advice, 2 * slots, 100 * slots)))
    if slots >= traffic.minimum_slots:
        needed = max(needed, slots_to_judge(lengths, slots, traffic) or 0)
        if not batches.served.all():
            needed = max(needed, 10 * slots)
    if needed > slots:
        return replace(run, slots_needed=rounded_up(needed))
    return replace(run, stable=True, **measure_long_run(batches, stable=True))


def batches_used(bins: Array, traffic: Traffic) -> int:
    """The number of batches that a run's intervals come from."""
    # A cheap queue's rare, long excursions make short batches skewed, however uncorrelated.
    count = _batch_count(_run_correlation(bins))
    return count if count and traffic.costs is None else 5


def with_minimum_length(run: Steady, slots: int, minimum: int) -> Steady:
    """Apply a minimum run length to a result that an earlier version stored.

    A run that was long enough and had a verdict is returned as it is. Any other keeps only its
    throughput: verdict, cost and delay become None, and `slots_needed` suggests a length. The bins
    were not stored, so it cannot be judged again.
    """
    if run.stable is not None and slots >= minimum:
        return run
    needed = max(minimum, run.slots_needed or (4 * slots if run.stable is None else 0))
    return Steady(None, None, None, run.throughput, rounded_up(needed))


def paired_difference(first: Array, second: Array) -> Estimate:
    """The mean excess of one run's bins over another's, on the same arrivals.

    Batches are long enough for each run and for their difference.
    """
    correlation = max(map(_correlation, (first, second, first - second)))
    batches = (first - second).reshape(_batch_count(correlation) or 5, -1).mean(axis=1)
    return ratio_estimate(batches, np.ones_like(batches))


def _batch_count(correlation: float) -> int | None:
    """The most batches that this lag-1 autocorrelation of bins allows. None if it is too high."""
    return next((count for most, count in _BATCHES if correlation <= most), None)


def _run_correlation(bins: Array) -> float:
    kept = bins[WARM_UP:]
    return max(_correlation(kept[:, column] / kept[:, SLOTS]) for column in (COST, HELD))


def _correlation(values: Array) -> float:
    """The lag-1 autocorrelation, or 0 for a constant series."""
    centred = values - values.mean()
    if np.abs(centred).max() <= 1e-12 * abs(values.mean()):
        return 0.0
    return float(centred[1:] @ centred[:-1] / (centred @ centred))
