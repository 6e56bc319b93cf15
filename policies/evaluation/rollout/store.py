"""The result store, which holds the finished rollouts of episodes and of long runs alike."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Generic

import numpy as np
from msgspec.structs import astuple

from ...reports.records import Failure, Rollout
from ...running.tasks import Task
from .base import Key, TaskResult

# The fields of a `Rollout`. An array of them takes far less memory than as many objects.
_ROLLOUT = np.dtype(
    list(
        zip(
            Rollout.__struct_fields__, (float, bool, int, float, float, object, object), strict=True
        )
    )
)


class Plan(ABC, Generic[Key]):
    """What an experiment runs, as keys in a fixed order, and how its journal writes them."""

    journal_format: int

    @abstractmethod
    def __len__(self) -> int:
        """The number of keys."""

    @abstractmethod
    def position(self, key: Key) -> int | None:
        """Where a key stands in the order, or None if it is not in this plan."""

    @abstractmethod
    def tasks(self, position: int, names: list[str]) -> list[Task]:
        """The tasks that finish a key, given the policies that lack a rollout for it."""

    @abstractmethod
    def task_count(self, policies: int) -> int:
        """The number of tasks for so many policies, when nothing is finished yet."""

    @abstractmethod
    def replays(
        self, finished: Sequence[int], rollout_at: Callable[[int], Rollout]
    ) -> list[tuple[Key, Rollout]]:
        """Choose what to run again to check a policy, from the positions that it has finished."""

    def remember(self, key: Key) -> None:
        """Keep what a runner has filled in on a key, so that later tasks need not compute it."""

    def trial(self, key: Key) -> Key:
        """A quick stand-in for a key, to compare a policy in a worker with the same one here."""
        return key

    def as_reported(self, failure: Failure, key: Key) -> Failure:
        """A failure as the report shows it, with whatever its seed does not say of the key."""
        return failure

    @abstractmethod
    def line(self, result: TaskResult[Key]) -> object:
        """A result as a line of the journal."""

    @abstractmethod
    def read(self, text: bytes) -> TaskResult[Key]:
        """Parse a line of the journal. Raises ValueError if it is damaged or not of this plan."""

    @abstractmethod
    def span(self, settings: dict[str, Any]) -> dict[str, Any]:
        """The seeds or loads of a journal with these settings, widened to cover this plan's."""

    @abstractmethod
    def of_journal(self, settings: dict[str, Any]) -> "Plan[Key]":
        """The plan that has every key which a journal with these settings can hold."""


class ResultStore(Generic[Key]):
    """Collects results as they come, in any order, and knows which tasks are left.

    `rollouts` has an array for each policy, in the plan's order. A missing rollout has 0 steps.
    """

    def __init__(self, plan: Plan[Key], names: list[str]) -> None:
        self.plan = plan
        self.rollouts = {name: np.zeros(len(plan), _ROLLOUT) for name in names}
        self._failures: dict[str, tuple[int, Failure]] = {}  # with their positions

    @property
    def failures(self) -> dict[str, Failure]:
        """Each failed policy's first failure in the plan's order, whichever came in first."""
        return {name: self._failures[name][1] for name in self.rollouts if name in self._failures}

    def add(self, result: TaskResult[Key]) -> None:
        """Take a finished task. One that is not in the plan, as a journal may hold, is skipped."""
        k = self.plan.position(result.key)
        if k is None:
            return
        self.plan.remember(result.key)
        for name, outcome in result.policies.items():
            if isinstance(outcome, Rollout):
                self.rollouts[name][k] = astuple(outcome)
            elif k <= self.failed_at(name):
                self._failures[name] = k, self.plan.as_reported(outcome, result.key)

    def failed_at(self, name: str) -> int:
        """The position of a policy's first failure, or the plan's length if it has none."""
        return self._failures[name][0] if name in self._failures else len(self.plan)

    def missing(self) -> Iterator[Task]:
        """The tasks that are left. A policy that fails meanwhile gets no more of them."""
        steps = {name: rollouts["steps"] for name, rollouts in self.rollouts.items()}
        for k in range(len(self.plan)):
            names = [name for name in steps if not steps[name][k] and name not in self._failures]
            for task in self.plan.tasks(k, names):
                if not task.names or not self._failures.keys() >= set(task.names):
                    yield task

    def progress(self) -> tuple[int, int]:
        """How many tasks are finished, and how many there are."""
        total = self.plan.task_count(len(self.rollouts))
        return total - sum(1 for _ in self.missing()), total

    def replays(self, name: str) -> list[tuple[Key, Rollout]]:
        """A few keys that a policy can run again as a check, each with the result to expect."""
        rollouts = self.rollouts[name]
        finished = np.flatnonzero(rollouts["steps"]).tolist()
        return self.plan.replays(finished, lambda k: Rollout(*rollouts[k].item()))

    def discard(self, name: str) -> None:
        """Drop all of a policy's rollouts, so that they are missing again."""
        self.rollouts[name]["steps"] = 0
