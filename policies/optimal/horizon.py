"""A lower bound on the expected cost of the packet switch."""

import math
import warnings

import numpy as np

from fluidswitch_env import Instance, cost_weights

from ..base import Array
from .bounds import SIMPLEX_PORTS, bounded_optimum, grid_nodes
from .smoothed import Budget, SmoothedStages
from .stages import SolverFailure, dual_weights, solve_stages

_TOLERANCE = 1e-4


def packet_bound(instance: Instance, slots: int) -> float:
    """A lower bound on the fluid optimum over this many slots, with costs counted at slot starts.

    Under any scheduler the mean queues are an admissible fluid path with steps of one slot.
    """
    start, end = map(float, cost_weights(instance.discount_rate, 1.0))
    first_slot = (start + end) * float(np.vdot(instance.costs, instance.initial_queues))
    if slots == 1 or first_slot == 0:
        return first_slot
    large = instance.n > SIMPLEX_PORTS
    path = bounded_optimum(instance, 1e-2 if large else _TOLERANCE, dt=1.0)  # only a guess
    last = min(slots - 1, 1.25 * path.times[-1])
    count = 50 if large else 200  # among many queues, no single turn matters much
    times = np.concatenate([path.times[path.times < last], np.linspace(0, last, count)])
    nodes = grid_nodes(np.append(times, np.geomspace(1, last, count // 2)), 1.0)
    durations, holding, _ = dual_weights(instance, nodes, 1.0)
    gamma = math.exp(-instance.discount_rate)
    holding *= (start + end) * gamma / (end + gamma * start)
    guess = path.queues_at(np.cumsum(durations))
    if large:
        return first_slot + _smoothed_bound(instance, durations, holding, guess)
    try:
        return first_slot + max(solve_stages(instance, durations, holding, guess).bound, 0)
    except SolverFailure:
        warnings.warn(
            "the solver failed, so an episode's fluid bound ignores that queues share ports: it "
            "holds, but gaps to it are too large",
            RuntimeWarning,
            stacklevel=2,
        )
    # No queue falls faster than if it were served in every slot.
    falls = np.cumsum(durations)[:, None, None] * (1 - instance.arrival_rates)
    least = np.maximum(instance.initial_queues - falls, 0)
    return first_slot + float(holding @ (least * instance.costs).sum(axis=(1, 2)))


def _smoothed_bound(instance: Instance, durations: Array, holding: Array, guess: Array) -> float:
    """A lower bound on the program's value. It warns if that is not within `_TOLERANCE`."""
    duals = np.zeros((len(durations), 2 * instance.n))
    stages, budget = SmoothedStages(instance, durations, holding, guess, duals), Budget()
    bound, value = 0.0, stages.value(guess)
    while value - bound > _TOLERANCE * value:
        if budget.exhausted(value - bound):
            warnings.warn(
                "the solver stalled, so an episode's fluid bound holds but may be up to "
                f"{1 - bound / value:.2%} too low",
                RuntimeWarning,
                stacklevel=3,
            )
            break
        stages.improve(budget)
        bound = max(bound, stages.bound())
        value = min(value, stages.value(stages.feasible_queues(durations)[1:]))
    return bound
