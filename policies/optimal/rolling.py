"""One program that proves the optimal value at state after state of an episode.

It is the program of `stages`, with a stage for each step on the episode's clock. When a step has
been played, its stage is fixed as planned, and what the policy did otherwise enters the next stage
as fluid. The rest of the plan hardly moves, so the last basis is a few pivots from the next. While
the last plan and prices still give bounds that meet, there is no solve at all.
"""

import math

import numpy as np
from scipy import ndimage

from fluidswitch_env import Instance, Trajectory, cost_weights

from ..base import Array
from .bounds import GRID_TOLERANCE
from .stages import Mask, dual_weights, started_program, worth_waiting

# Played stages slow each solve, so a program serves for this share of its stages, or a few steps.
_LIFE, _SHORT_LIFE = 0.35, 20
_MOST_DISCOUNT = 3.0  # β·t up to which the costs stay large beside the solver's tolerances


class RollingProgram:
    """The program from the start of `guess`, an admissible path, which is step 0.

    It has `steps` stages. A queue that may wait in one gets variables in `reach` more on each side.
    """

    def __init__(self, guess: Trajectory, dt: float, steps: int, reach: int) -> None:
        instance = guess.instance
        self._grid, self._reach = _Grid(instance, dt, steps), reach
        self._program, self._unit, self._dual_unit = started_program(
            instance,
            self._grid.durations,
            self._grid.holding,
            guess.queues_at(dt * np.arange(1, steps + 1)),
        )
        self._adopt(0, *self._program.solve())

    def serves(self, step: int) -> bool:
        """Whether this program is better for the step than a new one would be."""
        steps = len(self._plan)
        young = step < min(steps, max(_LIFE * steps, _SHORT_LIFE))
        return young and bool(self._grid.discounts[step] > math.exp(-_MOST_DISCOUNT))

    def value(self, step: int, queues: Array) -> float | None:
        """V at a later step than the last, within `GRID_TOLERANCE`.

        It is None if the queues have strayed too far for this program, which is then of no use.
        """
        value = self._bounds.value(step, queues)
        if value is None and step:
            self._allow_delay(step, queues)
            added = queues / self._unit - self._plan[step - 1]
            solution = self._program.solve_from(step, self._plan, added)
            if solution is None:
                return None
            self._adopt(step, *solution)
            value = self._bounds.value(step, queues)
        while value is None and self._missing(step, waits := self._bounds.waits()).any():
            self._add(step, waits)
            self._adopt(step, *self._program.solve())
            value = self._bounds.value(step, queues)
        return value

    def _adopt(self, step: int, plan: Array, duals: Array) -> None:
        self._plan = plan
        self._bounds = _Bounds(
            self._grid, step, plan[step:] * self._unit, duals[step:] * self._dual_unit
        )

    def _allow_delay(self, step: int, queues: Array) -> None:
        """Give variables to the queues that would wait if the plan ran two steps late."""
        late = np.concatenate([[queues, queues], self._plan[step:]])[:-2] > 0
        if self._missing(step, late).any():
            self._add(step, late)

    def _missing(self, step: int, wanted: Mask) -> Mask:
        return wanted & ~self._program.present[step:]

    def _add(self, step: int, wanted: Mask) -> None:
        """Give variables to these queues, in stages from `step` on, and to their neighbours."""
        near = np.zeros(self._plan.shape, bool)
        near[step:] = ndimage.maximum_filter1d(wanted, 2 * self._reach + 1, axis=0)
        self._program.add(near & ~self._program.present)


class _Grid:
    """The weights of an instance's costs over so many steps."""

    def __init__(self, instance: Instance, dt: float, steps: int) -> None:
        self.instance, self.dt, times = instance, dt, dt * np.arange(steps + 1, dtype=np.float64)
        self.durations, self.holding, _ = dual_weights(instance, times, dt)
        self.remaining = _tail_sums(self.holding)  # of a unit that waits from each stage to the end
        self.discounts = np.exp(-instance.discount_rate * times)
        self.first = float(cost_weights(instance.discount_rate, dt)[0])
        unit = np.eye(instance.n)
        self._ports = np.hstack([np.repeat(unit, instance.n, 0), np.tile(unit, (instance.n, 1))])
        self._slack = float(1 - (instance.arrival_rates.ravel() @ self._ports).max())

    def overload(self, before: Array, after: Array) -> Array:
        """How much more than the ports can serve it takes to reach `after` in a step, or each."""
        served = np.maximum(before - after + self.dt * self.instance.arrival_rates, 0)
        loads = served.reshape(*served.shape[:-2], len(self._ports)) @ self._ports
        return np.asarray(np.maximum(loads - self.dt, 0).sum(axis=-1))

    def leftover_cost(self, step: int, unserved: float, left: float) -> float:
        """The most it costs to hold `unserved` fluid to the end, and then drain it and `left`."""
        rate, fluid = self.instance.discount_rate, unserved + left
        time = min(fluid / self._slack + self.dt, 1 / rate if rate else math.inf)
        held = unserved * self.remaining[step] + fluid * time * self.discounts[-1]
        return float(self.instance.costs.max() * held)


class _Bounds:
    """What a plan and the ports' prices, both from step `first` on, prove about V.

    Nothing is taken on trust. Any prices give a lower bound, and where the plan overloads a port,
    the upper bound pays for holding that fluid.
    """

    def __init__(self, grid: _Grid, first: int, plan: Array, duals: Array) -> None:
        instance, n, stages = grid.instance, grid.instance.n, len(plan)
        self._grid, self._first, self._plan, self._duals = grid, first, plan, duals
        # `stages.costate` without its loop: a unit is served in its cheapest stage, or never.
        self._service = duals[:, :n, None] + duals[:, None, n:]
        never = grid.remaining[first:, None, None] * instance.costs
        extra = self._service - never
        least = np.minimum(np.minimum.accumulate(extra[::-1])[::-1], 0)
        self._costate = np.where(least < extra, never + least, self._service)
        arriving = self._costate.reshape(stages, -1) @ instance.arrival_rates.ravel()
        self._flows = grid.dt * _tail_sums(arriving - duals.sum(axis=1))
        levels = plan.reshape(stages, -1) @ instance.costs.ravel()
        self._costs = _tail_sums(grid.holding[first:] * levels)
        self._overloads = np.append(_tail_sums(grid.overload(plan[:-1], plan[1:])), 0)
        self._left = float(plan[-1][instance.costs > 0].sum())

    def waits(self) -> Mask:
        """Where fluid would rather wait than pay the prices."""
        return worth_waiting(self._costate, self._service, self._duals)

    def value(self, step: int, queues: Array) -> float | None:
        """The upper bound on V at these queues, if the lower bound meets it."""
        grid, k = self._grid, step - self._first
        now = grid.discounts[step] * grid.first * np.vdot(grid.instance.costs, queues)
        lower = now + np.vdot(self._costate[k], queues) + self._flows[k]
        unserved = float(grid.overload(queues, self._plan[k]) + self._overloads[k])
        upper = now + self._costs[k] + grid.leftover_cost(step, unserved, self._left)
        met = abs(upper - lower) <= GRID_TOLERANCE * upper
        return float(upper / grid.discounts[step]) if met else None


def _tail_sums(values: Array) -> Array:
    return np.cumsum(values[::-1])[::-1]
