"""The network simplex method for the transport problem.

Each input supplies 1 and each output takes 1. Flow runs through the queues, or idles a port by an
arc from that input to the root, or from the root to that output. An arc outside the spanning tree
is empty or full. More flow from a tail to a head *gains* the arc's weight (minus it, against the
arc), less the tail's dual variable, plus the head's. The duals make that 0 on the tree, and the
flow is the best when no arc gains.

Weights and flows are scaled to whole numbers, finer than float64 is near 1. So there is no
tolerance, and the rules against cycling hold exactly.
"""

import numpy as np

from ..checks import Array
from ..compiled import kernel
from .spanning_tree import (
    CHILD,
    DEPTH,
    DOWN,
    DUAL,
    MARK,
    NONE,
    PARENT,
    UP,
    VISITED,
    Table,
    link,
    list_subtree,
    rehang,
    send,
)

# A weight of 1. A gain adds up n + 1 weights at most, which fits for 256 ports.
_WEIGHT_UNIT = 2.0**54
# A flow of 1, and the capacity of an arc that only its ports limit. `repair` meets flows up to n.
_ONE, _UNLIMITED = 2**55, 2**62
_NO_GAIN = -(2**63) + 1
_BLOCK = 4  # inputs whose arcs are scanned before each pivot
_PLACES = 511  # the low bits of a bid, which say whose it is
# The rows of the arcs' table, which has a column for each queue.
WEIGHT, FULL = range(2)


@kernel
def _capacity(limit: float) -> int:
    return int(limit * _ONE) if limit < 1 else _UNLIMITED


@kernel
def arc_between(n: int, a: int, b: int) -> int:
    """The arc between two nodes. Those at the root come after the n² queues."""
    low, high = min(a, b), max(a, b)
    return low * n + high - n if high < 2 * n else n * n + low


@kernel
def _start(n: int, limits: Array, arcs: Table, tree: Table) -> None:
    """A first tree: each input in turn fills the heaviest free output that it can fill alone."""
    root = 2 * n
    for node in range(root + 1):
        tree[CHILD, node], tree[DUAL, node], tree[DEPTH, node] = NONE, 0, node < root
    for i in range(n):
        best = 0
        for j in range(n):
            free = (limits[i * n + j] >= 1) & (tree[DEPTH, n + j] == 1)
            best = max(best, _bid(arcs[WEIGHT, i * n + j], j) if free else 0)
        idle = _ONE if best == 0 else 0
        link(tree, i, root, _UNLIMITED - idle, idle)
        if best > 0:
            j = best & _PLACES
            link(tree, n + j, i, _ONE, _UNLIMITED - _ONE)
            tree[DUAL, n + j], tree[DEPTH, n + j] = -arcs[WEIGHT, i * n + j], 2
    for output in range(n, root):
        if tree[DEPTH, output] == 1:
            link(tree, output, root, _ONE, _UNLIMITED - _ONE)


@kernel
def solve(n: int, weights: Array, limits: Array, arcs: Table, tree: Table) -> None:
    """Find the best flow, by the primal method. Weights are in (0, 1.001)."""
    for k in range(n * n):
        arcs[WEIGHT, k] = int(weights[k] * _WEIGHT_UNIT) if limits[k] > 0 else -1
        arcs[FULL, k] = 0
    _start(n, limits, arcs, tree)
    i, bidder, best, scanned = 0, 0, _PLACES, 0
    while scanned < n:
        bid = _best_bid(n, i, arcs, tree)
        bidder, best = (i, bid) if bid > best else (bidder, best)
        i, scanned = i + 1 if i + 1 < n else 0, scanned + 1
        if best > _PLACES and scanned >= min(n, _BLOCK):
            _pivot(n, bidder, best & _PLACES, limits, arcs, tree)
            best, scanned = _PLACES, 0


@kernel
def _bid(gain: int, place: int) -> int:
    """A gain rounded up, with a place in its low bits. It is above _PLACES if the gain is above 0.

    The highest bid then names its own arc, so a search needs no branch and runs in vectors.
    """
    return (gain + _PLACES) & ~_PLACES | place


@kernel
def _best_bid(n: int, i: int, arcs: Table, tree: Table) -> int:
    """The highest bid of input i's queues (places 0 to n − 1), its idling (n) and output i's."""
    mine, first = tree[DUAL, i], np.uint64(i * n)
    best = max(_bid(-mine, n), _bid(tree[DUAL, n + i], n + 1))
    for j in range(n):
        k = first + np.uint64(j)  # a signed index would be tested for counting from the end
        gain = arcs[WEIGHT, k] - mine + tree[DUAL, np.uint64(n + j)]
        best = max(best, _bid(-gain if arcs[FULL, k] else gain, j))
    return best


