"""The optimal value function V(q): the least cost from queues q, with rates held for dt."""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from fluidswitch_env import Instance, cost_weights
from fluidswitch_env.model.checks import LARGEST_SCALE, number

from ..base import Array
from ..classic.fast import algorithm4_path
from .bounds import (
    MAX_OPTIMUM_PORTS,
    NEGLIGIBLE,
    SIMPLEX_PORTS,
    WHOLE_GRID,
    grid_optimum,
    proven_grid_optimum,
)
from .paths import starting_at
from .rolling import RollingProgram
from .stages import SolverFailure, costate, dual_weights

# A rolling program has this share more steps than Algorithm 4 needs: most for a policy that strays.
_LEAST_MARGIN, _MOST_MARGIN = 0.15, 0.6
_LEAST_REACH = 8
_ROLLING_VARIABLES = 24_000  # with more, a few nodes chosen anew for each state are quicker
# About the CPU seconds for a state of a random policy, by n. Up to 8 the traffic is "bottleneck".
_SECONDS = {4: 0.05, 8: 0.3, 16: 0.3, 32: 1.0, 64: 3.0}
_MOST_SECONDS = 3600


@dataclass(frozen=True, eq=False)
class OptimalValue:
    """The optimal value function at one state.

    Attributes:
        cost: the cost of the best path found. V lies between `lower_bound` and this.
        rates: the n×n rates of that path's first step. Other rates may be as good.
        gradient: n×n, what a unit of fluid in each queue adds to V.
        lower_bound: a cost that no path is below.
    """

    cost: float
    rates: Array
    gradient: Array
    lower_bound: float


def optimal_value(instance: Instance, dt: float) -> OptimalValue:
    """The least cost V(q) from an instance's initial queues q, its first action and its gradient.

    Rates are held for `dt` at a time, as in an environment with that step. `lower_bound` is within
    1e-7 of `cost`, as a share of it, or within 1e-4 from n = 13 to 64. If the solver cannot bring
    them so near, a `RuntimeWarning` says so, and both bounds still hold.

    V is convex and piecewise linear. `gradient` is a dual solution plus the first step's holding
    cost. For all queues y ≥ 0, and at every n, it is proven that

        V(y) ≥ lower_bound + gradient·(y − q).

    So it is a subgradient to within `cost − lower_bound`. That bounds the plane's height, and not
    each entry: past n = 12 an entry is only an estimate of the slope. At a kink of V it is one of
    many subgradients. An empty queue is such a kink, and its entry may be less than what fluid
    there would cost. A queue without a holding cost has the entry 0.

    Example:
        >>> instance = Instance([[0.5]], [[1]], [[10.25]], discount_rate=0)
        >>> value = optimal_value(instance, dt=1)
        >>> round(value.cost, 6), value.rates.round(6).item(), value.gradient.round(6).item()
        (105.125, 1.0, 20.5)
    """
    dt = _checked(instance, dt)
    path, proof = proven_grid_optimum(instance, dt)
    bound = min(proof.bound, path.cost)
    if not path.converged:
        warnings.warn(
            "the solver failed or stalled, so the optimal value is only known to lie between "
            f"{bound:.9g} and {path.cost:.9g}, and the rates and gradient are as rough",
            RuntimeWarning,
            stacklevel=2,
        )
    holding = dual_weights(instance, proof.nodes, dt)[1]
    first = float(cost_weights(instance.discount_rate, dt)[0])
    gradient = first * instance.costs + costate(instance, holding, proof.duals)[0][0]
    rates = path.rates[0] if len(path.rates) else instance.arrival_rates
    return OptimalValue(path.cost, np.array(rates), gradient, bound)


