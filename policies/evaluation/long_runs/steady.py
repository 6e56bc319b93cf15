"""Cost, delay, fairness and throughput of packet schedulers, against load."""

import os
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fluidswitch_env import Instance
from fluidswitch_env.model.checks import whole_number
from fluidswitch_env.model.instance import as_instance
from fluidswitch_env.traffic.series import Series

from ...packet.optimum import packet_optimum
from ...problems.packet import MAX_SLOTS
from ...reports.files import as_data
from ...reports.long_runs.batch_means import with_minimum_length
from ...reports.long_runs.curves import Curves, mean_curve
from ...reports.long_runs.report import FORMAT, DelayReport
from ...reports.long_runs.stability import CHEAP_QUEUE_FACTOR, Traffic
from ...reports.long_runs.tails import TAIL_FIELDS, measure_tail
from ...reports.metrics import LONG_RUN_METRICS
from ...reports.records import Curve, Setup, Steady
from ...support.storage import versions
from ..rollout.driver import run_experiments
from ..rollout.experiment import Experiment
from ..setting import Setting
from .plan import LoadPlan
from .simulation import LoadRunner, LongRun, heeds_costs, traffic_of

_PACKETS = "PacketSwitch-v0"
_SHOWN = ("n", "traffic", "arrivals", "burst")
_FEW_PACKETS = 5  # a queue that expects so many gets none in under 1% of runs
_NO_TAILS = "the run was stored before version 0.4.0, without tails; for them, use a new folder"
_FIXED = {
    "load": "give loads=[...] instead",
    "horizon": "give slots instead",
    "trace": "a long run needs steady random arrivals; score a trace with evaluate(trace=...)",
    "initial_queues": "a long run starts empty",
    "discount_rate": "a long run is not discounted",
    "scale": "a long run has no scale",
    "bound": "a long run is measured against no bound; drop it, or use evaluate",
    "instances": "a long run has one matrix of rates; pass one of them as instance",
}


def steady_state(
    policies: Any = None,
    loads: Iterable[float] = (0.5, 0.7, 0.8, 0.9),
    slots: int = 100_000,
    seed: int = 0,
    *,
    jobs: int | None = 1,
    cluster: str | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool = True,
    n: int | None = None,
    traffic: str | None = None,
    arrival_rates: ArrayLike | None = None,
    costs: ArrayLike | None = None,
    instance: Instance | str | Path | None = None,
    arrivals: str | None = None,
    burst: float | None = None,
    action_mode: str | None = None,
    **others: Any,
) -> DelayReport:
    """Run each policy on the packet switch from empty, at each load, on the same arrivals.

    Args:
        policies: as in `evaluate`, with several training runs in a row too. None runs the
            packet switch's zoo.
        loads: of the busiest port, each above 0 and below 1. The rates are scaled to each.
        slots: the length of each run, of which the first fifth is dropped as warm-up.
        seed: of the arrivals, and of the rates if `traffic` draws them.
        jobs, cluster, out, progress, action_mode: as in `evaluate`.
        n, traffic, arrival_rates, arrivals, burst: as in `PacketSwitchEnv`. A run has one matrix
            of rates, so of a series pass one snapshot.
        costs: 1 for every queue by default, so that the mean cost is the mean number of packets.
        instance: gives the rates and the costs.

    Returns:
        A result that prints as a table, and has `to_dict()`, `to_frame()`, `compare(a, b)`,
        `plot()`, `plot_tails()`, `plot_queues()`, `save(folder)` and `failures`.

        In the dictionary, "policies" has lists by load under "mean_cost",
        "mean_delay", "throughput" (each also with "_ci95") and "stable", which is None if the
        run was too short to tell; "slots_needed" then says how many to try. For n = 2, "optimum"
        has the least possible mean cost.

        The packets that arrive after the warm-up give more lists by load: "delay_p50",
        "delay_p99" (also with "_ci95"), "delay_p999", "delay_max", "queue_delays" (n×n means) and
        "fairness" (Jain's index of those). They are None unless the run is stable. So is a
        percentile that the run is too short for, and "tails_left_out" then says why.

    Example:
        >>> print(policies.steady_state(["lpf", "islip"], [0.8, 0.9], n=4, traffic="uniform"))
        PacketSwitch-v0, n 4, traffic uniform, ... slots from seed 0
        ...
    """
    given: dict[str, Any] = {"n": n, "traffic": traffic, "arrival_rates": arrival_rates}
    given["costs"] = costs
    given |= {"arrivals": arrivals, "burst": burst, "action_mode": action_mode} | others
    given = {key: value for key, value in given.items() if value is not None}
    experiment = LoadExperiment(policies, loads, slots, seed, _arguments(given, instance), out)
    return run_experiments([experiment], jobs, cluster, progress)[0]


