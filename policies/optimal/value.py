"""The optimal value function V(q): the least cost from queues q, with rates held for dt."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fluidswitch_env import Instance, cost_weights
from fluidswitch_env.model.checks import LARGEST_SCALE, number

from ..base import Array
from .bounds import grid_tolerance, proven_grid_optimum, require_size
from .paths import starting_at
from .stages import costate, dual_weights


@dataclass(frozen=True, eq=False)
class OptimalValue:
    """What `optimal_value` returns. V lies between `lower_bound` and `cost`."""

    cost: float
    rates: Array
    gradient: Array
    lower_bound: float


def optimal_value(instance: Instance, dt: float) -> OptimalValue:
    """The least cost from the instance's initial queues, with rates held for `dt` at a time."""
    if not isinstance(instance, Instance):
        raise ValueError(f"instance: expected an Instance, found {instance!r:.60}")
    dt = number("dt", dt, 1e-16, LARGEST_SCALE)
    path, proof = proven_grid_optimum(instance, dt)
    bound = min(proof.bound, path.cost)
    if not path.converged:
        warnings.warn(
            f"the solver failed or stalled, so the optimal value is only known to lie between "
            f"{bound:.9g} and {path.cost:.9g}, not within {grid_tolerance(instance.n):g}",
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
    """V at each of an episode's states, each discounted to its own time."""
    values = np.empty(len(queues))
    for k, state in enumerate(queues):
        values[k] = optimal_value(starting_at(instance, state), dt).cost
        if show:
            show(k + 1)
    return values


def require_reachable(n: int, steps: int) -> None:
    """Refuse an episode whose values would take too long."""
    require_size(n)
