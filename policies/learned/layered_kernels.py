"""The rule of `packet-learned-2`, compiled: the parts of its networks that run in every slot.

A queue has two *sides*: its input (0) and its output (1). Ports are numbered inputs first.
"""

from typing import NamedTuple

import numpy as np

from fluidswitch_env.model.compiled import allocating_kernel, kernel

from ..base import Array
from ..packet.kernels.common import Ports, Slots, finish_slot, observed
from ..packet.kernels.heaviest import Random, assign, redraw
from .packet_kernels import contrast, positive_factor, scale_and_guard

# The units of each network. The first is a direct path, and the others are ReLUs in pairs.
PORT_UNITS, QUEUE_UNITS = 5, 7
# How many features change in every slot. The queues' network reads the first `PASSED_ON` of each
# of its ports' features too.
PORT_FEATURES, PASSED_ON, QUEUE_FEATURES = 8, 6, 5
# The columns of a port's totals. `scale_and_guard` reads the first.
_BACKLOG, _COST, _CONGESTION, _PER_QUEUE, _FACTOR, _COLUMNS = range(6)


class Network(NamedTuple):
    """`packet-learned-2`, set up for one switch's costs and rates.

    The queues' network scores both sides of a queue at once. It reads the sums (0) and the
    differences (1) of the sides' features, so swapping the sides only changes the second's sign.
    """

    costs: Array  # in units of the mean arriving packet's, all above 0
    congestion_costs: Array  # sides × queues: see `layered_network`
    order: Ports  # for each port, its queues from the cheapest to the dearest
    port_fixed: Array  # ports × units: what the features that never change add to each unit
    port_weights: Array  # units × PORT_FEATURES
    queue_fixed: Array  # queues × units × 2
    queue_weights: Array  # units × 2 × (QUEUE_FEATURES + PASSED_ON)
    level: float  # the backlog above which the fullest ports are served, whatever the weights


@allocating_kernel
def layered(slots: Slots, network: Network, ties: Array, random: Random) -> None:
    """Serve the network's heaviest matching, and the fullest ports once one is above `level`."""
    queues, n = slots.queues, len(slots.matching)
    weights, duals, links = np.empty(n * n), np.empty((3, n)), np.empty((3, n), np.int64)
    seen, shared = np.empty(n * n), np.empty((n * n, 2, 2))
    ports, passed_on = np.empty((2 * n, _COLUMNS)), np.empty((2 * n, QUEUE_UNITS, 2))
    for slot in range(len(slots.arrivals)):
        for k in range(n * n):
            seen[k] = observed(queues[k])
        fullest = _sum_ports(n, seen, network, ports, shared)
        _score_ports(n, seen, network, ports, fullest, passed_on)
        _weigh_queues(n, seen, network, ports, shared, passed_on, weights)
        scale_and_guard(seen, ports, fullest, network.level, ties, weights, duals[0])
        assign(weights, slots.matching, duals, links)
        if random is not None:
            redraw(weights, slots, duals, links, random)
        finish_slot(slots, slot)


@kernel
def _sum_ports(n: int, queues: Array, network: Network, ports: Array, shared: Array) -> float:
    """Write the ports' totals and the queues' shared backlogs, and return the largest backlog.

    A queue's shared backlog at a port is the cost of all packets there, each counted at its own
    cost or at the queue's, whichever is less. `shared` gets it for each queue and side, in holding
    costs (0) and in congestion costs (1). Going from the cheapest queue up finds all in one pass.
    """
    costs, congestion_costs, order = network.costs, network.congestion_costs, network.order
    fullest = 0.0
    for port in range(2 * n):
        side, backlog, waiting = np.uint64(port >= n), 0.0, 0.0
        for place in range(n):
            length = queues[np.uint64(order[port, place])]
            backlog += length
            waiting += min(length, 1.0)
        dearer, cost, congestion = backlog, 0.0, 0.0
        for place in range(n):
            k = np.uint64(order[port, place])
            length, own, own_congestion = queues[k], costs[k], congestion_costs[side, k]
            shared[k, side, 0] = cost + dearer * own
            shared[k, side, 1] = congestion + dearer * own_congestion
            cost += length * own
            congestion += length * own_congestion
            dearer -= length
        ports[port, _BACKLOG], ports[port, _COST] = backlog, cost
        ports[port, _CONGESTION], ports[port, _PER_QUEUE] = congestion, 1 / max(waiting, 1.0)
        fullest = max(fullest, backlog)
    return fullest


