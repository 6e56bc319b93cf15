"""What every compiled rule shares: its arrays, and the dynamics of one slot."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fluidswitch_env.model.compiled import kernel

from ...base import Array

Ports = NDArray[np.int64]  # a port for each port, or n for none
NO_LOG: Ports = np.zeros((0, 0), np.int64)


class Slots(NamedTuple):
    """The state and totals of a run of slots. The matrices are flat.

    A rule updates all but `arrivals` in place.
    """

    queues: Array
    arrivals: Array  # a row for each slot
    held: Array  # each queue's length, summed over the starts of the slots
    served: Array  # the packets that each input has sent
    matching: Ports  # the output that each input served in the latest slot
    log: Ports = NO_LOG  # each slot's `matching`, if it has a row for each


@kernel
def finish_slot(slots: Slots, slot: int) -> None:
    """Count what is held, serve the matching where it has packets, and take the arrivals."""
    queues, arrivals, held, served, matching, log = slots
    n, arrived = len(matching), arrivals[slot]
    # Which inputs send is hard to predict, so this is arithmetic and not branches.
    for i in range(n):
        output = matching[i]
        queue = np.uint64(i * n + min(output, n - 1))
        sends = (output < n) & (queues[queue] > 0)
        matching[i] = output = n + sends * (output - n)
        queues[queue] -= sends
        held[queue] += sends  # the loop below no longer sees that packet
        served[i] += sends
        if slot < len(log):
            log[np.uint64(slot), i] = output
    for k in range(len(queues)):
        held[k] += queues[k]
        queues[k] += arrived[k]


@kernel
def mark_arrivals(arrivals: Array, outputs: Ports, packets: float) -> None:
    """Write `packets` for each input's output in each slot, and leave all else. −1 is no output."""
    n = outputs.shape[1]
    for slot in range(len(outputs)):
        for i in range(n):
            output = outputs[slot, i]
            arrivals[slot, i * n + max(output, 0)] = packets * (output >= 0)


@kernel
def observed(value: float) -> float:
    """Round to float32, as an observation does, so that long runs decide as single steps do."""
    return np.float64(np.float32(value))


@kernel
def observable(values: Array) -> bool:
    """Whether all values are finite in float32, and none is negative."""
    good = True
    for value in values:
        good &= 0 <= observed(value) < np.inf
    return good


@kernel
def fill(ports: Ports, value: int) -> None:
    for port in range(len(ports)):
        ports[port] = value
