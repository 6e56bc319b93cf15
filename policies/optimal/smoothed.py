"""The program of `stages` for a large switch, solved by dual decomposition.

Given a dual variable for each port and stage, each queue decides for itself when to be served, and
any such variables prove a lower bound. That choice is all or nothing, so it is smoothed by a
proximal penalty on moving away from the last shares served. The penalty vanishes as they converge.
"""

import numpy as np

from fluidswitch_env import Instance, project

from ..base import Array
from .ascent import Smoothed, maximise_dual

_ASCENTS = 4  # in a round, each centred on the shares that the last one left
_SMOOTHING, _SHRINK, _LEAST_SMOOTHING = 0.05, 0.7, 0.003  # as a share of what a unit is worth
_ITERATIONS, _MORE_ITERATIONS, _MOST_ITERATIONS = 25, 10, 300  # of an ascent
_MAX_ROUNDS, _MAX_WORK = 60, 6e10  # a limit on time would not repeat
_STALLED_ROUNDS, _PROGRESS = 12, 0.9
_WORTH_LISTING = 0.4  # with a larger share of the queues in use, whole rows are quicker
_PULL = 10.0  # the rate added to the request of a queue of typical worth


class Budget:
    """Counts the rounds and the visits to a queue that a search has used, to tell when to stop."""

    def __init__(self) -> None:
        self.rounds, self.work = 0, 0
        self._widths: list[float] = []

    def exhausted(self, width: float) -> bool:
        """Whether to stop. Call it after each round, with the gap between the bounds."""
        self._widths.append(width)
        earlier = self._widths[:-_STALLED_ROUNDS]
        stalled = bool(earlier) and width > _PROGRESS * earlier[-1]
        return stalled or self.rounds >= _MAX_ROUNDS or self.work >= _MAX_WORK


class SmoothedStages:
    """The program's dual variables and the service they lead to, which may overload a port."""

    def __init__(
        self, instance: Instance, durations: Array, holding: Array, queues: Array, duals: Array
    ) -> None:
        """`queues` after each stage and its `duals` are guesses, which need not be feasible."""
        self.instance, self.durations, self.holding = instance, durations, holding
        self.duals = np.ascontiguousarray(duals)
        used = (instance.arrival_rates > 0) | (instance.initial_queues > 0)
        self._rows, self._columns = np.nonzero(used | (used.mean() > _WORTH_LISTING))
        self._initial = self._listed(instance.initial_queues)
        self._arrivals = self._listed(instance.arrival_rates)
        self._costs = self._listed(instance.costs * used)
        # What it costs to hold a typical unit from each stage to the end.
        remaining = np.cumsum(holding[::-1])[::-1]
        self._worth = instance.costs[used].mean() * np.maximum(remaining, 1e-30 * remaining[0])
        self._shares = np.ones((len(durations), len(self._costs)))
        left = self._initial
        for duration, share, after in zip(durations, self._shares, queues, strict=True):
            available = left + duration * self._arrivals
            left = np.minimum(self._listed(after), available)
            share -= left / np.where(available > 0, available, 1)

    def _listed(self, matrix: Array) -> Array:
        return matrix[self._rows, self._columns]

    def improve(self, budget: Budget) -> None:
        """Run one round of dual ascent. Later rounds smooth less and take more iterations."""
        smoothing = max(_SMOOTHING * _SHRINK**budget.rounds, _LEAST_SMOOTHING)
        iterations = min(_ITERATIONS + _MORE_ITERATIONS * budget.rounds, _MOST_ITERATIONS)
        budget.rounds += 1
        budget.work += _ASCENTS * iterations * (self._shares.size + 16 * self.duals.size)
        n, stiffness = self.instance.n, smoothing * self._worth
        ports = self._rows.astype(np.uint32), (n + self._columns).astype(np.uint32)
        queues = self._initial, self._arrivals, self._costs
        scales = np.repeat(np.sqrt(stiffness / self.durations)[:, None], 2 * n, axis=1)
        centres = np.empty_like(self._shares)
        for _ in range(_ASCENTS):
            centres, self._shares = self._shares, centres
            dual = Smoothed(n, *ports, *queues, self.durations, self.holding, stiffness, centres)
            maximise_dual(dual, self.duals, scales, self._shares, iterations)

    def _costate(self) -> Array:
        """The largest p with p_k ≤ u_k + v_k and p_k ≤ p_(k+1) + holding[k]·c, ending in 0."""
        p = np.zeros((len(self.holding) + 1, len(self._costs)))
        outputs = self.instance.n + self._columns
        for k in reversed(range(len(self.holding))):
            service = self.duals[k, self._rows] + self.duals[k, outputs]
            p[k] = np.minimum(service, p[k + 1] + self.holding[k] * self._costs)
        return p

    def bound(self) -> float:
        """A lower bound by weak duality, which holds for any dual variables ≥ 0."""
        p = self._costate()
        flow = np.einsum("ke,e->k", p[:-1], self._arrivals) - self.duals.sum(axis=1)
        return float((p[0] * self._initial).sum() + (self.durations * flow).sum())

    def value(self, queues: Array) -> float:
        """The program's objective for these queues after each stage."""
        return float(np.einsum("k,kij,ij->", self.holding, queues, self.instance.costs))

    def feasible_queues(self, lengths: Array) -> Array:
        """Queues that overload no port, at the start and after stages of about these durations.

        Each stage aims for the queues that the dual variables lead to. A bias towards the queues
        that cost most to leave fills the binding ports, and takes any overload from those that cost
        least.
        """
        instance, p = self.instance, self._costate()
        queues = np.empty((len(lengths) + 1, instance.n, instance.n))
        queues[0], target = instance.initial_queues, self._initial
        for k, length in enumerate(lengths):
            target = (1 - self._shares[k]) * (target + self.durations[k] * self._arrivals)
            waiting = p[k + 1] + self.holding[k] * self._costs
            limits = instance.arrival_rates + queues[k] / length
            request = limits.copy()
            request[self._rows, self._columns] += _PULL * waiting / self._worth[k] - target / length
            queues[k + 1] = length * np.maximum(limits - project(request, limits), 0)
        return queues
