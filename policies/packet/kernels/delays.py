"""Following packets through their queues, and counting their delays."""

from typing import NamedTuple

from fluidswitch_env.model.compiled import kernel

from ...base import Array
from .fifo import FIRST, NEXT, NONE, PACKETS, TIME, Fifo, Integers, is_empty, pop, push

# A delay below EXACT has a bucket of its own. Above, each doubling has EXACT / 2 buckets, so the
# delays in one differ by under 0.8%. Stored histograms depend on this number.
EXACT = 256
BUCKETS = EXACT + 55 * EXACT // 2  # for any delay below 2⁶³


class Counts(NamedTuple):
    """The delays that have been counted."""

    buckets: Integers  # the packets in each bucket
    packets: Integers  # by queue
    totals: Array  # the sum of the delays, by queue
    longest: Integers  # one number


@kernel
def bucket_of(delay: int) -> int:
    halvings = 0
    while delay >= EXACT:
        delay >>= 1
        halvings += 1
    return halvings * (EXACT // 2) + delay


@kernel
def _count(counts: Counts, queue: int, delay: int, packets: int) -> None:
    counts.buckets[bucket_of(delay)] += packets
    counts.packets[queue] += packets
    counts.totals[queue] += float(delay) * packets
    counts.longest[0] = max(counts.longest[0], delay)


@kernel
def take_arrivals(fifo: Fifo, arrived: Array, time: int) -> None:
    for queue in range(len(arrived)):
        if arrived[queue] > 0:
            push(fifo, queue, time, int(arrived[queue]))


@kernel
def follow(fifo: Fifo, counts: Counts, start: int, arrivals: Array, served: Array) -> int:
    """Play slots from `start` on. Return how many, which is too few if an empty queue is served."""
    for slot in range(len(arrivals)):
        for queue in range(served.shape[1]):
            for _ in range(int(served[slot, queue])):
                if is_empty(fifo, queue):
                    return slot
                _count(counts, queue, start + slot - pop(fifo, queue), 1)
        take_arrivals(fifo, arrivals[slot], start + slot)
    return len(arrivals)


@kernel
def count_waiting(fifo: Fifo, counts: Counts, time: int) -> None:
    """Count each packet that is still in a queue, with its wait up to `time`."""
    for queue in range(len(fifo.ends)):
        node = fifo.ends[queue, FIRST]
        while node != NONE:
            _count(counts, queue, time - fifo.nodes[node, TIME], fifo.nodes[node, PACKETS])
            node = fifo.nodes[node, NEXT]