class LoadExperiment(Experiment[LongRun, DelayReport]):
    """Policies on a long run at each load. `given` has the environment's arguments."""

    def __init__(
        self,
        policies: Any,
        loads: Iterable[float],
        slots: int,
        seed: int,
        given: dict[str, Any],
        out: str | os.PathLike[str] | None,
    ) -> None:
        loads, seed = _loads(loads), whole_number("seed", seed, 0)
        slots = whole_number("slots", slots, 1, MAX_SLOTS)
        first = Setting.of(_PACKETS, load=loads[0], **given)
        if "arrival_rates" in given:  # a series is checked once
            given = given | {"arrival_rates": first.arguments["arrival_rates"]}
            _require_one_matrix(given["arrival_rates"])
        empty, ones = np.zeros((first.n, first.n)), np.ones((first.n, first.n))
        fixed: dict[str, Any] = {"costs": ones, "initial_queues": empty, "horizon": slots}
        self._at_load = partial(_at_load, fixed | given)
        shown = {k: v for k, v in first.describe().items() if k in {*given, *_SHOWN}}
        self._settings = {"env": _PACKETS, **shown, "loads": loads, "slots": slots, "seed": seed}
        self._plan = LoadPlan(loads, slots)
        super().__init__(policies, LoadRunner(self._at_load, loads[0], seed, []), self._plan, out)

    def header(self) -> dict[str, Any]:
        return {"settings": self._settings, "versions": versions()}

    def report(self) -> DelayReport:
        shown, failures = self._settings, self.store.failures
        loads, slots, seed = shown["loads"], shown["slots"], shown["seed"]
        settings = [self._at_load(load) for load in loads]
        traffics = [_traffic(setting, seed) for setting in settings]
        notes = self.notes + self.runner.hints()
        notes += _traffic_notes(shown, traffics, _traffic(settings[0], seed + 1))
        optimum, errors = _optima(settings, seed, notes)
        by_run = {}
        for name in self.runner.policies:
            runs = _judged_again(name, self._runs(name), slots, traffics, notes)
            unjudged = traffics[0].costs is not None and any(x and x.by_costs is None for x in runs)
            if unjudged and (name in failures or heeds_costs(self.runner.actor(name))):
                runs = _judged_for_costs(name, runs, slots, traffics, notes)
            by_run[name] = _curve(runs, self.setups.get(name), slots, traffics)
        rows = self.rows(notes)
        policies = {row: mean_curve([by_run[run] for run in runs]) for row, runs in rows.items()}
        policies |= {name: by_run[name] for name in failures}  # with the loads that they finished
        place = [*self.runner.policies, *policies].index
        policies = {row: policies[row] for row in sorted(policies, key=place)}
        curves = Curves(
            FORMAT, shown, versions(), loads, optimum, errors, policies, failures, notes
        )
        return DelayReport(as_data(curves))

    def _runs(self, name: str) -> list[Steady | None]:
        """A policy's result at each load, or None from the load at which it failed."""
        results, end = self.store.rollouts[name]["steady"], self.store.failed_at(name)
        return [results[k] if k < end else None for k in self._plan.run_positions()]


def _at_load(arguments: dict[str, Any], load: float) -> Setting:
    return Setting.of(_PACKETS, load=load, discount_rate=0.0, **arguments)


def _arguments(given: dict[str, Any], instance: Instance | str | Path | None) -> dict[str, Any]:
    """The environment's arguments. Those that a long run sets itself are refused."""
    if not str(given.pop("env", _PACKETS)).endswith(_PACKETS):
        raise ValueError(f"env: only {_PACKETS} has a steady state; drop the argument")
    if given.get("discount_rate") == 0:
        del given["discount_rate"]
    for key, reason in _FIXED.items():
        if key in given:
            raise ValueError(f"{key}: {reason}")
    if instance is None:
        return given
    for key in ("arrival_rates", "costs", "traffic"):
        if key in given:
            raise ValueError(f"{key}: contradicts instance, which fixes it; drop one")
    instance = as_instance(instance)
    return given | {"arrival_rates": instance.arrival_rates, "costs": instance.costs}


def _loads(loads: Iterable[float]) -> list[float]:
    listed = list(loads) if isinstance(loads, Iterable) else [loads]
    good = (isinstance(load, Real) and 0 < load < 1 - 1e-12 for load in listed)
    if not listed or not all(good):
        raise ValueError(f"loads: expected numbers above 0 and below 1, found {loads!r:.60}")
    return [float(load) for load in listed]


def _require_one_matrix(rates: object) -> None:
    """Refuse a series whose busy snapshots differ, once they are scaled to one load."""
    if not isinstance(rates, Series):
        return
    busy, busiest = np.flatnonzero(rates.loads), rates.loads.argmax()
    first = rates.rates[busy[0]] / rates.loads[busy[0]]
    if not all(np.allclose(rates.rates[k] / rates.loads[k], first, 1e-9, 0) for k in busy):
        raise ValueError(
            f"arrival_rates: a long run has one matrix of rates, but this series has {len(busy):,} "
            f"busy snapshots; pick one, such as the busiest, with --snapshot {busiest} "
            f"or arrival_rates=series[{busiest}]"
        )


def _traffic(setting: Setting, seed: int) -> Traffic:
    switch = setting.switch()
    switch.reset(seed=seed)
    return traffic_of(switch, setting.arguments["load"])


