"""Running a policy on the packet switch for many slots, and counting what it holds and serves."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from ...base import Array
from ...env_protocol import PacketView, SwitchView
from ...loading.spec import NamedPolicy
from ...packet.compiled import CompiledScheduler, block_lengths, runs_as_it_steps
from ...packet.delays import DelayMeter
from ...packet.heaviest import LongestPortFirst, PacketMaxWeight
from ...packet.iterative import ISlip, Pim, Qps
from ...packet.kernels.fifo import Integers
from ...packet.ocf import OldestCellFirst
from ...packet.optimum_policy import PacketOptimal
from ...packet.serena import Serena
from ...reports.long_runs.batch_means import (
    BINS,
    COLUMNS,
    COST,
    HELD,
    SLOTS,
    WARM_UP,
    batches_used,
    summarise_run,
)
from ...reports.long_runs.stability import Traffic
from ...reports.long_runs.tails import summarise_tail
from ...reports.records import Check, Rollout, Steady
from ..rollout.actor import Actor
from ..rollout.base import Runner
from ..setting import Setting

_CHECK_SLOTS, _CHECK_BINS = 200, 4


class LongRun(NamedTuple):
    """The key of a long run: so many slots at a load."""

    load: float
    slots: int
    start: tuple[int, ...] = ()  # a check's first queues; a run starts empty

    def __str__(self) -> str:
        start = f" from a backlog of {sum(self.start):,}" if self.start else ""
        return f"{self.slots:,} slots at load {self.load:g}{start}"


class LoadRunner(Runner[LongRun]):
    """Runs long simulations, all from one seed. `at_load` gives the setting for a load."""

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

    def seed_of(self, key: LongRun) -> int:
        return self._seed

    def _roll_out(self, name: str, key: LongRun) -> Rollout:
        if self._load != key.load:  # policies are built for their environment
            self._load, self.setting = key.load, self._at_load(key.load)
            self._actors.clear()
        if key.start:
            return self._check(name, key)
        actor = self.actor(name)
        trial = key.slots != self.setting.arguments["horizon"]
        record = _Record(key.slots, BINS, np.zeros(self.setting.n**2), None if trial else WARM_UP)
        seconds = _simulate(actor, self._seed, record)
        traffic = traffic_of(actor.meter.switch, key.load, heeds_costs(actor))
        steady = record.summary(traffic)
        if not trial:
            checks = [LongRun(key.load, min(key.slots, _CHECK_SLOTS), x) for x in record.starts()]
            # A policy may fail in a state that its run never reached, which is not held against it.
            outcomes = ((check, self.roll_out(name, check)) for check in checks)
            steady.checks = [
                Check(x.start, x.slots, y.cost) for x, y in outcomes if isinstance(y, Rollout)
            ]
        # No report shows this cost. It is a checksum for replays, so it counts the backlog too.
        return Rollout(
            float(record.bins[:, [COST, HELD]].sum()), False, key.slots, seconds, 0.0, steady
        )

    def _check(self, name: str, key: LongRun) -> Rollout:
        """Run a few slots from given queues. The cost is a checksum of how the queues moved.

        A resumed folder runs these again, to notice an edit that matters only at long queues.
        """
        actor, n, start = self.actor(name), self.setting.n, np.array(key.start, float)
        if _compiled(actor) is None:
            arguments = self.setting.arguments | {"initial_queues": start.reshape(n, n).tolist()}
            actor = Actor(self.policies[name], replace(self.setting, arguments=arguments))
        record = _Record(key.slots, _CHECK_BINS, start)
        seconds = _simulate(actor, self._seed, record)
        # While all queues are long, any full matching costs the same. Unlike weights tell which.
        moved = np.abs(record.lengths - start) @ np.sqrt(np.arange(2, n * n + 2))
        held = np.abs(record.bins[:, HELD] - record.bins[:, SLOTS] * start.sum())
        return Rollout(float(moved.sum() + held.sum()), False, key.slots, seconds, 0.0)


def traffic_of(switch: SwitchView, load: float, with_costs: bool = True) -> Traffic:
    """The arrivals of a packet switch that has been reset, and its costs if they are unequal."""
    rates, costs = switch.instance.arrival_rates, switch.instance.costs
    burst, unequal = cast(PacketView, switch).burst or 1.0, costs.min() < costs.max()
    return Traffic(rates, load, burst, costs if with_costs and unequal else None)


def heeds_costs(actor: Actor) -> bool:
    """Whether costs may steer the policy. Only the zoo's own schedulers are known not to."""
    policy = actor.built.policy.policy
    if type(policy) in (PacketMaxWeight, LongestPortFirst):
        return cast(PacketMaxWeight | LongestPortFirst, policy)._weighted
    return type(policy) not in (ISlip, Pim, Qps, Serena, OldestCellFirst)


