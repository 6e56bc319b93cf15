"""Keeping track of an evaluation's episodes, in memory and as lines of its journal."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import msgspec
import numpy as np

from ...optimal.bounds import GRID_TOLERANCE
from ...reports.records import Cost, Failure
from ...running.tasks import Task
from ..rollout.base import Tally
from ..rollout.outcomes import Episode, Result
from .seeds import References, Seed

_REPLAYS = 4
_FIELDS = {"cost": float, "drained": bool, "steps": int, "seconds": float, "charged": float}


class _Span(msgspec.Struct):
    seed: int
    episodes: int = 0  # a journal of long runs has none

    @property
    def seeds(self) -> range:
        return range(self.seed, self.seed + self.episodes)


class _Line(msgspec.Struct):
    seed: int
    optimum: Cost | None
    algorithm4: Cost
    policies: dict[str, dict[str, Any]]
    lower_bound: Cost | None = None


class SeedTally(Tally[Seed]):
    """Arrays by seed. A reference that is not known is NaN, and an unplayed episode has 0 steps."""

    journal_format = 1

    def __init__(
        self, seeds: range, names: list[str], known: Mapping[int, References], drains: bool
    ) -> None:
        """`known` has the references that are on record. `drains` is the problem's."""
        self.seeds, self._drains, self.failures = seeds, drains, {}
        self._references = np.full((3, len(seeds)), np.nan)
        self.optimum, self.lower_bound, self.algorithm4 = self._references
        self.episodes = {name: np.zeros(len(seeds), list(_FIELDS.items())) for name in names}
        for seed, references in known.items():
            if seed in seeds:
                self.add(Result(Seed(seed, references)))

    def progress(self) -> tuple[int, int]:
        finished = np.flatnonzero(~np.isnan(self.optimum))
        for played in self.episodes.values():
            finished = finished[played["steps"][finished] > 0]
        return len(finished), len(self.seeds)

    def missing(self) -> Iterator[Task]:
        for k in range(len(self.seeds)):
            names = [name for name, played in self.episodes.items() if not played[k]["steps"]]
            names = [name for name in names if name not in self.failures]
            if names or np.isnan(self.optimum[k]):
                yield Task(self._key(k), names)

    def add(self, result: Result[Seed]) -> None:
        k = self.seeds.index(result.key.number)
        if result.key.references:
            self._references[:, k] = result.key.references
        for name, played in result.policies.items():
            if isinstance(played, Episode):
                self.episodes[name][k] = tuple(getattr(played, field) for field in _FIELDS)
            elif played.seed <= self.failures.get(name, played).seed:
                self.failures[name] = played

    def line(self, result: Result[Seed]) -> object:
        seed, references = result.key
        assert references
        played = msgspec.to_builtins(result.policies)
        return _Line(
            seed, references.optimum, references.algorithm4, played, references.lower_bound
        )

    def span(self, settings: dict[str, Any]) -> dict[str, Any]:
        old = msgspec.convert(settings, _Span).seeds
        first = min(old.start, self.seeds.start)
        return {"seed": first, "episodes": max(old.stop, self.seeds.stop) - first}

    def like(self, settings: dict[str, Any], names: list[str]) -> "SeedTally":
        return SeedTally(msgspec.convert(settings, _Span).seeds, names, {}, self._drains)

    def reader(self, settings: dict[str, Any]) -> Callable[[bytes], Result[Seed]]:
        seeds = msgspec.convert(settings, _Span).seeds

        def read(text: bytes) -> Result[Seed]:
            line = msgspec.json.decode(text, type=_Line)
            if line.seed not in seeds:
                raise ValueError(f"seed {line.seed} is not in this run")
            return Result(Seed(line.seed, _references(line)), dict(_plays(line, self._drains)))

        return read

    def restore(self, result: Result[Seed]) -> None:
        if result.key.number in self.seeds:
            self.add(result)

    def sample(self, name: str) -> list[tuple[Seed, Episode]]:
        """A few episodes, spread from the first to the last."""
        played = self.episodes[name]
        done = np.flatnonzero(played["steps"])
        chosen = done[np.linspace(0, len(done) - 1, min(_REPLAYS, len(done))).astype(int)]
        return [(Seed(self.seeds[k]), Episode(*played[k].item())) for k in chosen]

    def discard(self, name: str) -> None:
        self.episodes[name]["steps"] = 0

    def _key(self, k: int) -> Seed:
        known = None if np.isnan(self.optimum[k]) else References(*self._references[:, k].tolist())
        return Seed(self.seeds[k], known)


def _references(line: _Line) -> References | None:
    """Version 0.1.0 wrote no lower bound: its optima had converged, or past n = 12 were null."""
    if line.optimum is None:
        if line.lower_bound is not None:
            raise ValueError("it has no optimum")
        return None
    bound = line.optimum * (1 - GRID_TOLERANCE) if line.lower_bound is None else line.lower_bound
    return References(line.optimum, bound, line.algorithm4)


def _plays(line: _Line, drains: bool) -> Iterator[tuple[str, Episode | Failure]]:
    for name, fields in line.policies.items():
        if "error" in fields:
            yield name, msgspec.convert({"seed": line.seed} | fields, Failure)
            continue
        episode = msgspec.convert({"charged": 0.0} | fields, Episode)
        # An early journal does not say what a cut-off episode was charged, so it runs again.
        if episode.drained or "charged" in fields or not drains:
            yield name, episode
