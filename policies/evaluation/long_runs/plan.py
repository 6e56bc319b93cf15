"""The long runs of a call to `steady_state`, and their lines in its journal."""

from collections.abc import Callable, Sequence
from typing import Any

import msgspec

from ...reports.records import Failure, Rollout
from ...running.tasks import Task
from ..rollout.base import TaskResult
from ..rollout.store import Plan
from .simulation import LongRun

_TRIAL_SLOTS = 2000


class _Span(msgspec.Struct):
    loads: list[float] = []  # a journal of episodes has none
    slots: int = 0


class _Line(msgspec.Struct, omit_defaults=True):
    policies: dict[str, dict[str, Any]]
    load: float | None = None
    slots: int | None = None
    seed: int | None = None  # in format 1: 0 for the trial, and k + 1 for the header's load k


class LoadPlan(Plan[LongRun]):
    """A task is one policy at one load.

    Each load's run follows a short trial at that load. Only the first trial is always run, so that
    mistakes show early. The others are there for checking a policy in a worker.
    """

    journal_format = 3

    def __init__(self, loads: list[float], slots: int) -> None:
        self._loads, self._runs = loads, [LongRun(load, slots) for load in loads]
        self._keys = list(dict.fromkeys(x for run in self._runs for x in (self.trial(run), run)))
        self._required = [*self._keys[:1], *self._runs]

    def __len__(self) -> int:
        return len(self._keys)

    def position(self, key: LongRun) -> int | None:
        return self._keys.index(key) if key in self._keys else None

    def run_positions(self) -> list[int]:
        """The position of each load's full run."""
        return [self._keys.index(run) for run in self._runs]

    def tasks(self, position: int, names: list[str]) -> list[Task]:
        key = self._keys[position]
        return [Task(key, [name]) for name in names] if key in self._required else []

    def task_count(self, policies: int) -> int:
        return len(set(self._required)) * policies

    def replays(
        self, finished: Sequence[int], rollout_at: Callable[[int], Rollout]
    ) -> list[tuple[LongRun, Rollout]]:
        """The trials, which start empty, and each run's checks, which start from long queues."""
        rollouts = [(self._keys[k], rollout_at(k)) for k in finished]
        trials = [(key, one) for key, one in rollouts if key == self.trial(key)]
        return trials + [
            (LongRun(key.load, x.slots, x.queues), Rollout(x.cost, False, x.slots, 0.0, 0.0))
            for key, one in rollouts
            for x in (one.steady and one.steady.checks) or ()
        ]

    def trial(self, key: LongRun) -> LongRun:
        return LongRun(key.load, min(key.slots, _TRIAL_SLOTS))

    def as_reported(self, failure: Failure, key: LongRun) -> Failure:
        return Failure(failure.seed, f"{failure.error}, at load {key.load:g}", failure.step)

    def line(self, result: TaskResult[LongRun]) -> object:
        return _Line(msgspec.to_builtins(result.policies), result.key.load, result.key.slots)

    def read(self, text: bytes) -> TaskResult[LongRun]:
        line = msgspec.json.decode(text, type=_Line)
        key = LongRun(line.load or 0, line.slots or 0)
        if line.seed is not None and 0 <= line.seed < len(self._required):
            key = self._required[line.seed]
        if key.load not in self._loads:
            raise ValueError("its load is not in this run")
        return TaskResult(key, {name: _outcome(name, one) for name, one in line.policies.items()})

    def span(self, settings: dict[str, Any]) -> dict[str, Any]:
        """New loads go last, since lines of format 1 name a load by its position."""
        old = msgspec.convert(settings, _Span).loads
        return {"loads": old + [load for load in self._loads if load not in old]}

    def of_journal(self, settings: dict[str, Any]) -> "LoadPlan":
        span = msgspec.convert(settings, _Span)
        return LoadPlan(span.loads, span.slots)


def _outcome(name: str, fields: dict[str, Any]) -> Rollout | Failure:
    if "error" in fields:
        return msgspec.convert(fields, Failure)
    rollout = msgspec.convert(fields, Rollout)
    if rollout.steady is None:
        raise ValueError(f"{name} has no long-run means")
    return rollout