@kernel
def _pivot(n: int, i: int, place: int, limits: Array, arcs: Table, tree: Table) -> None:
    """Send all that fits round the cycle that an arc closes, and swap it for one that blocks.

    Of several, that is the last after the cycle's highest node. Every node can then still send
    flow to the root, which rules out cycling.
    """
    if place < n:
        arc = i * n + place
        tail, head = (n + place, i) if arcs[FULL, arc] else (i, n + place)
        room, weight = _capacity(limits[arc]), arcs[WEIGHT, arc] * (1 - 2 * arcs[FULL, arc])
    else:
        tail, head = (i, 2 * n) if place == n else (2 * n, n + i)
        room, weight = _UNLIMITED, 0
    gain = weight - tree[DUAL, tail] + tree[DUAL, head]
    a, before, cut_before = tail, room, NONE
    b, after, cut_after = head, _UNLIMITED + 1, NONE
    while a != b:
        if tree[DEPTH, a] >= tree[DEPTH, b]:
            if tree[DOWN, a] < before:
                before, cut_before = tree[DOWN, a], a
            a = tree[PARENT, a]
        else:
            if tree[UP, b] <= after:
                after, cut_after = tree[UP, b], b
            b = tree[PARENT, b]
    amount = min(before, after)
    if amount > 0:
        send(tree, head, tail, amount)
    if after <= before:
        _leave(n, cut_after, arcs, tree)
        rehang(tree, cut_after, head, tail, amount, room - amount, -gain)
    elif cut_before != NONE:
        _leave(n, cut_before, arcs, tree)
        rehang(tree, cut_before, tail, head, room - amount, amount, gain)
    else:
        arcs[FULL, i * n + place] ^= 1


@kernel
def _leave(n: int, cut: int, arcs: Table, tree: Table) -> None:
    """Note whether the edge above `cut` leaves the tree full or empty."""
    arc = arc_between(n, cut, tree[PARENT, cut])
    if arc < n * n:
        arcs[FULL, arc] = tree[DOWN if cut < n else UP, cut] > 0


@kernel
def write_rates(n: int, limits: Array, arcs: Table, tree: Table, rates: Array) -> None:
    """Write the flow through each queue. One at its limit gets exactly that."""
    for k in range(n * n):
        rates[k] = limits[k] if arcs[FULL, k] else 0.0
    for port in range(2 * n):
        arc = arc_between(n, port, tree[PARENT, port])
        if arc < n * n:
            flow, room = tree[DOWN if port < n else UP, port], tree[UP if port < n else DOWN, port]
            rates[arc] = flow / _ONE if room > 0 else limits[arc]


@kernel
def change_limit(n: int, queue: int, limit: float, limits: Array, tree: Table) -> None:
    """Give a queue that is not full another limit. If its flow is above that, `repair` is due."""
    i, j = queue // n, n + queue % n
    more = _capacity(limit) - _capacity(limits[queue])
    if tree[PARENT, i] == j:
        tree[UP, i] += more
    elif tree[PARENT, j] == i:
        tree[DOWN, j] += more
    limits[queue] = limit


@kernel
def repair(n: int, limits: Array, arcs: Table, tree: Table) -> bool:
    """Bring a best flow within changed limits, by the dual method, for up to 64 ports.

    The edge that is furthest from its range leaves the tree. Its excess crosses the cut by the
    arcs that lose least, which fill up one by one, and the last of them takes its place. Only a
    pivot that loses nothing could cycle: there it gives up and returns False, and `solve` is due.
    """
    while True:
        cut, excess = NONE, 0
        for port in range(2 * n):
            over = -min(tree[UP, port], tree[DOWN, port])
            cut, excess = (port, over) if over > excess else (cut, excess)
        if cut == NONE:
            return True
        outward = 1 if tree[UP, cut] < 0 else -1
        _leave(n, cut, arcs, tree)
        for node in range(2 * n + 1):
            tree[MARK, node] = 0
        for k in range(list_subtree(tree, cut)):
            tree[MARK, tree[VISITED, k]] = outward
        while True:
            a, b, gain = _best_crossing(n, arcs, tree)
            inside, outside = (a, b) if tree[MARK, a] else (b, a)
            arc = arc_between(n, a, b)
            room = _capacity(limits[arc]) if arc < n * n else _UNLIMITED
            send(tree, outside, inside, outward * min(room, excess))
            if room >= excess:
                break
            arcs[FULL, arc] ^= 1
            excess -= room
        if gain == 0:
            return False
        up, down = (room - excess, excess) if outward > 0 else (excess, room - excess)
        rehang(tree, cut, inside, outside, up, down, outward * gain)


@kernel
def _crossing_gain(n: int, i: int, j: int, arcs: Table, tree: Table) -> int:
    """What a queue gains by carrying flow towards a lower mark, if it can."""
    k, output = np.uint64(i * n + j), np.uint64(n + j)
    gain = arcs[WEIGHT, k] - tree[DUAL, i] + tree[DUAL, output]
    usable = tree[MARK, i] - tree[MARK, output] == 1 - 2 * arcs[FULL, k]
    return (-gain if arcs[FULL, k] else gain) if usable else _NO_GAIN


@kernel
def _best_crossing(n: int, arcs: Table, tree: Table) -> tuple[int, int, int]:
    """The arc that gains most by carrying flow towards a lower mark: its ends and its gain."""
    port, best, idles = NONE, _NO_GAIN, False
    for i in range(n):
        most = _NO_GAIN
        for j in range(n):
            most = max(most, _crossing_gain(n, i, j, arcs, tree))
        port, best = (i, most) if most > best else (port, best)
    for node in range(2 * n):
        sign = 1 if node < n else -1
        gain = -sign * tree[DUAL, node] if tree[MARK, node] == sign else _NO_GAIN
        port, best, idles = (node, gain, True) if gain > best else (port, best, idles)
    if idles:
        return port, 2 * n, best
    output = 0
    for j in range(n):
        output = max(output, n + j if _crossing_gain(n, port, j, arcs, tree) == best else 0)
    return port, output, best
