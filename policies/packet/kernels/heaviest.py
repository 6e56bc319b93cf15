"""The rules that serve a maximum-weight matching, and the solver that finds it.

Each rule settles ties in one of two ways: by adding `ties` to its weights, or, with `ties` all 0,
by drawing from `random`. Numba compiles the two apart, so the first pays nothing for the second.
"""

import numpy as np

from fluidswitch_env.model.compiled import allocating_kernel, kernel

from ...base import Array
from .common import Ports, Slots, finish_slot, observed

Random = np.random.Generator | None
# The rounding in a dual, for each port, as a share of the largest weight.
_ROUNDING = 4 * 2.0**-52


@allocating_kernel
def max_weight(
    slots: Slots, costs: Array, by_length: bool, as_action: bool, ties: Array, random: Random
) -> None:
    """Serve the matching with the most c·q, or with the most c if not `by_length`.

    `as_action` rounds the weights as a "priorities" action does.
    """
    queues, n = slots.queues, len(slots.matching)
    weights, duals, links = np.empty(n * n), np.empty((3, n)), np.empty((3, n), np.int64)
    for slot in range(len(slots.arrivals)):
        for k in range(n * n):
            weights[k] = observed(costs[k]) * (observed(queues[k]) if by_length else 1.0)
        largest = largest_weight(weights, duals[0]) + 1e-300
        for k in range(n * n):
            share = weights[k] / largest
            if as_action:
                share = (1 + observed(2 * share - 1)) / 2
            weights[k] = share + ties[k] if queues[k] > 0 else 0.0
        assign(weights, slots.matching, duals, links)
        if random is not None:
            redraw(weights, slots, duals, links, random)
        finish_slot(slots, slot)


@allocating_kernel
def lpf(slots: Slots, ties: Array, random: Random) -> None:
    """Longest port first: a queue's weight is its input's backlog plus its output's."""
    queues, n = slots.queues, len(slots.matching)
    weights, duals, links = np.empty(n * n), np.empty((3, n)), np.empty((3, n), np.int64)
    at_input, at_output = np.empty(n), np.empty(n)
    for slot in range(len(slots.arrivals)):
        for port in range(n):
            at_input[port], at_output[port] = 0.0, 0.0
        for i in range(n):
            for j in range(n):
                at_input[i] += observed(queues[i * n + j])
                at_output[j] += observed(queues[i * n + j])
        # `ties` are about 1e-10: far above rounding in weights of up to 1, and below one packet.
        packet = 1 / (1 + at_input.max() + at_output.max())
        for i in range(n):
            for j in range(n):
                # A full matching covers every port, so it loses just its empty queues' weight.
                k, lost = i * n + j, (at_input[i] + at_output[j]) * packet
                weights[k] = ties[k] if queues[k] > 0 else -lost
        assign(weights, slots.matching, duals, links)
        if random is not None:
            redraw(weights, slots, duals, links, random)
        finish_slot(slots, slot)


@allocating_kernel
def weighted_lpf(slots: Slots, costs: Array, ties: Array, random: Random) -> None:
    """Longest port first with holding costs: the weights are those of `shared_backlogs`."""
    queues, n = slots.queues, len(slots.matching)
    weights, duals, links = np.empty(n * n), np.empty((3, n)), np.empty((3, n), np.int64)
    for slot in range(len(slots.arrivals)):
        shared_backlogs(n, queues, costs, weights)
        largest = largest_weight(weights, duals[0]) + 1e-300
        for k in range(n * n):
            weights[k] = weights[k] / largest + ties[k] if queues[k] > 0 else 0.0
        assign(weights, slots.matching, duals, links)
        if random is not None:
            redraw(weights, slots, duals, links, random)
        finish_slot(slots, slot)


@kernel
def shared_backlogs(n: int, queues: Array, costs: Array, weights: Array) -> None:
    """Write for each non-empty queue the holding cost of all packets at its two ports.

    A packet counts at its own holding cost or at this queue's, whichever is less.
    """
    for i in range(n):
        for j in range(n):
            cost, weight = observed(costs[i * n + j]), 0.0
            if queues[i * n + j] > 0:
                for port in range(n):
                    for k in (i * n + port, port * n + j):
                        weight += min(observed(costs[k]), cost) * observed(queues[k])
            weights[i * n + j] = weight


@kernel
def largest_weight(weights: Array, by_output: Array) -> float:
    """The largest weight. It goes by columns first, which vectorises; `by_output` is a buffer."""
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


@allocating_kernel
def redraw(
    weights: Array, slots: Slots, duals: Array, links: Ports, random: np.random.Generator
) -> None:
    """Replace the matching that `assign` has just found by a random one of the same weight.

    The heaviest matchings are those whose edges all have no slack under `assign`'s duals. A second
    assignment chooses among them alone, so no draw can outweigh a real difference. Each non-empty
    queue draws a weight in [1, 2), the range of the fixed rule, so no usable pair of ports is idle.
    """
    queues, matching, n = slots.queues, slots.matching, len(slots.matching)
    largest = 0.0
    for weight in weights:
        largest = max(largest, abs(weight))
    for i in range(n):
        for j in range(n):
            k = i * n + j
            if (
                j != matching[i]
                and duals[0, i] + duals[1, j] - weights[k] > _ROUNDING * n * largest
            ):
                weights[k] = -2.0 * n  # more than all other edges can make up for
            else:
                weights[k] = 1 + random.random() if queues[k] > 0 else 0.0
    assign(weights, matching, duals, links)


@kernel
def assign(weights: Array, matching: Ports, duals: Array, links: Ports) -> None:
    """Write the heaviest full matching, by the Hungarian method. The last two are 3×n buffers.

    An input's and an output's dual add up to at least their edge's weight, and to exactly that
    on a matched edge. Each input in turn takes the path of least slack to a free output.
    """
    n = len(matching)
    input_dual, output_dual, distance = duals[0], duals[1], duals[2]
    inputs, previous, outputs = links[0], links[1], links[2]
    for port in range(n):
        inputs[port], matching[port], input_dual[port], output_dual[port] = n, n, 0.0, -np.inf
    for i in range(n):  # a head start: each output takes its heaviest edge, which sets its dual
        row = weights[i * n : (i + 1) * n]
        for j in range(n):
            previous[j] = i if row[j] > output_dual[j] else previous[j]
            output_dual[j] = max(output_dual[j], row[j])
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
            base, here, nearest = here + input_dual[i], np.inf, 0
            for place in range(unreached):
                j = outputs[place]
                there = base + output_dual[j] - weights[i * n + j]
                previous[j] = i if there < distance[j] else previous[j]
                distance[j] = min(distance[j], there)
                if distance[j] < here or (distance[j] == here and inputs[j] == n):
                    here, nearest = distance[j], place
            unreached -= 1
            j = outputs[nearest]
            outputs[nearest], outputs[unreached] = outputs[unreached], j
            i = inputs[j]
        input_dual[source] -= here
        for reached in outputs[unreached + 1 :]:
            output_dual[reached] += here - distance[reached]
            input_dual[inputs[reached]] -= here - distance[reached]
        while i != source:
            i = inputs[j] = previous[j]
            matching[i], j = j, matching[i]
