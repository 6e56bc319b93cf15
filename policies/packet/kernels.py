"""The schedulers' rules, compiled. Each plays any number of slots, and one slot is one action.

These kernels call each other, so they share a file: Numba's cache watches only a kernel's own.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fluidswitch_env.model.compiled import allocating_kernel, kernel

from ..base import Array

Ports = NDArray[np.int64]  # a port for each port, or n for none
PORT_FEATURES = 7


class Slots(NamedTuple):
    """Some slots to play. The matrices are flat, and a rule changes all but `arrivals`."""

    queues: Array
    arrivals: Array  # a row for each slot
    held: Array  # each queue's length, summed over the starts of the slots
    served: Array  # the packets that each input has sent
    matching: Ports  # the output that each input served in the latest slot


class Network(NamedTuple):
    """`packet-learned`'s network, set up for one switch's costs and rates."""

    costs: Array  # as shares of the largest, all above 0
    fixed: Array  # queues × units × 2: what the features that never change add to each unit
    layer: Array  # units × 2 × (1 + PORT_FEATURES): the weights of the other features
    output: Array  # a weight for each unit
    level: float  # the backlog above which the fullest ports are served, whatever the weights


@kernel
def _finish_slot(slots: Slots, slot: int) -> None:
    """Count what is held, serve the matching where it has packets, and take the arrivals."""
    queues, arrivals, held, served, matching = slots
    n, arrived = len(matching), arrivals[slot]
    for i in range(n):
        if matching[i] < n and queues[i * n + matching[i]] <= 0:
            matching[i] = n
    for k in range(len(queues)):
        held[k] += queues[k]
        queues[k] += arrived[k]
    for i in range(n):
        if matching[i] < n:
            queues[i * n + matching[i]] -= 1
            served[i] += 1


@kernel
def _observed(value: float) -> float:
    """As an observation shows it, so that long runs decide as single steps do."""
    return np.float64(np.float32(value))


@kernel
def observable(values: Array) -> bool:
    good = True
    for value in values:
        good &= 0 <= _observed(value) < np.inf
    return good


@kernel
def _fill(ports: Ports, value: int) -> None:
    for port in range(len(ports)):
        ports[port] = value


@kernel
def islip(slots: Slots, iterations: int, pointers: Ports, scratch: Ports) -> None:
    """A port's turn is its number, plus n if it lies before the pointer. The lowest turn wins."""
    queues, matching, n = slots.queues, slots.matching, len(slots.matching)
    grant_from, accept_from = pointers[0], pointers[1]
    granted, accepted, taken = scratch[0], scratch[1], scratch[2]
    never = 2 * n
    for slot in range(len(slots.arrivals)):
        _fill(matching, n)
        _fill(taken, 0)
        for iteration in range(iterations):
            _fill(granted, never)
            _fill(accepted, never)
            for i in range(n):
                if matching[i] == n:
                    row = queues[i * n : (i + 1) * n]
                    for j in range(n):
                        turn = i if i >= grant_from[j] else i + n
                        granted[j] = min(granted[j], turn if row[j] > 0 else never)
            grants = 0
            for j in range(n):
                if granted[j] < never and not taken[j]:
                    i = granted[j] if granted[j] < n else granted[j] - n
                    accepted[i] = min(accepted[i], j if j >= accept_from[i] else j + n)
                    grants += 1
            for i in range(n):
                if accepted[i] < never:
                    j = accepted[i] if accepted[i] < n else accepted[i] - n
                    matching[i], taken[j] = j, 1
                    grants -= 1
                    if iteration == 0:  # moving pointers in later rounds could starve a queue
                        grant_from[j] = i + 1 if i + 1 < n else 0
                        accept_from[i] = j + 1 if j + 1 < n else 0
            if grants == 0:  # none was turned down, so no free output has a request left
                break
        _finish_slot(slots, slot)


@allocating_kernel
def pim(slots: Slots, iterations: int, random: np.random.Generator) -> None:
    queues, matching, n = slots.queues, slots.matching, len(slots.matching)
    requests, taken = np.empty(n, np.int64), np.empty(n, np.int64)
    grants, accepted = np.empty(n, np.int64), np.empty(n, np.int64)
    for slot in range(len(slots.arrivals)):
        _fill(matching, n)
        _fill(taken, 0)
        for _ in range(iterations):
            _fill(grants, 0)
            for j in range(n):
                if taken[j]:
                    continue
                count = 0
                for i in range(n):
                    requests[count] = i
                    count += (matching[i] == n) & (queues[i * n + j] > 0)
                if count > 0:
                    i = requests[int(random.random() * count)]
                    grants[i] += 1
                    # The kth grant replaces the choice with chance 1/k, so all are equally likely.
                    if grants[i] == 1 or random.random() * grants[i] < 1:
                        accepted[i] = j
            turned_down = 0
            for i in range(n):
                if grants[i] > 0:
                    matching[i], taken[accepted[i]] = accepted[i], 1
                    turned_down += grants[i] - 1
            if turned_down == 0:
                break
        _finish_slot(slots, slot)


