"""What episodes and long runs have in common: a runner plays tasks, and a tally keeps track."""

import sys
import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Generic

from ...loading.spec import NamedPolicy
from ...reports.records import Failure
from ...running.tasks import Announce, Task
from ..setting import Setting
from .outcomes import Episode, Key, Result
from .player import Player


def describe(error: BaseException) -> str:
    """An error as one line, with the last place in the user's own code."""
    ours = Path(__file__).parents[3]
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if "site-packages" not in frame.filename
        and not frame.filename.startswith(
            ("<", sys.base_prefix, str(ours / "policies"), str(ours / "fluidswitch_env"))
        )
    ]
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {' '.join(str(error).split())}{place}"


class Runner(ABC, Generic[Key]):
    """Builds each policy once, and plays tasks with it. A key prints as what is being played."""

    def __init__(self, setting: Setting, policies: list[NamedPolicy]) -> None:
        self.setting = setting
        self.policies = {named.name: named for named in policies}
        self._players: dict[str, Player] = {}

    @abstractmethod
    def builder(self) -> Callable[[], "Runner[Key]"]:
        """What makes a runner like this one, with its policies, in another process."""

    @abstractmethod
    def _episode(self, name: str, key: Key) -> Episode:
        """Play one policy, and let its errors pass."""

    @abstractmethod
    def seed_of(self, key: Key) -> int:
        """The seed that a failure names."""

    def _start(self, key: Key, announce: Announce) -> Key:
        """Do the work that comes before any policy's, and return the key with what that found."""
        return key

    def player(self, name: str) -> Player:
        if name not in self._players:
            self._players[name] = Player(self.policies[name], self.setting)
        return self._players[name]

    def forget(self, name: str) -> None:
        """Have the policy loaded afresh at its next use."""
        self._players.pop(name, None)

    def run(self, key: Key, names: list[str], announce: Announce = lambda *_: None) -> Result[Key]:
        """Play a task's policies in turn."""
        result = Result(self._start(key, announce))
        for name in names:
            announce(name, f"{name} played {key}")
            result.policies[name] = self.play(name, result.key)
        return result

    def play(self, name: str, key: Key) -> Episode | Failure:
        """Play one policy. If it raises or exits, that is its failure."""
        try:
            return self._episode(name, key)
        except (Exception, SystemExit) as error:
            return Failure(self.seed_of(key), describe(error), self._steps(name))
        except KeyboardInterrupt:
            doing = f"{name} played {key}, step {self._steps(name)}"
            raise KeyboardInterrupt(f"while {doing}") from None

    def _steps(self, name: str) -> int:
        return self._players[name].steps if name in self._players else 0


class Tally(ABC, Generic[Key]):
    """Collects results as they come, in any order, and knows which tasks are left."""

    journal_format: int
    failures: dict[str, Failure]  # each policy's earliest

    @abstractmethod
    def progress(self) -> tuple[int, int]:
        """How many tasks are finished, and how many there are."""

    @abstractmethod
    def missing(self) -> Iterator[Task]:
        """The tasks that are left, without the policies that have failed."""

    @abstractmethod
    def add(self, result: Result[Key]) -> None:
        """Take a finished task."""

    def brief(self, key: Key) -> Key:
        """What a policy plays to show whether it behaves alike in another process."""
        return key

    @abstractmethod
    def line(self, result: Result[Key]) -> object:
        """A result as the journal keeps it."""

    @abstractmethod
    def span(self, settings: dict[str, Any]) -> dict[str, Any]:
        """The settings in which a folder may grow, widened to cover a journal's and this run's."""

    @abstractmethod
    def like(self, settings: dict[str, Any], names: list[str]) -> "Tally[Key]":
        """An empty tally of this kind, for all that a journal with these settings can hold."""

    @abstractmethod
    def reader(self, settings: dict[str, Any]) -> Callable[[bytes], Result[Key]]:
        """What reads the lines of a journal with these settings, or raises ValueError."""

    @abstractmethod
    def restore(self, result: Result[Key]) -> None:
        """Take what this run needs of a result from the journal."""

    @abstractmethod
    def sample(self, name: str) -> list[tuple[Key, Episode]]:
        """Some of a policy's finished plays, to be replayed as a check."""

    @abstractmethod
    def discard(self, name: str) -> None:
        """Drop all of a policy's plays."""
