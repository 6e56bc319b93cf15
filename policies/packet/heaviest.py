"""The schedulers that serve a heaviest matching of non-empty queues."""

import numpy as np

from fluidswitch_env import break_ties
from fluidswitch_env.model.checks import whole_number

from ..base import Array, Env, zoo_generator
from .compiled import CompiledScheduler
from .kernels import heaviest as kernels
from .kernels.common import Slots


class Heaviest(CompiledScheduler):
    """A maximum-weight scheduler.

    With `ties="fixed"` it chooses among equally heavy matchings as `best_rates` and the environment
    do, which favours some queues. With `ties="random"` it draws one in each slot, and `seed` or
    `reset(seed)` makes an episode repeatable.
    """

    _tie_generator: np.random.Generator | None = None  # for fixed ties, as in all older pickles

    def __init__(self, env: Env, *, ties: str = "fixed", seed: int | None = None) -> None:
        super().__init__(env)
        if not isinstance(ties, str) or ties not in ("fixed", "random"):
            raise ValueError(f"ties: expected 'fixed' or 'random', found {ties!r:.60}")
        if ties == "random":
            self._ties, self._as_action = np.zeros(self.n**2), False
            self._tie_generator = np.random.default_rng()
            self._seed_ties(seed)
        elif seed is None:
            self._order_ties()
        else:
            raise ValueError("seed: fixed ties draw nothing; add ties=random, or drop the seed")

    def reset(self, seed: int | None = None) -> None:
        super().reset(seed)
        self._seed_ties(seed)

    def _seed_ties(self, seed: int | None) -> None:
        if seed is not None and self._tie_generator is not None:
            whole_number("seed", seed, 0)
            self._tie_generator = zoo_generator(seed)

    def _order_ties(self) -> None:
        self._ties = break_ties(np.zeros((self.n, self.n))).ravel()
        self._as_action = self.action_mode == "priorities"

    def _choices(self) -> dict[str, object]:
        others = {name: value for name, value in super()._choices().items() if name != "ties"}
        return others | self._tie_choice()

    def _tie_choice(self) -> dict[str, object]:
        return {} if self._tie_generator is None else {"ties": "random"}


class PacketMaxWeight(Heaviest):
    """The matching with the most c·q, or the most q with `weighted=False`."""

    def __init__(
        self, env: Env, weighted: bool = True, *, ties: str = "fixed", seed: int | None = None
    ) -> None:
        super().__init__(env, ties=ties, seed=seed)
        self._weighted = weighted

    def play(self, slots: Slots, costs: Array, copy: int) -> None:
        weights = costs if self._weighted else np.ones_like(costs)
        kernels.max_weight(slots, weights, True, self._as_action, self._ties, self._tie_generator)


class PacketCmu(Heaviest):
    """The matching of non-empty queues with the most c."""

    def play(self, slots: Slots, costs: Array, copy: int) -> None:
        kernels.max_weight(slots, costs, False, self._as_action, self._ties, self._tie_generator)


class LongestPortFirst(Heaviest):
    """Mekkittikul and McKeown's LPF: a queue weighs its input's backlog plus its output's.

    With `weighted=True`, each of those packets counts at its own cost or the queue's, whichever
    is less. With unit costs the two rules are the same.
    """

    _weighted = False  # for policies that version 0.2.0 pickled

    def __init__(
        self, env: Env, weighted: bool = False, *, ties: str = "fixed", seed: int | None = None
    ) -> None:
        super().__init__(env, ties=ties, seed=seed)
        if not isinstance(weighted, bool | np.bool_):
            raise ValueError(f"weighted: expected True or False, found {weighted!r:.60}")
        self._weighted = bool(weighted)

    def play(self, slots: Slots, costs: Array, copy: int) -> None:
        if self._weighted:
            kernels.weighted_lpf(slots, costs, self._ties, self._tie_generator)
        else:
            kernels.lpf(slots, self._ties, self._tie_generator)
