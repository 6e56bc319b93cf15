"""Oldest cell first, which keeps the arrival times of the packets that wait."""

import numpy as np

from fluidswitch_env.model.compiled import allocating_kernel

from ...base import Array
from .common import Slots, finish_slot
from .fifo import Fifo, is_empty, oldest, pop, push
from .heaviest import Random, assign, largest_weight, redraw


@allocating_kernel
def ocf(slots: Slots, fifo: Fifo, left: Array, start: int, ties: Array, random: Random) -> None:
    """Serve the matching whose queues' first packets have the greatest total age.

    `left` is the queues after the last service, and `fifo` has those packets' arrival times. Any
    others came in the slot before, so their age is 1. `start` is the number of the first slot.
    """
    queues, matching, n = slots.queues, slots.matching, len(slots.matching)
    weights, duals, links = np.empty(n * n), np.empty((3, n)), np.empty((3, n), np.int64)
    for slot in range(len(slots.arrivals)):
        now = start + slot
        for k in range(n * n):
            if queues[k] >= left[k] + 1:
                push(fifo, k, now - 1, int(queues[k] - left[k]))
            left[k] = queues[k]
            weights[k] = 0.0 if is_empty(fifo, k) else now - oldest(fifo, k)
        largest = largest_weight(weights, duals[0]) + 1e-300
        for k in range(n * n):
            weights[k] = weights[k] / largest + ties[k] if queues[k] > 0 else 0.0
        assign(weights, matching, duals, links)
        if random is not None:
            redraw(weights, slots, duals, links, random)
        for i in range(n):
            k = i * n + matching[i]
            if not is_empty(fifo, k):
                pop(fifo, k)
                left[k] -= 1
        finish_slot(slots, slot)
