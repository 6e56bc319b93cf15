"""The tail of a long run's delays, and how evenly the queues share them."""

import numpy as np

from ...base import Array
from ...packet.delays import DelayHistogram
from ...packet.kernels.fifo import Integers
from ..metrics import ratio_estimate
from ..records import Interval, Tail
from .stability import Traffic, rounded_up

PERCENTILES = {"delay_p50": 50, "delay_p99": 99, "delay_p999": 99.9}  # by the field of a `Curve`
TAIL_NUMBERS = (*PERCENTILES, "delay_max", "fairness")
TAIL_FIELDS = (*TAIL_NUMBERS, "delay_p99_ci95", "queue_delays", "delay_histogram", "tails_left_out")
# These set the run length that a percentile needs. benchmarks/intervals/tail.py tests them.
_PACKETS_BEYOND = 10
_TIMES_BEYOND = 2
_MOST_BATCHES = 10  # long delays come in rare clusters, which shorter batches would split


def summarise_tail(
    histogram: DelayHistogram, served: list[Integers], queue_delays: Array, batches: int
) -> Tail:
    """Make the record of a stable run's delays.

    `served` has, at the end of each bin after the warm-up, the histogram's buckets for the packets
    served so far. `queue_delays` is n×n, with NaN for no packet. `batches` is how many the
    interval of the run's mean has.
    """
    buckets, batches = histogram.buckets(), min(batches, _MOST_BATCHES)
    so_far = np.zeros((batches + 1, len(buckets)))
    for k in range(1, batches):
        row = served[k * len(served) // batches - 1]
        so_far[k, : len(row)] = row
    so_far[-1] = buckets  # the packets that still wait are in the last batch
    interval = percentile_interval(histogram, np.diff(so_far, axis=0), 99)
    means = [[None if np.isnan(x) else x for x in row] for row in queue_delays.tolist()]
    return Tail(histogram, interval, means)


def percentile_interval(
    histogram: DelayHistogram, batches: Array, percent: float
) -> Interval | None:
    """A percentile's 95% interval, by Woodruff's method. `batches` has each batch's buckets.

    Batch means give the error in the share of packets beyond the percentile. The interval's ends
    are the percentiles that lie so far below and above it.
    """
    if (estimate := histogram.percentile(percent)) is None:
        return None
    delays, error = histogram.delays(), 0.0
    for beyond in (delays >= estimate, delays > estimate):  # many packets can have just that delay
        share = ratio_estimate(batches[:, beyond].sum(axis=1), batches.sum(axis=1))
        error = max(error, 100 * (share.ci95[1] - share.mean))
    ends = max(percent - error, 0), min(percent + error, 100)
    low, high = (histogram.percentile(x) for x in ends)
    return float(low or 0), float(high or 0)


def slots_for_percentile(percent: float, traffic: Traffic) -> int:
    """The least run length at which a percentile is shown. It is fixed before the run.

    The share of the run that lies beyond the percentile must hold several packets, or bursts. Long
    delays come while a port's backlog is high, so that share must also last several autocorrelation
    times, summed over the busy ports.
    """
    beyond, packets = 1 - percent / 100, max(float(traffic.rates.sum()), 1e-9)
    for_packets = _PACKETS_BEYOND * traffic.dispersion / packets
    for_time = _TIMES_BEYOND * traffic.autocorrelation_time * traffic.load / packets
    return rounded_up(max(for_packets, for_time) / beyond)


def fairness(queue_delays: list[list[float | None]]) -> float | None:
    """Jain's index of the mean delays of the queues that had packets: 1 if all are equal."""
    means = np.array([mean for row in queue_delays for mean in row if mean is not None])
    return min(float(means.mean() ** 2 / (means**2).mean()), 1.0) if means.any() else None


def measure_tail(tail: Tail, slots: int, traffic: Traffic) -> dict[str, object]:
    """A run's entries for the lists of a `Curve`, by field. What is left out has no entry."""
    found: dict[str, object] = {"delay_histogram": tail.histogram, "delay_max": tail.histogram.max}
    found |= {"queue_delays": tail.queue_delays, "fairness": fairness(tail.queue_delays)}
    reasons = []
    for key, percent in PERCENTILES.items():
        if slots >= (needed := slots_for_percentile(percent, traffic)):
            found[key] = tail.histogram.percentile(percent)
        else:
            reasons.append(f"the {percent:g}th percentile, which needs {needed:,} slots")
    if "delay_p99" in found:
        found["delay_p99_ci95"] = tail.p99_ci95
    if reasons:
        found["tails_left_out"] = f"the run is too short for {', and '.join(reasons)}"
    return found
