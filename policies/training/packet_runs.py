"""The runs of the packet switch on which `packet-learned-2` trains, a stretch in each round."""

from typing import Any, NamedTuple

import numpy as np

from fluidswitch_env import PacketSwitchEnv
from fluidswitch_env.traffic.bursts import bursty_trace

from ..base import Array
from ..learned.layered_kernels import layered
from ..learned.layered_network import Layers
from ..learned.packet_network import as_observed, guard_level
from ..packet.kernels.heaviest import max_weight, weighted_lpf
from .evolution import PacketEpisode, fixed_ties, switch_with
from .recipes import RunTask
from .seeds import training_seed

_KEPT = 0.85  # of the earlier stretches' costs, when a run is compared with the rules


def draw_costs(
    kind: str, rates: Array, random: np.random.Generator, least_spread: float = 0.0
) -> Array:
    """Holding costs, in a range of 1,000 to a power that is drawn from `least_spread` to 1.

    "drawn" costs are the environment's instead: uniform between 0 and 1.
    """
    n, share = len(rates), random.uniform(0.1, 0.9)
    if kind == "drawn":
        return random.random((n, n))
    rare = rates * random.lognormal(0, 0.5, (n, n)) <= np.quantile(rates, share / 2)
    exponents = {
        "equal": np.zeros((n, n)),
        "close": random.random((n, n)) / 5,
        "log-uniform": random.random((n, n)),
        "two-level": random.random((n, n)) < share,
        "one-per-input": np.roll(np.diag(random.random(n) < share + 0.4), random.integers(2), 1),
        "by-port": (random.random((n, 1)) + random.integers(2) * random.random(n)) / 2,
        "cheap-inputs": 0.6 * (random.random((n, 1)) > share / 2) + 0.4 * random.random((n, n)),
        "rare-dear": np.maximum(
            rare & (random.random((n, n)) < 0.7), random.random((n, n)) ** 3 / 2
        ),
        "few-dear": np.maximum(random.random((n, n)) < share / 2, random.random((n, n)) ** 3 / 2),
    }[kind]
    return (1000 ** random.uniform(least_spread, 1)) ** exponents


def draw_rates(traffic: str, n: int, load: float, seed: int, random: np.random.Generator) -> Array:
    """The rates of a kind of traffic. "uneven" ones are far apart, but load all ports alike."""
    if traffic != "uneven":
        env = switch_with(n, traffic, load)
        env.reset(seed=seed)
        return env.instance.arrival_rates
    return _balanced(random.lognormal(0, random.uniform(0.5, 2), (n, n)), load)


def _balanced(rates: Array, load: float) -> Array:
    """Scale the rows and columns until all ports have about this load, and none has more."""
    for axis in (0, 1) * 10:
        rates = rates / rates.sum(axis=axis, keepdims=True)
    return rates * load / rates.sum(axis=0).max()


class Switch(NamedTuple):
    """A switch's holding costs and arrival rates, as n×n matrices."""

    costs: Array
    rates: Array

    def mutated(self, random: np.random.Generator) -> "Switch":
        """A copy with some costs or some rates changed. Its costs are at most 1,000 times apart.

        Every port must have traffic.
        """
        steps = random.standard_normal(self.costs.shape) * (random.random(self.costs.shape) < 0.4)
        if random.random() < 0.6:
            return self._replace(costs=np.clip(self.costs / self.costs.min() * 10**steps, 1, 1000))
        return self._replace(rates=_balanced(self.rates * 1.6**steps, self.rates.sum(axis=0).max()))


class Outcome(NamedTuple):
    """What one stretch of a run cost, in units of the mean arriving packet's cost."""

    holding_cost: float
    terminal_cost: float
    queues: Array  # at its end


