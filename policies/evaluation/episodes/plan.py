"""The seeds of an evaluation, their reference costs, and their lines in its journal."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import msgspec
import numpy as np

from ...optimal.bounds import GRID_TOLERANCE
from ...reports.records import Cost, Failure, Rollout
from ...running.tasks import Task
from ..rollout.base import TaskResult
from ..rollout.store import Plan
from .seeds import References, Seed

_REPLAYS = 4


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


class SeedPlan(Plan[Seed]):
    """A task is one seed, with all its policies.

    `optimum`, `lower_bound` and `algorithm4` are arrays by seed, with NaN where not yet known.
    """

    def __init__(
        self, seeds: range, known: Mapping[int, References], drains: bool, has_packets: bool
    ) -> None:
        """`known` has a suite's stored references. `drains` says if episodes end by draining."""
        self.seeds, self._drains, self._has_packets = seeds, drains, has_packets
        self.journal_format = 2 if has_packets else 1  # version 2 adds the packets' delays
        self._references = np.full((3, len(seeds)), np.nan)
        self.optimum, self.lower_bound, self.algorithm4 = self._references
        for seed, references in known.items():
            if seed in seeds:
                self.remember(Seed(seed, references))

    def __len__(self) -> int:
        return len(self.seeds)

    def position(self, key: Seed) -> int | None:
        return self.seeds.index(key.number) if key.number in self.seeds else None

    def tasks(self, position: int, names: list[str]) -> list[Task]:
        seed = self.seeds[position]
        if np.isnan(self.optimum[position]):  # the references are needed even without a policy
            return [Task(Seed(seed), names)]
        if not names:
            return []
        return [Task(Seed(seed, References(*self._references[:, position].tolist())), names)]

    def task_count(self, policies: int) -> int:
        return len(self.seeds)

    def replays(
        self, finished: Sequence[int], rollout_at: Callable[[int], Rollout]
    ) -> list[tuple[Seed, Rollout]]:
        """A few episodes, spread from the first to the last."""
        spread = np.linspace(0, len(finished) - 1, min(_REPLAYS, len(finished))).astype(int)
        return [(Seed(self.seeds[finished[k]]), rollout_at(finished[k])) for k in spread]

    def remember(self, key: Seed) -> None:
        if key.references:
            self._references[:, self.seeds.index(key.number)] = key.references

    def line(self, result: TaskResult[Seed]) -> object:
        seed, references = result.key
        assert references
        outcomes = msgspec.to_builtins(result.policies)
        return _Line(
            seed, references.optimum, references.algorithm4, outcomes, references.lower_bound
        )

    def read(self, text: bytes) -> TaskResult[Seed]:
        line = msgspec.json.decode(text, type=_Line)
        if line.seed not in self.seeds:
            raise ValueError(f"seed {line.seed} is not in this run")
        return TaskResult(Seed(line.seed, _references(line)), dict(_outcomes(line, self._drains)))

    def span(self, settings: dict[str, Any]) -> dict[str, Any]:
        old = msgspec.convert(settings, _Span).seeds
        first = min(old.start, self.seeds.start)
        return {"seed": first, "episodes": max(old.stop, self.seeds.stop) - first}

    def of_journal(self, settings: dict[str, Any]) -> "SeedPlan":
        return SeedPlan(msgspec.convert(settings, _Span).seeds, {}, self._drains, self._has_packets)


def _references(line: _Line) -> References | None:
    """A line's reference costs, or None if it has no optimum.

    Version 0.1.0 wrote no lower bound: its optima had converged, or past n = 12 were null.
    """
    if line.optimum is None:
        if line.lower_bound is not None:
            raise ValueError("it has no optimum")
        return None
    bound = line.optimum * (1 - GRID_TOLERANCE) if line.lower_bound is None else line.lower_bound
    return References(line.optimum, bound, line.algorithm4)


def _outcomes(line: _Line, drains: bool) -> Iterator[tuple[str, Rollout | Failure]]:
    for name, fields in line.policies.items():
        if "error" in fields:
            yield name, msgspec.convert({"seed": line.seed} | fields, Failure)
            continue
        episode = msgspec.convert({"charged": 0.0} | fields, Rollout)
        if episode.delays:
            episode.delays.check()
        # An early journal lacks the terminal cost of a truncated episode, so that runs again.
        if episode.drained or "charged" in fields or not drains:
            yield name, episode