@allocating_kernel
def qps(slots: Slots, iterations: int, random: np.random.Generator) -> None:
    queues, matching, n = slots.queues, slots.matching, len(slots.matching)
    taken, accepted, tied = np.empty(n, np.int64), np.empty(n, np.int64), np.empty(n, np.int64)
    longest, up_to = np.empty(n), np.empty((n, n))
    for slot in range(len(slots.arrivals)):
        for i in range(n):
            matching[i], taken[i], longest[i], backlog = n, 0, 0.0, 0.0
            for j in range(n):
                backlog += _observed(queues[i * n + j])
                up_to[i, j] = backlog
        for _ in range(iterations):
            for i in range(n):
                if matching[i] < n or up_to[i, n - 1] <= 0:
                    continue
                packet, j = random.random() * up_to[i, n - 1], 0
                for output in range(n - 1):
                    j += up_to[i, output] <= packet
                length = _observed(queues[i * n + j])
                if taken[j] or length < longest[j]:
                    continue
                tied[j] = tied[j] + 1 if length == longest[j] else 1
                if tied[j] == 1 or random.random() * tied[j] < 1:
                    accepted[j], longest[j] = i, length
            for j in range(n):
                if longest[j] > 0:
                    matching[accepted[j]], taken[j] = j, 1
        _finish_slot(slots, slot)


@allocating_kernel
def serena(slots: Slots, kept: Ports, left: Array, pointer: Ports) -> None:
    """`kept` is the last full matching, and `left` the queues after it was served."""
    queues, matching, n = slots.queues, slots.matching, len(slots.matching)
    weights, fresh, scratch = np.empty(n * n), np.empty(n, np.int64), np.empty(n, np.int64)
    offers = np.empty(n, np.int64)
    for slot in range(len(slots.arrivals)):
        for k in range(n * n):
            weights[k] = _observed(queues[k])
        _longest_grown(weights, left, pointer[0], offers)
        _match_offers(weights, offers, pointer[0], fresh, scratch)
        merge(weights, kept, fresh, scratch)
        pointer[0] = (pointer[0] + 1) % n
        for k in range(n * n):
            left[k] = weights[k]
        for i in range(n):
            matching[i], k = kept[i], i * n + kept[i]
            left[k] = _observed(max(left[k] - 1, 0.0))
        _finish_slot(slots, slot)


@allocating_kernel
def serena_by_inputs(
    queues: Array, outputs: Ports, held: Array, kept: Ports, pointer: Ports
) -> int:
    """Play as `serena` does, in O(n) a slot, and return the packets served.

    A row of `outputs` has the output of each input's one packet, or −1. The first row has arrived
    already. Queues must stay below 2²⁴, where observations are exact.
    """
    n, slots, served = len(kept), len(outputs) - 1, 0
    fresh, scratch = np.empty(n, np.int64), np.empty(n, np.int64)
    for k in range(n * n):
        held[k] = queues[k] * slots
    for slot in range(slots):
        _match_offers(queues, outputs[slot], pointer[0], fresh, scratch)
        merge(queues, kept, fresh, scratch)
        pointer[0] = (pointer[0] + 1) % n
        later = slots - 1 - slot  # a change now counts in each later slot
        for i in range(n):
            k = i * n + kept[i]
            leaves = queues[k] > 0
            queues[k] -= leaves
            held[k] -= leaves * later
            served += leaves
            k, comes = i * n + max(outputs[slot + 1, i], 0), outputs[slot + 1, i] >= 0
            queues[k] += comes
            held[k] += comes * later
    return served


@kernel
def _longest_grown(queues: Array, left: Array, pointer: int, offers: Ports) -> None:
    """Write the output of each input's longest queue that has grown, or −1."""
    n = len(offers)
    for i in range(n):
        offers[i], longest = -1, 0.0
        for turn in range(pointer, pointer + n):
            j = turn if turn < n else turn - n
            if queues[i * n + j] > max(left[i * n + j], longest):
                offers[i], longest = j, queues[i * n + j]


