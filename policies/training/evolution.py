"""Training `packet-learned` by evolution strategies, from the cost of whole runs alone."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from fluidswitch_env import PacketSwitchEnv, break_ties

from ..base import Array
from ..learned import packet_kernels, packet_network
from ..packet.kernels.common import Slots
from ..packet.kernels.heaviest import max_weight
from .recipes import EvolutionRecipe, PacketTask
from .seeds import training_seed

_BETA1, _BETA2 = 0.8, 0.99  # Adam's decay rates


class PacketEpisode(NamedTuple):
    """An instance and its arrivals, on which schedulers are compared. The matrices are flat."""

    n: int
    queues: Array
    costs: Array
    rates: Array
    arrivals: Array

    def cost(self, table: Array) -> float:
        slots, network = self.slots(), packet_network.set_up(table, self.n, self.costs, self.rates)
        packet_kernels.learned(slots, network, fixed_ties(self.n), None)
        return float((self.costs * slots.held).sum())

    def max_weight_cost(self) -> float:
        slots = self.slots()
        max_weight(slots, self.costs, True, True, fixed_ties(self.n), None)
        return float((self.costs * slots.held).sum())

    def slots(self) -> Slots:
        n = self.n
        counts = np.zeros(n * n), np.zeros(n), np.full(n, n, np.int64)
        return Slots(self.queues.copy(), self.arrivals, *counts)


@cache
def fixed_ties(n: int) -> Array:
    return break_ties(np.zeros((n, n))).ravel()


@cache
def switch_with(n: int, traffic: str, load: float) -> PacketSwitchEnv:
    if traffic != "skewed":
        return PacketSwitchEnv(n=n, traffic=traffic, load=load)
    rates = np.full((n, n), load / 3 / (n - 1))
    rates[0, 0] = 2 * load / 3
    return PacketSwitchEnv(arrival_rates=rates)


def draw_episode(task: PacketTask, seed: int) -> PacketEpisode:
    random = np.random.default_rng([seed, 2])  # the environment draws from the bare seed
    menus: tuple[Any, ...] = task.sizes, task.traffic, task.loads, task.least_costs
    n, traffic, load, least_cost = (menu[random.integers(len(menu))] for menu in menus)
    env = switch_with(n, traffic, load)
    env.reset(seed=seed)
    drawn = env.instance
    queues = drawn.initial_queues.flatten() * task.backlog
    costs = least_cost + (1 - least_cost) * drawn.costs.flatten()
    arrivals = env._arrivals_ahead(task.slots)
    return PacketEpisode(n, queues, costs, drawn.arrival_rates.flatten(), arrivals)


class TablesTrainer:
    """Holds a packet agent's tables of parameters, and moves them by Adam."""

    def __init__(self, tables: Array) -> None:
        self._tables, self.progress = tables, 0
        self._mean, self._square = np.zeros_like(tables), np.zeros_like(tables)

    def _descend(self, gradient: Array, rate: Array) -> None:
        """Take the step that ends a round."""
        self.progress += 1
        self._mean += (1 - _BETA1) * (gradient - self._mean)
        self._square += max(1 - _BETA2, 1 / self.progress) * (gradient**2 - self._square)
        self._tables -= rate * self._mean / (np.sqrt(self._square) + 1e-12)

    def weights(self) -> dict[str, Array]:
        return {"tables": self._tables.copy()}

    def checkpoint(self) -> dict[str, Any]:
        return {name: getattr(self, f"_{name}").tolist() for name in ("tables", "mean", "square")}

    def restore(self, checkpoint: dict[str, Any], progress: int) -> None:
        self._tables, self._mean, self._square = (
            np.array(checkpoint[name], np.float64).reshape(self._tables.shape)
            for name in ("tables", "mean", "square")
        )
        self.progress = progress


class EvolutionTrainer(TablesTrainer):
    """Evolution strategies with antithetic sampling and Adam. One unit of progress is a round.

    A round runs random perturbations of the weights and their opposites, and moves towards the
    cheaper ones. Both runs of a pair get the same arrivals, or noise would hide their difference.
    """

    network = packet_network.NETWORK

    def __init__(self, recipe: EvolutionRecipe, seed: int) -> None:
        self._recipe, self._seed = recipe, seed
        shape = (2, 1 + 2 * recipe.unit_pairs, packet_network.ROW)
        # Hidden units start in pairs that cancel, so the agent starts as `lpf,weighted=True`.
        drawn = np.random.default_rng(seed).standard_normal((2, recipe.unit_pairs, shape[-1]))
        super().__init__(np.zeros(shape))
        self._tables[:, 1:] = recipe.first_spread * drawn.repeat(2, axis=1)
        self._tables[:, :, -1] = [1.0, *[0.5, -0.5] * recipe.unit_pairs]

    def advance(self) -> None:
        recipe, done = self._recipe, self.progress / self._recipe.steps
        random = np.random.default_rng([self._seed, self.progress, 3])
        noise = recipe.first_noise + done * (recipe.last_noise - recipe.first_noise)
        gradient = np.zeros_like(self._tables)
        for task in recipe.lessons:
            for _ in range(task.pairs):
                episode = draw_episode(task, training_seed(random))
                table = packet_network.blended(self._tables, episode.costs)
                perturbation = random.standard_normal(table.shape)
                # Output weights stay fixed: a learned one shrinks, and its unit then drifts.
                perturbation[:, -1] = 0.0
                up, down = (episode.cost(table + sign * noise * perturbation) for sign in (1, -1))
                difference = task.weight * (up - down) / (up + down)
                # A soft clip, so that one outlying pair cannot dominate the gradient.
                difference /= np.sqrt(1 + (difference / recipe.largest_rise) ** 2)
                gradient += (
                    difference * packet_network.blend(episode.costs)[:, None, None] * perturbation
                )
        rate = recipe.learning_rate * (1 - done) * np.array([1, recipe.alike_rate])[:, None, None]
        self._tables[:, :, :-1] *= 1 - rate * recipe.decay
        self._descend(gradient, rate)
