"""One setting with its policies, checked and ready for the driver to run."""

import os
from abc import ABC, abstractmethod
from typing import Any, Generic, TypeVar

from ...loading.spec import resolve_all
from ...reports.delay import DelayReport
from ...reports.records import Setup
from ...reports.report import Report
from .base import Key, Runner, describe
from .building import Misfit
from .store import Plan, ResultStore

AnyReport = TypeVar("AnyReport", Report, DelayReport)


class Experiment(ABC, Generic[Key, AnyReport]):
    """Making one loads and builds every policy, so that a mistake shows before any work starts."""

    def __init__(
        self,
        policies: Any,
        runner: Runner[Key],
        plan: Plan[Key],
        out: str | os.PathLike[str] | None,
    ) -> None:
        """`runner` has no policies yet. `out` is the folder for the journal and the report."""
        self.runner, self.out = runner, out
        self.setups, self.notes = load_policies(policies, runner)
        self.store = ResultStore(plan, list(runner.policies))

    @abstractmethod
    def header(self) -> dict[str, Any]:
        """What the journal's first line records: "settings", "versions" and perhaps "drawn"."""

    @abstractmethod
    def report(self) -> AnyReport:
        """Make the report, once no task is missing."""

    def rows(self, notes: list[str]) -> dict[str, list[str]]:
        """The report's rows, each with the names of its training runs.

        A policy that failed has no row. If it was one of several training runs, each of the others
        gets a row of its own, and a note that says so is added to `notes`.
        """
        given: dict[str, list[str]] = {}
        for name, named in self.runner.policies.items():
            given.setdefault(name if named.row is None else named.row, []).append(name)
        rows, failed = {}, self.store.failures
        for name, runs in given.items():
            kept = [run for run in runs if run not in failed]
            if kept == runs:
                rows[name] = runs
            elif kept:
                rows |= {f"{name}, run {runs.index(run) + 1}": [run] for run in kept}
                notes.append(
                    f"A run of {name} failed, so the others are shown apart, with no mean."
                )
        return rows


def load_policies(policies: Any, runner: Runner[Any]) -> tuple[dict[str, Setup], list[str]]:
    """Give the runner its policies, by default the zoo. Returns how each is set up, and notes."""
    whole_zoo, problem = policies is None, runner.setting.problem
    given = resolve_all(problem.default_policies() if whole_zoo else policies, problem)
    if not given:
        raise ValueError("policies: the list is empty; name some, or pass None for the zoo")
    setups, notes = {}, []
    for named in given:
        runner.policies[named.name], actor = named, None
        try:
            actor = runner.actor(named.name)
            setups[named.name], own_notes = actor.describe()
            notes += [f"{named.name} {note}" for note in own_notes]
        except KeyboardInterrupt:
            raise KeyboardInterrupt(f"while {named.name} was being loaded") from None
        except (Exception, SystemExit) as error:
            reason = str(error) if isinstance(error, ValueError) else describe(error)
            if whole_zoo and isinstance(error, ValueError):
                del runner.policies[named.name]
                notes.append(f"{named.name} is left out: {reason}.")
            elif not (actor and actor.is_users_class) or isinstance(error, Misfit):
                raise ValueError(f"{named.name}: {reason}") from error
            # What remains is a user's class that raises: its first episode reports that.
    return setups, notes
