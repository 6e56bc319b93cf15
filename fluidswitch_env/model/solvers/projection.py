"""The nearest admissible rates.

The x in [0, limits] that fits the ports with the least Σ w·(x − a)² is clip(z, 0, limits), where
z_ij = a_ij − (u_i + v_j)/w_ij and the dual variables u, v ≥ 0 ("duals") are positive only at full
ports. We ascend the dual function in those 2n variables, each move an exact line search: first port
by port, then by Newton steps. z is updated in place, never recomputed from a, so ports fill to full
precision however large a is.

Large switches without weights go to `sparse_projection` first, and come here only if it gives up.

Arrays are flat; ports 0 to n−1 are the inputs and n to 2n−1 the outputs.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..checks import Array, checked_limits, checked_weights, require_entries, square_matrix
from ..compiled import allocating_kernel, kernel
from ..ports import PORT_TOLERANCE, highest_load
from .line_search import SLOPE, START, STOP, step_length
from .sparse_projection import sparse_nearest

# Weights below this share of the largest count as this share, which keeps Newton's system solvable.
_LIGHTEST = 1e-8
# Requests above this are solved scaled down, then scaled up by this factor a stage at a time.
_STAGE = 8.0
# Much further away, a queue's whole range would fall between two floating-point numbers.
_LONGEST_MOVE = 64.0
_SMALL = 8  # up to this size, visiting every corner of a port is faster than searching them
_CORNER = 1e-14  # z this near an end of its range is at it
_HUGE = 1e300
_MAX_ROUNDS = 200

# The rows of `queues`, with a column for each queue k = i·n + j: z, its upper limit, 1/w and w.
Z, LIMIT, INVERSE_WEIGHT, WEIGHT = range(4)
# The rows of `ports`, with a column for each port: u or v, and its change per unit of a move t.
DUAL, DIRECTION = range(2)


@kernel
def _move(n: int, queues: Array, ports: Array, ramps: Array) -> int:
    """Move the duals along their direction while the dual function rises and none is negative.

    Returns the port whose dual reached 0 and stopped the move, or −1.
    """
    count, excess, furthest, blocker = 0, 0.0, np.inf, -1
    for port in range(2 * n):
        direction = ports[DIRECTION, port]
        if direction == 0:
            continue
        excess -= direction
        if abs(direction) * furthest > _LONGEST_MOVE:
            furthest, blocker = _LONGEST_MOVE / abs(direction), -1
        if direction < 0 and ports[DUAL, port] < -direction * furthest:
            furthest, blocker = ports[DUAL, port] / -direction, port
        for other in range(n):
            if port >= n and ports[DIRECTION, other] != 0:
                continue  # counted with its input
            k = port * n + other if port < n else other * n + port - n
            change = direction + ports[DIRECTION, n + other] if port < n else direction
            z, limit, speed = queues[Z, k], queues[LIMIT, k], change * queues[INVERSE_WEIGHT, k]
            excess += change * min(max(z, 0.0), limit)
            if limit > 0 and (z > 0 if change > 0 else change < 0 and z < limit):
                full, empty = (z - limit) / speed, z / speed
                ramps[count, START], ramps[count, STOP] = min(full, empty), max(full, empty)
                ramps[count, SLOPE] = change * speed
                count += 1
    if excess <= 0:
        return -1
    t = step_length(count, ramps, excess, furthest)
    for port in range(2 * n):
        direction = ports[DIRECTION, port]
        if direction == 0:
            continue
        ports[DUAL, port] = max(ports[DUAL, port] + t * direction, 0.0)
        for other in range(n):
            if port < n:
                k = port * n + other
                queues[Z, k] -= (
                    t * (direction + ports[DIRECTION, n + other]) * queues[INVERSE_WEIGHT, k]
                )
            elif ports[DIRECTION, other] == 0:
                k = other * n + port - n
                queues[Z, k] -= t * direction * queues[INVERSE_WEIGHT, k]
    if t < furthest or blocker < 0:
        return -1
    ports[DUAL, blocker] = 0.0
    return blocker


@kernel
def _overload(n: int, port: int, queues: Array) -> float:
    """The port's load less 1: the dual function's derivative in that port's variable."""
    total = -1.0
    for other in range(n):
        k = port * n + other if port < n else other * n + port - n
        total += min(max(queues[Z, k], 0.0), queues[LIMIT, k])
    return total


