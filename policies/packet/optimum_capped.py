"""Relative value iteration for the 2×2 packet switch with capped queues.

The queues are numbered row by row, so the two matchings are (0, 3) and (1, 2). Serving a packet
never hurts, so a slot's only choice is between these two.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fluidswitch_env.model.compiled import allocating_kernel, kernel

from ..base import Array

Counts = NDArray[np.int64]
Choices = NDArray[np.int8]  # by queue lengths: 1 to serve (0, 3), −1 to serve (1, 2), 0 for a tie

_SWEEPS_BETWEEN_CHECKS = 16


@dataclass(frozen=True)
class Capped:
    """A capped switch's least mean cost, which is proven to lie within `gain` ± `half_width`."""

    gain: float
    half_width: float
    values: Array
    choices: Choices
    sweeps: int


def solve_capped(
    rates: Array,
    costs: Array,
    loss_penalty: float,
    start: Array,
    tolerance: float,
    most_sweeps: int,
) -> Capped:
    """Iterate until half_width ≤ tolerance × gain, or for about `most_sweeps`.

    `start` holds a first guess of each state's value, and its shape sets the caps. A packet that
    arrives at a full queue is lost, and costs `loss_penalty`.
    """
    values, expected = start.copy(), np.empty(start.shape)
    sweeps = 0
    while True:
        _sweep(values, expected, rates, costs, loss_penalty, _SWEEPS_BETWEEN_CHECKS - 1)
        before = values.copy()
        _sweep(values, expected, rates, costs, loss_penalty, 1)
        sweeps += _SWEEPS_BETWEEN_CHECKS
        # Odoni's bounds: the gain is between the least and the most that a sweep adds to a value.
        added = values - before
        least, most = expected.flat[0] + added.min(), expected.flat[0] + added.max()
        gain, half_width = float(most + least) / 2, float(most - least) / 2
        if half_width <= tolerance * gain or sweeps >= most_sweeps:
            return Capped(gain, half_width, values, _choices(expected), sweeps)


def _choices(expected: Array) -> Choices:
    a, b, c, d = (np.maximum(np.arange(size) - 1, 0) for size in expected.shape)
    straight, crossed = expected[a][:, :, :, d], expected[:, b][:, :, c]
    choices: Choices = np.sign(crossed - straight).astype(np.int8, order="C")
    return choices


@allocating_kernel
def _sweep(
    values: Array, expected: Array, rates: Array, costs: Array, loss_penalty: float, times: int
) -> None:
    """Apply Bellman's operator, keeping the empty switch's value at 0.

    `expected` is left with the mean value after the arrivals, by the queues after service.
    """
    size0, size1, size2, size3 = values.shape
    slab = size1 * size2 * size3
    before, after = values.reshape(size0, slab), expected.reshape(size0, slab)
    one, other = np.empty(slab), np.empty(slab)
    last_costs = costs[3] * np.arange(size3)
    for _ in range(times):
        # Arrivals are independent, so they are averaged one queue at a time, on slabs that fit
        # the processor's cache.
        for a in range(size0):
            here, above = before[a], before[min(a + 1, size0 - 1)]
            rate, loss = rates[0], loss_penalty if a == size0 - 1 else 0.0
            for k in range(slab):
                one[k] = here[k] + rate * (above[k] - here[k] + loss)
            _arrive(one, other, size1, size2 * size3, rates[1], loss_penalty)
            _arrive(other, one, size2, size3, rates[2], loss_penalty)
            _arrive(one, after[a], size3, 1, rates[3], loss_penalty)
        for a in range(size0):
            for b in range(size1):
                for c in range(size2):
                    a1, b1, c1 = max(a - 1, 0), max(b - 1, 0), max(c - 1, 0)
                    held = costs[0] * a + costs[1] * b + costs[2] * c - expected[0, 0, 0, 0]
                    values[a, b, c, 0] = held + min(expected[a1, b, c, 0], expected[a, b1, c1, 0])
                    for d in range(size3 - 1):
                        best = min(expected[a1, b, c, d], expected[a, b1, c1, d + 1])
                        values[a, b, c, d + 1] = held + last_costs[d + 1] + best


@kernel
def _arrive(
    values: Array, means: Array, size: int, stride: int, rate: float, loss_penalty: float
) -> None:
    """Average over the arrival at one queue, which has `size` lengths that lie `stride` apart."""
    above = values[stride:]
    for k in range(len(above)):
        means[k] = values[k] + rate * (above[k] - values[k])
    for full in range((size - 1) * stride, len(values), size * stride):
        for k in range(full, full + stride):
            means[k] = values[k] + rate * loss_penalty


@allocating_kernel
def simulate(choices: Choices, rates: Array, draws: Array) -> tuple[Counts, int]:
    """Simulate the capped switch on four uniform draws a slot.

    Returns how many slots each queue spent at each length, and how many packets were lost.
    """
    counts = np.zeros((4, max(choices.shape)), np.int64)
    queues = np.zeros(4, np.int64)
    lost = 0
    for slot in range(len(draws)):
        straight = choices[queues[0], queues[1], queues[2], queues[3]] >= 0
        for k in range(4):
            counts[k, queues[k]] += 1
            if queues[k] > 0 and straight == (k == 0 or k == 3):
                queues[k] -= 1
            if draws[slot, k] < rates[k]:
                if queues[k] == choices.shape[k] - 1:
                    lost += 1
                else:
                    queues[k] += 1
    return counts, lost
