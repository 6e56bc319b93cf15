"""The schedulers that build a matching in rounds: iSLIP, PIM and QPS-r."""

import numpy as np

from fluidswitch_env.model.checks import whole_number

from ..base import Array, Env, zoo_generator
from .compiled import CompiledScheduler
from .kernels import iterative as kernels
from .kernels.common import Slots


def _rounds(policy: CompiledScheduler, iterations: int | None) -> int:
    """The number of rounds in a slot: by default n, after which no pair can be added.

    Fewer can leave ports idle, which only the "matching" mode can express.
    """
    rounds = policy.n if iterations is None else whole_number("iterations", iterations, 1)
    if rounds < policy.n:
        policy.require_mode("matching")
    return min(rounds, policy.n)


class ISlip(CompiledScheduler):
    """McKeown's rounds of request, grant and accept, with a round-robin pointer at every port."""

    def __init__(self, env: Env, iterations: int | None = None) -> None:
        super().__init__(env)
        self._iterations = _rounds(self, iterations)

    def play(self, slots: Slots, costs: Array, copy: int) -> None:
        pointers = self.memory.setdefault(copy, np.zeros((2, self.n), np.int64))
        kernels.islip(slots, self._iterations, pointers, np.empty((3, self.n), np.int64))


class _RandomScheduler(CompiledScheduler):
    """`reset(seed)` makes an episode repeatable."""

    def __init__(self, env: Env, seed: int | None) -> None:
        super().__init__(env)
        self._random = np.random.default_rng()
        self.reset(seed)

    def reset(self, seed: int | None = None) -> None:
        super().reset(seed)
        if seed is not None:
            whole_number("seed", seed, 0)
            self._random = zoo_generator(seed)


class Pim(_RandomScheduler):
    """Parallel iterative matching (Anderson, Owicki, Saxe and Thacker).

    In each round every free output grants one free input that has packets for it, and every input
    accepts one of its grants, both uniformly at random.
    """

    def __init__(self, env: Env, iterations: int | None = None, seed: int | None = None) -> None:
        super().__init__(env, seed)
        self._iterations = _rounds(self, iterations)

    def play(self, slots: Slots, costs: Array, copy: int) -> None:
        kernels.pim(slots, self._iterations, self._random)


class Qps(_RandomScheduler):
    """QPS-r, r rounds of queue-proportional sampling (Gong, Xu, Liu and Maguluri).

    In each round every free input proposes to the output of one of its packets, drawn uniformly.
    A free output accepts the longest queue proposed, with ties settled at random.
    """

    action_modes = ("matching",)  # any number of rounds can leave ports idle

    def __init__(self, env: Env, iterations: int = 3, seed: int | None = None) -> None:
        super().__init__(env, seed)
        # A compiled loop cannot be interrupted, so a slot must stay short.
        self._iterations = whole_number("iterations", iterations, 1, 1000)

    def play(self, slots: Slots, costs: Array, copy: int) -> None:
        kernels.qps(slots, self._iterations, self._random)
