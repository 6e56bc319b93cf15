"""The unit of work, one seed, as any process runs it."""

import math
import sys
import traceback
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from ..loading.named import NamedPolicy
from ..problems.base import Case
from ..reports.records import Failure
from .outcomes import Episode, References, SeedResult
from .player import Player
from .setting import Setting


def describe(error: BaseException) -> str:
    """One line, with the last place in the user's own code."""
    ours = Path(__file__).parents[2]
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


class SeedRunner:
    """Builds each policy once and plays it on seeds."""

    def __init__(
        self, setting: Setting, policies: list[NamedPolicy], known: dict[int, References]
    ) -> None:
        self.known = known  # seeds whose optimum is not solved again
        self._setting, self._switch = setting, setting.switch()
        self._policies = {named.name: named for named in policies}
        self._players: dict[str, Player] = {}
        self._last_case: tuple[int, Case[Any]] | None = None

    def builder(self) -> Callable[[], "SeedRunner"]:
        """What makes a runner like this one in another process."""
        return partial(SeedRunner, self._setting, list(self._policies.values()), self.known)

    def player(self, name: str) -> Player:
        if name not in self._players:
            self._players[name] = Player(self._policies[name], self._setting)
        return self._players[name]

    def keep(self, names: list[str]) -> None:
        self._policies = {name: self._policies[name] for name in names}

    def forget(self, name: str) -> None:
        """The policy is loaded afresh at its next use."""
        del self._players[name]

    def run(
        self, seed: int, names: list[str], announce: Callable[[str | None], None] = lambda _: None
    ) -> SeedResult:
        """`announce` is told of each policy's turn, and with None of the references'."""
        announce(None)
        result = self._references(seed)
        for name in names:
            announce(name)
            self.play_into(result, name)
        return result

    def play_into(self, result: SeedResult, name: str) -> None:
        """Add a policy's episode to a seed's result, whose bound it must respect."""
        result.policies[name] = self._checked(self.play(name, result.seed), result)

    def play(self, name: str, seed: int) -> Episode | Failure:
        try:
            return self._episode(name, seed)
        except (Exception, SystemExit) as error:
            return Failure(seed, describe(error), self._steps(name))
        except KeyboardInterrupt:
            doing = f"{self._doing(seed)}, step {self._steps(name)}"
            raise KeyboardInterrupt(f"while {name} played {doing}") from None

    def _episode(self, name: str, seed: int) -> Episode:
        return self.player(name).play(seed, self.limit(seed))

    def _doing(self, seed: int) -> str:
        return f"seed {seed}"

    def _steps(self, name: str) -> int:
        return self._players[name].steps if name in self._players else 0

    def limit(self, seed: int) -> int:
        """The step at which this seed's episodes are cut off."""
        least, most = self._setting.step_limits
        return least if least == most else min(max(least, self._case(seed).steps_needed()), most)

    def _checked(self, played: Episode | Failure, references: SeedResult) -> Episode | Failure:
        """An episode that costs less than is possible has not been played by the rules."""
        bound = references.lower_bound
        if isinstance(played, Failure):
            return played
        if not self._case(references.seed).is_impossible(played.cost, bound):
            return played
        error = (
            f"its cost {played.cost:.6g} is below the proven least, {bound:.6g}, so it changed "
            "the environment; to look ahead, use a copy.deepcopy of it"
        )
        return Failure(references.seed, error, played.steps)

    def _case(self, seed: int) -> Case[Any]:
        if self._last_case is None or self._last_case[0] != seed:
            self._switch.reset(seed=seed)
            self._last_case = seed, self._setting.problem.case(self._switch)
        return self._last_case[1]

    def _references(self, seed: int) -> SeedResult:
        case = self._case(seed)
        baseline = case.baseline()
        if known := self.known.get(seed):
            if not math.isclose(baseline, known.algorithm4, rel_tol=1e-7):
                raise ValueError(
                    f"seed {seed} gives another instance here than the one whose optimum is on "
                    "record; reinstall fluidswitch, with the versions in its constraints.txt"
                )
            return SeedResult(seed, known.optimum, known.algorithm4, {}, known.lower_bound)
        optimum, lower_bound = case.optimum()
        return SeedResult(seed, optimum, baseline, {}, lower_bound)
