"""The random policy, a baseline that any other should beat."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fluidswitch_env import State, basic_schedules

from ..base import Env, Policy, zoo_generator


class Random(Policy):
    """Uniform over the action space. `reset(seed)` makes an episode repeatable."""

    action_modes = ("rates", "priorities", "schedules", "matching")

    def __init__(self, env: Env, seed: int | None = None) -> None:
        super().__init__(env)
        self._size = len(basic_schedules(self.n)) if self.action_mode == "schedules" else self.n**2
        self._random = np.random.default_rng(seed)

    def reset(self, seed: int | None = None) -> None:
        if seed is not None:
            self._random = zoo_generator(seed)

    def act(self, state: State, copy: int) -> NDArray[Any]:
        if self.action_mode == "matching":
            return self._random.integers(self.n + 1, size=self.n)
        return self._random.uniform(-1, 1, self._size).astype(np.float32)
