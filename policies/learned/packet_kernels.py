"""The rule of `packet-learned`, compiled: the part of its network that runs in every slot."""

from typing import NamedTuple

import numpy as np

from fluidswitch_env.model.compiled import allocating_kernel, kernel

from ..base import Array
from ..packet.kernels.common import Slots, finish_slot, observed
from ..packet.kernels.heaviest import Random, assign, largest_weight, redraw

PORT_FEATURES = 7


class Network(NamedTuple):
    """`packet-learned`'s network, set up for one switch's costs and rates."""

    costs: Array  # as shares of the largest, all above 0
    fixed: Array  # queues × units × 2: what the features that never change add to each unit
    layer: Array  # units × 2 × (1 + PORT_FEATURES): the weights of the other features
    output: Array  # a weight for each unit
    level: float  # the backlog above which the fullest ports are served, whatever the weights


@allocating_kernel
def learned(slots: Slots, network: Network, ties: Array, random: Random) -> None:
    """Serve the network's heaviest matching, and the fullest ports once one is above `level`."""
    queues, n = slots.queues, len(slots.matching)
    weights, duals, links = np.empty(n * n), np.empty((3, n)), np.empty((3, n), np.int64)
    seen, ports = np.empty(n * n), np.empty((2 * n, 7))
    for slot in range(len(slots.arrivals)):
        for k in range(n * n):
            seen[k] = observed(queues[k])
        fullest = _describe_ports(n, seen, network.costs, ports)
        learned_weights(n, seen, network, ports, weights)
        scale_and_guard(seen, ports, fullest, network.level, ties, weights, duals[0])
        assign(weights, slots.matching, duals, links)
        if random is not None:
            redraw(weights, slots, duals, links, random)
        finish_slot(slots, slot)


@kernel
def scale_and_guard(
    queues: Array,
    ports: Array,
    fullest: float,
    level: float,
    ties: Array,
    weights: Array,
    buffer: Array,
) -> None:
    """Scale a network's weights to 1, add `ties`, and favour the fullest ports above `level`.

    The first column of `ports` holds their backlogs, and `buffer` has n entries.
    """
    scale = 1 / (largest_weight(weights, buffer) + 1e-300)
    for k in range(len(weights)):
        weights[k] = weights[k] * scale + ties[k] if queues[k] > 0 else 0.0
    if fullest > level:
        _favour_fullest(len(buffer), queues, ports, fullest, weights)


@kernel
def _favour_fullest(n: int, queues: Array, ports: Array, fullest: float, weights: Array) -> None:
    """Make the heaviest matching serve each port that holds over 1 − 1/n of the fullest's packets.

    Any m such inputs hold more than m − 1 outputs can, and likewise for outputs. So by the theorems
    of Hall and of Mendelsohn and Dulmage, one matching serves them all. A port's bonus is more
    than a whole matching weighs without.
    """
    for i in range(n):
        for j in range(n):
            for port in (i, n + j):
                if queues[i * n + j] > 0 and n * ports[port, 0] > (n - 1) * fullest:
                    weights[i * n + j] += 2 * n


@kernel
def _describe_ports(n: int, queues: Array, costs: Array, ports: Array) -> float:
    """Write a row for each input and then each output, and return the largest backlog.

    A row has the backlog, its inverse, the inverse of its cost, and four features.
    """
    fullest = 0.0
    for port in range(2 * n):
        first, stride = (port * n, 1) if port < n else (port - n, n)
        backlog, cost, waiting = 0.0, 0.0, 0.0
        for other in range(n):
            k = np.uint64(first + other * stride)
            backlog += queues[k]
            cost += costs[k] * queues[k]
            waiting += min(queues[k], 1.0)
        fullest = max(fullest, backlog)
        ports[port, 0], ports[port, 1], ports[port, 2] = backlog, 1 / backlog, 1 / cost
        ports[port, 3], ports[port, 4] = (backlog - 6) / (backlog + 6), 2 / waiting - 1
        ports[port, 6] = 2 * backlog / (backlog + 100)
    for port in range(2 * n):
        ports[port, 5] = 2 * ports[port, 0] / fullest - 1
    return fullest


@kernel
def learned_weights(n: int, queues: Array, network: Network, ports: Array, weights: Array) -> None:
    """Write for each non-empty queue its two ports' shared backlogs, each times a learned factor.

    One network gives both factors, with the ports' roles swapped. It reads the sums and the
    differences of their features, so the swap only changes the sign of the second part.
    """
    costs, fixed, layer, output, _ = network
    for i in range(n):
        for j in range(n):
            k = i * n + j
            length, cost, weights[k] = queues[k], costs[k], 0.0
            if length <= 0:
                continue
            at_input, at_output = 0.0, 0.0
            for port in range(n):
                row, column = np.uint64(i * n + port), np.uint64(port * n + j)
                at_input += min(costs[row], cost) * queues[row]
                at_output += min(costs[column], cost) * queues[column]
            a = _port_features(ports[i], length, at_input / cost, at_input)
            b = _port_features(ports[n + j], length, at_output / cost, at_output)
            last, lead = 2 / length - 1, 2 * (at_input - at_output) / (at_input + at_output)
            first, second = 0.0, 0.0
            for unit in range(len(output)):
                even = fixed[k, unit, 0] + layer[unit, 0, 0] * last
                odd = fixed[k, unit, 1] + layer[unit, 1, 0] * lead
                for feature in range(PORT_FEATURES):
                    even += layer[unit, 0, 1 + feature] * (a[feature] + b[feature])
                    odd += layer[unit, 1, 1 + feature] * (a[feature] - b[feature])
                least = 0.0 if unit else -np.inf  # the first unit is a direct path
                first += output[unit] * max(even + odd, least)
                second += output[unit] * max(even - odd, least)
            weights[k] = at_input * positive_factor(first) + at_output * positive_factor(second)


@kernel
def _port_features(port: Array, length: float, ahead: float, shared: float) -> tuple[float, ...]:
    """A queue's features at one of its two ports, each between −1 and 2."""
    shares = 2 * length * port[1] - 1, 2 * ahead * port[1] - 1, 2 * shared * port[2] - 1
    return shares[0], shares[1], shares[2], port[3], port[4], port[5], port[6]


@kernel
def positive_factor(score: float) -> float:
    """A positive factor that is like exp near 0, but quicker and rounded alike on every machine."""
    root = score / 2 + np.sqrt(1 + score * score / 4)
    return root * root


@kernel
def contrast(a: float, b: float) -> float:
    """The ratio of two positive numbers, mapped to between −1 and 1."""
    return (a - b) / (a + b)
