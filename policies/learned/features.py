"""The input features of the equivariant network."""

import math

import numpy as np

from fluidswitch_env import State
from fluidswitch_env.model.compiled import allocating_kernel

from ..base import Array

FEATURES = 25
_TINY = 1e-30


def features(state: State, discount_rate: float, dt: float | Array) -> Array:
    """The features of each queue and of its two ports, with shape (..., n, n, FEATURES).

    The units of cost do not matter, and those of fluid only through β and dt. A batch may have a
    dt for each state.
    """
    shape = state.queues.shape
    queues, arrivals, costs = (
        np.array(matrices, np.float64, order="C").reshape(-1, *shape[-2:])
        for matrices in (state.queues, state.arrival_rates, state.costs)
    )
    if not queues.shape == arrivals.shape == costs.shape:
        raise ValueError("state: its queues, arrival rates and costs must have the same shape")
    steps, result = np.empty(len(queues)), np.empty((*queues.shape, FEATURES))
    steps[:] = np.ravel(dt)
    _describe(queues, arrivals, costs, float(discount_rate), steps, result)
    return result.reshape(*shape, FEATURES)


@allocating_kernel
def _describe(
    queues: Array, arrivals: Array, costs: Array, discount_rate: float, steps: Array, out: Array
) -> None:
    """Features 0 to 3 and 24 are the queue's own, 4 to 13 its input's and 14 to 23 its output's."""
    n = queues.shape[1]
    for s in range(len(queues)):
        q, a, c, dt = queues[s], arrivals[s], costs[s], steps[s]
        # Inputs come first, then outputs.
        backlog, load, held = np.zeros(2 * n), np.zeros(2 * n), np.zeros(2 * n)
        highest_cost = most = slowest = 0.0
        for i in range(n):
            for j in range(n):
                highest_cost = max(highest_cost, c[i, j])
                for port in (i, n + j):
                    backlog[port] += q[i, j]
                    load[port] += a[i, j]
                    held[port] += c[i, j] * q[i, j]
        for port in range(2 * n):
            most = max(most, backlog[port])
            slowest = max(slowest, _drain_time(backlog[port], load[port]))
        highest_cost, most, slowest = highest_cost + _TINY, most + _TINY, slowest + _TINY
        for i in range(n):
            for j in range(n):
                own = out[s, i, j]
                own[0] = c[i, j] / highest_cost
                own[1] = a[i, j]
                own[2] = q[i, j] / (q[i, j] + dt)
                own[3] = math.sqrt(q[i, j] / most)
                own[24] = math.sqrt(dt / (most + dt))
                for port, first in ((i, 4), (n + j, 14)):
                    fluid = inflow = 0.0  # of this port's queues that cost at least as much
                    for k in range(n):
                        other = (i, k) if port < n else (k, j)
                        if c[other] / highest_cost >= own[0]:
                            fluid += q[other]
                            inflow += a[other]
                    time = _drain_time(backlog[port], load[port])
                    own[first] = q[i, j] / (backlog[port] + _TINY)
                    own[first + 1] = held[port] / highest_cost / (backlog[port] + _TINY)
                    own[first + 2] = load[port]
                    own[first + 3] = backlog[port] / most
                    own[first + 4] = time / slowest
                    own[first + 5] = math.sqrt(time / slowest)
                    own[first + 6] = math.exp(-discount_rate * time)
                    own[first + 7] = inflow
                    own[first + 8] = fluid / most
                    own[first + 9] = math.sqrt(_drain_time(fluid, inflow) / slowest)


@allocating_kernel
def _drain_time(backlog: float, load: float) -> float:
    return backlog / max(1 - load, 1e-6)
