"""The paper's Algorithm 4 in compiled code, for its path and its cost from any state.

An epoch ends when a queue empties, which lowers that queue's limit from 1 to λ. Nothing else
changes, so the last epoch's flow and prices are repaired rather than found afresh.
"""

import math

import numpy as np
from numpy.typing import NDArray

from .checks import Array
from .compiled import allocating_kernel, kernel
from .transport import NOTHING, add_tie_break, fill

MAX_PATH_PORTS = 64  # a path has more than n² epochs of n² numbers each
HELD = 1e-12  # a rate this close to λ is λ: otherwise rounding would refill an empty queue
TOGETHER = 1e-12  # queues whose emptying times differ by this share empty at once
_EPOCHS_PER_QUEUE = 1000  # more than this is a cycle made by rounding
Links = NDArray[np.int64]
# The rows of the scratch array, which has a column for each queue.
WEIGHTS, LIMITS, RATES, QUEUES, OUTFLOW = range(5)


@kernel
def _detour(n: int, source: int, target: int, work: Array, ports: Array, links: Links) -> None:
    """Dijkstra on reduced weights from an input to an output, which leaves the path tight.

    Node 2n is a hub that stands for spare capacity: flow to it from an input, or from it to an
    output, idles that port and costs its price. Flow the other way uses up what is spare.
    """
    weights, limits, rates = work[WEIGHTS], work[LIMITS], work[RATES]
    price, spare, distance, previous, done = ports[0], ports[1], ports[2], links[0], links[1]
    hub = 2 * n
    for node in range(hub + 1):
        distance[node], done[node] = np.inf, 0
    for port in range(hub):
        price[port] = max(price[port], 0.0)  # one below 0 by rounding would close a cycle
    node, distance[source] = source, 0.0
    while node != target:
        done[node], here = 1, distance[node]
        if node < n:
            for j in range(n):
                k = node * n + j
                there = here + max(price[node] + price[n + j] - weights[k], 0.0)
                if there < distance[n + j] and limits[k] - rates[k] > NOTHING:
                    distance[n + j], previous[n + j] = there, node
            if here + price[node] < distance[hub]:
                distance[hub], previous[hub] = here + price[node], node
        elif node < hub:
            for i in range(n):
                k = i * n + node - n
                there = here + max(weights[k] - price[i] - price[node], 0.0)
                if there < distance[i] and rates[k] > NOTHING:
                    distance[i], previous[i] = there, node
            if spare[node] > NOTHING and here < distance[hub]:
                distance[hub], previous[hub] = here, node
        else:
            for port in range(hub):
                there = here + price[port] if port >= n else here
                if there < distance[port] and (port >= n or spare[port] > NOTHING):
                    distance[port], previous[port] = there, hub
        node = target
        for other in range(hub + 1):
            if distance[other] < distance[node] and not done[other]:
                node = other
    length = distance[target]
    hub_shift = length - distance[hub] if done[hub] else 0.0
    for port in range(hub):
        shift = (length - distance[port] if done[port] else 0.0) - hub_shift
        price[port] += shift if port >= n else -shift


@kernel
def _lower_limit(n: int, queue: int, limit: float, work: Array, ports: Array, links: Links) -> None:
    """Keep the rates the best ones, by sending what the queue gives up along shortest detours."""
    limits, rates, spare, previous = work[LIMITS], work[RATES], ports[1], links[0]
    excess = rates[queue] - limit
    limits[queue], rates[queue] = limit, min(rates[queue], limit)
    source, target, hub = queue // n, n + queue % n, 2 * n
    while excess > NOTHING:
        _detour(n, source, target, work, ports, links)
        amount, node = excess, target
        while node != source:
            before = previous[node]
            if node == hub or before == hub:
                if before >= n and (node == hub or node < n):
                    amount = min(amount, spare[min(node, before)])
            else:
                k = min(node, before) * n + max(node, before) - n
                amount = min(amount, limits[k] - rates[k] if node >= n else rates[k])
            node = before
        node = target
        while node != source:
            before = previous[node]
            if node == hub or before == hub:
                uses_spare = before >= n and (node == hub or node < n)
                spare[min(node, before)] += -amount if uses_spare else amount
            else:
                k = min(node, before) * n + max(node, before) - n
                rates[k] = min(rates[k] + amount, limits[k]) if node >= n else rates[k] - amount
            node = before
        excess -= amount


@allocating_kernel
def first_epoch(n: int, queues: Array, arrivals: Array, costs: Array) -> tuple[Array, Array, Links]:
    """The scratch arrays of a path, holding its first rates. All matrices are flat."""
    work = np.empty((5, n * n))
    ports, links = np.empty((3, 2 * n + 1)), np.empty((2, 2 * n + 1), np.int64)
    for k in range(n * n):
        work[WEIGHTS, k], work[QUEUES, k] = costs[k], queues[k]
        work[LIMITS, k] = 1.0 if queues[k] > 0 else arrivals[k]
    add_tie_break(work[WEIGHTS])
    fill(n, work[WEIGHTS], work[LIMITS], work[RATES], ports, links)
    return work, ports, links


