"""The paper's Algorithm 4 in compiled code, for its path and its cost from any state.

An epoch ends when a queue empties, which lowers that queue's limit from 1 to λ. Nothing else
changes, so the last epoch's flow and dual variables are repaired rather than found afresh.
"""

import math

import numpy as np

from .checks import Array
from .compiled import allocating_kernel, kernel
from .solvers.network_simplex import arc_between, change_limit, repair, solve, write_rates
from .solvers.spanning_tree import PARENT, ROWS, Table
from .solvers.transport import add_tie_break

MAX_PATH_PORTS = 64  # a path has more than n² epochs of n² numbers each
HELD = 1e-12  # a rate this close to λ is λ: otherwise rounding would refill an empty queue
TOGETHER = 1e-12  # queues whose emptying times differ by this share empty at once
_EPOCHS_PER_QUEUE = 1000  # more than this is a cycle made by rounding
# The rows of the scratch array, which has a column for each queue.
WEIGHTS, LIMITS, RATES, QUEUES, OUTFLOW = range(5)


@allocating_kernel
def first_epoch(n: int, queues: Array, arrivals: Array, costs: Array) -> tuple[Array, Table, Table]:
    """Make the scratch arrays for a path, and find its first rates. All matrices are flat."""
    work = np.empty((5, n * n))
    arcs, tree = np.empty((2, n * n), np.int64), np.empty((ROWS, 2 * n + 2), np.int64)
    for k in range(n * n):
        work[WEIGHTS, k], work[QUEUES, k] = costs[k], queues[k]
        work[LIMITS, k] = 1.0 if queues[k] > 0 else arrivals[k]
    add_tie_break(work[WEIGHTS])
    solve(n, work[WEIGHTS], work[LIMITS], arcs, tree)
    write_rates(n, work[LIMITS], arcs, tree, work[RATES])
    return work, arcs, tree


@kernel
def epoch_length(n: int, arrivals: Array, work: Array, tree: Table) -> float:
    """The time until a queue empties, or infinity. It also sets each queue's net outflow.

    Only queues in the tree can fall: any other is served at 0, or is empty and served at λ.
    """
    for k in range(n * n):
        net = work[RATES, k] - arrivals[k]
        still = (abs(net) <= HELD) | ((work[QUEUES, k] == 0) & (net > 0))
        work[OUTFLOW, k] = 0.0 if still else net
    length = np.inf
    for port in range(2 * n):
        k = arc_between(n, port, tree[PARENT, port])
        if k < n * n and work[OUTFLOW, k] > 0:
            length = min(length, work[QUEUES, k] / work[OUTFLOW, k])
    return length


@kernel
def next_epoch(
    n: int, length: float, arrivals: Array, work: Array, arcs: Table, tree: Table
) -> None:
    """Move the queues to the epoch's end, and find the rates that follow."""
    limits, queues, outflow = work[LIMITS], work[QUEUES], work[OUTFLOW]
    for port in range(2 * n):
        k = arc_between(n, port, tree[PARENT, port])
        if k >= n * n:
            continue
        if outflow[k] > 0 and queues[k] / outflow[k] <= length * (1 + TOGETHER):
            queues[k] = outflow[k] = 0.0
            change_limit(n, k, arrivals[k], limits, tree)
        elif outflow[k] < 0 and limits[k] < 1:
            change_limit(n, k, 1.0, limits, tree)
    for k in range(n * n):
        queues[k] -= length * outflow[k]
        limits[k] = 1.0 if outflow[k] < 0 else limits[k]  # one that fills is no longer empty
    if not repair(n, limits, arcs, tree):
        solve(n, work[WEIGHTS], limits, arcs, tree)
    write_rates(n, limits, arcs, tree, work[RATES])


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
    """Algorithm 4's cost from these queues on, in steps of dt. NaN if it never drains.

    Steps meet the exact path at their ends, so the cost is a weighted sum of c·q at multiples of
    dt. Within an epoch c·q is linear, and that sum has a closed form.
    """
    work, arcs, tree = first_epoch(n, queues, arrivals, costs)
    z = discount_rate * dt
    first, later, time, counted = 0.0, 0.0, 0.0, 0.0
    for epoch in range(_EPOCHS_PER_QUEUE * n * n):
        length, level, fall = epoch_length(n, arrivals, work, tree), 0.0, 0.0
        count = np.floor((time + length) / dt) - counted
        if epoch == 0 or count > 0:
            for k in range(n * n):
                level += costs[k] * work[QUEUES, k]
                fall += costs[k] * work[OUTFLOW, k]
        if epoch == 0:
            first = level
        if length == np.inf:
            total = start_weight * first + (end_weight + math.exp(-z) * start_weight) * later
            return total if level == 0 else np.nan
        if count > 0:
            weight, mean = _geometric(z, count)
            since = (counted + 1 + mean) * dt - time
            later += math.exp(-z * counted) * weight * max(level - fall * since, 0.0)
        time, counted = time + length, counted + count
        next_epoch(n, length, arrivals, work, arcs, tree)
    return np.nan


@allocating_kernel
def algorithm4_step(n: int, queues: Array, arrivals: Array, costs: Array, dt: float) -> Array:
    """The mean of Algorithm 4's rates over the next dt."""
    work, arcs, tree = first_epoch(n, queues, arrivals, costs)
    served, left = np.zeros(n * n), dt
    for _ in range(_EPOCHS_PER_QUEUE * n * n):
        length = epoch_length(n, arrivals, work, tree)
        for k in range(n * n):
            served[k] += min(length, left) * (arrivals[k] + work[OUTFLOW, k])
        left -= length
        if left <= 0:
            return served / dt
        next_epoch(n, length, arrivals, work, arcs, tree)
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
    """Write the times at which Algorithm 4's rates change, with the queues and rates there.

    Returns their number, even if the arrays had room for fewer, or 0 if it never drains. With a
    dt, the times are the multiples of dt on either side of each change, and `rates` means nothing.
    """
    work, arcs, tree = first_epoch(n, queues, arrivals, costs)
    time, last, count = 0.0, -1.0, 0
    for _ in range(_EPOCHS_PER_QUEUE * n * n):
        length = epoch_length(n, arrivals, work, tree)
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
        next_epoch(n, length, arrivals, work, arcs, tree)
    return 0
