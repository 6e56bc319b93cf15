"""The delays of packets: a meter that follows them, and the histogram that it fills.

A packet's delay is the slot in which it is served minus the slot in which it arrived, first in
first out within its queue. A slot serves before it takes its arrivals, so the least delay is 1.
"""

import copy
import math
from collections.abc import Callable, Iterable
from fractions import Fraction

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from ..base import Array
from .kernels import delays as kernels
from .kernels.common import Ports
from .kernels.delays import BUCKETS, EXACT, Counts
from .kernels.fifo import Integers, empty_fifo, with_room

_LISTED = 1024  # packets that a kernel lists at a time: few enough to stay in the processor's cache


class DelayHistogram(msgspec.Struct, frozen=True):
    """How many packets had each delay: exact below 256 slots, and within 0.8% above.

    msgspec stores it as JSON. The mean and the maximum are exact. They and the percentiles are
    None if there is no packet.

    Example:
        >>> meter = DelayMeter([3])
        >>> meter.add(arrivals=[[0], [0], [0]], served=[[1], [1], [1]])
        >>> delays = meter.histogram()
        >>> delays.packets, delays.mean, delays.percentile(50), delays.max
        (3, 2.0, 2, 3)
    """

    # The packets in each bucket, up to the last that has any. −k stands for k empty buckets.
    counts: tuple[int, ...] = ()
    total: float = 0.0  # the sum of the delays
    max: int | None = None

    @classmethod
    def of_buckets(cls, buckets: Integers, total: float, longest: int) -> "DelayHistogram":
        used = np.flatnonzero(buckets)
        gaps = np.diff(used, prepend=-1) - 1
        counts = np.column_stack([-gaps, buckets[used]]).ravel()
        return cls(tuple(counts[counts != 0].tolist()), total, longest if len(used) else None)

    @classmethod
    def pooled(cls, histograms: Iterable["DelayHistogram"]) -> "DelayHistogram":
        """The histogram of all their packets together."""
        buckets, total, longest = np.zeros(BUCKETS, np.int64), 0.0, 0
        for one in histograms:
            own = one.buckets()
            buckets[: len(own)] += own
            total, longest = total + one.total, max(longest, one.max or 0)
        return cls.of_buckets(buckets, total, longest)

    @property
    def packets(self) -> int:
        return sum(count for count in self.counts if count > 0)

    @property
    def mean(self) -> float | None:
        return self.total / self.packets if self.counts else None

    def percentile(self, percent: float) -> int | None:
        """The least delay that at least this share of the packets did not exceed."""
        if not 0 <= percent <= 100:
            raise ValueError(f"percent: expected a number from 0 to 100, found {percent!r}")
        if not self.counts:
            return None
        rank = max(math.ceil(Fraction(str(percent)) * self.packets / 100), 1)  # free of rounding
        return int(self.delays()[np.searchsorted(self.buckets().cumsum(), rank)])

    def buckets(self) -> Integers:
        """The packets in each bucket, up to the last that has any."""
        counts = np.array(self.counts, np.int64)
        return np.repeat(np.maximum(counts, 0), np.maximum(-counts, 1))

    def delays(self) -> Integers:
        """The longest delay that each of `buckets()` may hold."""
        bucket, half = np.arange(len(self.buckets())), EXACT // 2
        halvings = np.maximum(bucket // half - 1, 0)
        return np.minimum(((bucket - halvings * half + 1) << halvings) - 1, self.max or 0)


class DelayMeter:
    """Follows each packet of a switch from its arrival to its service.

    The packets of `initial_queues` count as having arrived in the slot before the first. With
    `count_initial=False` they hold up later packets, but their own delays are left out. Memory
    grows with the backlog, and not with the number of slots.
    """

    def __init__(self, initial_queues: ArrayLike, count_initial: bool = True) -> None:
        queues = _packets("initial_queues", initial_queues).ravel()
        self._fifo = with_room(empty_fifo(len(queues)), int(np.count_nonzero(queues)))
        kernels.take_arrivals(self._fifo, queues, -1)
        self._slots = 0
        packets, longest = np.zeros(len(queues), np.int64), np.zeros(1, np.int64)
        buckets, since = np.zeros(BUCKETS, np.int64), -1 if count_initial else 0
        self._counts = Counts(buckets, packets, np.zeros(len(queues)), longest, since)
        self._scratch = np.empty(max(len(queues), _LISTED), np.int64)

    def add(self, arrivals: ArrayLike, served: ArrayLike) -> None:
        """Take the next slots: the packets that came to and left each queue, slots × n² each."""
        came, left = _packets("arrivals", arrivals), _packets("served", served)
        size = len(self._fifo.ends)
        if came.ndim != 2 or came.shape[1] != size or left.shape != came.shape:
            raise ValueError(
                f"arrivals, served: expected slots × {size} each, "
                f"found {came.shape} and {left.shape}"
            )
        self._fifo = with_room(self._fifo, int(np.count_nonzero(came)))
        played = kernels.follow(self._fifo, self._counts, self._slots, came, left)
        self._slots += played
        if played < len(came):
            raise ValueError(f"served: slot {self._slots} serves a packet that is not in its queue")

    def add_matchings(self, arrivals: Array, matchings: Ports) -> None:
        """Like `add`, for the arrivals and the log of a compiled rule, which are not checked."""
        self._follow(kernels.follow_matchings, arrivals, matchings)

    def add_outputs(self, outputs: Ports, matchings: Ports) -> None:
        """Like `add_matchings`, from the output of each input's one packet, or −1 for none."""
        self._follow(kernels.follow_outputs, outputs, matchings)

    def _follow(self, kernel: Callable[..., int], came: Array | Ports, matchings: Ports) -> None:
        while len(came):
            self._fifo = with_room(self._fifo, len(self._scratch))
            played = kernel(self._fifo, self._counts, self._slots, came, matchings, self._scratch)
            self._slots += played
            came, matchings = came[played:], matchings[played:]

    def served_buckets(self) -> Integers:
        """The histogram's `buckets()` for only the packets that have been served."""
        return self._counts.buckets[: kernels.bucket_of(self._counts.longest[0]) + 1].copy()

    def queue_means(self) -> Array:
        """Each queue's mean delay, as `histogram` counts it. It is NaN without a packet."""
        counts = self._with_waiting()
        means: Array = counts.totals / np.where(counts.packets > 0, counts.packets, np.nan)
        return means

    def histogram(self) -> DelayHistogram:
        """The delays so far. A packet that still waits counts with its wait so far.

        That is the latest slot minus the slot of its arrival. So the delays add up to the backlog
        summed over the starts of the slots, which is Little's law.
        """
        counts = self._with_waiting()
        total, longest = float(counts.totals.sum()), int(counts.longest[0])
        return DelayHistogram.of_buckets(counts.buckets, total, longest)

    def _with_waiting(self) -> Counts:
        counts = copy.deepcopy(self._counts)
        kernels.count_waiting(self._fifo, counts, self._slots - 1)
        return counts


def _packets(name: str, values: ArrayLike) -> Array:
    packets = np.ascontiguousarray(values, dtype=np.float64)
    good = (packets >= 0) & (packets < 2.0**63) & (packets == np.floor(packets))
    if not good.all():
        raise ValueError(f"{name}: expected whole numbers of packets, found {packets[~good][0]:g}")
    return packets
