"""What episodes and long runs have in common: a runner, which rolls policies out for a task."""

import sys
import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Generic, TypeVar

from ...loading.spec import NamedPolicy
from ...reports.records import Failure, Rollout
from ...running.tasks import Announce
from ..setting import Setting
from .actor import Actor

# Another processor's arithmetic moves a cost by less, and another policy by more.
_SAME_COST = 1e-7
Key = TypeVar("Key")  # what a task runs: a seed, or a number of slots at a load


@dataclass
class TaskResult(Generic[Key]):
    """What each of a task's policies did."""

    key: Key
    policies: dict[str, Rollout | Failure] = field(default_factory=dict)


def same(first: Rollout | Failure, second: Rollout | Failure) -> bool:
    """Whether two rollouts cost the same, to rounding, or both failed."""
    if isinstance(first, Rollout) and isinstance(second, Rollout):
        return abs(first.cost - second.cost) <= _SAME_COST * first.cost
    return isinstance(first, Failure) and isinstance(second, Failure)


def describe(error: BaseException) -> str:
    """An error as one line, with the last place in the user's own code."""
    ours = Path(__file__).parents[3]
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if "site-packages" not in frame.filename
        and not frame.filename.endswith(".pyx")  # a compiled library's, whose path is relative
        and not frame.filename.startswith(
            ("<", sys.base_prefix, str(ours / "policies"), str(ours / "fluidswitch_env"))
        )
    ]
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {' '.join(str(error).split())}{place}"


class Runner(ABC, Generic[Key]):
    """Builds each policy once, and rolls it out for each task that names it.

    Messages show a task's key with `str`, as in "seed 3".
    """

    def __init__(self, setting: Setting, policies: list[NamedPolicy]) -> None:
        self.setting = setting
        self.policies = {named.name: named for named in policies}
        self._actors: dict[str, Actor] = {}
        self._hints: dict[str, list[str]] = {}  # from each policy's first rollout here

    @abstractmethod
    def builder(self) -> Callable[[], "Runner[Key]"]:
        """Return a function that a worker process can call to make a runner like this one."""

    @abstractmethod
    def _roll_out(self, name: str, key: Key) -> Rollout:
        """Roll out one policy, without catching its errors."""

    @abstractmethod
    def seed_of(self, key: Key) -> int:
        """The seed to report if a policy fails on this key."""

    def _start(self, key: Key, announce: Announce) -> Key:
        """Compute what all of a task's policies need, and return the key with that filled in."""
        return key

    def actor(self, name: str) -> Actor:
        if name not in self._actors:
            self._actors[name] = Actor(self.policies[name], self.setting)
        return self._actors[name]

    def forget(self, name: str) -> None:
        """Have the policy loaded afresh at its next use."""
        self._actors.pop(name, None)

    def give_episode_seed(self, name: str, episode_seed: bool) -> None:
        """Choose whether a policy's `reset` gets the episode's seed, or one of its own."""
        if self.policies[name].episode_seed != episode_seed:
            self.policies[name] = replace(self.policies[name], episode_seed=episode_seed)
            self.forget(name)
            self._hints.pop(name, None)

    def run(
        self, key: Key, names: list[str], announce: Announce = lambda *_: None
    ) -> TaskResult[Key]:
        """Roll out a task's policies in turn."""
        result = TaskResult(self._start(key, announce))
        for name in names:
            announce(name, f"{name} played {key}")
            result.policies[name] = self.roll_out(name, result.key)
        return result

    def roll_out(self, name: str, key: Key) -> Rollout | Failure:
        """Roll out one policy. If it raises or exits, return that as its failure."""
        try:
            return self._roll_out(name, key)
        except (Exception, SystemExit) as error:
            return Failure(self.seed_of(key), describe(error), self._steps(name))
        except KeyboardInterrupt:
            doing = f"{name} played {key}, step {self._steps(name)}"
            raise KeyboardInterrupt(f"while {doing}") from None
        finally:
            if name in self._actors:
                self._hints.setdefault(name, self._actors[name].hints())

    def hints(self) -> list[str]:
        """Notes on what the policies' first actions suggest.

        Neither workers nor journals need to carry them, since this process rolls out each of a
        user's policies at least once, if only to check the results that came from those.
        """
        return [f"{name} {hint}" for name in self.policies for hint in self._hints.get(name, ())]

    def _steps(self, name: str) -> int:
        return self._actors[name].steps if name in self._actors else 0