@kernel
def _score_ports(
    n: int, queues: Array, network: Network, ports: Array, fullest: float, passed_on: Array
) -> None:
    """Write each waiting port's learned factor, and what it adds to the queues' network."""
    fixed, weights, queue_weights = network.port_fixed, network.port_weights, network.queue_weights
    mean_congestion = 0.0
    for port in range(2 * n):
        mean_congestion += ports[port, _CONGESTION] / (2 * n)
    for port in range(2 * n):
        if ports[port, _BACKLOG] <= 0:
            continue
        features, score = _port_features(n, port, queues, ports, fullest, mean_congestion), 0.0
        for unit in range(PORT_UNITS):
            total = fixed[port, unit]
            for feature in range(PORT_FEATURES):
                total += weights[unit, feature] * features[feature]
            score += _output(unit, total)
        ports[port, _FACTOR] = positive_factor(score)
        for unit in range(QUEUE_UNITS):
            for part in range(2):
                total = 0.0
                for feature in range(PASSED_ON):
                    total += queue_weights[unit, part, QUEUE_FEATURES + feature] * features[feature]
                passed_on[port, unit, part] = total


@kernel
def _port_features(
    n: int, port: int, queues: Array, ports: Array, fullest: float, mean_congestion: float
) -> tuple[float, ...]:
    """A port's features, each between −2 and 2. Three compare it with its packets' other ports."""
    first, stride, across = (port * n, 1, n) if port < n else (port - n, n, 0)
    offers, their_backlog, their_congestion = 0.0, 0.0, 0.0
    for place in range(n):
        length, other = queues[np.uint64(first + place * stride)], np.uint64(across + place)
        # Its mean offers, if every other port picked one of its waiting queues at random.
        offers += min(length, 1.0) * ports[other, _PER_QUEUE]
        their_backlog += length * ports[other, _BACKLOG]
        their_congestion += length * ports[other, _CONGESTION]
    backlog, congestion = ports[port, _BACKLOG], ports[port, _CONGESTION]
    return (
        contrast(backlog, 6.0),
        2 * backlog / (backlog + 100),
        2 * ports[port, _PER_QUEUE] - 1,
        2 * backlog / fullest - 1,
        2 * contrast(offers, 1.0),
        2 * contrast(backlog * backlog, their_backlog),
        2 * contrast(backlog * congestion, their_congestion),
        contrast(congestion, mean_congestion),
    )


@kernel
def _weigh_queues(
    n: int,
    queues: Array,
    network: Network,
    ports: Array,
    shared: Array,
    passed_on: Array,
    out: Array,
) -> None:
    """Write for each non-empty queue its four shared backlogs, each times a learned factor."""
    costs, fixed, weights = network.costs, network.queue_fixed, network.queue_weights
    for i in range(n):
        for j in range(n, 2 * n):
            k = np.uint64(i * n + j - n)
            length, out[k] = queues[k], 0.0
            if length <= 0:
                continue
            at_input, at_output = shared[k, 0, 0], shared[k, 1, 0]
            of_input = shared[k, 0, 1] * ports[i, _FACTOR]
            of_output = shared[k, 1, 1] * ports[j, _FACTOR]
            a = _side_features(ports[i], length, costs[k], at_input)
            b = _side_features(ports[j], length, costs[k], at_output)
            sums = a[0] + b[0], a[1] + b[1], a[2] + b[2], 2 / length - 1, contrast(length, 5.0)
            leads = 2 * contrast(at_input, at_output), 2 * contrast(of_input, of_output)
            differences = a[0] - b[0], a[1] - b[1], a[2] - b[2], leads[0], leads[1]
            first, second = 0.0, 0.0
            for unit in range(QUEUE_UNITS):
                even = fixed[k, unit, 0] + passed_on[i, unit, 0] + passed_on[j, unit, 0]
                odd = fixed[k, unit, 1] + passed_on[i, unit, 1] - passed_on[j, unit, 1]
                for feature in range(QUEUE_FEATURES):
                    even += weights[unit, 0, feature] * sums[feature]
                    odd += weights[unit, 1, feature] * differences[feature]
                first += _output(unit, even + odd)
                second += _output(unit, even - odd)
            own = at_input * positive_factor(first) + at_output * positive_factor(second)
            out[k] = own + of_input + of_output


@kernel
def _side_features(port: Array, length: float, cost: float, shared: float) -> tuple[float, ...]:
    """A queue's length, and its shared backlog in packets and in cost, as shares of a port's."""
    twice = 2 / port[_BACKLOG]
    return length * twice - 1, shared * twice / cost - 1, 2 * shared / port[_COST] - 1


@kernel
def _output(unit: int, total: float) -> float:
    """What a unit adds to the score. The two of a pair have the fixed weights ½ and −½."""
    return total if unit == 0 else (0.5 if unit % 2 else -0.5) * max(total, 0.0)
