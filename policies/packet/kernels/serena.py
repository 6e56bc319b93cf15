"""SERENA, which merges the last slot's matching with one made from the new arrivals."""

import numpy as np

from fluidswitch_env.model.compiled import allocating_kernel, kernel

from ...base import Array
from .common import Ports, Slots, fill, finish_slot, observed


@allocating_kernel
def serena(slots: Slots, kept: Ports, left: Array, pointer: Ports) -> None:
    """Run SERENA. `kept` is the last full matching, and `left` the queues after it was served."""
    queues, matching, n = slots.queues, slots.matching, len(slots.matching)
    weights, fresh, scratch = np.empty(n * n), np.empty(n, np.int64), np.empty(n, np.int64)
    offers = np.empty(n, np.int64)
    for slot in range(len(slots.arrivals)):
        for k in range(n * n):
            weights[k] = observed(queues[k])
        _longest_grown(weights, left, pointer[0], offers)
        _match_offers(weights, offers, pointer[0], fresh, scratch)
        merge(weights, kept, fresh, scratch)
        pointer[0] = (pointer[0] + 1) % n
        for k in range(n * n):
            left[k] = weights[k]
        for i in range(n):
            matching[i], k = kept[i], i * n + kept[i]
            left[k] = observed(max(left[k] - 1, 0.0))
        finish_slot(slots, slot)


@allocating_kernel
def serena_by_inputs(
    queues: Array, outputs: Ports, held: Array, kept: Ports, pointer: Ports, log: Ports
) -> int:
    """Schedule as `serena` does, in O(n) a slot, and return the packets served.

    A row of `outputs` has the output of each input's one packet, or −1. The first row has arrived
    already. Queues must stay below 2²⁴, where observations are exact. `log` is as in `Slots`.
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
            if slot < len(log):
                log[slot, i] = n + leaves * (kept[i] - n)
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
    fill(inputs, n)
    fill(fresh, n)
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
