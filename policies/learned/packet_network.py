"""The network of `packet-learned`: its parameters, and the features that a run never changes.

The features that change in every slot are in `packet_kernels`, with the rule that uses them.
"""

from pathlib import Path

import numpy as np

from fluidswitch_env.model.compiled import allocating_kernel

from ..base import Array
from .packet_kernels import PORT_FEATURES, Network, contrast

NETWORK = "packet-ports"
_CHANGING = 1 + PORT_FEATURES
_FIXED_OF_QUEUE, _FIXED_OF_PORT = 4, 5
# A unit's row holds its weights for the changing features, as sums and as differences, then
# those for the fixed ones, and last its own weight in the score.
ROW = 2 * _CHANGING + _FIXED_OF_QUEUE + 2 * _FIXED_OF_PORT + 2
_LEAST_COST = 1e-4  # as a share of the largest, so that a free queue is served when it can be
_LEVEL = 20.0  # times 1/(1 − load): about 40 times the mean backlog of a lone queue
_LEAST_SLACK = 1e-3
LARGEST_WEIGHT = 1e3  # far above any trained one, and far below an overflow
_TINY = 1e-9  # keeps a port without traffic from dividing by 0


def checked_tables(weights: dict[str, Array], folder: Path) -> Array:
    """An agent's two tables, each with a row for each unit. The kernels check no bounds."""
    tables = weights.get("tables", np.empty(0))
    fits = tables.ndim == 3 and tables.shape[::2] == (2, ROW)
    if not (fits and (abs(tables) < LARGEST_WEIGHT).all()):
        raise ValueError(
            f"{folder}: expected the array 'tables', of 2 × units × {ROW} numbers within "
            f"±{LARGEST_WEIGHT:g}; name a folder that `train packet-learned` wrote"
        )
    return tables


def as_observed(values: Array) -> Array:
    """Round to float32, as an observation does, so that long runs decide as single steps do."""
    return values.astype(np.float32).astype(np.float64)


def shares(costs: Array) -> Array:
    """The costs as shares of the largest, so that their unit does not matter."""
    costs = as_observed(costs)
    largest = costs.max()
    return np.maximum(costs / largest, _LEAST_COST) if largest > 0 else np.ones_like(costs)


def blend(costs: Array) -> Array:
    """The mixing weights of an agent's two parameter tables: for unequal costs, and for equal."""
    alike = shares(costs).min() ** 2
    return np.array([1 - alike, alike])


def blended(tables: Array, costs: Array) -> Array:
    """The network's parameters for these costs: a mix of the agent's two tables."""
    unlike, alike = blend(costs)
    return unlike * tables[0] + alike * tables[1]


def guard_level(n: int, rates: Array) -> float:
    """The backlog of a port above which the fullest ports are served, whatever the network says."""
    matrix = rates.reshape(n, n)
    load = max(matrix.sum(axis=0).max(), matrix.sum(axis=1).max())
    return _LEVEL / max(1 - float(load), _LEAST_SLACK)


def set_up(table: Array, n: int, costs: Array, rates: Array) -> Network:
    """The network with this row for each unit, on a switch with these flat costs and rates."""
    costs, layer = shares(costs), table[:, : 2 * _CHANGING].reshape(-1, 2, _CHANGING).copy()
    rates = as_observed(rates)
    fixed = _fixed_terms(n, costs, rates, table[:, 2 * _CHANGING : -1].copy())
    return Network(costs, fixed, layer, table[:, -1].copy(), guard_level(n, rates))


@allocating_kernel
def _fixed_terms(n: int, costs: Array, rates: Array, weights: Array) -> Array:
    """What the features of the costs and rates add to each unit, as `Network.fixed` holds it."""
    terms, at_port = np.zeros((n * n, len(weights), 2)), np.empty((2, _FIXED_OF_PORT))
    paid, total = 0.0, 0.0
    for k in range(n * n):
        paid += (rates[k] + _TINY) * costs[k]
        total += rates[k] + _TINY
    mean = paid / total
    for k in range(n * n):
        cost, both_cheapest = costs[k], 0.0
        for side in range(2):
            load, paid, costlier, cheapest = 0.0, 0.0, 0.0, cost
            for port in range(n):
                other = port * n + k % n if side else k - k % n + port
                rate = rates[other] + _TINY
                load += rate
                paid += rate * costs[other]
                costlier += rate * contrast(costs[other], cost)
                if rates[other] > 0:
                    cheapest = min(cheapest, costs[other])
            both_cheapest += cheapest
            at_port[side, 0] = contrast(0.15, max(1 - load, 0.0))
            at_port[side, 1] = costlier
            at_port[side, 2] = 2 * contrast(paid / load, mean)
            at_port[side, 3] = contrast(2 * cheapest, mean)
            at_port[side, 4] = 2 * rates[k] / load - 1
        own = (contrast(cost, mean), contrast(cost, both_cheapest), 4 / n - 1, np.sqrt(rates[k]))
        for unit in range(len(weights)):
            row = weights[unit]
            terms[k, unit, 0] = row[-1]
            for feature in range(_FIXED_OF_QUEUE):
                terms[k, unit, 0] += row[feature] * own[feature]
            for feature in range(_FIXED_OF_PORT):
                a, b = at_port[0, feature], at_port[1, feature]
                terms[k, unit, 0] += row[_FIXED_OF_QUEUE + 2 * feature] * (a + b)
                terms[k, unit, 1] += row[_FIXED_OF_QUEUE + 2 * feature + 1] * (a - b)
    return terms
