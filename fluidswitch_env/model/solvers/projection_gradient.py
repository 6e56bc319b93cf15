"""The backward pass of the projection, exact or smoothed.

The projection is x = clip(z, 0, limits) with z_ij = a_ij − u_i − v_j. To first order,

    dx = slope·(da − du_i − dv_j) + capped·dlimits,  and a port's d(load) = give·d(dual).

In the exact projection, `slope` is 1 strictly inside the limits, `capped` is 1 at the upper one,
and `give` is 0 at a full port and infinite at any other. The smoothed projection has values between
these. Either way, a gradient takes one linear system in the 2n ports.

Arrays are flat; ports 0 to n−1 are the inputs and n to 2n−1 the outputs.
"""

import numpy as np

from ..checks import Array
from ..compiled import allocating_kernel, kernel
from ..ports import PORT_TOLERANCE

_SLACK = 1e200  # the give of a port whose dual stays 0
_FULL = 1 - 10 * PORT_TOLERANCE  # the projection fills a port to within PORT_TOLERANCE
_HUGE = 1e100  # its square is still a float
# A full port's spare capacity is about smoothing² ÷ the largest request, and must not be lost in
# rounding. So the smoothing is at least _SHARPEST·√largest, and larger requests are scaled down.
_SHARPEST, _LARGEST = 1e-4, 1e6
_STAGE = 4.0  # the smoothing falls by this factor a stage
_MAX_STEPS = 200  # Newton steps in a stage
# Newton's decrement ÷ smoothing², at which an early stage and the last one have converged.
_ROUGH, _CONVERGED = 0.5, 1e-12

# The rows of `queues`, with a column for each queue k = i·n + j.
SLOPE, CAPPED = range(2)
# The rows of `ports`. CHANGE holds the right-hand side of the linear system, then its solution.
GIVE, CHANGE, PIVOT, DUAL, EXCESS, START, STEP = range(7)


@allocating_kernel
def workspace(n: int) -> tuple[Array, Array, Array]:
    """Room for `pull_back`: its `queues`, `ports` and `links`."""
    return np.empty((2, n * n)), np.empty((7, 2 * n)), np.empty((n + 1, n))


@allocating_kernel
def _solve_ports(n: int, queues: Array, ports: Array, links: Array) -> None:
    """Solve give_p·m_p + Σ slope_ij·(m_i + m_j) = change_p, summing over the queues of port p.

    With the outputs' signs flipped this is a resistor network, grounded through `give`. Eliminating
    its ports needs no subtraction, so a closed group of full ports, which makes the system
    singular, shows as a pivot of exactly 0. That port gets m = 0.
    """
    for j in range(n):
        for b in range(j + 1, n):
            links[j, b] = 0.0
        links[n, j] = ports[GIVE, n + j]  # the last row is each output's link to the ground
    for i in range(n):
        give = pivot = ports[GIVE, i]
        for j in range(n):
            pivot += queues[SLOPE, i * n + j]
        ports[PIVOT, i] = pivot
        for j in range(n):
            if queues[SLOPE, i * n + j] > 0:
                share = queues[SLOPE, i * n + j] / pivot
                links[n, j] += share * give
                if give < _SLACK:
                    ports[CHANGE, n + j] -= share * ports[CHANGE, i]
                    for b in range(j + 1, n):
                        links[j, b] += share * queues[SLOPE, i * n + b]
    for j in range(n):
        give = pivot = links[n, j]
        for b in range(j + 1, n):
            pivot += links[j, b]
        ports[PIVOT, n + j] = pivot
        for b in range(j + 1, n):
            if links[j, b] > 0:
                share = links[j, b] / pivot
                links[n, b] += share * give
                if give < _SLACK:
                    ports[CHANGE, n + b] += share * ports[CHANGE, n + j]
                    for c in range(b + 1, n):
                        links[b, c] += share * links[j, c]
    for port in range(2 * n - 1, -1, -1):
        total, pivot = ports[CHANGE, port], ports[PIVOT, port]
        if port >= n:
            for b in range(port - n + 1, n):
                total += links[port - n, b] * ports[CHANGE, n + b]
        else:
            for j in range(n):
                total -= queues[SLOPE, port * n + j] * ports[CHANGE, n + j]
        ports[CHANGE, port] = total / pivot if 0 < pivot < _SLACK else 0.0


@kernel
def _sum_by_port(n: int, values: Array, queues: Array, ports: Array) -> None:
    """Make each port's sum of slope·values the right-hand side."""
    for j in range(n):
        ports[CHANGE, n + j] = 0.0
    for i in range(n):
        total = 0.0
        for j in range(n):
            value = queues[SLOPE, i * n + j] * values[i * n + j]
            total += value
            ports[CHANGE, n + j] += value
        ports[CHANGE, i] = total


