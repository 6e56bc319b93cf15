"""The unweighted projection for large switches, where few queues lie inside their limits.

As in `projection`, the rates are clip(z, 0, limits) with z_ij = a_ij − (u_i + v_j), and we ascend
the dual function by Newton steps with exact line searches, one group of linked ports at a time.
Here only the queues with a positive request and limit are visited, and Newton's system is solved
by conjugate gradients over the free queues, those with z inside their limits.

Weights would make that system ill-conditioned. And since z is computed from a, a huge request
leaves too few digits to fill a port. `projection` keeps both cases.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..checks import Array
from ..compiled import allocating_kernel, kernel
from ..ports import PORT_TOLERANCE
from .line_search import SLOPE, START, STOP, step_length

Indices = NDArray[np.uint32]  # unsigned, which spares Numba a test for negative indices

_LARGEST = 1024.0  # above this request, rounding in z comes near the ports' tolerance
# Requests above this are solved scaled down, then scaled up by this factor a stage at a time.
_STAGE = 4.0
_ROUGH = 0.1  # the ports' tolerance in every stage but the last
_FORCING = 0.02  # conjugate gradients leave at most this share of a group's error
_FIRST_SHARE = 0.6  # of the inputs' first duals is kept, so that the outputs get duals too
_MAX_ROUNDS = 200

# The rows of `work`, with a column for each port: its dual, its load less 1, its dual's change per
# unit of a move, and four vectors of conjugate gradients.
DUAL, OVERLOAD, STEP, RESIDUAL, SEARCH, PRODUCT, SCALING = range(7)


class Queues(NamedTuple):
    """The queues that can be served, each listed under both its ports."""

    first: Indices  # a port's queues are those from first[port] to first[port + 1] − 1
    other: Indices  # the queue's other port
    request: Array
    limit: Array


class Group(NamedTuple):
    """Ports that free queues link."""

    ports: Indices
    first: Indices  # where each member's links start
    links: Indices  # the other port of each free queue


@kernel
def _list_queues(n: int, requested: Array, limits: Array, scale: float, queues: Queues) -> None:
    count = 0
    for port in range(2 * n):
        queues.first[port] = count
        k, stride, offset = (port * n, 1, n) if port < n else (port - n, n, 0)
        for other in range(offset, offset + n):
            # Writing every entry, and counting only some, is faster than a branch.
            queues.other[count] = other
            queues.request[count], queues.limit[count] = requested[k] * scale, limits[k]
            count += (requested[k] > 0) & (limits[k] > 0)
            k += stride
    queues.first[2 * n] = count


@kernel
def _gather(
    root: int, alone: bool, queues: Queues, work: Array, seen: NDArray[np.bool_], group: Group
) -> tuple[int, bool]:
    """List the root and, unless `alone`, the linked ports with positive duals. Measure their loads.

    Returns the group's size, and whether it is grounded: whether a free queue leads out of it.
    """
    dual = work[DUAL]
    group.ports[0], seen[root] = root, True
    member, size, count, grounded = 0, 1, 0, False
    while member < size:
        port, load = group.ports[member], 0.0
        own, group.first[member] = dual[port], count
        for k in range(queues.first[port], queues.first[port + 1]):
            other = queues.other[k]
            z = queues.request[k] - (own + dual[other])
            rate = min(max(z, 0.0), queues.limit[k])
            load += rate
            group.links[count] = other
            count += rate == z
        work[OVERLOAD, port] = load - 1
        for k in range(group.first[member], count):
            other = group.links[k]
            if alone or dual[other] == 0:
                grounded = True
            elif not seen[other]:
                group.ports[size], seen[other] = other, True
                size += 1
        member += 1
    group.first[size] = count
    return size, grounded


@kernel
def _newton_step(size: int, group: Group, work: Array, tolerance: float) -> None:
    """Solve for the steps that take the group's residuals to within `tolerance` of 0.

    This is conjugate gradients, scaled by each port's count of free queues. A port whose dual
    would turn negative stops at 0, and the search starts again without it.
    """
    dual, step, residual, search = work[DUAL], work[STEP], work[RESIDUAL], work[SEARCH]
    product, scaling, ports = work[PRODUCT], work[SCALING], group.ports[:size]
    norm, kept = 0.0, 0.0
    for member in range(size):
        port = ports[member]
        scaling[port] = 1 / (group.first[member + 1] - group.first[member])
        norm += scaling[port] * residual[port] ** 2
    for _ in range(4 * size):
        for port in ports:
            search[port] = scaling[port] * residual[port] + kept * search[port]
        curvature, room, blocker = 0.0, np.inf, -1
        for member in range(size):
            port, start, stop = ports[member], group.first[member], group.first[member + 1]
            total = (stop - start) * search[port]
            for k in range(start, stop):
                total += search[group.links[k]]
            product[port] = total
            curvature += total * search[port]
            if max(dual[port] + step[port], 0.0) < -room * search[port]:
                room, blocker = max(dual[port] + step[port], 0.0) / -search[port], port
        if not curvature > 0:
            break
        length = min(norm / curvature, room)
        if length == room:
            scaling[blocker] = 0.0
        previous, norm, error = norm, 0.0, 0.0
        for port in ports:
            step[port] += length * search[port]
            residual[port] = residual[port] - length * product[port] if scaling[port] > 0 else 0.0
            norm += scaling[port] * residual[port] ** 2
            error = max(error, abs(residual[port]))
        if error <= tolerance:
            break
        kept = 0.0 if length == room else norm / previous
    for port in ports:
        search[port] = 0.0


@kernel
def _move(
    n: int, ports: Indices, furthest: float, queues: Queues, work: Array, ramps: Array
) -> None:
    """Move these duals along their steps while the dual function rises and none is negative."""
    dual, step = work[DUAL], work[STEP]
    excess = 0.0
    for port in ports:
        excess += step[port] * work[OVERLOAD, port]
        if dual[port] + furthest * step[port] < 0:
            furthest = dual[port] / -step[port]
    count, slope = 0, 0.0
    for port in ports:
        own_dual, own_step, output = dual[port], step[port], port >= n
        if own_step == 0:
            continue
        for k in range(queues.first[port], queues.first[port + 1]):
            other, limit = queues.other[k], queues.limit[k]
            z, change = queues.request[k] - (own_dual + dual[other]), own_step + step[other]
            low, high = min(z, z - furthest * change), max(z, z - furthest * change)
            # A queue between two moving ports is counted with its input.
            met = (high > 0) & (low < limit) & ~(output & (step[other] != 0))
            always_free = met & (low > 0) & (high < limit)
            slope += always_free * change * change
            ramps[count, START], ramps[count, STOP], ramps[count, SLOPE] = z - limit, z, change
            count += met & ~always_free
    for r in range(count):
        change = ramps[r, SLOPE]
        full, empty = ramps[r, START] / change, ramps[r, STOP] / change
        ramps[r, START], ramps[r, STOP] = min(full, empty), max(full, empty)
        ramps[r, SLOPE] = change * change
    ramps[count, START], ramps[count, STOP], ramps[count, SLOPE] = 0.0, furthest, slope
    t = step_length(count + 1, ramps, excess, furthest) if excess > 0 else 0.0
    for port in ports:
        moved = dual[port] + t * step[port]
        dual[port] = moved if moved > 1e-14 * dual[port] else 0.0  # rounding must not miss 0
        step[port] = 0.0


@kernel
def _choose_steps(
    n: int, size: int, grounded: bool, tolerance: float, group: Group, work: Array
) -> float:
    """Set the group's steps. Returns how far along them to search, or 0 if its loads are right."""
    ports = group.ports[:size]
    error = imbalance = 0.0
    for port in ports:
        overload = work[OVERLOAD, port]
        error = max(error, abs(overload) if work[DUAL, port] > 0 else overload)
        imbalance += overload if port < n else -overload
    if error <= tolerance:
        return 0.0
    if size == 1 or (not grounded and abs(imbalance) > tolerance / 2):
        # This direction changes no queue inside the group, and Newton's system has no solution.
        for port in ports:
            work[STEP, port] = 1.0 if (port < n) == (imbalance > 0) else -1.0
        return 2 * error / group.first[1] if size == 1 and grounded else _LARGEST
    share = 0.0 if grounded else imbalance / size
    for port in ports:
        work[RESIDUAL, port] = work[OVERLOAD, port] - (share if port < n else -share)
    _newton_step(size, group, work, max(error * min(error, _FORCING), tolerance / 8))
    return 2.0


