"""Playing a policy on the packet switch for many slots, and counting what it holds and serves."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from ..base import Array
from ..loading.named import NamedPolicy
from ..packet.compiled import CompiledScheduler, runs_as_it_steps
from ..packet.optimum_policy import PacketOptimal
from ..reports.batch_means import BACKLOG, BINS, COLUMNS, COST, HELD, SERVED, SLOTS, summarise_run
from ..view import PacketView
from .outcomes import Episode
from .player import Player
from .setting import Setting
from .work import Runner

_NUMBERS_AT_ONCE = 2**17  # of arrivals


class Stretch(NamedTuple):
    """The key of a long run: so many slots at a load, from empty."""

    load: float
    slots: int

    def __str__(self) -> str:
        return f"{self.slots:,} slots at load {self.load:g}"


class LoadRunner(Runner[Stretch]):
    """Plays long runs, all from one seed. `at_load` gives the setting for a load."""

    def __init__(
        self,
        at_load: Callable[[float], Setting],
        load: float,
        seed: int,
        policies: list[NamedPolicy],
    ) -> None:
        super().__init__(at_load(load), policies)
        self._at_load, self._load, self._seed = at_load, load, seed

    def builder(self) -> Callable[[], "LoadRunner"]:
        policies = list(self.policies.values())
        return partial(LoadRunner, self._at_load, self._load, self._seed, policies)

    def seed_of(self, key: Stretch) -> int:
        return self._seed

    def _episode(self, name: str, key: Stretch) -> Episode:
        if self._load != key.load:  # policies are built for their environment
            self._load, self.setting = key.load, self._at_load(key.load)
            self._players.clear()
        player, slots = self.player(name), key.slots
        bins, started = np.zeros((BINS, len(COLUMNS))), time.perf_counter()
        bins[:, SLOTS] = np.diff([slots * k // BINS for k in range(BINS + 1)])
        policy = player.played.policy.policy
        with player.running(self._seed):
            if runs_as_it_steps(policy) and not player.played.wrappers:
                _run_compiled(policy, cast(PacketView, player.meter.switch), self._seed, bins)
            else:
                _run_stepping(player, self._seed, bins)
        seconds, steady = time.perf_counter() - started, summarise_run(bins, self.setting.n)
        # This cost is there to be compared with a replay's, so it should notice as much as it can.
        return Episode(float(bins[:, [COST, HELD]].sum()), False, slots, seconds, 0.0, steady)


def _run_compiled(policy: CompiledScheduler, switch: PacketView, seed: int, bins: Array) -> None:
    """Fill the bins from the policy's compiled loop, which keeps the queues itself."""
    switch.reset(seed=seed)
    policy.reset(seed)
    if isinstance(policy, PacketOptimal):
        policy.prepare(switch.instance)
    queues, costs = switch.queues.ravel(), switch.instance.costs.flatten()
    block = max(_NUMBERS_AT_ONCE // len(queues), 1)
    for row in bins:
        for done in range(0, int(row[SLOTS]), block):
            arrivals = switch._arrivals_ahead(min(block, int(row[SLOTS]) - done))
            row[[COST, HELD, SERVED]] += policy.run(queues, costs, arrivals)
        row[BACKLOG] = queues.sum()


class _Counter:
    """Fills the bins from what the switch itself reports of each slot."""

    def __init__(self, bins: Array) -> None:
        self._rows = iter([row for row in bins if row[SLOTS]])
        self._left = self._backlog = self._cost = self._held = self._served = 0.0

    def __call__(self, reward: float, info: dict[str, Any]) -> None:
        if not self._left:
            self._row = next(self._rows)
            self._left, self._cost, self._held, self._served = self._row[SLOTS], 0.0, 0.0, 0.0
        served = np.count_nonzero(info["rates"])
        self._cost -= reward
        self._held += self._backlog
        self._served += served
        self._backlog += info["arrivals"].sum() - served
        self._left -= 1
        if not self._left:
            self._row[COST:] = self._cost, self._held, self._served, self._backlog


def _run_stepping(player: Player, seed: int, bins: Array) -> None:
    """Fill the bins by stepping the environment, as any policy can."""
    player.meter.watch = _Counter(bins)
    for _ in player.episode(seed, int(bins[:, SLOTS].sum())):
        pass
