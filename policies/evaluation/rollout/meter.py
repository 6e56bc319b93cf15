"""The wrapper beneath all others, from which an episode's cost is read."""

from collections.abc import Callable
from typing import Any, cast

import gymnasium as gym
import numpy as np

from ...base import Array, Unlisted
from ...env_protocol import SwitchView
from ...problems import PROBLEMS
from .delay_log import DelayLog


class Meter(Unlisted):
    """Fixes an episode's seed and length, and adds up its cost.

    If anything but its own steps changes the switch, it sets `disturbed`. It does not raise, so
    that a policy may do what it likes with a deep copy of the environment.
    """

    # Defaults, also for a meter that an earlier release pickled.
    _logs_delays = False
    delay_log: DelayLog | None = None

    def __init__(self, env: gym.Env) -> None:
        super().__init__(env)
        self.switch = cast(SwitchView, env.unwrapped)
        self._hides_generator = PROBLEMS[self.switch.problem_id].random_steps
        self._seed: int | None = None
        self._limit = self.steps = 0
        self.cost, self.drained, self.over = 0.0, False, False
        self.last_queues: Array = np.zeros(0)
        self._expected: object = None
        self.disturbed = False  # as of the last step
        self._own_random = np.random.default_rng()
        self.watch: Callable[[float, dict[str, Any]], None] | None = None  # each reward and info

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"watch": None, "delay_log": None}  # a policy's copy is not watched

    def arm(self, seed: int, limit: int, log_delays: bool = False) -> None:
        """Choose the next episode. Until `disarm`, any reset starts it, whatever its seed."""
        self._seed, self._limit, self._expected = seed, limit, None
        self.steps, self._logs_delays = 0, log_delays

    def disarm(self) -> None:
        self._seed = None

    def step_limit(self) -> int | None:
        return self._limit or None

    @property
    def undisturbed(self) -> bool:
        """Whether the switch is where this episode's own steps have taken it."""
        return not self.disturbed and (self.over or self.switch._snapshot() == self._expected)

    @property
    def np_random(self) -> np.random.Generator:
        """A generator for wrappers and policies: not the switch's own, if that draws arrivals."""
        return self._own_random if self._hides_generator else self.env.np_random

    @np_random.setter
    def np_random(self, value: np.random.Generator) -> None:
        self._own_random = self.env.np_random = value

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        if self._seed is None:
            return self.env.reset(seed=seed, options=options)
        if options:
            raise ValueError("wrap: a wrapper chooses the instance, but the evaluation must")
        started = self.env.reset(seed=self._seed)
        if self._hides_generator:
            self._own_random = np.random.default_rng([self._seed, 3])
        self.steps, self.cost = 0, 0.0
        self.drained = self.over = self.disturbed = False
        self._expected = self.switch._snapshot()
        self.delay_log = DelayLog(self.switch.queues) if self._logs_delays else None
        return started

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        self.disturbed = not self.undisturbed
        observation, reward, drained, _, info = self.env.step(action)
        if not (self.over or self.disturbed):
            self.steps, self.cost, self.drained = self.steps + 1, self.switch._cost, drained
            self._expected = self.switch._snapshot()
            if self.delay_log:
                self.delay_log.add(info)
            if self.watch:
                self.watch(float(reward), info)
            if drained or self.steps >= self._limit:
                self.over, self.last_queues = True, self.switch.queues
        return observation, float(reward), drained, self.over and not self.drained, info