@kernel
def _match_offers(queues: Array, offers: Ports, pointer: int, fresh: Ports, inputs: Ports) -> None:
    """Write to `fresh` a full matching in which each output takes the longest queue offered.

    The other ports are paired in turn. Ties and turns start from the pointer.
    """
    n = len(fresh)
    _fill(inputs, n)
    _fill(fresh, n)
    for turn in range(pointer, pointer + n):
        i = turn if turn < n else turn - n
        j = offers[i]
        if j >= 0 and (inputs[j] == n or queues[i * n + j] > queues[inputs[j] * n + j]):
            inputs[j] = i
    for j in range(n):
        if inputs[j] < n:
            fresh[inputs[j]] = j
    j = pointer
    for i in range(n):
        if fresh[i] == n:
            while inputs[j] < n:
                j = j + 1 if j + 1 < n else 0
            fresh[i], inputs[j] = j, i


@kernel
def merge(weights: Array, kept: Ports, fresh: Ports, inputs: Ports) -> None:
    """Two full matchings form cycles. On each, `kept` takes the edges of `fresh` if heavier."""
    n = len(kept)
    for i in range(n):
        inputs[kept[i]] = i
    for first in range(n):
        gain, i = 0.0, first
        while inputs[fresh[i]] < n:
            gain += weights[i * n + fresh[i]] - weights[i * n + kept[i]]
            i = inputs[fresh[i]]
            if i == first:
                break
        i = first
        while inputs[fresh[i]] < n:
            if gain > 0:
                kept[i] = fresh[i]
            following = inputs[fresh[i]]
            inputs[fresh[i]] = n  # this cycle is done
            i = following


@allocating_kernel
def max_weight(slots: Slots, costs: Array, by_length: bool, as_action: bool, ties: Array) -> None:
    """Weigh by c·q, or by c alone. `as_action` rounds the weights as a "priorities" action does."""
    queues, n = slots.queues, len(slots.matching)
    weights, prices, links = np.empty(n * n), np.empty((3, n)), np.empty((3, n), np.int64)
    for slot in range(len(slots.arrivals)):
        for k in range(n * n):
            weights[k] = _observed(costs[k]) * (_observed(queues[k]) if by_length else 1.0)
        largest = _largest(weights, prices[0]) + 1e-300
        for k in range(n * n):
            share = weights[k] / largest
            if as_action:
                share = (1 + _observed(2 * share - 1)) / 2
            weights[k] = share + ties[k] if queues[k] > 0 else 0.0
        assign(weights, slots.matching, prices, links)
        _finish_slot(slots, slot)


@allocating_kernel
def lpf(slots: Slots, ties: Array) -> None:
    queues, n = slots.queues, len(slots.matching)
    weights, prices, links = np.empty(n * n), np.empty((3, n)), np.empty((3, n), np.int64)
    at_input, at_output = np.empty(n), np.empty(n)
    for slot in range(len(slots.arrivals)):
        for port in range(n):
            at_input[port], at_output[port] = 0.0, 0.0
        for i in range(n):
            for j in range(n):
                at_input[i] += _observed(queues[i * n + j])
                at_output[j] += _observed(queues[i * n + j])
        # `ties` are about 1e-10: far above rounding in weights of up to 1, and below one packet.
        packet = 1 / (1 + at_input.max() + at_output.max())
        for i in range(n):
            for j in range(n):
                # A full matching covers every port, so it loses just its empty queues' weight.
                k, lost = i * n + j, (at_input[i] + at_output[j]) * packet
                weights[k] = ties[k] if queues[k] > 0 else -lost
        assign(weights, slots.matching, prices, links)
        _finish_slot(slots, slot)


@allocating_kernel
def weighted_lpf(slots: Slots, costs: Array, ties: Array) -> None:
    queues, n = slots.queues, len(slots.matching)
    weights, prices, links = np.empty(n * n), np.empty((3, n)), np.empty((3, n), np.int64)
    for slot in range(len(slots.arrivals)):
        shared_backlogs(n, queues, costs, weights)
        largest = _largest(weights, prices[0]) + 1e-300
        for k in range(n * n):
            weights[k] = weights[k] / largest + ties[k] if queues[k] > 0 else 0.0
        assign(weights, slots.matching, prices, links)
        _finish_slot(slots, slot)


@kernel
def shared_backlogs(n: int, queues: Array, costs: Array, weights: Array) -> None:
    """Write for each non-empty queue the packets at its two ports, priced at its cost at most."""
    for i in range(n):
        for j in range(n):
            cost, weight = _observed(costs[i * n + j]), 0.0
            if queues[i * n + j] > 0:
                for port in range(n):
                    for k in (i * n + port, port * n + j):
                        weight += min(_observed(costs[k]), cost) * _observed(queues[k])
            weights[i * n + j] = weight


