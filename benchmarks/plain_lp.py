"""Our optima and bounds as the obvious LPs: a rate and a queue for every pair and step."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from fluidswitch_env import Instance, cost_weights
from policies.base import Array


def port_sums(n: int, steps: int) -> sparse.csr_array:
    """The matrix that adds up each port's rates in each step."""
    ones, identity = np.ones((1, n)), np.eye(n)
    ports = sparse.kron(
        sparse.eye(steps), np.vstack([np.kron(identity, ones), np.kron(ones, identity)]), "csr"
    )
    ports.eliminate_zeros()
    return ports


def plain_optimum(instance: Instance, dt: float, steps: int) -> tuple[float, bool]:
    """The least cost of the first `steps` steps, and whether that solution ends empty."""
    n, size = instance.n, instance.n**2
    start, end = cost_weights(instance.discount_rate, dt)
    discounts = np.exp(-instance.discount_rate * dt * np.arange(steps + 1))
    holding = discounts[:-1] * end + discounts[1:] * start
    change = sparse.kron(sparse.eye(steps) - sparse.eye(steps, k=-1), sparse.eye(size))
    inflow = np.tile(dt * instance.arrival_rates.ravel(), steps)
    inflow[:size] += instance.initial_queues.ravel()
    ports = port_sums(n, steps)
    result = linprog(
        np.append(np.kron(holding, instance.costs.ravel()), np.zeros(steps * size)),
        A_ub=sparse.hstack([sparse.csr_array(ports.shape), ports]),
        b_ub=np.ones(2 * n * steps),
        A_eq=sparse.hstack([change, dt * sparse.eye(steps * size)]),
        b_eq=inflow,
    )
    if not result.success:
        raise RuntimeError(result.message)
    last = result.x[(steps - 1) * size : steps * size]
    return float(result.fun + start * np.vdot(instance.costs, instance.initial_queues)), bool(
        last.max() < 1e-7
    )


def plain_hindsight(instance: Instance, arrivals: Array) -> float:
    """The undiscounted hindsight bound, in what each slot leaves and what it serves."""
    (slots, size), costs = arrivals.shape, instance.costs.ravel()
    entering = np.vstack([instance.initial_queues.ravel(), arrivals[:-1]])
    change = sparse.kron(sparse.eye(slots) - sparse.eye(slots, k=-1), sparse.eye(size))
    ports = port_sums(instance.n, slots)
    result = linprog(
        np.append(np.tile(costs, slots - 1), np.zeros((slots + 1) * size)),
        A_ub=sparse.hstack([sparse.csr_array(ports.shape), ports]),
        b_ub=np.ones(ports.shape[0]),
        A_eq=sparse.hstack([change, sparse.eye(slots * size)]),
        b_eq=entering.ravel(),
    )
    if not result.success:
        raise RuntimeError(result.message)
    return float(result.fun + (entering @ costs).sum())
