"""The arrival times of the packets that wait in many first-in-first-out queues.

Each queue is a linked list in one shared pool of nodes. A node holds the packets that came to one
queue in one slot, and is used again once they have left, so the pool grows with the backlog only.

Kernels cannot make arrays and check no bounds. So before a kernel calls `push` up to k times,
replace the queues by `with_room(fifo, k)`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fluidswitch_env.model.compiled import kernel

Integers = NDArray[np.int64]
NONE = -1  # no node
TIME, PACKETS, NEXT = range(3)  # the columns of a node
FIRST, LAST = range(2)  # the columns of a queue's ends
_FIRST_FREE, _FREE_NODES = range(2)


class Fifo(NamedTuple):
    nodes: Integers  # a row for each node; a free one has no packets
    ends: Integers  # a row for each queue; FIRST is NONE where it is empty
    free: Integers  # the first free node, and how many there are


def empty_fifo(queues: int) -> Fifo:
    nodes, ends = np.zeros((0, 3), np.int64), np.full((queues, 2), NONE, np.int64)
    return Fifo(nodes, ends, np.array([NONE, 0], np.int64))


def with_room(fifo: Fifo, pushes: int) -> Fifo:
    """The same queues, with room for so many calls of `push`. Stop using the old `fifo`."""
    old, free = len(fifo.nodes), int(fifo.free[_FREE_NODES])
    if pushes <= free:
        return fifo
    added = max(pushes - free, old // 2)
    nodes = np.zeros((old + added, 3), np.int64)
    nodes[:old] = fifo.nodes
    nodes[old:, NEXT] = np.arange(old + 1, old + added + 1)
    nodes[-1, NEXT] = fifo.free[_FIRST_FREE]
    return Fifo(nodes, fifo.ends, np.array([old, free + added], np.int64))


@kernel
def push(fifo: Fifo, queue: int | np.uint64, time: int, packets: int) -> None:
    """Put one or more packets, which arrived at `time`, at the back of a queue."""
    nodes, ends, free = fifo
    node, first, last = free[_FIRST_FREE], ends[queue, FIRST], ends[queue, LAST]
    free[_FIRST_FREE] = nodes[np.uint64(node), NEXT]
    free[_FREE_NODES] -= 1
    # Whether a queue is empty is hard to predict, so this is arithmetic and not a branch.
    empty = first == NONE
    nodes[np.uint64(last + empty * (node - last)), NEXT] = node
    ends[queue, FIRST], ends[queue, LAST] = first + empty * (node - first), node
    new = nodes[np.uint64(node)]
    new[TIME], new[PACKETS], new[NEXT] = time, packets, NONE


@kernel
def room(fifo: Fifo) -> int:
    """The calls of `push` that there is room for."""
    return fifo.free[_FREE_NODES]


@kernel
def is_empty(fifo: Fifo, queue: int) -> bool:
    return fifo.ends[queue, FIRST] == NONE


@kernel
def oldest(fifo: Fifo, queue: int) -> int:
    """The arrival time of the first packet of a queue, which must not be empty."""
    return fifo.nodes[fifo.ends[queue, FIRST], TIME]


@kernel
def pop(fifo: Fifo, queue: int | np.uint64) -> int:
    """Remove the first packet of a queue, which must not be empty, and return its arrival time."""
    nodes, ends, free = fifo
    node = np.uint64(ends[queue, FIRST])
    nodes[node, PACKETS] -= 1
    if nodes[node, PACKETS] == 0:
        ends[queue, FIRST] = nodes[node, NEXT]
        nodes[node, NEXT] = free[_FIRST_FREE]
        free[_FIRST_FREE] = node
        free[_FREE_NODES] += 1
    return nodes[node, TIME]
