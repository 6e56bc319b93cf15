"""Keeping track of long runs, in memory and as lines of their journal."""

from collections.abc import Callable, Iterator
from typing import Any

import msgspec

from ...reports.records import Failure, Steady
from ...running.tasks import Task
from ..rollout.base import Tally
from ..rollout.outcomes import Episode, Result
from .simulation import Stretch

_TRIAL_SLOTS = 2000


class _Span(msgspec.Struct):
    loads: list[float] = []  # a journal of episodes has none
    slots: int = 0


class _Line(msgspec.Struct, omit_defaults=True):
    policies: dict[str, dict[str, Any]]
    load: float | None = None
    slots: int | None = None
    seed: int | None = None  # in format 1: 0 for the trial, and k + 1 for the header's load k


class LoadTally(Tally[Stretch]):
    """A task is one policy at one load. A brief trial comes first, so that mistakes show early."""

    journal_format = 2

    def __init__(self, loads: list[float], slots: int, names: list[str]) -> None:
        self._runs = [Stretch(load, slots) for load in loads]
        self._keys = list(dict.fromkeys([self.brief(self._runs[0]), *self._runs]))
        self._played: dict[str, dict[Stretch, Episode]] = {name: {} for name in names}
        self._failed_at: dict[str, int] = {}  # a position in the keys
        self.failures = {}

    def runs(self, name: str) -> list[Steady | None]:
        """A policy's means by load, up to the load at which it failed."""
        reached = self._keys[: self._failed_at.get(name)]
        return [self._played[name][key].steady if key in reached else None for key in self._runs]

    def progress(self) -> tuple[int, int]:
        total = len(self._keys) * len(self._played)
        return total - sum(1 for _ in self.missing()), total

    def missing(self) -> Iterator[Task]:
        for key in self._keys:
            for name, played in self._played.items():
                if key not in played and name not in self.failures:
                    yield Task(key, [name])

    def add(self, result: Result[Stretch]) -> None:
        key = result.key
        for name, played in result.policies.items():
            if isinstance(played, Episode):
                self._played[name][key] = played
            elif (position := self._position(key)) <= self._failed_at.get(name, position):
                self._failed_at[name] = position
                error = f"{played.error}, at load {key.load:g}"
                self.failures[name] = Failure(played.seed, error, played.step)

    def brief(self, key: Stretch) -> Stretch:
        return Stretch(key.load, min(key.slots, _TRIAL_SLOTS))

    def line(self, result: Result[Stretch]) -> object:
        return _Line(msgspec.to_builtins(result.policies), result.key.load, result.key.slots)

    def span(self, settings: dict[str, Any]) -> dict[str, Any]:
        """New loads go last, since lines of format 1 name a load by its position."""
        old = msgspec.convert(settings, _Span).loads
        return {"loads": old + [key.load for key in self._runs if key.load not in old]}

    def like(self, settings: dict[str, Any], names: list[str]) -> "LoadTally":
        span = msgspec.convert(settings, _Span)
        return LoadTally(span.loads, span.slots, names)

    def reader(self, settings: dict[str, Any]) -> Callable[[bytes], Result[Stretch]]:
        span = msgspec.convert(settings, _Span)
        runs = [Stretch(load, span.slots) for load in span.loads]
        numbered = dict(enumerate([*map(self.brief, runs[:1]), *runs]))

        def read(text: bytes) -> Result[Stretch]:
            line = msgspec.json.decode(text, type=_Line)
            key = Stretch(line.load or 0, line.slots or 0)
            key = key if line.seed is None else numbered.get(line.seed, key)
            if key.load not in span.loads:
                raise ValueError("its load is not in this run")
            return Result(key, {name: _play(name, one) for name, one in line.policies.items()})

        return read

    def restore(self, result: Result[Stretch]) -> None:
        self.add(result)

    def sample(self, name: str) -> list[tuple[Stretch, Episode]]:
        """The trials, which start empty, and each run's checks, which start from long queues."""
        plays = self._played[name].items()
        trials = [(key, one) for key, one in plays if key == self.brief(key)]
        return trials + [
            (Stretch(key.load, x.slots, x.queues), Episode(x.cost, False, x.slots, 0.0, 0.0))
            for key, one in plays
            for x in (one.steady and one.steady.checks) or ()
        ]

    def discard(self, name: str) -> None:
        self._played[name].clear()

    def _position(self, key: Stretch) -> int:
        """Of the first key at this load that is at least as long."""
        return next(k for k, x in enumerate(self._keys) if x.load == key.load and x >= key)


def _play(name: str, fields: dict[str, Any]) -> Episode | Failure:
    if "error" in fields:
        return msgspec.convert(fields, Failure)
    played = msgspec.convert(fields, Episode)
    if played.steady is None:
        raise ValueError(f"{name} has no long-run means")
    return played