class _Record:
    """The sums and queue lengths of a run, in bins of slots. Queues are flat arrays.

    If `warm_up` is given, a meter follows the packets that arrive after so many bins.
    """

    def __init__(self, slots: int, bins: int, start: Array, warm_up: int | None = None) -> None:
        self.start, self._warm_up = start, warm_up
        self.meter: DelayMeter | None = None
        self.delays: list[Integers] = []  # the meter's `served_buckets` at the end of each bin
        self.bins = np.zeros((bins, len(COLUMNS)))
        self.bins[:, SLOTS] = np.diff([slots * k // bins for k in range(bins + 1)])
        self.lengths = np.tile(start, (bins, 1))  # at each bin's end
        self.peaks = start.copy()  # each queue's greatest length
        self.fullest: Array | None = None  # the queues at their largest total; None if compiled

    def end_bin(self, k: int, queues: Array) -> None:
        self.lengths[k] = queues
        if self.meter:
            self.delays.append(self.meter.served_buckets())
        elif k + 1 == self._warm_up:
            self.meter = DelayMeter(queues, count_initial=False)

    def summary(self, traffic: Traffic) -> Steady:
        steady = summarise_run(self.bins, self.lengths, traffic)
        steady.by_costs = traffic.costs is not None
        if steady.stable and self.meter:
            means = self.meter.queue_means().reshape(traffic.rates.shape)
            batches = batches_used(self.bins, traffic)
            steady.tail = summarise_tail(self.meter.histogram(), self.delays, means, batches)
        return steady

    def starts(self) -> list[tuple[int, ...]]:
        """The queues from which the run's checks start.

        One start will do for a compiled scheduler, which has no weights or files that could change.
        """
        states = [self.peaks]
        if self.fullest is not None:
            states += [self.fullest, self.peaks // 2]
        return list(dict.fromkeys(tuple(state.astype(int).tolist()) for state in states))


def _compiled(actor: Actor) -> CompiledScheduler | None:
    """The actor's policy, if its compiled loop may be used."""
    policy = actor.built.policy.policy
    return policy if runs_as_it_steps(policy) and not actor.built.wrappers else None


def _simulate(actor: Actor, seed: int, record: _Record) -> float:
    """Fill the record, and return the seconds that it took."""
    policy, started = _compiled(actor), time.perf_counter()
    with actor.running(seed):
        if policy is not None:
            _run_compiled(policy, cast(PacketView, actor.meter.switch), seed, record)
        else:
            actor.meter.watch = _Counter(record)
            for _ in actor.episode(seed, int(record.bins[:, SLOTS].sum())):
                pass
    return time.perf_counter() - started


def _run_compiled(
    policy: CompiledScheduler, switch: PacketView, seed: int, record: _Record
) -> None:
    """Run the policy's compiled loop, whose queues show only between bins."""
    switch.reset(seed=seed)
    policy.reset(seed)
    if isinstance(policy, PacketOptimal):
        policy.prepare(switch.instance)
    queues, costs = record.start.copy(), switch.instance.costs.flatten()
    for k, row in enumerate(record.bins):
        row[COST:] = policy._run_ahead(switch, queues, costs, int(row[SLOTS]), record.meter)
        record.end_bin(k, queues)
    record.peaks = record.lengths.max(axis=0)


class _Counter:
    """Fills a record from what the switch itself reports of each slot, a block at a time."""

    def __init__(self, record: _Record) -> None:
        self._record, self._queues = record, record.start.copy()
        self._blocks = self._plan()
        self._arrivals: list[Array] = []
        self._served: list[Array] = []
        self._bin, self._length, self._ends_bin, self._cost = 0, 0, False, 0.0

    def __call__(self, reward: float, info: dict[str, Any]) -> None:
        if not self._served:
            self._bin, self._length, self._ends_bin = next(self._blocks)
        self._cost -= reward
        # Copies, since a wrapper may change the arrays after this.
        self._arrivals.append(info["arrivals"].flatten())
        self._served.append(info["rates"].flatten())
        if len(self._served) == self._length:
            self._finish_block()

    def _plan(self) -> Iterator[tuple[int, int, bool]]:
        """Each block's bin and slots, and whether it is the bin's last."""
        for k, slots in enumerate(self._record.bins[:, SLOTS].astype(int)):
            for length in block_lengths(slots, len(self._queues)):
                slots -= length
                yield k, length, slots == 0

    def _finish_block(self) -> None:
        record = self._record
        arrivals, served = np.array(self._arrivals, float), np.array(self._served, float)
        path = self._queues + (arrivals - served).cumsum(axis=0)
        backlogs = path.sum(axis=1)
        held = self._queues.sum() + backlogs[:-1].sum()
        record.bins[self._bin, COST:] += self._cost, held, served.sum()
        self._queues = path[-1]
        record.peaks = np.maximum(record.peaks, path.max(axis=0))
        if backlogs.max() > (record.start if record.fullest is None else record.fullest).sum():
            record.fullest = path[backlogs.argmax()]
        if record.meter:
            record.meter.add(arrivals, served)
        if self._ends_bin:
            record.end_bin(self._bin, self._queues)
        self._arrivals, self._served, self._cost = [], [], 0.0