@allocating_kernel
def learned(slots: Slots, network: Network, ties: Array) -> None:
    """Serve the network's heaviest matching, and above its level the fullest ports."""
    queues, n = slots.queues, len(slots.matching)
    weights, prices, links = np.empty(n * n), np.empty((3, n)), np.empty((3, n), np.int64)
    seen, ports = np.empty(n * n), np.empty((2 * n, 7))
    for slot in range(len(slots.arrivals)):
        for k in range(n * n):
            seen[k] = _observed(queues[k])
        fullest = _describe_ports(n, seen, network.costs, ports)
        learned_weights(n, seen, network, ports, weights)
        scale = 1 / (_largest(weights, prices[0]) + 1e-300)
        for k in range(n * n):
            weights[k] = weights[k] * scale + ties[k] if seen[k] > 0 else 0.0
        if fullest > network.level:
            _favour_fullest(n, seen, ports, fullest, weights)
        assign(weights, slots.matching, prices, links)
        _finish_slot(slots, slot)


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
                floor = 0.0 if unit else -np.inf  # the first unit is a direct path
                first += output[unit] * max(even + odd, floor)
                second += output[unit] * max(even - odd, floor)
            weights[k] = at_input * _factor(first) + at_output * _factor(second)


@kernel
def _port_features(port: Array, length: float, ahead: float, shared: float) -> tuple[float, ...]:
    """What a queue sees at one of its ports, each between −1 and 2."""
    shares = 2 * length * port[1] - 1, 2 * ahead * port[1] - 1, 2 * shared * port[2] - 1
    return shares[0], shares[1], shares[2], port[3], port[4], port[5], port[6]


@kernel
def _factor(score: float) -> float:
    """Like exp near 0, but quicker, and rounded alike on every machine."""
    root = score / 2 + np.sqrt(1 + score * score / 4)
    return root * root


@kernel
def _largest(weights: Array, by_output: Array) -> float:
    """By columns first, which vectorises where one running maximum does not."""
    n, largest = len(by_output), 0.0
    for j in range(n):
        by_output[j] = 0.0
    for i in range(n):
        row = weights[i * n : (i + 1) * n]
        for j in range(n):
            by_output[j] = max(by_output[j], row[j])
    for j in range(n):
        largest = max(largest, by_output[j])
    return largest


@kernel
def assign(weights: Array, matching: Ports, prices: Array, links: Ports) -> None:
    """Write the heaviest full matching, by the Hungarian method. The last two are 3×n scratch.

    An input's and an output's price add up to at least their edge's weight, and to exactly that
    on a matched edge. Each input in turn takes the path of least slack to a free output.
    """
    n = len(matching)
    input_price, output_price, distance = prices[0], prices[1], prices[2]
    inputs, previous, outputs = links[0], links[1], links[2]
    for port in range(n):
        inputs[port], matching[port], input_price[port], output_price[port] = n, n, 0.0, -np.inf
    for i in range(n):  # a head start: each output is priced at its heaviest edge, and takes it
        row = weights[i * n : (i + 1) * n]
        for j in range(n):
            previous[j] = i if row[j] > output_price[j] else previous[j]
            output_price[j] = max(output_price[j], row[j])
    for j in range(n):
        if matching[previous[j]] == n:
            matching[previous[j]], inputs[j] = j, previous[j]
    for source in range(n):
        if matching[source] < n:
            continue
        for j in range(n):
            distance[j], outputs[j] = np.inf, j
        i, here, unreached = source, 0.0, n  # the unreached outputs come first in `outputs`
        while i < n:
            base, here, nearest = here + input_price[i], np.inf, 0
            for place in range(unreached):
                j = outputs[place]
                there = base + output_price[j] - weights[i * n + j]
                previous[j] = i if there < distance[j] else previous[j]
                distance[j] = min(distance[j], there)
                if distance[j] < here or (distance[j] == here and inputs[j] == n):
                    here, nearest = distance[j], place
            unreached -= 1
            j = outputs[nearest]
            outputs[nearest], outputs[unreached] = outputs[unreached], j
            i = inputs[j]
        input_price[source] -= here
        for reached in outputs[unreached + 1 :]:
            output_price[reached] += here - distance[reached]
            input_price[inputs[reached]] -= here - distance[reached]
        while i != source:
            i = inputs[j] = previous[j]
            matching[i], j = j, matching[i]
