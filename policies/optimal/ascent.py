"""The smoothed dual of the program in `stages`, and its maximisation by L-BFGS, compiled."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fluidswitch_env.model.compiled import allocating_kernel, kernel

from ..base import Array

_HISTORY = 6  # the steps from which the curvature is estimated
_SUFFICIENT = 1e-4  # the share of its promised rise that a step must deliver
_BACKTRACKS = 20


class Smoothed(NamedTuple):
    """The smoothed program: K stages of m queues. If all n² are listed, they are in row order."""

    n: int
    inputs: NDArray[np.uint32]  # each queue's ports, with outputs numbered from n
    outputs: NDArray[np.uint32]
    initial: Array
    arrivals: Array
    costs: Array
    durations: Array
    holding: Array
    stiffness: Array  # ε: serving a share s of a unit costs ε·(s − centre)²/2 more
    centres: Array  # K×m


@kernel
def _dot(a: Array, b: Array) -> float:
    """A dot product in four independent sums. BLAS's rounding would depend on its threads."""
    s0 = s1 = s2 = s3 = 0.0
    fours = len(a) // 4
    for k in range(fours):
        s0 += a[4 * k] * b[4 * k]
        s1 += a[4 * k + 1] * b[4 * k + 1]
        s2 += a[4 * k + 2] * b[4 * k + 2]
        s3 += a[4 * k + 3] * b[4 * k + 3]
    for k in range(4 * fours, len(a)):
        s0 += a[k] * b[k]
    return s0 + s1 + s2 + s3


@kernel
def _add(total: Array, factor: float, term: Array) -> None:
    for k in range(len(total)):
        total[k] += factor * term[k]


@kernel
def _pair_duals(dual: Smoothed, duals: Array, pairs: Array) -> None:
    """u_i + v_j for each queue."""
    n, inputs, outputs = dual.n, dual.inputs, dual.outputs
    if len(pairs) < n * n:
        for e in range(len(pairs)):
            pairs[e] = duals[inputs[e]] + duals[outputs[e]]
        return
    v = duals[n:]
    for i in range(n):
        row, u = pairs[i * n : i * n + n], duals[i]
        for j in range(n):
            row[j] = u + v[j]


@kernel
def _add_to_ports(dual: Smoothed, served: Array, ports: Array) -> None:
    n, inputs, outputs = dual.n, dual.inputs, dual.outputs
    if len(served) < n * n:
        for e in range(len(served)):
            ports[inputs[e]] += served[e]
            ports[outputs[e]] += served[e]
        return
    columns = ports[n:]
    for i in range(n):
        row = served[i * n : i * n + n]
        for j in range(n):
            columns[j] += row[j]
    for j in range(n):
        for i in range(n):
            ports[i] += served[i * n + j]


@allocating_kernel
def smoothed_value(dual: Smoothed, duals: Array, shares: Array, gradient: Array) -> float:
    """The dual's value at K×2n `duals`. Writes each queue's share served, and the gradient."""
    costs, arrivals, m = dual.costs, dual.arrivals, len(dual.costs)
    p, integral, pairs, value = np.zeros(m), np.zeros(m), np.empty(m), 0.0
    for k in range(len(duals) - 1, -1, -1):
        _pair_duals(dual, duals[k], pairs)
        duration, holding, stiffness = dual.durations[k], dual.holding[k], dual.stiffness[k]
        centre, share, softness = dual.centres[k], shares[k], 1 / stiffness
        for e in range(m):
            waiting = p[e] + holding * costs[e]
            saving = waiting - pairs[e]
            s = min(max(centre[e] + saving * softness, 0.0), 1.0)
            p[e] = waiting - s * saving + 0.5 * stiffness * (s - centre[e]) ** 2
            share[e] = s
        _add(integral, duration, p)
        value -= duration * duals[k].sum()
    queues, served = dual.initial.copy(), pairs
    for k in range(len(duals)):
        duration, share = dual.durations[k], shares[k]
        for e in range(m):
            available = queues[e] + duration * arrivals[e]
            served[e] = share[e] * available
            queues[e] = available - served[e]
        gradient[k] = -duration
        _add_to_ports(dual, served, gradient[k])
    return value + _dot(p, dual.initial) + _dot(integral, arrivals)


@kernel
def _apply_inverse_hessian(
    direction: Array, steps: Array, falls: Array, count: int, work: Array
) -> None:
    """Multiply `direction` by L-BFGS's inverse Hessian, from past steps and gradient changes."""
    curvatures, weights, oldest = work[0], work[1], max(count - _HISTORY, 0)
    for age in range(count - 1, oldest - 1, -1):
        slot = age % _HISTORY
        weights[slot] = _dot(steps[slot], direction) / curvatures[slot]
        _add(direction, -weights[slot], falls[slot])
    if count:
        slot = (count - 1) % _HISTORY
        _add(direction, curvatures[slot] / _dot(falls[slot], falls[slot]) - 1, direction)
    for age in range(oldest, count):
        slot = age % _HISTORY
        _add(
            direction, weights[slot] - _dot(falls[slot], direction) / curvatures[slot], steps[slot]
        )


@allocating_kernel
def maximise_dual(
    dual: Smoothed, duals: Array, scales: Array, shares: Array, iterations: int
) -> None:
    """Improve `duals` in place by projected L-BFGS, and write the `shares` that they lead to.

    The method works on duals / scales, and keeps them at 0 or more.
    """
    size = duals.size
    trial, gradient, trial_gradient = duals.copy(), duals.copy(), duals.copy()
    x, new_x, scale = duals.reshape(size), trial.reshape(size), scales.reshape(size)
    g, new_g = gradient.reshape(size), trial_gradient.reshape(size)
    steps, falls = np.empty((_HISTORY, size)), np.empty((_HISTORY, size))
    direction, step, fall = np.empty(size), np.empty(size), np.empty(size)
    work, count = np.empty((2, _HISTORY)), 0
    value = smoothed_value(dual, duals, shares, gradient)
    for _ in range(iterations):
        for e in range(size):
            direction[e] = scale[e] * g[e] if x[e] > 0 or g[e] > 0 else 0.0
        _apply_inverse_hessian(direction, steps, falls, count, work)
        length, risen, new_value = 1.0, False, value
        for _ in range(_BACKTRACKS):
            for e in range(size):
                move = length * scale[e] * direction[e] if x[e] > 0 or g[e] > 0 else 0.0
                new_x[e] = max(x[e] + move, 0.0)
                step[e] = new_x[e] - x[e]
            promise = _dot(step, g)
            if promise > 0:
                new_value = smoothed_value(dual, trial, shares, trial_gradient)
                risen = new_value - value > _SUFFICIENT * promise
                if risen:
                    break
            length *= 0.3
        if not risen:
            if count == 0:
                break
            count = 0
            continue
        for e in range(size):
            fall[e] = scale[e] * (g[e] - new_g[e]) if step[e] != 0 else 0.0
            step[e] /= scale[e]
        for e in range(size):
            x[e], g[e] = new_x[e], new_g[e]
        value, curvature = new_value, _dot(step, fall)
        if curvature > 1e-10 * _dot(step, step):
            slot = count % _HISTORY
            for e in range(size):
                steps[slot, e], falls[slot, e] = step[e], fall[e]
            work[0, slot], count = curvature, count + 1
    smoothed_value(dual, duals, shares, gradient)
