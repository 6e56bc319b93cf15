"""The schedulers that serve a heaviest matching of non-empty queues."""

import numpy as np

from fluidswitch_env import break_ties

from ..base import Array, Env
from .compiled import CompiledScheduler
from .kernels import heaviest as kernels
from .kernels.common import Slots


class _Heaviest(CompiledScheduler):
    """A maximum-weight scheduler that breaks ties as `best_rates` and the environment do."""

    def __init__(self, env: Env) -> None:
        super().__init__(env)
        self._order_ties()

    def _order_ties(self) -> None:
        self._ties = break_ties(np.zeros((self.n, self.n))).ravel()
        self._as_action = self.action_mode == "priorities"


class PacketMaxWeight(_Heaviest):
    """The matching with the most c·q, or the most q with `weighted=False`."""

    def __init__(self, env: Env, weighted: bool = True) -> None:
        super().__init__(env)
        self._weighted = weighted

    def play(self, slots: Slots, costs: Array, copy: int) -> None:
        weights = costs if self._weighted else np.ones_like(costs)
        kernels.max_weight(slots, weights, True, self._as_action, self._ties)


class PacketCmu(_Heaviest):
    """The matching of non-empty queues with the most c."""

    def play(self, slots: Slots, costs: Array, copy: int) -> None:
        kernels.max_weight(slots, costs, False, self._as_action, self._ties)


class LongestPortFirst(_Heaviest):
    """Mekkittikul and McKeown's LPF: a queue weighs its input's backlog plus its output's.

    With `weighted=True`, each of those packets counts at its own cost or the queue's, whichever
    is less. With unit costs the two rules are the same.
    """

    _weighted = False  # for policies that version 0.2.0 pickled

    def __init__(self, env: Env, weighted: bool = False) -> None:
        super().__init__(env)
        if not isinstance(weighted, bool | np.bool_):
            raise ValueError(f"weighted: expected True or False, found {weighted!r:.60}")
        self._weighted = bool(weighted)

    def play(self, slots: Slots, costs: Array, copy: int) -> None:
        if self._weighted:
            kernels.weighted_lpf(slots, costs, self._ties)
        else:
            kernels.lpf(slots, self._ties)
