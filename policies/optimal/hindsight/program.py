"""The linear program of a scheduler that knows all arrivals and may serve fractions of packets."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fluidswitch_env.model.compiled import allocating_kernel

from ...base import Array

Ends = NDArray[np.int64]  # for each queue, its input and then its output, which is numbered higher


class HindsightProgram(NamedTuple):
    """Minimise Σ holding·r, where x_t + r_t = r_(t−1) + entering_t and no port's x exceeds 1.

    x is what a slot serves and r what it leaves, and neither is negative. The matrices have a row
    for each slot and a column for each queue.
    """

    entering: Array  # the packets that can first be served in this slot
    holding: Array  # the cost of a packet that this slot leaves
    ends: Ends
    ports: int


@allocating_kernel
def dual_bound(program: HindsightProgram, duals: Array) -> float:
    """A lower bound on the program's value, from any dual variables of the ports in each slot.

    Let ports have no limit, and let each packet pay its two ports' duals in the slot it picks,
    or stay for good. A real schedule pays for each port at most once a slot. So it costs at least
    the packets' cheapest choices, minus the sum of all duals. Negative duals count as 0.
    """
    entering, holding, ends, ports = program
    cheapest, total = np.zeros(len(ends)), 0.0
    for t in range(len(entering) - 1, -1, -1):
        for k in range(len(ends)):
            leaving = max(duals[t, ends[k, 0]], 0.0) + max(duals[t, ends[k, 1]], 0.0)
            cheapest[k] = min(leaving, holding[t, k] + cheapest[k])
            total += entering[t, k] * cheapest[k]
        for p in range(ports):
            total -= max(duals[t, p], 0.0)
    return total


@allocating_kernel
def feasible_cost(program: HindsightProgram, left: Array) -> float:
    """An upper bound on the program's value: the cost of leaving `left`, as far as ports allow."""
    entering, holding, ends, ports = program
    queues, wanted, total = np.zeros(len(ends)), np.empty(len(ends)), 0.0
    loads = np.empty(ports)
    for t in range(len(entering)):
        for p in range(ports):
            loads[p] = 0.0
        for k in range(len(ends)):
            queues[k] += entering[t, k]
            wanted[k] = max(queues[k] - max(left[t, k], 0.0), 0.0)
            loads[ends[k, 0]] += wanted[k]
            loads[ends[k, 1]] += wanted[k]
        for k in range(len(ends)):
            queues[k] -= wanted[k] / max(1.0, loads[ends[k, 0]], loads[ends[k, 1]])
            total += holding[t, k] * queues[k]
    return total