class Run:
    """A switch, drawn from a task unless it is given, and its state after the stretches so far.

    `queues` and `recent_costs` have a row for the agent, for max-weight and for weighted `lpf`.
    The two rules play only if the task keeps its hardest runs.
    """

    def __init__(self, task: RunTask, seed: int, switch: Switch | None = None) -> None:
        random = np.random.default_rng([seed, 2])  # the environment draws from the bare seed
        menus: tuple[Any, ...] = task.sizes, task.traffic, task.loads, task.costs, task.arrivals
        n, traffic, load, kind, arrivals = (menu[random.integers(len(menu))] for menu in menus)
        self.task, self.seed, self.age = task, seed, 0
        rates = draw_rates(traffic, n, load, seed, random)
        self.switch = switch or Switch(draw_costs(kind, rates, random, task.least_spread), rates)
        costs, rates = self.switch
        n = len(rates)
        self.layers = Layers(n, costs.ravel(), rates.ravel())
        self.queues = np.tile(random.integers(1, 101, n * n) * float(task.backlog), (3, 1))
        self.recent_costs = np.zeros(3)
        self._env = None
        if arrivals != "flows":
            burst = float(2 ** random.integers(1, 5)) if arrivals == "on-off" else None
            self._env = PacketSwitchEnv(arrival_rates=rates, arrivals=arrivals, burst=burst)

    def next_stretch(self, random: np.random.Generator) -> PacketEpisode:
        rates = self.switch.rates
        n, slots, seed = len(rates), self.task.slots, training_seed(random)
        if self._env is None:  # a window of a trace, whose own load may be far from the mean
            load = rates.sum() / n * random.uniform(0.5, 1.5)
            arrivals = bursty_trace(seed, n, slots, load).reshape(slots, -1).astype(np.float64)
        else:
            self._env.reset(seed=seed)
            arrivals = self._env._arrivals_ahead(slots)
        return PacketEpisode(n, self.queues[0], self.layers.costs, rates.ravel(), arrivals)

    def play(self, stretch: PacketEpisode, table: Array) -> Outcome:
        """Try a table of parameters on the next stretch. The run itself stays where it is."""
        slots = stretch.slots()
        # A lower level than the agent's own, so that a poor table leaves no huge backlog behind.
        level = guard_level(stretch.n, as_observed(stretch.rates))
        layered(
            slots, self.layers.network(table)._replace(level=level), fixed_ties(stretch.n), None
        )
        terminal = self.layers.cost_to_go(slots.queues) if self.task.stretches > 1 else 0.0
        return Outcome(float(stretch.costs @ slots.held), terminal, slots.queues)

    def move_on(self, stretch: PacketEpisode, outcome: Outcome) -> None:
        """Go to the end of a stretch that the agent has played."""
        self.age += 1
        self.queues[0] = outcome.queues
        if self.task.hardest:
            first, second = (stretch._replace(queues=queues).slots() for queues in self.queues[1:])
            max_weight(first, stretch.costs, True, True, fixed_ties(stretch.n), None)
            weighted_lpf(second, stretch.costs, fixed_ties(stretch.n), None)
            self.queues[1:] = first.queues, second.queues
            costs = outcome.holding_cost, stretch.costs @ first.held, stretch.costs @ second.held
            self.recent_costs = _KEPT * self.recent_costs + np.array(costs)

    def ratio_to_rules(self) -> float:
        """The agent's recent cost ÷ the better rule's."""
        return float(self.recent_costs[0] / self.recent_costs[1:].min())

    def checkpoint(self) -> list[Any]:
        arrays = *self.switch, self.queues, self.recent_costs
        return [self.seed, self.age, *(array.tolist() for array in arrays)]

    @staticmethod
    def restored(task: RunTask, checkpoint: list[Any]) -> "Run":
        seed, age, costs, rates, queues, recent_costs = checkpoint
        run = Run(task, seed, Switch(np.array(costs, np.float64), np.array(rates, np.float64)))
        run.age, run.queues[:], run.recent_costs[:] = int(age), queues, recent_costs
        return run
