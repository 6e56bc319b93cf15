"""What is sent to other processes, and what comes back."""

import uuid
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from ..support.portable import pickle_portably


class Task(NamedTuple):
    """One piece of work. Only its runner looks into the key: a seed, say, or a load."""

    key: Any
    names: list[str]  # of the policies to roll out


class Done(NamedTuple):
    """A finished task."""

    key: Any
    result: Any  # the runner's, without the policies that crashed
    crashed: dict[str, str]  # for each policy that ended its process, how


Run = Callable[[Iterator[Task]], Iterator[Done]]  # finishes tasks, in any order
# Called with the policy that is about to run, or None, and a phrase such as "lpf played seed 3".
Announce = Callable[[str | None, str], None]


class TaskHandler(Protocol):
    """What runs the tasks inside a process."""

    def run(self, key: Any, names: list[str], announce: Announce) -> Any:
        """Do a task. Announce each policy before it runs, so a crash or hang is traced to it."""


@dataclass(frozen=True)
class Job:
    """A function that builds a worker's runner, pickled once for all workers."""

    payload: bytes = field(repr=False)
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    @staticmethod
    def of(build: Callable[[], TaskHandler]) -> "Job":
        try:
            return Job(pickle_portably(build))
        except Exception as error:
            raise ValueError(
                f"jobs: the work cannot be sent to other processes ({error}); use jobs=1"
            ) from None


class Activity(NamedTuple):
    """What a worker last announced, and how long ago."""

    seconds: float
    doing: str


def interruption(activities: Iterable[Activity | None]) -> KeyboardInterrupt:
    """The error for Ctrl-C. It names what has run longest, which is where a hang shows."""
    longest = sorted(filter(None, activities), reverse=True)[:3]
    parts = [f"{doing} (for {seconds:.0f} s)" for seconds, doing in longest]
    return KeyboardInterrupt("while " + " and ".join(parts)) if parts else KeyboardInterrupt()
