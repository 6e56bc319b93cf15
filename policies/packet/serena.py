"""SERENA, of Giaccone, Prabhakar and Shah."""

import numpy as np

from ..base import Array
from .compiled import CompiledScheduler
from .kernels import serena as kernels
from .kernels.common import Ports, Slots

_EXACT = 2**24  # an observation shows every whole number up to this


class Serena(CompiledScheduler):
    """The last slot's matching, merged with one made from the last slot's arrivals.

    A queue had an arrival if it is longer than the last service left it, so the first backlog
    counts as arrivals. The paper has one arrival at most at each input. Of several, the longest
    queue's is used.
    """

    action_modes = ("matching",)  # it can match empty queues while others wait
    _least_ports_for_outputs = 1  # its own rule for them never needs the matrices

    def play(self, slots: Slots, costs: Array, copy: int) -> None:
        if copy not in self.memory:
            kept, left = np.arange(self.n, dtype=np.int64), np.zeros(self.n**2)
            self.memory[copy] = kept, left, np.zeros(1, np.int64)
        kernels.serena(slots, *self.memory[copy])

    def _run_outputs(self, queues: Array, costs: Array, outputs: Ports, log: Ports) -> Array:
        if queues.max() + len(outputs) > _EXACT:
            return super()._run_outputs(queues, costs, outputs, log)
        # Any queue may have grown before a block's first slot, so the general rule runs it.
        first = self._run(queues, costs, _counts(outputs[0])[None], log[:1])
        (kept, left, pointer), held = self.memory[0], np.empty(len(queues))
        served = kernels.serena_by_inputs(queues, outputs, held, kept, pointer, log[1:])
        left[:] = queues - _counts(outputs[-1])
        return first + np.array([costs @ held, held.sum(), served])


def _counts(outputs: Ports) -> Array:
    """A slot's arrivals as a flat matrix, from the output of each input's packet."""
    return (outputs[:, None] == np.arange(len(outputs))).ravel().astype(np.float64)