def _traffic_notes(shown: dict[str, Any], traffics: list[Traffic], other: Traffic) -> list[str]:
    """Notes on rates that were drawn at random, or are too low for a queue to be judged.

    `other` is the first load's traffic from another seed, which differs if the rates are drawn.
    """
    notes = []
    if not np.allclose(traffics[0].rates, other.rates, 1e-9, 0):
        notes.append(
            f"The rates are one matrix, drawn from seed {shown['seed']}. Another seed draws "
            "another, and the intervals leave that out."
        )
    lightest = min(traffics, key=lambda traffic: traffic.load)
    packets = lightest.rates[lightest.rates > 0] * shown["slots"]
    if rare := np.count_nonzero(packets < _FEW_PACKETS):
        notes.append(
            f"At load {lightest.load:g}, {rare:,} of the queues can expect under {_FEW_PACKETS} "
            "packets. A run cannot judge a queue that gets none."
        )
    return notes


def _judged_again(
    name: str, runs: list[Steady | None], slots: int, traffics: list[Traffic], notes: list[str]
) -> list[Steady | None]:
    """Return a policy's runs, with today's minimum run length applied to those of version 0.2.0.

    If there are such runs, a note on them is added to `notes`.
    """
    runs, old = list(runs), []
    for k, (run, traffic) in enumerate(zip(runs, traffics, strict=True)):
        if run and run.checks is None:
            runs[k] = with_minimum_length(run, slots, _floor_without_costs(traffic))
            old.append(f"{traffic.load:g}")
    if old:
        notes.append(
            f"{name} at load {', '.join(old)} comes from a journal of version 0.2.0, which judged "
            "only the total backlog, not each queue, and kept nothing to show a change to a policy "
            "that matters only at long queues. For both, run it in a new folder."
        )
    return runs


def _judged_for_costs(
    name: str, runs: list[Steady | None], slots: int, traffics: list[Traffic], notes: list[str]
) -> list[Steady | None]:
    """Return the runs of a policy that heeds unequal costs, and hold older ones to more slots.

    Versions before 0.4.0 made no allowance for cheap queues, and did not store the queues' lengths
    that would show how slow they were. A note on such runs is added to `notes`.
    """
    runs, old = list(runs), []
    for k, (run, traffic) in enumerate(zip(runs, traffics, strict=True)):
        if run and run.by_costs is None:
            minimum = CHEAP_QUEUE_FACTOR * _floor_without_costs(traffic)
            runs[k] = with_minimum_length(run, slots, minimum)
            old.append(f"{traffic.load:g}")
    notes.append(
        f"{name} at load {', '.join(old)} was judged before version 0.4.0, with no allowance for "
        "unequal costs. Short runs are withheld. In longer ones an interval may be too narrow, or "
        "a cheap queue that is still filling may be called unstable. Run it in a new folder."
    )
    return runs


def _floor_without_costs(traffic: Traffic) -> int:
    return replace(traffic, costs=None).minimum_slots


def _tail(run: Steady | None, slots: int, traffic: Traffic) -> dict[str, object]:
    if run is None or not run.stable:
        return {}
    if run.tail is None:
        return {"tails_left_out": _NO_TAILS}
    return measure_tail(run.tail, slots, traffic)


def _curve(
    runs: list[Steady | None], setup: Setup | None, slots: int, traffics: list[Traffic]
) -> Curve:
    columns: dict[str, Any] = {
        key: [run and getattr(run, key) for run in runs]
        for key in ("stable", "slots_needed", "cost_batches")
    }
    for measure in LONG_RUN_METRICS:
        estimates = [run and getattr(run, measure) for run in runs]
        columns[measure] = [one and one.mean for one in estimates]
        columns[f"{measure}_ci95"] = [one and one.ci95 for one in estimates]
    tails = [_tail(run, slots, traffic) for run, traffic in zip(runs, traffics, strict=True)]
    columns |= {key: [tail.get(key) for tail in tails] for key in TAIL_FIELDS}
    if setup is None:
        return Curve(**columns, action_mode=None, wrappers=[], statistics=None)
    return Curve(
        **columns,
        action_mode=setup.action_mode,
        wrappers=setup.wrappers,
        statistics=setup.statistics,
    )


def _optima(
    settings: list[Setting], seed: int, notes: list[str]
) -> tuple[list[float | None] | None, list[float | None] | None]:
    """The least mean cost at each load and its error, where they are known. Adds to the notes."""
    if settings[0].n != 2:
        return None, None
    if settings[0].arguments.get("arrivals", "bernoulli") != "bernoulli":
        notes.append("The optimum is known only for Bernoulli arrivals.")
        return None, None
    optima = []
    for setting in settings:
        switch = setting.switch()
        switch.reset(seed=seed)
        found = packet_optimum(switch.instance.arrival_rates, switch.instance.costs)
        optima.append(found)
        if found.note:
            notes.append(f"At load {setting.arguments['load']:g}: {found.note}")
    if errors := [one.error / one.cost for one in optima if one.cost and one.error is not None]:
        notes.append(
            f"The optimum is by value iteration; capping the queues moves it by an estimated "
            f"{max(errors):.1e} of its cost at most."
        )
    return [one.cost for one in optima], [one.error for one in optima]