@kernel
def epoch_length(arrivals: Array, work: Array) -> float:
    """The time until a queue empties, or infinity. It also sets each queue's net outflow."""
    rates, queues, outflow = work[RATES], work[QUEUES], work[OUTFLOW]
    length = np.inf
    for k in range(len(queues)):
        net = rates[k] - arrivals[k]
        outflow[k] = 0.0 if abs(net) <= HELD or (queues[k] == 0 and net > 0) else net
        if outflow[k] > 0:
            length = min(length, queues[k] / net)
    return length


@kernel
def next_epoch(
    n: int, length: float, arrivals: Array, work: Array, ports: Array, links: Links
) -> None:
    """Move the queues to the epoch's end, and find the rates that follow."""
    limits, queues, outflow = work[LIMITS], work[QUEUES], work[OUTFLOW]
    for k in range(n * n):
        empties = outflow[k] > 0 and queues[k] / outflow[k] <= length * (1 + TOGETHER)
        queues[k] = 0.0 if empties else queues[k] - length * outflow[k]
        if queues[k] > 0:
            limits[k] = 1.0  # one that has begun to fill was below its limit, so no rate moves
    for k in range(n * n):
        if queues[k] == 0 and outflow[k] > 0:
            _lower_limit(n, k, arrivals[k], work, ports, links)


@kernel
def _excess(z: float) -> float:
    """1/(e^z − 1) − 1/z, whose two terms cancel as z → 0."""
    if z < 1e-2:
        return -1 / 2 + z / 12 - z**3 / 720
    return 1 / math.expm1(z) - 1 / z


@kernel
def _geometric(z: float, count: float) -> tuple[float, float]:
    """The sum of e^(−zj) over whole j below `count`, and the mean of j under those weights."""
    total = math.expm1(-z * count) / math.expm1(-z) if z > 0 else count
    return total, _excess(z) - count * _excess(z * count)


@allocating_kernel
def algorithm4_cost(
    n: int,
    queues: Array,
    arrivals: Array,
    costs: Array,
    dt: float,
    discount_rate: float,
    start_weight: float,
    end_weight: float,
) -> float:
    """Its cost from now on, as an environment with this step charges it. NaN if it never drains.

    Steps meet the exact path at their ends, so the cost is a weighted sum of c·q at multiples of
    dt. Within an epoch c·q is linear, and that sum has a closed form.
    """
    work, ports, links = first_epoch(n, queues, arrivals, costs)
    z = discount_rate * dt
    first, later, time, counted = 0.0, 0.0, 0.0, 0.0
    for epoch in range(_EPOCHS_PER_QUEUE * n * n):
        length, level, fall = epoch_length(arrivals, work), 0.0, 0.0
        for k in range(n * n):
            level += costs[k] * work[QUEUES, k]
            fall += costs[k] * work[OUTFLOW, k]
        if epoch == 0:
            first = level
        if length == np.inf:
            total = start_weight * first + (end_weight + math.exp(-z) * start_weight) * later
            return total if level == 0 else np.nan
        count = np.floor((time + length) / dt) - counted
        if count > 0:
            weight, mean = _geometric(z, count)
            since = (counted + 1 + mean) * dt - time
            later += math.exp(-z * counted) * weight * max(level - fall * since, 0.0)
        time, counted = time + length, counted + count
        next_epoch(n, length, arrivals, work, ports, links)
    return np.nan


@allocating_kernel
def algorithm4_step(n: int, queues: Array, arrivals: Array, costs: Array, dt: float) -> Array:
    """The mean of its rates over the next dt."""
    work, ports, links = first_epoch(n, queues, arrivals, costs)
    served, left = np.zeros(n * n), dt
    for _ in range(_EPOCHS_PER_QUEUE * n * n):
        length = epoch_length(arrivals, work)
        for k in range(n * n):
            served[k] += min(length, left) * (arrivals[k] + work[OUTFLOW, k])
        left -= length
        if left <= 0:
            return served / dt
        next_epoch(n, length, arrivals, work, ports, links)
    return served * np.nan


@allocating_kernel
def record_path(
    n: int,
    queues: Array,
    arrivals: Array,
    costs: Array,
    dt: float,
    times: Array,
    path: Array,
    rates: Array,
) -> int:
    """Write the times of its turns, with the queues and rates there, as far as there is room.

    Returns their number, or 0 if it never drains. With a dt, they are the multiples of dt on
    either side of each turn, and the rates are of no use.
    """
    work, ports, links = first_epoch(n, queues, arrivals, costs)
    time, last, count = 0.0, -1.0, 0
    for _ in range(_EPOCHS_PER_QUEUE * n * n):
        length = epoch_length(arrivals, work)
        end = time + length
        nodes = (np.ceil(time / dt), np.floor(end / dt)) if dt else (time, time)
        for node in nodes:
            moment = node * dt if dt else node
            if node == np.inf or (dt and nodes[0] > nodes[1]):
                continue
            if dt and node == last:
                count -= 1  # for a turn on the grid, the later epoch has the exact zeros
            if count < len(path):
                times[count] = moment
                for k in range(n * n):
                    path[count, k] = max(work[QUEUES, k] - (moment - time) * work[OUTFLOW, k], 0.0)
            if count < len(rates):
                for k in range(n * n):
                    rates[count, k] = arrivals[k] if work[OUTFLOW, k] == 0 else work[RATES, k]
            last, count = node, count + 1
            if not dt:
                break
        if length == np.inf:
            return 0 if work[QUEUES].any() else count
        time = end
        next_epoch(n, length, arrivals, work, ports, links)
    return 0
