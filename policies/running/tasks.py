"""What is sent to other processes, and what comes back."""

import uuid
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import cloudpickle


class Task(NamedTuple):
    """One piece of work. Only its runner looks into the key: a seed, say, or a load."""

    key: Any
    names: list[str]  # of the policies to play


class Done(NamedTuple):
    """A finished task."""

    key: Any
    result: Any  # the runner's, without the policies that crashed
    crashed: dict[str, str]  # for each policy that ended its process, how


Run = Callable[[Iterator[Task]], Iterator[Done]]  # finishes tasks, in any order
# Told whose turn it is (None for no policy's), and what is going on, as in "lpf played seed 3".
Announce = Callable[[str | None, str], None]


class Runner(Protocol):
    """What runs the tasks inside a process."""

    def run(self, key: Any, names: list[str], announce: Announce) -> Any:
        """Do a task, and announce each turn, so that a crash or a hang can be blamed."""


@dataclass(frozen=True)
class Job:
    """A function that builds a worker's runner, pickled once for the journey."""

    payload: bytes = field(repr=False)
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    @staticmethod
    def of(build: Callable[[], Runner]) -> "Job":
        try:
            return Job(cloudpickle.dumps(build))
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
