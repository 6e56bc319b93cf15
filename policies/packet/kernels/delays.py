"""Following packets through their queues, and counting their delays."""

from typing import NamedTuple

import numpy as np

from fluidswitch_env.model.compiled import kernel

from ...base import Array
from .common import Ports
from .fifo import FIRST, NEXT, NONE, PACKETS, TIME, Fifo, Integers, is_empty, pop, push, room

# A delay below EXACT has a bucket of its own. Above, each doubling has EXACT / 2 buckets, so the
# delays in one differ by under 0.8%. Stored histograms depend on this number.
EXACT = 256
BUCKETS = EXACT + 55 * EXACT // 2  # for any delay below 2⁶³
_QUEUE_BITS = 32  # a listed packet is one number: its slot, and in so many bits its queue


class Counts(NamedTuple):
    """The delays that have been counted."""

    buckets: Integers  # the packets in each bucket
    packets: Integers  # by queue
    totals: Array  # the sum of the delays, by queue
    longest: Integers  # one number
    since: int  # packets that arrived before this slot are left out


@kernel
def bucket_of(delay: int) -> int:
    halvings = 0
    while delay >= EXACT:
        delay >>= 1
        halvings += 1
    return halvings * (EXACT // 2) + delay


@kernel
def _count(counts: Counts, queue: int | np.uint64, arrived: int, time: int, packets: int) -> None:
    if arrived >= counts.since:
        delay = time - arrived
        counts.buckets[np.uint64(bucket_of(delay))] += packets
        counts.packets[queue] += packets
        counts.totals[queue] += float(delay) * packets
        if delay > counts.longest[0]:
            counts.longest[0] = delay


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
                _count(counts, queue, pop(fifo, queue), start + slot, 1)
        take_arrivals(fifo, arrivals[slot], start + slot)
    return len(arrivals)


# The kernels below take as many slots at a time as `listed`, a scratch array, has room for. They
# list those slots' packets first, which spares a branch for each queue that would be hard to
# predict. All of them arrive before any leaves, which changes no queue's order.


@kernel
def _entry(slot: int, queue: int) -> int:
    return slot << _QUEUE_BITS | queue


@kernel
def _slot_and_queue(entry: int) -> tuple[int, np.uint64]:
    return entry >> _QUEUE_BITS, np.uint64(entry & (1 << _QUEUE_BITS) - 1)


@kernel
def _serve(fifo: Fifo, counts: Counts, start: int, matchings: Ports, listed: Integers) -> None:
    n, count = matchings.shape[1], 0
    for slot in range(len(matchings)):
        for i in range(n):
            listed[np.uint64(count)] = _entry(slot, i * n + matchings[slot, i])
            count += matchings[slot, i] < n
    for k in range(count):
        slot, queue = _slot_and_queue(listed[k])
        _count(counts, queue, pop(fifo, queue), start + slot, 1)


@kernel
def follow_matchings(
    fifo: Fifo, counts: Counts, start: int, arrivals: Array, matchings: Ports, listed: Integers
) -> int:
    """Like `follow`, for a `Slots.log`. It stops early if it needs room."""
    length = len(listed) // arrivals.shape[1]
    for first in range(0, len(arrivals), length):
        if room(fifo) < len(listed):
            return first
        part, count = arrivals[first : first + length], 0
        for slot in range(len(part)):
            for queue in range(part.shape[1]):
                listed[np.uint64(count)] = _entry(slot, queue)
                count += part[slot, queue] > 0
        for k in range(count):
            slot, place = _slot_and_queue(listed[k])
            push(fifo, place, start + first + slot, int(part[np.uint64(slot), place]))
        _serve(fifo, counts, start + first, matchings[first : first + length], listed)
    return len(arrivals)


@kernel
def follow_outputs(
    fifo: Fifo, counts: Counts, start: int, outputs: Ports, matchings: Ports, listed: Integers
) -> int:
    """Like `follow_matchings`, from the output of each input's one packet, or −1 for none."""
    n = outputs.shape[1]
    length = len(listed) // n
    for first in range(0, len(outputs), length):
        if room(fifo) < len(listed):
            return first
        part, count = outputs[first : first + length], 0
        for slot in range(len(part)):
            for i in range(n):
                listed[np.uint64(count)] = _entry(slot, i * n + part[slot, i])
                count += part[slot, i] >= 0
        for k in range(count):
            slot, queue = _slot_and_queue(listed[k])
            push(fifo, queue, start + first + slot, 1)
        _serve(fifo, counts, start + first, matchings[first : first + length], listed)
    return len(outputs)


@kernel
def count_waiting(fifo: Fifo, counts: Counts, time: int) -> None:
    """Count each packet that is still in a queue, with its wait up to `time`."""
    for queue in range(len(fifo.ends)):
        node = fifo.ends[queue, FIRST]
        while node != NONE:
            _count(counts, queue, fifo.nodes[node, TIME], time, fifo.nodes[node, PACKETS])
            node = fifo.nodes[node, NEXT]
