"""Further input features for the equivariant network, from a coarse forecast of the episode.

The forecast runs the fluid switch ahead in a few steps that lengthen, and serves the queues
greedily in a given order. Going back over it gives the costate: what one more unit in a queue
would cost from each step on. The first forecast orders the queues by their holding costs, and each
later one by the sum of the costates so far.

Arrays are flat, with queue k = i·n + j; ports 0 to n−1 are the inputs and n to 2n−1 the outputs.
"""

import math

import numpy as np
from numpy.typing import NDArray

from fluidswitch_env import State
from fluidswitch_env.model.compiled import allocating_kernel, kernel

from ..base import Array
from .features import FEATURES, features

Indices = NDArray[np.int64]

_FORECASTS = 3
# Each forecast's features of a queue. WAIT is the discounted time for which it is not empty.
COSTATE, WAIT, FIRST_RATE, WAIT_SHARE, COSTATE_SUM = range(5)
_EACH = 5
FORECAST_FEATURES = FEATURES + _FORECASTS * _EACH
_MAX_STEPS, _GROWTH = 24, 1.3
_EMPTIED = -1  # in place of the port that limits a queue's rate
_TINY = 1e-30


def forecast_features(state: State, discount_rate: float, dt: float) -> Array:
    """`features`, followed by the forecasts', with shape (..., n, n, FORECAST_FEATURES)."""
    plain, n = features(state, discount_rate, dt), state.queues.shape[-1]
    queues, arrivals, costs = (
        np.array(matrices, np.float64, order="C").reshape(-1, n * n)
        for matrices in (state.queues, state.arrival_rates, state.costs)
    )
    ahead = np.zeros((len(queues), _FORECASTS, n * n, _EACH))
    _forecast_batch(n, queues, arrivals, costs, float(discount_rate), float(dt), ahead)
    by_queue = ahead.swapaxes(1, 2).reshape(*state.queues.shape, _FORECASTS * _EACH)
    return np.concatenate([plain, by_queue], axis=-1)


@allocating_kernel
def _forecast_batch(
    n: int,
    queues: Array,
    arrivals: Array,
    costs: Array,
    discount_rate: float,
    dt: float,
    out: Array,
) -> None:
    for row in range(len(queues)):
        lengths, weights = _steps(n, queues[row], arrivals[row], discount_rate, dt)
        shape = (len(lengths), n * n)
        orders, blockers, sums = (
            np.empty(shape, np.int64),
            np.empty(shape, np.int64),
            np.zeros(shape),
        )
        for k in range(n * n):
            orders[0, k] = k
        _sort(orders[0], costs[row])
        for step in range(1, len(lengths)):
            for k in range(n * n):
                orders[step, k] = orders[0, k]
        for own in out[row]:
            _run_ahead(n, queues[row], arrivals[row], lengths, weights, orders, blockers, own)
            _go_back(n, costs[row], lengths, weights, orders, blockers, sums, own)
            _normalise(own, weights.sum())
            for step in range(len(lengths)):
                _sort(orders[step], sums[step])


@allocating_kernel
def _steps(
    n: int, queues: Array, arrivals: Array, discount_rate: float, dt: float
) -> tuple[Array, Array]:
    """The steps' lengths, and their discounted lengths.

    They reach a little past the slowest port's drain time, or until the discount is e⁻⁵.
    """
    most, slowest = 0.0, dt
    for port in range(2 * n):
        backlog = load = 0.0
        for other in range(n):
            k = port * n + other if port < n else other * n + port - n
            backlog += queues[k]
            load += arrivals[k]
        most, slowest = max(most, backlog), max(slowest, backlog / max(1 - load, 1e-6))
    lengths, weights = np.empty(_MAX_STEPS), np.empty(_MAX_STEPS)
    count, time, length = 0, 0.0, max(dt, most / 10)
    while count < _MAX_STEPS and time < 1.3 * slowest and discount_rate * time < 5:
        lengths[count] = length
        weights[count] = length * math.exp(-discount_rate * (time + length / 2))
        count, time, length = count + 1, time + length, length * _GROWTH
    return lengths[:count], weights[:count]


@kernel
def _sort(order: Indices, keys: Array) -> None:
    """Shell's sort by falling key. It makes no arrays, and is quick if little has changed."""
    gap = 1
    while gap < len(order) // 9:
        gap = 3 * gap + 1
    while gap:
        for place in range(gap, len(order)):
            k, hole = order[place], place
            while hole >= gap and keys[order[hole - gap]] < keys[k]:
                order[hole] = order[hole - gap]
                hole -= gap
            order[hole] = k
        gap //= 3


@allocating_kernel
def _run_ahead(
    n: int,
    start: Array,
    arrivals: Array,
    lengths: Array,
    weights: Array,
    orders: Indices,
    blockers: Indices,
    out: Array,
) -> None:
    """Serve each queue in turn as fast as its ports allow, and note which port limits it."""
    queues, room = start.copy(), np.empty(2 * n)
    for step in range(len(lengths)):
        for port in range(2 * n):
            room[port] = 1.0
        for place in range(n * n):
            k = orders[step, place]
            i, j = k // n, n + k % n
            clearing, spare = queues[k] / lengths[step], min(room[i], room[j])
            limit = arrivals[k] + clearing
            if limit <= spare:
                rate, blockers[step, k] = limit, _EMPTIED
                out[k, WAIT] += weights[step] * min(clearing / max(spare - arrivals[k], 1e-9), 1.0)
            else:
                rate, blockers[step, k] = spare, i if room[i] <= room[j] else j
                out[k, WAIT] += weights[step]
            room[i] -= rate
            room[j] -= rate
            queues[k] = (limit - rate) * lengths[step]
            if step == 0:
                out[k, FIRST_RATE] = rate


@allocating_kernel
def _go_back(
    n: int,
    costs: Array,
    lengths: Array,
    weights: Array,
    orders: Indices,
    blockers: Indices,
    sums: Array,
    out: Array,
) -> None:
    """Differentiate the forecast's cost, and add the costate after each step to `sums`."""
    by_queues, by_room = np.zeros(n * n), np.empty(2 * n)
    for step in range(len(lengths) - 1, -1, -1):
        for port in range(2 * n):
            by_room[port] = 0.0
        for place in range(n * n - 1, -1, -1):
            k = orders[step, place]
            half = weights[step] * costs[k] / 2  # a step's cost is a trapezoid
            costate = by_queues[k] + half
            sums[step, k] += costate
            out[k, COSTATE], out[k, COSTATE_SUM] = costate, sums[step, k]
            by_rate = -lengths[step] * costate - by_room[k // n] - by_room[n + k % n]
            by_queues[k] = costate + half
            if blockers[step, k] == _EMPTIED:
                by_queues[k] += by_rate / lengths[step]
            else:
                by_room[blockers[step, k]] += by_rate


@kernel
def _normalise(out: Array, duration: float) -> None:
    for k in range(len(out)):
        out[k, WAIT_SHARE] = math.sqrt(out[k, WAIT] / (duration + _TINY))
    for feature in (COSTATE, WAIT, COSTATE_SUM):
        largest = _TINY
        for k in range(len(out)):
            largest = max(largest, abs(out[k, feature]))
        for k in range(len(out)):
            out[k, feature] /= largest
