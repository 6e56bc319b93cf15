"""The networks of `packet-learned-2`: their parameters, and the features that a run never changes.

Take one port that serves its dearest packets first. Let W(θ) be its packets that cost at least θ,
and ρ(θ) their load. They take W(θ)/(1 − ρ(θ)) slots to clear, so one more packet of cost c adds

    ∫₀ᶜ W(θ)/(1 − ρ(θ)) dθ

to all later cost. That is the shared backlog of `lpf,weighted=True`, with each cost c replaced by
its *congestion cost* ∫₀ᶜ dθ/(1 − ρ(θ)). A *layer* is the stretch of θ between two of a port's
costs. Ports hinder each other, which this ignores, so three small networks correct it: one for
each layer, one for each port and one for each queue. The last two run in `layered_kernels`.
"""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base import Array
from .layered_kernels import (
    PASSED_ON,
    PORT_FEATURES,
    PORT_UNITS,
    QUEUE_FEATURES,
    QUEUE_UNITS,
    Network,
)
from .packet_network import LARGEST_WEIGHT, as_observed, guard_level

NETWORK = "packet-layers"
_CHANGING = 2 * (QUEUE_FEATURES + PASSED_ON)
_FIXED_SUMS = 15
# The units and features of the networks for layers, ports and queues, in the order of a table.
SHAPES = ((5, 13), (PORT_UNITS, PORT_FEATURES + 11), (QUEUE_UNITS, _CHANGING + _FIXED_SUMS + 10))
SIZE = sum(units * features for units, features in SHAPES)
TABLES = 3  # for unequal costs at ordinary loads, for those near capacity, and for equal costs
_LEAST_COST = 1e-4  # as a share of the mean, so that a free queue is served when it can be
_LEAST_SLACK = 2e-3
_TINY = 1e-12  # keeps a port without traffic from dividing by 0


def checked_tables(weights: dict[str, Array], folder: Path) -> Array:
    """An agent's tables of parameters, which `Layers.blend` mixes. The kernels check no bounds."""
    tables = weights.get("tables", np.empty(0))
    if tables.shape != (TABLES, SIZE) or not (abs(tables) < LARGEST_WEIGHT).all():
        raise ValueError(
            f"{folder}: expected the array 'tables', of {TABLES} × {SIZE} numbers within "
            f"±{LARGEST_WEIGHT:g}; name a folder that `train packet-learned-2` wrote"
        )
    return tables


def split(table: Array) -> list[Array]:
    """The weights of the three networks, each with a row for each unit."""
    ends = np.cumsum([units * features for units, features in SHAPES])
    parts = np.split(table, ends[:-1])
    return [part.reshape(shape) for part, shape in zip(parts, SHAPES, strict=True)]


