"""The environment's optimum as the obvious LP: a rate and a queue for every pair and step."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from fluidswitch_env import Instance, cost_weights


def plain_optimum(instance: Instance, dt: float, steps: int) -> tuple[float, bool]:
    """The least cost of the first `steps` steps, and whether that solution ends empty."""
    n, size = instance.n, instance.n**2
    start, end = cost_weights(instance.discount_rate, dt)
    discounts = np.exp(-instance.discount_rate * dt * np.arange(steps + 1))
    holding = discounts[:-1] * end + discounts[1:] * start
    change = sparse.kron(sparse.eye(steps) - sparse.eye(steps, k=-1), sparse.eye(size))
    inflow = np.tile(dt * instance.arrival_rates.ravel(), steps)
    inflow[:size] += instance.initial_queues.ravel()
    ones, identity = np.ones((1, n)), np.eye(n)
    ports = sparse.kron(
        sparse.eye(steps), np.vstack([np.kron(identity, ones), np.kron(ones, identity)]), "csr"
    )
    ports.eliminate_zeros()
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