@allocating_kernel
def sparse_nearest(n: int, requested: Array, limits: Array, rates: Array) -> bool:
    """Write the projection to `rates`, and return whether it was found.

    It is found once a whole round leaves every port within `PORT_TOLERANCE` of a load that its
    dual allows, which proves the rates nearest.
    """
    largest, scale = 0.0, 1.0
    for value in requested:
        largest = max(largest, value)
    if largest > _LARGEST:
        return False
    while largest * scale > _STAGE:
        scale /= _STAGE
    size, places = 2 * n, 2 * n * n
    indices, numbers = np.empty((2, places), np.uint32), np.empty((2, places))
    short = np.empty((3, size + 1), np.uint32)
    queues = Queues(short[0], indices[0], numbers[0], numbers[1])
    group = Group(short[1], short[2], indices[1])
    work, ramps, seen = np.zeros((7, size)), np.empty((n * n + 1, 3)), np.empty(size, np.bool_)
    dual = work[DUAL]
    _list_queues(n, requested, limits, scale, queues)
    for rounds in range(_MAX_ROUNDS):
        tolerance, settled = PORT_TOLERANCE if scale == 1 else _ROUGH, True
        for port in range(size):
            seen[port] = False
        for root in range(size):
            if seen[root]:
                continue
            alone = rounds == 0 or dual[root] == 0
            members, grounded = _gather(root, alone, queues, work, seen, group)
            furthest = _choose_steps(n, members, grounded, tolerance, group, work)
            if furthest > 0:
                _move(n, group.ports[:members], furthest, queues, work, ramps)
                settled = False
            if rounds == 0 and root < n:
                dual[root] *= _FIRST_SHARE
        if settled and scale == 1:
            for i in range(n):
                for j in range(n):
                    z = requested[i * n + j] - (dual[i] + dual[n + j])
                    rates[i * n + j] = min(max(z, 0.0), limits[i * n + j])
            return True
        if settled:
            scale *= _STAGE
            for k in range(queues.first[size]):
                queues.request[k] *= _STAGE
            for port in range(size):
                dual[port] *= _STAGE
    return False
