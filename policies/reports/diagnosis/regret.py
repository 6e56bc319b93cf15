"""An episode's regret, and the steps, queues and port that stand out in it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fluidswitch_env import Instance, Trajectory, port_loads

from ...base import Array
from ..statistics import VISIBLE_GAP

MOST = 0.9  # the share of the regret that the costly steps carry
VISIBLE_RATE = 0.005  # a smaller difference between two rates is not worth a word
_VISIBLE_SHARE = 0.01  # of the largest excess
_FLOAT32 = 1e-6  # the share of a cost that rounded observations and actions can move


@dataclass(frozen=True, repr=False, eq=False)
class EpisodeRegret:
    """One episode of K steps beside the optimum. Every cost is discounted to time 0."""

    policy: str
    seed: int
    settings: dict[str, Any]
    dt: float
    cost: float  # with the terminal cost, if the episode was truncated
    optimum: float
    regret: Array  # (K,)
    remainder: float  # the terminal cost minus the least cost from the last queues
    excess: Array  # (n, n): each queue's cost minus its cost on the optimal path
    queue_costs: Array  # (n, n): each queue's cost
    queues: Array  # (K + 1, n, n)
    rates: Array  # (K, n, n), as served
    optimal_path: Trajectory
    best_rates: dict[int, Array]  # for the costliest steps: optimal from the policy's own queues
    tolerance: float  # of each optimal cost, as a share of it
    notes: tuple[str, ...] = ()

    @property
    def instance(self) -> Instance:
        return self.optimal_path.instance

    @property
    def drained(self) -> bool:
        return not self.queues[-1].any()

    @property
    def times(self) -> Array:
        """When each step starts, and when the last one ends."""
        return self.dt * np.arange(len(self.queues), dtype=np.float64)

    @cached_property
    def optimal_queues(self) -> Array:
        """The optimal path's queues at `times`."""
        return self.optimal_path.queues_at(self.times)

    @cached_property
    def optimal_rates(self) -> Array:
        """The optimal path's rates in each step. Once it is empty, it serves what arrives."""
        return np.maximum(
            self.instance.arrival_rates - np.diff(self.optimal_queues, axis=0) / self.dt, 0
        )


def has_loss(episode: EpisodeRegret) -> bool:
    """Whether the gap is more than rounding and the optimum's tolerance explain."""
    return episode.cost - episode.optimum > max(VISIBLE_GAP, 2 * episode.tolerance) * episode.cost


def costly_steps(episode: EpisodeRegret) -> list[int]:
    """The fewest steps that carry `MOST` of the regret, costliest first.

    A step whose regret could be the solver's error is never among them.
    """
    if not has_loss(episode):
        return []
    regret = episode.regret
    order = np.argsort(-regret, kind="stable")
    order = order[regret[order] > max(_FLOAT32, 2 * episode.tolerance) * episode.cost]
    before = np.cumsum(regret[order]) - regret[order]
    return order[before < MOST * regret.sum()].tolist()


def changed_queues(episode: EpisodeRegret, sign: int) -> list[tuple[int, int]]:
    """The queues that cost visibly more (sign 1) or less (−1) than the optimum's, most first."""
    if not has_loss(episode):
        return []
    change = sign * episode.excess.ravel()
    order = np.argsort(-change, kind="stable")
    order = order[change[order] > _VISIBLE_SHARE * np.abs(change).max()]
    return [divmod(int(k), episode.instance.n) for k in order]


def of_port(matrices: Array, port: int) -> Array:
    """The sum over a port's queues, in each matrix. Ports count the inputs, then the outputs."""
    n = matrices.shape[-1]
    return (matrices[..., port, :] if port < n else matrices[..., port - n]).sum(axis=-1)


def paying_port(episode: EpisodeRegret) -> int:
    """The bottleneck among the ports whose queues have at least half the excess of any port's.

    Each queue has two ports. What holds it up is the one that needs longer, on average over the
    episode, to clear its backlog with the capacity that arrivals leave.
    """
    excess = np.concatenate([episode.excess.sum(axis=1), episode.excess.sum(axis=0)])
    spare = 1 - port_loads(episode.instance.arrival_rates)
    clearing = port_loads(episode.queues.mean(axis=0)) / spare
    candidates = np.flatnonzero(excess >= excess.max() / 2).tolist()
    return max(candidates, key=lambda port: clearing[port])


def extra_idleness(episode: EpisodeRegret, port: int) -> tuple[float, float]:
    """The most that a port has been idle beyond the optimal path's, and when that is reached.

    Both get the same arrivals, so this is also how much more backlog the port has. It is 0 if it
    is too little to matter beside the port's backlog.
    """
    backlog = of_port(episode.queues, port)
    behind = backlog - of_port(episode.optimal_queues, port)
    if behind.max() <= _VISIBLE_SHARE * backlog.max():
        return 0.0, 0.0
    first = int(np.argmax(behind >= (1 - _FLOAT32) * behind.max()))
    return float(behind[first]), float(episode.times[first])


def port_name(port: int, n: int) -> str:
    return f"input {port + 1}" if port < n else f"output {port - n + 1}"


def queue_name(queue: tuple[int, int]) -> str:
    return f"({queue[0] + 1},{queue[1] + 1})"
