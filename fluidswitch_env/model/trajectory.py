"""A path of the queues in continuous time."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .checks import Array
from .cost import cost_weights
from .instance import Instance

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DRAWN_TURNS = 500


@dataclass(frozen=True, repr=False, eq=False)
class Trajectory:
    """`rates[k]` is served from `times[k]` to `times[k + 1]`, where the queues are `queues[k + 1]`.

    A path that has not `drained` keeps its last rates for ever. An optimal path also has a proven
    `lower_bound` on the cost of every admissible path, and `converged` says whether its own cost
    is as close to that bound as was asked.

    For m pieces, `times` has shape (m + 1,), `queues` (m + 1, n, n) and `rates` (m, n, n).

    Example:
        >>> instance = Instance([[0.5]], [[1]], [[10]], discount_rate=0)
        >>> times, queues = np.array([0.0, 20.0]), np.array([[[10.0]], [[0.0]]])
        >>> Trajectory(instance, times, queues, rates=np.ones((1, 1, 1))).cost
        100.0
    """

    instance: Instance
    times: Array
    queues: Array
    rates: Array
    lower_bound: float | None = None
    converged: bool = True

    @property
    def drained(self) -> bool:
        return not self.queues[-1].any()

    @cached_property
    def cost(self) -> float:
        """∫ e^(−βt) c·q dt over all time, an endless tail included."""
        costs, rate = self.instance.costs, self.instance.discount_rate
        cost = float(self.cost_until(self.times[-1]))
        level, slope = float(np.vdot(costs, self.queues[-1])), float(np.vdot(costs, self._drift))
        if level == slope == 0:
            return cost
        if rate == 0:
            return math.inf
        return cost + math.exp(-rate * self.times[-1]) * (level + slope / rate) / rate

    def queues_at(self, times: ArrayLike) -> Array:
        """The n×n queues at a time, or at each of several."""
        times = np.asarray(times, dtype=np.float64)
        if not (np.isfinite(times) & (times >= 0)).all():
            raise ValueError("times: every time must be finite and at least 0")
        k = np.asarray(np.searchsorted(self.times, times, side="right") - 1)
        drifts = np.broadcast_to(self._drift, (*k.shape, *self._drift.shape)).copy()
        within = k + 1 < len(self.times)
        pieces = k[within]
        lengths = (self.times[pieces + 1] - self.times[pieces])[:, None, None]
        drifts[within] = (self.queues[pieces + 1] - self.queues[pieces]) / lengths
        return np.maximum(self.queues[k] + (times - self.times[k])[..., None, None] * drifts, 0)

    def cost_until(self, times: ArrayLike) -> Array:
        """The discounted cost accumulated by a time, or by each of several."""
        costs, rate = self.instance.costs, self.instance.discount_rate
        times = np.asarray(times, dtype=np.float64)
        last = (self.queues_at(times) * costs).sum(axis=(-2, -1))
        levels = np.einsum("kij,ij->k", self.queues, costs)
        discounts = np.exp(-rate * self.times)
        start, end = cost_weights(rate, np.diff(self.times))
        totals = np.append(
            0.0, np.cumsum(discounts[:-1] * (start * levels[:-1] + end * levels[1:]))
        )
        k = np.searchsorted(self.times, times, side="right") - 1
        start, end = cost_weights(rate, times - self.times[k])
        return totals[k] + discounts[k] * (start * levels[k] + end * last)

    def plot(self) -> "Figure":
        """The queues and the accumulated cost over time. Past n = 4, the queues are added up.

        Returns:
            A matplotlib figure. A notebook shows it, and its `savefig` needs no display.

        Example:
            >>> instance = Instance([[0.5]], [[1]], [[10]])
            >>> policies.solve("algorithm4", instance).plot().savefig("path.png")
        """
        from .figures import path_figure

        end = (1.1 if self.drained else 2) * self.times[-1] or 10.0
        turns = self.times[:: len(self.times) // _DRAWN_TURNS + 1]
        times = np.union1d(turns, np.linspace(0, end, 200))
        return path_figure(times, self.queues_at(times), self.cost_until(times), self._outcome)

    def __repr__(self) -> str:
        pieces = "1 piece" if len(self.times) == 2 else f"{len(self.times) - 1:,} pieces"
        text = f"Trajectory: n = {self.instance.n}, {pieces}, {self._outcome}"
        if self.lower_bound is not None:
            text += f"\nNo path costs less than {self.lower_bound:.9g}"
            if not self.converged:
                text += ", a wider bracket than was asked for"
        return text

    @property
    def _outcome(self) -> str:
        end = f"empty at time {self.times[-1]:.6g}" if self.drained else "never drains"
        return f"cost {self.cost:.9g}, {end}"

    @property
    def _drift(self) -> Array:
        """How the queues move after the last time."""
        if self.drained:
            return np.zeros_like(self.queues[-1])
        return self.instance.arrival_rates - self.rates[-1]
