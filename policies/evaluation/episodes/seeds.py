"""Rolling out policies on a seed, and computing the costs that they are measured against."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from ...loading.spec import NamedPolicy
from ...problems.base import Case
from ...reports.records import Failure, Rollout
from ...running.tasks import Announce
from ..rollout.base import Runner
from ..setting import Setting


class References(NamedTuple):
    """What a seed's episodes are measured against."""

    optimum: float
    lower_bound: float
    algorithm4: float


class Seed(NamedTuple):
    """The key of an episode. References that are known are not computed again."""

    number: int
    references: References | None = None

    def __str__(self) -> str:
        return f"seed {self.number}"


class SeedRunner(Runner[Seed]):
    """A task is one seed: its references, and an episode for each policy."""

    def __init__(self, setting: Setting, policies: list[NamedPolicy]) -> None:
        super().__init__(setting, policies)
        self._switch = setting.switch()
        self._last_case: tuple[int, Case[Any]] | None = None

    def builder(self) -> Callable[[], "SeedRunner"]:
        return partial(SeedRunner, self.setting, list(self.policies.values()))

    def seed_of(self, key: Seed) -> int:
        return key.number

    def limit(self, seed: int) -> int:
        """The step at which this seed's episodes are truncated."""
        least, most = self.setting.step_limits
        return least if least == most else min(max(least, self._case(seed).steps_needed()), most)

    def references(self, seed: int) -> References:
        case = self._case(seed)
        try:
            return References(*case.optimum(), case.baseline())
        except ValueError as error:
            raise ValueError(f"at seed {seed}, {error}") from error

    def roll_out(self, name: str, key: Seed) -> Rollout | Failure:
        """Run an episode. A cost below the lower bound shows tampering, and is a failure."""
        outcome = super().roll_out(name, key)
        if isinstance(outcome, Failure) or key.references is None:
            return outcome
        bound = key.references.lower_bound
        if not self._case(key.number).is_impossible(outcome.cost, bound):
            return outcome
        error = (
            f"its cost {outcome.cost:.6g} is below the proven least, {bound:.6g}, so it changed "
            "the environment; to look ahead, use a copy.deepcopy of it"
        )
        return Failure(key.number, error, outcome.steps)

    def _roll_out(self, name: str, key: Seed) -> Rollout:
        return self.actor(name).roll_out(key.number, self.limit(key.number))

    def _start(self, key: Seed, announce: Announce) -> Seed:
        announce(None, f"the references were computed for {key}")
        if key.references is None:
            return Seed(key.number, self.references(key.number))
        baseline = self._case(key.number).baseline()
        if not math.isclose(baseline, key.references.algorithm4, rel_tol=1e-7):
            raise ValueError(
                f"{key} gives another instance here than the one whose optimum is on "
                "record; reinstall fluidswitch, with the versions in its constraints.txt"
            )
        return key

    def _case(self, seed: int) -> Case[Any]:
        if self._last_case is None or self._last_case[0] != seed:
            self._switch.reset(seed=seed)
            self._last_case = seed, self.setting.case(self._switch)
        return self._last_case[1]
