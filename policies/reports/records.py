"""What a report holds. The fields are the keys of `report.json`, in its order."""

import sys
from collections.abc import Sized
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct, field

from .. import problems
from ..problems.base import Wording

Cost = Annotated[float, Meta(ge=0, le=sys.float_info.max)]
Reference = Literal["optimum", "algorithm4"]
REFERENCES: tuple[Reference, ...] = ("optimum", "algorithm4")


class Summary(Struct):
    """Of one policy's gaps over the episodes."""

    mean: float
    iqm: float
    max: float
    ci95: tuple[float, float]


class Setup(Struct):
    """How a policy was played."""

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
    charged_share: Cost | None = None  # of the total cost, for episodes that were cut off
    # Of a row of several training runs, whose own costs are the means over them.
    runs: list["Entry"] | None = None

    @property
    def costs_by_run(self) -> list[list[float]]:
        return [run.costs for run in self.runs or [self]]

    def gap_to(self, reference: Reference) -> Summary | None:
        return self.gap_to_optimum if reference == "optimum" else self.gap_to_algorithm4


class Estimate(Struct):
    mean: float
    ci95: tuple[float, float]


class Check(Struct):
    """A short play from some of a long run's own queues, which can be replayed."""

    queues: tuple[Annotated[int, Meta(ge=0)], ...]
    slots: Annotated[int, Meta(ge=1)]
    cost: Cost


class Steady(Struct):
    """One long run. `stable` is None if it was too short to tell."""

    stable: bool | None
    mean_cost: Estimate | None
    mean_delay: Estimate | None
    throughput: Estimate | None
    slots_needed: int | None = None  # an estimate, if it was too short
    cost_batches: list[float] | None = None  # the mean cost in each bin after the warm-up
    checks: list[Check] | None = None  # None for a trial, and in journals of version 0.2.0


class Rollout(Struct, omit_defaults=True):
    """The result of one policy's episode or long run, as a journal stores it."""

    cost: Cost
    drained: bool
    steps: Annotated[int, Meta(ge=1, lt=2**62)]
    seconds: Cost
    terminal_cost: Cost = field(name="charged")  # the part of `cost` that truncation adds
    steady: Steady | None = None  # for a long run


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
    def references(self) -> dict[Reference, list[float]]:
        """The costs that gaps are measured from. The first is the one that ranks the policies."""
        if self.optimum is None:
            return {"algorithm4": self.algorithm4}
        return {"optimum": self.optimum, "algorithm4": self.algorithm4}
