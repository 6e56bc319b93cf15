"""The optimum as a policy."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fluidswitch_env import State, Trajectory, project

from ..base import Array, Env, RatesPolicy, Switch, observed_instance
from .bounds import grid_optimum, require_size

_DRIFT = 1e-5  # how far float32 moves the queues off a plan, as a share of the fluid in it
_STEPS_AHEAD = 64  # looked up at once, which costs little more than one
_NEAR_ENOUGH = 1e-4  # a wider gap between the bounds could show in a table's 0.01%


@dataclass
class _Plan:
    """An optimal path that is being followed, and how many steps of it are done."""

    path: Trajectory
    first_discount: float
    steps: int = 0
    _first: int = 0
    _ahead: Array = field(default_factory=lambda: np.empty(0))

    def queues(self, steps: int, dt: float) -> Array:
        """The queues after so many steps, and after one more."""
        if not self._first <= steps < self._first + len(self._ahead) - 1:
            self._first = steps
            self._ahead = self.path.queues_at(dt * np.arange(steps, steps + _STEPS_AHEAD))
        return self._ahead[steps - self._first :][:2]


def _warn_if_wide(path: Trajectory) -> None:
    excess = path.cost - (path.lower_bound or 0.0)
    if not path.converged and excess > _NEAR_ENOUGH * path.cost:
        warnings.warn(
            "optimal: the solver failed or stalled, so this plays the best path found, of whose "
            f"cost up to {excess / path.cost:.2%} may be avoidable",
            RuntimeWarning,
            stacklevel=2,
        )


class Optimal(RatesPolicy):
    """Plans from the observed state, and plans again whenever the next one is not as planned."""

    made_for = (*RatesPolicy.made_for, "discount_rate")

    def __init__(self, env: Env) -> None:
        super().__init__(env)
        require_size(self.n)
        self._env = env.unwrapped  # for β, which an episode's own instance may change
        self._discount_rate = self.switch.discount_rate

    def rates(self, state: State, copy: int) -> Array:
        if self._env is not None:
            self._discount_rate = Switch.of(self._env).discount_rate
        plan = self.memory.get(copy)
        if plan is not None and self._expects(plan, plan.steps + 1, state):
            plan.steps += 1
        else:
            path = grid_optimum(observed_instance(state, self._discount_rate), self.dt)
            _warn_if_wide(path)
            plan = self.memory[copy] = _Plan(path, float(state.discount))
        now, then = plan.queues(plan.steps, self.dt)
        # Queues that should end empty are emptied from where they really are.
        now = np.where(then <= 1e-9 * self.dt, state.queues, now)
        rates = np.maximum(state.arrival_rates + (now - then) / self.dt, 0)
        return project(rates, self.limits(state))

    def _expects(self, plan: _Plan, steps: int, state: State) -> bool:
        """Whether the observed state is the one that the plan predicts after so many steps."""
        instance, time = plan.path.instance, steps * self.dt
        discount = plan.first_discount * np.exp(-instance.discount_rate * time)
        drift = _DRIFT * (instance.initial_queues.max() + self.dt) + 1e-7 * time
        return bool(
            time < plan.path.times[-1]
            and instance.discount_rate == self._discount_rate
            and abs(state.discount - discount) <= 1e-6 * discount + 1e-37
            and (instance.costs == state.costs).all()
            and np.abs(instance.arrival_rates - state.arrival_rates).max() <= 1e-7
            and np.abs(plan.queues(steps, self.dt)[0] - state.queues).max() <= drift
        )

    def __getstate__(self) -> dict[str, Any]:
        """Pickle the last β in place of the environment."""
        return vars(self) | {"_env": None}
