"""Bounds on the optimum of a large switch, where one program gives both the bound and the path.

The lower bound's program has stages that end midway between its nodes. Its solution, read as a path
whose rates change at those ends, is nearly the best such path. Nodes are added as the dual
variables converge.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fluidswitch_env import Instance, Trajectory, port_loads

from ..base import Array
from ..support.memory import available_memory
from ..support.progress import slow_progress
from .paths import drained_linearly, feasible_path
from .smoothed import Budget, SmoothedStages
from .stages import Proof, dual_weights

_FIRST_STAGES = 16
_ARRAYS = 14  # of n² numbers for each stage, alive at the peak


def large_optimum(instance: Instance, tolerance: float, dt: float) -> Trajectory:
    """As `bounded_optimum`, for any n."""
    return smoothed_optimum(instance, tolerance, dt)[0]


def smoothed_optimum(instance: Instance, tolerance: float, dt: float) -> tuple[Trajectory, Proof]:
    """`large_optimum`, and the proof of its lower bound."""
    _require_memory(instance.n)
    with slow_progress("optimum") as show:
        for best, proof in narrowing(instance, tolerance, dt):
            bound = proof.bound
            if best.cost - bound > tolerance * best.cost:
                show(math.log(1 - bound / best.cost) / math.log(tolerance))
    converged = best.cost - bound <= tolerance * best.cost
    return replace(best, lower_bound=min(bound, best.cost), converged=converged), proof


def _most_stages(n: int) -> int:
    return max(min(2**21 // n**2, 1024), 128)


def _require_memory(n: int) -> None:
    needed, available = 8 * _ARRAYS * _most_stages(n) * n**2, available_memory()
    if needed > available:
        raise ValueError(
            f"instance: the optimum at n = {n} may need {needed / 2**20:.0f} MiB of memory, and "
            f"{available / 2**20:.0f} MiB are free. Close other programs or use fewer ports"
        )


def narrowing(
    instance: Instance, tolerance: float, dt: float
) -> Iterator[tuple[Trajectory, Proof]]:
    """Yield the best path and the best lower bound so far, after each round."""
    n, rate = instance.n, instance.discount_rate
    still = np.zeros(1), instance.initial_queues[None], np.zeros((0, n, n))
    best, proof = drained_linearly(Trajectory(instance, *still), dt), Proof.of_zero(n, dt)
    yield best, proof
    if best.cost == 0:
        return
    costly = instance.initial_queues * (instance.costs > 0)
    horizon = 1.25 * float((port_loads(costly) / (1 - port_loads(instance.arrival_rates))).max())
    if rate:
        horizon = min(horizon, (6 - math.log(tolerance)) / rate)
    count, budget = _FIRST_STAGES, Budget()
    nodes = _odd_spaced(horizon * np.linspace(0, 1, count + 1) ** 2, dt)
    stages, constant = _stages_on(nodes, dt, best, None)
    while True:
        stages.improve(budget)
        proven = stages.bound() + constant
        ends = np.append(0, np.cumsum(stages.durations))
        times = dt * np.round(ends / dt) if dt else ends
        path = drained_linearly(
            feasible_path(instance, times, stages.feasible_queues(np.diff(times))), dt
        )
        best = min(best, path, key=lambda one: one.cost)
        proof = proof.or_better(Proof(proven, nodes, stages.duals.copy()))
        yield best, proof
        # The gap has three parts: cost past the horizon, unconverged duals, and too few nodes.
        beyond = path.cost - float(path.cost_until(times[-1]))
        unsettled = stages.value(path.queues_at(ends[1:])) + constant - proven
        coarse = path.cost - proven - unsettled - beyond
        gap = best.cost - proof.bound
        if gap <= tolerance * best.cost or budget.exhausted(gap):
            return
        longer = beyond > max(tolerance * best.cost, unsettled) / 10
        finer = coarse > max(tolerance * best.cost / 2, unsettled) and count < _most_stages(n)
        if longer:
            horizon *= 1.5
        if finer:
            needed = math.sqrt(coarse / (0.4 * tolerance * best.cost))
            count = min(math.ceil(count * min(max(needed, 1.3), 2)), _most_stages(n))
        if longer or finer:
            nodes = _odd_spaced(_adapted_nodes(path, horizon, count), dt)
            stages, constant = _stages_on(nodes, dt, path, stages)


def _stages_on(
    nodes: Array, dt: float, path: Trajectory, last: SmoothedStages | None
) -> tuple[SmoothedStages, float]:
    """The program on new nodes, and the constant cost that it leaves out.

    It is warm-started from this path and from the `last` program's dual variables.
    """
    instance = path.instance
    durations, holding, constant = dual_weights(instance, nodes, dt)
    ends, duals = np.cumsum(durations), np.zeros((len(durations), 2 * instance.n))
    if last is not None:
        before, now = np.cumsum(last.durations) - last.durations / 2, ends - durations / 2
        rate = instance.discount_rate
        present = last.duals.T * np.exp(np.minimum(rate * before, 100))
        duals = np.array([np.interp(now, before, port) for port in present]).T
        duals *= np.exp(-rate * now)[:, None]
    return SmoothedStages(instance, durations, holding, path.queues_at(ends), duals), constant


def _adapted_nodes(path: Trajectory, horizon: float, count: int) -> Array:
    """Nodes that give each interval the same error: its length cubed times the cost's curvature."""
    instance = path.instance
    times = np.append(path.times[path.times < horizon * (1 - 1e-9)], horizon)
    lengths = np.diff(times)
    levels = np.einsum("kij,ij->k", path.queues_at(times), instance.costs)
    turns = np.abs(np.diff(np.diff(levels) / lengths)) / (lengths[:-1] + lengths[1:])
    bends = np.append(turns[:1], turns) + np.append(turns, turns[-1:]) if len(turns) else 0.0
    discounts = np.exp(-instance.discount_rate * times[:-1])
    needs = lengths * np.cbrt(discounts * bends)
    # A path may be straight only for want of nodes, so some go wherever there is cost.
    evenly = lengths * np.cbrt(discounts * (levels[:-1] / levels[0] + 1e-3))
    weights = np.append(0, np.cumsum(needs / (needs.sum() or 1) + 0.3 * evenly / evenly.sum()))
    return np.interp(np.linspace(0, weights[-1], count + 1), weights, times)


def _odd_spaced(nodes: Array, dt: float) -> Array:
    """Move the nodes to odd numbers of steps apart, so that stages also end on the step grid."""
    if not dt:
        return nodes
    middles, lengths = nodes[:-1] / dt, np.diff(nodes) / dt
    steps = [0.0]
    while steps[-1] * dt < nodes[-1] or len(steps) < 3:
        steps.append(steps[-1] + 2 * (np.interp(steps[-1], middles, lengths) // 2) + 1)
    return dt * np.array(steps)