@kernel
def _shift(n: int, port: int, overload: float, queues: Array, ports: Array) -> None:
    """Give one port of a small switch its best dual, walking from corner to corner."""
    first, stride = (port * n, 1) if port < n else (port - n, n)
    sign = 1.0 if overload > 0 else -1.0
    excess = abs(overload)
    for _ in range(2 * n):
        slope, t = 0.0, _LONGEST_MOVE if sign > 0 else min(ports[DUAL, port], _LONGEST_MOVE)
        for other in range(n):
            k = first + other * stride
            limit = queues[LIMIT, k]
            # How far z must fall (or rise) to cross the far and the near end of its range.
            far = queues[Z, k] if sign > 0 else limit - queues[Z, k]
            near = far - limit
            ahead = near > _CORNER
            inside = (far > _CORNER) & ~ahead
            slope += queues[INVERSE_WEIGHT, k] if inside else 0.0
            t = min(t, (near if ahead else far if inside else np.inf) * queues[WEIGHT, k])
        done = slope * t >= excess
        t = excess / slope if done else t
        excess -= slope * t
        ports[DUAL, port] += sign * t
        for other in range(n):
            k = first + other * stride
            queues[Z, k] -= sign * t * queues[INVERSE_WEIGHT, k]
        if done or excess <= PORT_TOLERANCE or ports[DUAL, port] == 0:
            return


@kernel
def _sweep(n: int, queues: Array, ports: Array, ramps: Array) -> bool:
    """Give each port in turn its best dual. Returns whether all of them had it already."""
    settled = True
    for port in range(2 * n):
        overload = _overload(n, port, queues)
        if overload > PORT_TOLERANCE or (overload < -PORT_TOLERANCE and ports[DUAL, port] > 0):
            settled = False
            if n <= _SMALL:
                _shift(n, port, overload, queues, ports)
            else:
                ports[DIRECTION, port] = 1.0 if overload > 0 else -1.0
                _move(n, queues, ports, ramps)
                ports[DIRECTION, port] = 0.0
    return settled


@kernel
def _newton_direction(n: int, queues: Array, link: Array, group: NDArray[np.int64]) -> None:
    """Solve for the dual changes that fill every active port, and group the ports they link.

    A port is active if its dual is positive or it is overloaded.

    With the outputs' signs flipped, the system is a resistor network: a queue strictly inside its
    limits conducts, and the ports whose dual is 0 (group −1) are the ground. Eliminating ports
    needs no subtraction, and a group with no ground shows as a zero pivot. If such a group is out
    of balance, its step is the direction that changes none of its own queues.

    `link` is room for the network and four more rows, of which the last gets the steps.
    """
    size = 2 * n
    link[:] = 0.0
    ground, current, pivot, step = link[size], link[size + 1], link[size + 2], link[size + 3]
    for port in range(size):
        overload = _overload(n, port, queues)
        group[port] = port if group[port] >= 0 else -1
        current[port] = overload if port < n else -overload
    for i in range(n):
        for j in range(n, size):
            k = i * n + j - n
            if queues[LIMIT, k] > 0 and 0 <= queues[Z, k] <= queues[LIMIT, k]:
                if group[i] >= 0 and group[j] >= 0:
                    link[i, j] = queues[INVERSE_WEIGHT, k]
                else:
                    ground[i] += queues[INVERSE_WEIGHT, k]
                    ground[j] += queues[INVERSE_WEIGHT, k]
    for a in range(size):
        if group[a] < 0:
            continue
        pivot[a] = ground[a]
        for b in range(a + 1, size):
            pivot[a] += link[a, b]
        for b in range(a + 1, size):
            if link[a, b] > 0:
                share = link[a, b] / pivot[a]
                ground[b] += share * ground[a]
                current[b] += share * current[a]
                source, target = link[a, b + 1 :], link[b, b + 1 :]
                for c in range(len(source)):
                    target[c] += share * source[c]
    for a in range(size - 1, -1, -1):
        if group[a] < 0:
            continue
        total = current[a]
        for b in range(a + 1, size):
            if link[a, b] > 0:
                total += link[a, b] * step[b]
                group[a] = group[b]
        root = group[a]
        if pivot[root] == 0 and abs(current[root]) > PORT_TOLERANCE / 2:
            step[a] = 1.0 if current[root] > 0 else -1.0
        elif pivot[a] > 0:
            step[a] = total / pivot[a]


