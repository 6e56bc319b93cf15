"""What reports and journals hold. The fields are the stored keys, in their order."""

import sys
from collections.abc import Sized
from typing import Annotated, Any, Literal

from msgspec import UNSET, Meta, Struct, UnsetType, field

from .. import problems
from ..packet.delays import DelayHistogram
from ..problems.base import Wording
from .episode_delays import Delay, EpisodeDelays

Cost = Annotated[float, Meta(ge=0, le=sys.float_info.max)]
Interval = tuple[float, float]
Reference = Literal["optimum", "algorithm4"]
REFERENCES: tuple[Reference, ...] = ("optimum", "algorithm4")


class Summary(Struct):
    """Statistics of one policy's gaps over the episodes."""

    mean: float
    iqm: float
    max: float
    ci95: tuple[float, float]


class Setup(Struct):
    """The environment that a policy was run in."""

    action_mode: str
    shaped: bool  # whether it saw FluidSwitchShaped-v0
    wrappers: list[str]  # innermost first
    statistics: str | None = None  # where those of `VecNormalize` came from


class Entry(Struct):
    """One policy's results. A gap is None without its reference, or if it is ever infinite."""

    action_mode: str | None
    costs: list[Cost]
    drained: list[bool]
    steps: list[int]
    gap_to_optimum: Summary | None
    worst_seed: int
    gap_to_algorithm4: Summary | None
    # Early reports lack these.
    shaped: bool = False
    wrappers: list[str] | None = None
    statistics: str | None = None
    charged_share: Cost | None = None  # terminal costs of truncated episodes, over all costs
    # Of a row of several training runs, whose own costs are the means over them.
    runs: list["Entry"] | None = None
    # Only packet reports of format 3 have this key. If it is None, a note says why.
    delay: Delay | UnsetType | None = UNSET

    @property
    def costs_by_run(self) -> list[list[float]]:
        return [run.costs for run in self.runs or [self]]

    def gap_to(self, reference: Reference) -> Summary | None:
        return self.gap_to_optimum if reference == "optimum" else self.gap_to_algorithm4


class Estimate(Struct):
    mean: float
    ci95: tuple[float, float]


class Check(Struct):
    """A few slots run from queues that a long run reached. A replay shows if a policy changed."""

    queues: tuple[Annotated[int, Meta(ge=0)], ...]
    slots: Annotated[int, Meta(ge=1)]
    cost: Cost


class Tail(Struct):
    """The delays of the packets that arrived after a long run's warm-up."""

    histogram: DelayHistogram
    p99_ci95: Interval | None
    queue_delays: list[list[float | None]]  # n×n means; None for a queue that had no packet


class Steady(Struct):
    """One long run. `stable` is None if it was too short to tell."""

    stable: bool | None
    mean_cost: Estimate | None
    mean_delay: Estimate | None
    throughput: Estimate | None
    slots_needed: int | None = None  # an estimate, if it was too short
    cost_batches: list[float] | None = None  # the mean cost in each bin after the warm-up
    checks: list[Check] | None = None  # None for a trial, and in journals of version 0.2.0
    # Whether it was judged as a run whose scheduler may keep cheap queues waiting.
    by_costs: bool | None = None  # None in journals of versions before 0.4.0
    tail: Tail | None = None  # None unless it is stable, and in journals before version 0.4.0


class Curve(Struct):
    """One policy's results, by load. Cost and delay are None unless `stable` is True."""

    stable: list[bool | None]  # None if the run was too short to tell, or the policy failed
    mean_cost: list[float | None]
    mean_cost_ci95: list[Interval | None]
    mean_delay: list[float | None]
    mean_delay_ci95: list[Interval | None]
    throughput: list[float | None]
    throughput_ci95: list[Interval | None]
    action_mode: str | None
    wrappers: list[str]
    statistics: str | None
    # Reports of version 0.2.0 lack these.
    slots_needed: list[int | None] = []  # an estimate, where the run was too short to tell
    cost_batches: list[list[float] | None] = []  # the mean cost in each bin after the warm-up
    runs: list["Curve"] | None = None  # of a row of several training runs, which is their mean
    # Reports of format 1 lack these.
    delay_p50: list[float | None] = []
    delay_p99: list[float | None] = []
    delay_p99_ci95: list[Interval | None] = []
    delay_p999: list[float | None] = []
    delay_max: list[int | None] = []
    queue_delays: list[list[list[float | None]] | None] = []
    fairness: list[float | None] = []
    delay_histogram: list[DelayHistogram | None] = []
    tails_left_out: list[str | None] = []  # why a stable run lacks some of the above

    def at(self, key: str, k: int) -> Any:
        """A field's value at load number k. None if the report predates the field."""
        values = getattr(self, key)
        return values[k] if values else None

    def estimate(self, metric: str, k: int) -> tuple[float | None, Interval | None]:
        """A metric's mean and interval at load number k. None if the report predates the metric."""
        return self.at(metric, k), self.at(f"{metric}_ci95", k)


class Rollout(Struct, omit_defaults=True):
    """The result of one policy's episode or long run, as a journal stores it."""

    cost: Cost
    drained: bool
    steps: Annotated[int, Meta(ge=1, lt=2**62)]
    seconds: Cost
    terminal_cost: Cost = field(name="charged")  # the part of `cost` that truncation adds
    steady: Steady | None = None  # for a long run
    delays: EpisodeDelays | None = None  # for an episode of the packet switch, from version 0.4.0


class Failure(Struct):
    seed: int
    error: str
    step: int


class Scores(Struct):
    format: int
    settings: dict[str, Any]  # the arguments of `evaluate`
    versions: dict[str, str]
    seeds: list[int]
    optimum: list[Cost] | None
    algorithm4: list[Cost]
    policies: dict[str, Entry]
    failures: dict[str, Failure]
    notes: list[str]
    lower_bounds: list[Cost] | None = None  # on each optimum

    def __post_init__(self) -> None:
        if not self.seeds:
            raise ValueError("it has no seeds")
        columns: list[Sized | None] = [self.optimum, self.algorithm4, self.lower_bounds]
        for entry in self.policies.values():
            for run in (entry, *(entry.runs or ())):
                columns += [run.costs, run.drained, run.steps]
        if any(column is not None and len(column) != len(self.seeds) for column in columns):
            raise ValueError("a list does not have one value for each seed")

    @property
    def wording(self) -> Wording:
        return problems.named(self.settings["env"]).case_for(self.settings.get("bound")).wording

    @property
    def has_packets(self) -> bool:
        return problems.named(self.settings["env"]).has_packets

    @property
    def references(self) -> dict[Reference, list[float]]:
        """The costs that gaps are measured from. The first is the one that ranks the policies."""
        if self.optimum is None:
            return {"algorithm4": self.algorithm4}
        return {"optimum": self.optimum, "algorithm4": self.algorithm4}
