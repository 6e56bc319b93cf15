"""SERENA, of Giaccone, Prabhakar and Shah."""

import numpy as np

from ..base import Array
from ..env_protocol import PacketView
from .compiled import CompiledScheduler, block_lengths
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

    def play(self, slots: Slots, costs: Array, copy: int) -> None:
        if copy not in self.memory:
            kept, left = np.arange(self.n, dtype=np.int64), np.zeros(self.n**2)
            self.memory[copy] = kept, left, np.zeros(1, np.int64)
        kernels.serena(slots, *self.memory[copy])

    def _run_ahead(self, switch: PacketView, queues: Array, costs: Array, slots: int) -> Array:
        if not switch._arrives_singly or queues.max() + slots > _EXACT:
            return super()._run_ahead(switch, queues, costs, slots)
        sums, held = np.zeros(3), np.empty(len(queues))
        for length in block_lengths(slots, self.n):
            outputs = switch._outputs_ahead(length)
            # Any queue may have grown before a block's first slot, so the general rule runs it.
            sums += self.run(queues, costs, _counts(outputs[0])[None])
            kept, left, pointer = self.memory[0]
            served = kernels.serena_by_inputs(queues, outputs, held, kept, pointer)
            left[:] = queues - _counts(outputs[-1])
            sums += np.array([costs @ held, held.sum(), served])
        return sums


def _counts(outputs: Ports) -> Array:
    """A slot's arrivals as a flat matrix, from the output of each input's packet."""
    return (outputs[:, None] == np.arange(len(outputs))).ravel().astype(np.float64)
