"""Lower and upper bounds on the optimum: a proven dual bound, and an admissible path's cost.

Choose some times, the nodes. The best path whose rates change only at nodes is an upper bound, and
the best costate that is linear in e^(−βt) between nodes gives a lower bound. Both are the program
of `stages`, with different weights. The nodes are refined until the bounds meet.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from fluidswitch_env import Instance, Trajectory, cost_weights

from ..base import Array
from ..classic.fast import algorithm4_path
from .large import large_optimum, smoothed_optimum
from .paths import feasible_path, hidden_kinks, kinks, run_to_empty
from .stages import Basis, Proof, SolverFailure, StageSolution, dual_weights, solve_stages

MAX_OPTIMUM_PORTS = 64
SIMPLEX_PORTS = 12  # larger switches are left to `large`
GRID_TOLERANCE, _LARGE_GRID_TOLERANCE = 1e-7, 1e-4
# From this size on, `large` is quicker in continuous time, at this tolerance or a looser one.
_SMOOTHED_FIRST, _WIDE = 8, 1e-4
NEGLIGIBLE = 28.0  # β·t past which the discount, under 1e-12, hides whatever is done
WHOLE_GRID = 80  # up to this many steps per port, one program on all the steps is quickest
_MAX_ROUNDS = 40
# A program with more variables than this gets its guess from one with a quarter of the nodes.
_COARSE_FIRST, _THINNING = 2500, 4
_MAX_VARIABLES = 400_000
# The bounds have stalled when this many rounds in a row take less than a tenth off their gap.
# Small programs go on regardless: they cost little, and may yet reach a brief turn of the path.
_STALLED_ROUNDS, _PROGRESS, _SMALL_PROGRAM = 4, 0.9, 10_000


def require_size(n: int) -> None:
    if n > MAX_OPTIMUM_PORTS:
        raise ValueError(
            f"an episode's optimum is computed only up to n = {MAX_OPTIMUM_PORTS}, found {n}. "
            "Compare with algorithm4-fast instead"
        )


def bounded_optimum(instance: Instance, tolerance: float, dt: float = 0.0) -> Trajectory:
    """The best path whose rates change only at multiples of dt, or at any time if dt is 0.

    If the solver fails or the bounds stop closing, it is the best path found, with the best bound
    proven, and is not `converged`.
    """
    if instance.n > SIMPLEX_PORTS:
        return large_optimum(instance, tolerance, dt)
    if instance.n >= _SMOOTHED_FIRST and tolerance >= _WIDE and not dt:
        path = large_optimum(instance, tolerance, dt)
        if path.converged:
            return path
    return _simplex_optimum(instance, tolerance, dt)[0]


def _simplex_optimum(instance: Instance, tolerance: float, dt: float) -> tuple[Trajectory, Proof]:
    start = algorithm4_path(instance, dt)
    best, proof = start, Proof.of_zero(instance.n, dt)
    with suppress(SolverFailure):
        for bounds in _narrowing(start, tolerance, dt):
            best, proof = bounds
    converged = best.cost - proof.bound <= tolerance * best.cost
    return replace(best, lower_bound=min(proof.bound, best.cost), converged=converged), proof


def _narrowing(best: Trajectory, tolerance: float, dt: float) -> Iterator[tuple[Trajectory, Proof]]:
    """Yield the best path and the best lower bound so far after each program, from `best` on."""
    instance, proof = best.instance, Proof.of_zero(best.instance.n, dt)
    rate = instance.discount_rate
    horizon = min(1.25 * best.times[-1], NEGLIGIBLE / rate if rate else math.inf)
    if dt and horizon <= WHOLE_GRID * instance.n * dt:
        nodes = dt * np.arange(math.ceil(horizon / dt) + 2)
    else:
        nodes = grid_nodes(
            np.append(best.times[best.times < horizon], np.linspace(0, horizon, 5)), dt
        )
    guess = _coarse_guess(best, nodes, dt)
    gaps: list[float] = []
    for _ in range(_MAX_ROUNDS):
        gap = best.cost - proof.bound
        gaps.append(gap)
        if gap <= tolerance * best.cost or _should_give_up(gaps, len(nodes) * instance.n**2):
            break
        durations, holding, constant = dual_weights(instance, nodes, dt)
        ends = np.append(0, np.cumsum(durations))
        lower = solve_stages(instance, durations, holding, guess.queues_at(ends[1:]))
        proof = proof.or_better(Proof(lower.bound + constant, nodes, lower.duals))
        yield best, proof
        if best.cost - proof.bound <= tolerance * best.cost:
            break
        # On a whole grid the two programs are the same.
        whole = dt > 0 and len(nodes) == round(nodes[-1] / dt) + 1
        upper = lower if whole else best_on_nodes(instance, nodes, guess, lower.basis)
        queues = np.concatenate([instance.initial_queues[None], upper.queues])
        turns = kinks(nodes, queues)
        head = feasible_path(instance, nodes[turns], queues[turns])
        path = run_to_empty(head, dt)
        guess = best = min(best, path, key=lambda candidate: candidate.cost)
        yield best, proof
        guesses = hidden_kinks(nodes[turns], queues[turns])
        if best.cost - proof.bound < 0.6 * gap:
            turns |= kinks(ends, np.concatenate([queues[:1], lower.queues]))
            nodes = nodes[np.convolve(turns, np.ones(3))[1:-1] > 0]
        if path.cost - path.cost_until(nodes[-1]) > tolerance * path.cost / 4:
            nodes = np.append(nodes, 1.5 * nodes[-1] + dt)
        nodes = grid_nodes(np.concatenate([nodes, (nodes[:-1] + nodes[1:]) / 2, guesses]), dt)


def _coarse_guess(path: Trajectory, nodes: Array, dt: float) -> Trajectory:
    """A starting guess for the program on these nodes, from cheaper programs on fewer nodes."""
    instance = path.instance
    if len(nodes) * instance.n**2 <= _COARSE_FIRST or len(nodes) < 4 * _THINNING or not path.cost:
        return path
    few = np.append(nodes[:-1:_THINNING], nodes[-1])
    path = _coarse_guess(path, few, dt)
    try:
        queues = best_on_nodes(instance, few, path).queues
    except SolverFailure:  # any guess will do, and the program on all the nodes may yet succeed
        return path
    return run_to_empty(feasible_path(instance, few, np.concatenate([path.queues[:1], queues])), dt)


def _should_give_up(gaps: list[float], variables: int) -> bool:
    """Whether the next program is too large, given the gap between the bounds in past rounds."""
    stalled = len(gaps) > _STALLED_ROUNDS and gaps[-1] > _PROGRESS * gaps[-1 - _STALLED_ROUNDS]
    return variables > (_SMALL_PROGRAM if stalled else _MAX_VARIABLES)


def grid_tolerance(n: int) -> float:
    """The gap that `grid_optimum` allows between its bounds, as a share of the cost."""
    return GRID_TOLERANCE if n <= SIMPLEX_PORTS else _LARGE_GRID_TOLERANCE


def grid_optimum(instance: Instance, dt: float) -> Trajectory:
    """The optimum of an environment with step dt. If not `converged`, its bounds are looser."""
    require_size(instance.n)
    return bounded_optimum(instance, grid_tolerance(instance.n), dt)


def proven_grid_optimum(instance: Instance, dt: float) -> tuple[Trajectory, Proof]:
    """`grid_optimum`, and the proof of its lower bound."""
    require_size(instance.n)
    optimum = smoothed_optimum if instance.n > SIMPLEX_PORTS else _simplex_optimum
    return optimum(instance, grid_tolerance(instance.n), dt)


def grid_nodes(times: Array, dt: float) -> Array:
    """Distinct sorted times, rounded up to the step grid if there is one."""
    if dt:
        return dt * np.unique(np.ceil(times / dt - 1e-6).clip(0))
    times = np.unique(times)
    return times[np.append(True, np.diff(times) > 1e-10 * times[1:])]


def best_on_nodes(
    instance: Instance, nodes: Array, guess: Trajectory, start: Basis | None = None
) -> StageSolution:
    """The best path whose rates change only at these nodes."""
    lengths, discounts = np.diff(nodes), np.exp(-instance.discount_rate * nodes)
    first, last = cost_weights(instance.discount_rate, lengths)
    holding = discounts[:-1] * last + discounts[1:] * np.append(first[1:], first[-1])
    return solve_stages(instance, lengths, holding, guess.queues_at(nodes[1:]), start)