class Layers:
    """The layers of a switch's ports. Its matrices have a row for each port, and n columns.

    A column stands for a queue, and for the layer that ends at that queue's cost. Every mean is
    weighted by the arrival rates, so the cost of a queue without traffic has no part in it.
    """

    def __init__(self, n: int, costs: Array, rates: Array) -> None:
        costs, rates = as_observed(costs), as_observed(rates)
        paid = rates @ costs
        unit = paid / rates.sum() if paid > 0 else costs.max() or 1.0
        self.n, self.costs, self._rates = n, np.maximum(costs / unit, _LEAST_COST), rates
        used = self.costs[rates > 0]
        evenness = used.min() / used.max() if len(used) else 0.0
        alike = evenness**2
        # A cheap queue that makes way for one R times as dear should be about √R times as long.
        self._level = guard_level(n, rates) / np.sqrt(max(evenness, _LEAST_COST))
        self._rows = np.arange(2 * n)[:, None]
        self._rank = np.argsort(self._by_port(self.costs), axis=1, kind="stable")
        self._order = self._sorted(self._by_port(np.arange(n * n)))
        self._thickness = np.diff(self.costs[self._order], axis=1, prepend=0)
        # Queues of equal cost share one layer, that of the first of them in the order.
        firsts = np.maximum.accumulate(np.where(self._thickness > 0, np.arange(n), 0), axis=1)
        self._layer = firsts[self._rows, np.argsort(self._rank, axis=1)]
        self._load = self._over_dearer(self._by_port(rates))
        self._slack = np.maximum(1 - self._load, _LEAST_SLACK)
        heavy = np.clip((0.1 / self._slack.min() - 1) / 4, 0, 1)  # 0 up to load 0.9, 1 from 0.98
        self.blend = np.array([(1 - alike) * (1 - heavy), (1 - alike) * heavy, alike])
        self._describe()

    def network(self, table: Array) -> Network:
        """The scheduler with this table of parameters, on this switch."""
        layer, port, queue = split(table)
        units = self._of_layer @ layer.T
        hidden = np.maximum(units[..., 1:], 0)
        score = units[..., 0] + (hidden[..., ::2] - hidden[..., 1::2]).sum(axis=-1) / 2
        factors = (score / 2 + np.sqrt(1 + score * score / 4)) ** 2  # the kernels' positive_factor
        congestion_costs = self._integral(factors / self._slack)
        changing, of_sums, of_differences = np.split(queue, [_CHANGING, _CHANGING + _FIXED_SUMS], 1)
        return Network(
            self.costs,
            self._by_side(congestion_costs),
            self._order,
            self._of_port @ port[:, PORT_FEATURES:].T,
            port[:, :PORT_FEATURES].copy(),
            np.stack([self._sums @ of_sums.T, self._differences @ of_differences.T], axis=-1),
            changing.reshape(QUEUE_UNITS, 2, -1).copy(),
            self._level,
        )

    def cost_to_go(self, queues: Array) -> float:
        """An estimate of what these flat queues will add to all later cost, from the layers alone.

        Each packet is at two ports, so this is half the sum of the ports' own estimates.
        """
        packets = self._over_dearer(self._by_port(queues))
        return float((self._thickness * self._sorted(packets**2 / (2 * self._slack))).sum() / 2)

    def _describe(self) -> None:
        """Work out the features of each layer, port and queue. All lie between −3 and 3."""
        n, costs, rates = self.n, self._by_port(self.costs), self._by_port(self._rates)
        load = rates.sum(axis=1, keepdims=True)
        slack, shares = np.maximum(1 - load, _LEAST_SLACK), rates / (load + _TINY)
        congestion_costs = self._integral(1 / self._slack)

        def port_mean(values: Array) -> Array:
            return (shares * values).sum(axis=1, keepdims=True)

        def layer_mean(values: Array) -> Array:
            return self._over_dearer(rates * values) / (self._load + _TINY)

        def lead(values: Array) -> Array:
            """How a value at this port compares with that at each queue's other port."""
            values = np.broadcast_to(values, costs.shape)
            return _contrast(values, self._across(values))

        # What a packet costs while it waits out a long busy period: about the least cost.
        price = port_mean(congestion_costs) * slack + _TINY
        mean_cost = port_mean(costs) + _TINY
        busy, very_busy = _contrast(0.15, slack), _contrast(0.03, slack) + 0.5
        focus = 3 * port_mean(shares) - 1  # high if few queues have most of the traffic
        relative_price = _contrast(price, (load * price).sum() / (load.sum() + _TINY))
        price_lead, dear = 2 * port_mean(lead(price)), 2 * _contrast(mean_cost, 1.0)
        far_dearer = _decades(mean_cost, 1.0)
        of_port = busy, very_busy, focus, relative_price, dear, far_dearer
        spread, small = (
            (2 * _contrast(price, mean_cost) + 0.5, _decades(price, mean_cost)),
            4 / n - 1,
        )
        self._of_port = _stack(*of_port, price_lead, *spread, small, 1.0)[:, 0]
        self._of_layer = _stack(
            _contrast(0.15, self._slack),
            2 * self._load - 1,
            2 * slack / self._slack - 1,
            2 * layer_mean(rates) / (self._load + _TINY) - 1,
            2 * layer_mean(self._across(self._load)) - 1,
            2 * layer_mean(lead(congestion_costs)),
            _decades(layer_mean(costs), mean_cost),
            *(busy, focus, relative_price, far_dearer, price_lead, 1.0),
        )
        ahead = 2 * self._integral(self._load) / costs - 1
        by_cost = _contrast(congestion_costs, 4 * costs), _decades(costs, mean_cost)
        of_side = _stack(*of_port, ahead, 2 * shares - 1, *by_cost)
        at_input, at_output = self._by_side(of_side)
        prices = (price[:n] + price[n:].T).ravel()
        of_cost = _contrast(self.costs, 1.0), _contrast(self.costs, prices)
        own = _stack(*of_cost, np.sqrt(self._rates), small, 1.0)
        self._sums, self._differences = np.hstack([own, at_input + at_output]), at_input - at_output

    def _by_port(self, flat: NDArray[Any]) -> NDArray[Any]:
        matrix = flat.reshape(self.n, self.n)
        return np.concatenate([matrix, matrix.T])

    def _by_side(self, values: Array) -> Array:
        """Ports' rows as two flat matrices of queues: the inputs' values, and the outputs'."""
        both = np.concatenate([values[: self.n], values[self.n :].swapaxes(0, 1)])
        return both.reshape(2, self.n**2, *values.shape[2:])

    def _across(self, values: Array) -> Array:
        """Each queue's value at its other port."""
        return np.concatenate([values[self.n :].T, values[: self.n].T])

    def _sorted(self, values: NDArray[Any]) -> NDArray[Any]:
        return values[self._rows, self._rank]

    def _over_dearer(self, values: Array) -> Array:
        """For each queue, the sum over the queues at its port that cost at least as much."""
        return self._sorted(values)[:, ::-1].cumsum(axis=1)[:, ::-1][self._rows, self._layer]

    def _integral(self, of_layer: Array) -> Array:
        """For each queue, the integral over θ, from 0 to its cost, of a value of each layer."""
        return (self._thickness * self._sorted(of_layer)).cumsum(axis=1)[self._rows, self._layer]


def _contrast(a: Array | float, b: Array | float) -> Array:
    return np.subtract(a, b) / np.add(a, b)


def _decades(a: Array | float, b: Array | float) -> Array:
    """A ratio on a log scale, which tells 10 from 1,000 where `_contrast` hardly does."""
    return np.log10(np.clip(np.divide(a, b), 1e-3, 1e3)) / 1.5


def _stack(*features: Array | float) -> Array:
    return np.stack(np.broadcast_arrays(*features), axis=-1)