@allocating_kernel
def _newton(n: int, queues: Array, ports: Array, ramps: Array) -> None:
    """A Newton step for each group of linked ports.

    A port whose dual reaches 0 on the way joins the ground, and the step is taken again: left to
    the next sweep, it would get a tiny dual and block every later step as well.
    """
    link, group = np.empty((2 * n + 4, 2 * n)), np.empty(2 * n, np.int64)
    for port in range(2 * n):
        active = ports[DUAL, port] > 0 or _overload(n, port, queues) > PORT_TOLERANCE
        group[port] = port if active else -1
    step, blocked = link[-1], True
    while blocked:
        blocked = False
        _newton_direction(n, queues, link, group)
        for root in range(2 * n):
            if group[root] != root:
                continue
            for port in range(2 * n):
                if group[port] == root:
                    ports[DIRECTION, port] = step[port] if port < n else -step[port]
            for _ in range(2 * n):
                blocker = _move(n, queues, ports, ramps)
                if blocker < 0:
                    break
                ports[DIRECTION, blocker], group[blocker], blocked = 0.0, -1, True
            for port in range(2 * n):
                ports[DIRECTION, port] = 0.0


@allocating_kernel
def _solve_dual(n: int, requested: Array, limits: Array, weights: Array, rates: Array) -> None:
    """Find the duals, and write clip(z, 0, limits) to `rates`."""
    largest = 0.0
    for value in requested:
        largest = max(largest, value)
    # Far from the admissible set the problem is nearly linear and Newton's method crawls.
    scale = 1.0
    while largest * scale > _STAGE:
        scale /= _STAGE
    queues = np.empty((4, n * n))
    ports = np.zeros((2, 2 * n))
    ramps = np.empty((n * n, 3))
    heaviest = 0.0
    for weight in weights:
        heaviest = max(heaviest, weight)
    for k in range(n * n):
        queues[Z, k] = requested[k] * scale
        queues[LIMIT, k] = min(limits[k], 2.0) if requested[k] > 0 else 0.0
        queues[INVERSE_WEIGHT, k] = queues[WEIGHT, k] = 1.0
        if heaviest > 0:
            queues[WEIGHT, k] = max(weights[k] / heaviest, _LIGHTEST)
            queues[INVERSE_WEIGHT, k] = 1 / queues[WEIGHT, k]
    while True:
        rounds = 0
        while not _sweep(n, queues, ports, ramps):
            rounds += 1
            if rounds > _MAX_ROUNDS:
                raise RuntimeError("the projection did not converge; please report this input")
            # A sweep can undo what a Newton step found out, so in hard cases take several.
            for _ in range((rounds + 2) // 4):
                _newton(n, queues, ports, ramps)
        if scale == 1:
            break
        scale *= _STAGE
        for k in range(n * n):
            queues[Z, k] = min(max(queues[Z, k] * _STAGE, -_HUGE), _HUGE)
        for port in range(2 * n):
            ports[DUAL, port] = min(ports[DUAL, port] * _STAGE, _HUGE)
    for k in range(n * n):
        rates[k] = min(max(queues[Z, k], 0.0), queues[LIMIT, k])


@kernel
def nearest(n: int, requested: Array, limits: Array, weights: Array, rates: Array) -> None:
    """Write the projection to `rates`. An empty `weights` stands for all ones."""
    for k in range(n * n):
        rates[k] = min(max(requested[k], 0.0), limits[k])
    if highest_load(n, rates) <= 1 + PORT_TOLERANCE:
        return
    if n <= _SMALL or len(weights) > 0 or not sparse_nearest(n, requested, limits, rates):
        _solve_dual(n, requested, limits, weights, rates)


@kernel
def _nearest_if_valid(requested: Array, limits: Array, weights: Array, rates: Array) -> bool:
    """Checking entries here takes a small part of the time that NumPy would."""
    n = len(requested)
    for i in range(n):
        for j in range(n):
            if not (abs(requested[i, j]) < np.inf and limits[i, j] >= 0):
                return False
    nearest(n, requested.reshape(n * n), limits.reshape(n * n), weights, rates.reshape(n * n))
    return True


_UNWEIGHTED = np.empty(0)


def project(requested: ArrayLike, limits: ArrayLike, weights: ArrayLike | None = None) -> Array:
    """The n×n rates nearest to `requested` that lie in [0, limits] and fit the ports.

    A limit may be infinite, and an admissible request comes back unchanged. With `weights` the
    distance is Σ weights·(rates − requested)²; a weight counts as at least 1e-8 of the largest.

    Arguments:
        requested: an n×n matrix of finite numbers.
        limits, weights: n×n matrices with no negative entry.

    Example:
        >>> project([[1, 1], [0, 0]], np.ones((2, 2))).tolist()
        [[0.5, 0.5], [0.0, 0.0]]
    """
    request = square_matrix("requested", requested)
    n = len(request)
    bounds = square_matrix("limits", limits, n)
    norm = _UNWEIGHTED if weights is None else checked_weights(weights, n).ravel()
    rates = np.empty((n, n))
    if not _nearest_if_valid(request, bounds, norm, rates):
        require_entries("requested", request, np.isfinite(request), "every entry must be finite")
        checked_limits(bounds, n)
    return rates