def values_along(
    instance: Instance, dt: float, queues: Array, show: Callable[[int], None] | None = None
) -> Array:
    """V at each of an episode's states, discounted to its own time, as exact as `optimal_value`.

    `queues` holds the n×n states in order. Any states will do, but neighbours are quickest.
    `show` is called with the number that are done.
    """
    dt = _checked(instance, dt)
    queues = np.asarray(queues, np.float64)
    if queues.shape[1:] != instance.costs.shape or not (np.isfinite(queues) & (queues >= 0)).all():
        raise ValueError(
            f"queues: expected a sequence of {instance.n}×{instance.n} states, with every entry "
            f"finite and at least 0; found the shape {queues.shape}"
        )
    episode, values = _Episode(instance, dt), np.empty(len(queues))
    known: dict[bytes, float] = {}
    for step, state in enumerate(queues):
        if (key := state.tobytes()) not in known:
            known[key] = episode.value(step, state)
        values[step] = known[key]
        if show:
            show(step + 1)
    if episode.wide:
        warnings.warn(
            f"the solver failed or stalled at {len(episode.wide)} of {len(queues)} states, whose "
            f"values may be too high by up to {100 * max(episode.wide):.2g}%. The regrets next to "
            "those states are as rough",
            RuntimeWarning,
            stacklevel=2,
        )
    return values


def require_reachable(n: int, steps: int) -> None:
    """Refuse an episode whose values could take more than about an hour."""
    if n > MAX_OPTIMUM_PORTS:
        raise ValueError(
            f"regret needs the optimum, which is computed only up to n = {MAX_OPTIMUM_PORTS}, "
            f"found {n}. Use fewer ports"
        )
    seconds = float(np.interp(n, list(_SECONDS), list(_SECONDS.values())))
    if steps > (most := round(_MOST_SECONDS / seconds)):
        raise ValueError(
            f"regret needs the optimum in every state, and {steps:,} steps at n = {n} could take "
            f"{steps * seconds / 3600:.1f} hours. Set max_episode_steps to at most {most:,}, "
            "lengthen dt, or use fewer ports. A suite fixes these, so give its suite_arguments in "
            "its place"
        )


def _checked(instance: Instance, dt: float) -> float:
    if not isinstance(instance, Instance):
        raise ValueError(f"instance: expected an Instance, found {instance!r:.60}")
    return number("dt", dt, 1e-16, LARGEST_SCALE)


class _Episode:
    """Finds V at one state after another: from a rolling program if it can, or else anew."""

    def __init__(self, instance: Instance, dt: float) -> None:
        self.wide: list[float] = []  # the widths of bounds that stayed apart, as shares
        self._instance, self._dt, self._margin = instance, dt, _LEAST_MARGIN
        self._program: RollingProgram | None = None
        self._start = 0  # the episode's step at the program's step 0

    def value(self, step: int, queues: Array) -> float:
        if not np.vdot(self._instance.costs, queues):
            return 0.0
        if self._instance.n <= SIMPLEX_PORTS:
            with suppress(SolverFailure):  # the search below reports any bounds that stay apart
                if (value := self._rolled(step, queues)) is not None:
                    return value
        self._program = None
        path = grid_optimum(starting_at(self._instance, queues), self._dt)
        if not path.converged:
            self.wide.append(1 - (path.lower_bound or 0.0) / path.cost)
        return path.cost

    def _rolled(self, step: int, queues: Array) -> float | None:
        if self._program and self._program.serves(step - self._start):
            if (value := self._program.value(step - self._start, queues)) is not None:
                return value
            self._margin = min(2 * self._margin, _MOST_MARGIN)
        elif self._program:
            self._margin = max(self._margin / 2, _LEAST_MARGIN)
        n, rate = self._instance.n, self._instance.discount_rate
        guess = algorithm4_path(starting_at(self._instance, queues), self._dt)
        needed = min(guess.times[-1], NEGLIGIBLE / rate if rate else math.inf) / self._dt
        if needed > max(WHOLE_GRID * n, _ROLLING_VARIABLES / n**2):
            return None
        spare = math.ceil(self._margin * needed) + 3
        steps, reach = math.ceil(needed) + spare, max(spare // 3, _LEAST_REACH)
        self._program, self._start = RollingProgram(guess, self._dt, steps, reach), step
        return self._program.value(0, queues)