@allocating_kernel
def _linearise_exact(
    n: int, requested: Array, limits: Array, rates: Array, queues: Array, ports: Array, links: Array
) -> None:
    """Read the slopes and the full ports off the projected `rates`."""
    for port in range(n):
        row = column = 0.0
        for other in range(n):
            row += rates[port * n + other]
            column += rates[other * n + port]
        ports[GIVE, port] = 0.0 if row >= _FULL else _SLACK
        ports[GIVE, n + port] = 0.0 if column >= _FULL else _SLACK
    closed = False
    for i in range(n):
        for j in range(n):
            k = i * n + j
            capped = (rates[k] >= limits[k] - PORT_TOLERANCE) & (requested[k] > 0)
            # As in torch.clamp, a request of exactly 0 has a gradient, if its ports have room.
            room = (ports[GIVE, i] > 0) & (ports[GIVE, n + j] > 0) & (limits[k] > 0)
            moves = (rates[k] > PORT_TOLERANCE) | (room & (requested[k] >= 0))
            queues[SLOPE, k], queues[CAPPED, k] = moves & ~capped, capped
            closed |= capped & ~moves
    if closed:
        # Under a limit of 0, only the duals tell whether raising the limit would raise the rate.
        _sum_by_port(n, requested - rates, queues, ports)
        _solve_ports(n, queues, ports, links)
        for i in range(n):
            for j in range(n):
                k = i * n + j
                if rates[k] <= PORT_TOLERANCE:
                    queues[CAPPED, k] *= requested[k] > ports[CHANGE, i] + ports[CHANGE, n + j]


@kernel
def _ramp(z: float, width: float) -> tuple[float, float]:
    """The smoothed max(z, 0), which is (z + r)/2, and r = √(z² + 4·width²)."""
    root = np.sqrt(z * z + 4 * width * width)
    return (z + root) / 2 if z > 0 else 2 * width * width / (root - z), root


@allocating_kernel
def _try_duals(
    n: int, width: float, t: float, requested: Array, limits: Array, queues: Array, ports: Array
) -> float:
    """Set the duals to start + t·step, and linearise the smoothed projection there.

    Returns the rate at which the dual function rises along the step.
    """
    for port in range(2 * n):
        dual = ports[DUAL, port] = ports[START, port] + t * ports[STEP, port]
        ports[EXCESS, port] = width * width / dual - 1
        ports[GIVE, port] = (width / dual) ** 2
    for i in range(n):
        for j in range(n):
            k = i * n + j
            z = max(requested[k], -_HUGE) - ports[DUAL, i] - ports[DUAL, n + j]
            limit = min(limits[k], _HUGE)
            low, low_root = _ramp(z, width)
            high, high_root = _ramp(z - limit, width)
            rate = limit * (low + high) / (low_root + high_root)  # low − high, without cancelling
            queues[CAPPED, k] = high / high_root
            queues[SLOPE, k] = max(low / low_root - high / high_root, 0.0)
            ports[EXCESS, i] += rate
            ports[EXCESS, n + j] += rate
    rise = 0.0
    for port in range(2 * n):
        rise += ports[EXCESS, port] * ports[STEP, port]
    return rise


@allocating_kernel
def _linearise_smoothed(
    n: int,
    smoothing: float,
    requested: Array,
    limits: Array,
    queues: Array,
    ports: Array,
    links: Array,
) -> None:
    """Solve the smoothed projection by Newton's method on its duals, and linearise it.

    There x = ramp(z) − ramp(z − limits), and each port's dual × spare capacity is smoothing². As in
    a barrier method, the smoothing starts wide and narrows in stages.
    """
    largest = 1.0
    for value in requested:
        largest = max(largest, value)
    if largest > _LARGEST:
        requested, largest = requested * (_LARGEST / largest), _LARGEST
    last = max(smoothing, _SHARPEST * np.sqrt(largest))
    width = max(last, np.sqrt(largest / n))
    for port in range(2 * n):
        ports[START, port], ports[STEP, port] = largest / 2 + n * width * width / 2, 0.0
    _try_duals(n, width, 0.0, requested, limits, queues, ports)
    steps = 0
    while steps < _MAX_STEPS:
        steps += 1
        for port in range(2 * n):
            ports[CHANGE, port] = ports[EXCESS, port]
        _solve_ports(n, queues, ports, links)
        decrement, t = 0.0, 1.0
        for port in range(2 * n):
            step = ports[STEP, port] = ports[CHANGE, port]
            ports[START, port] = ports[DUAL, port]
            decrement += step * ports[EXCESS, port]
            if step < 0:
                t = min(t, -0.9 * ports[DUAL, port] / step)  # the duals stay positive
        if width == last and decrement <= _CONVERGED * width * width:
            return
        if width > last and decrement <= _ROUGH * width * width:
            width, steps = max(width / _STAGE, last), 0
            _try_duals(n, width, 0.0, requested, limits, queues, ports)
            continue
        while _try_duals(n, width, t, requested, limits, queues, ports) < -decrement / 2:
            t /= 2
    raise RuntimeError("the smoothed projection did not converge; use a larger smoothing")


@allocating_kernel
def pull_back(
    n: int,
    smoothing: float,
    requested: Array,
    limits: Array,
    rates: Array,
    by_rates: Array,
    by_requested: Array,
    by_limits: Array,
    room: tuple[Array, Array, Array],
) -> None:
    """From a gradient in the projected `rates`, write those in `requested` and in `limits`."""
    queues, ports, links = room
    if smoothing > 0:
        _linearise_smoothed(n, smoothing, requested, limits, queues, ports, links)
    else:
        _linearise_exact(n, requested, limits, rates, queues, ports, links)
    _sum_by_port(n, by_rates, queues, ports)
    _solve_ports(n, queues, ports, links)
    for i in range(n):
        for j in range(n):
            k = i * n + j
            net = by_rates[k] - ports[CHANGE, i] - ports[CHANGE, n + j]
            by_requested[k], by_limits[k] = queues[SLOPE, k] * net, queues[CAPPED, k] * net
