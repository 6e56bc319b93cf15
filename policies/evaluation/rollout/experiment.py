"""One setting with its policies, checked and ready for the driver to run."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sized
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from ...loading.spec import GivenPolicy, NamedPolicy, resolve_all
from ...reports.long_runs.report import DelayReport
from ...reports.records import Setup
from ...reports.report import Report
from .base import Key, Runner, describe
from .building import Misfit
from .store import Plan, ResultStore

AnyReport = TypeVar("AnyReport", Report, DelayReport)


@dataclass(frozen=True)
class Candidates:
    """Policies by their rows, of which an experiment runs the rows that fit its setting."""

    rows: dict[str, list[GivenPolicy]]


class Experiment(ABC, Generic[Key, AnyReport]):
    """Making one loads and builds every policy, so that a mistake shows before any work starts."""

    label: str | None = None  # tells it from the others of a sweep, in errors and warnings

    def __init__(
        self,
        policies: Any,
        runner: Runner[Key],
        plan: Plan[Key],
        out: str | os.PathLike[str] | None,
    ) -> None:
        """`runner` has no policies yet. `out` is the folder for the journal and the report."""
        self.runner, self.out = runner, out
        self.setups: dict[str, Setup] = {}
        self.notes: list[str] = []
        self.unfit: dict[str, str] = {}  # why each row of `Candidates` that is not run does not fit
        if isinstance(policies, Candidates):
            for row, runs in policies.rows.items():
                self._load_if_it_fits(row, runs)
        else:
            self.setups, self.notes = load_policies(policies, runner)
        self.store = ResultStore(plan, list(runner.policies))

    def _load_if_it_fits(self, row: str, runs: list[GivenPolicy]) -> None:
        """Load all of a row's training runs or none, so that a row means the same everywhere."""
        try:
            resolved = [run.resolve(self.runner.setting.problem) for run in runs]
        except ValueError as error:
            self.unfit[row] = str(error)
            return
        try:
            loaded = [_load(named, self.runner) for named in resolved]
        except _Refused as error:
            self.unfit[row] = str(error)
            for run in runs:
                self.runner.policies.pop(run.name, None)
            return
        for setup, notes in loaded:
            self.setups |= setup
            self.notes += notes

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


@contextmanager
def in_setting(label: str | None) -> Iterator[None]:
    """Begin the message of a user's mistake with the label of its setting, if that has one."""
    try:
        yield
    except (ValueError, TypeError, OSError) as error:
        if label is None:
            raise
        if not isinstance(error, OSError):
            kind = ValueError if isinstance(error, ValueError) else TypeError
            raise kind(f"{label}: {error}") from error
        if error.filename:
            error.strerror = f"{error.strerror} (in the setting {label})"
        raise


def load_policies(policies: Any, runner: Runner[Any]) -> tuple[dict[str, Setup], list[str]]:
    """Give the runner its policies, by default the zoo. Returns how each is set up, and notes."""
    whole_zoo, problem = policies is None, runner.setting.problem
    given = resolve_all(problem.default_policies() if whole_zoo else policies, problem)
    require_some(given)
    setups: dict[str, Setup] = {}
    notes = []
    for named in given:
        try:
            setup, own_notes = _load(named, runner)
        except _Refused as error:
            if not whole_zoo:
                raise ValueError(f"{named.name}: {error}") from error.__cause__
            setup, own_notes = {}, [f"{named.name} is left out: {error}."]
        setups |= setup
        notes += own_notes
    return setups, notes


def require_some(policies: Sized) -> None:
    if not policies:
        raise ValueError("policies: the list is empty; name some, or pass None for the zoo")


class _Refused(ValueError):
    """A policy cannot be built in a setting. The message says why, without the policy's name."""


def _load(named: NamedPolicy, runner: Runner[Any]) -> tuple[dict[str, Setup], list[str]]:
    """Add a policy to the runner and build it. Returns its setup by its name, and notes."""
    runner.policies[named.name], actor = named, None
    try:
        actor = runner.actor(named.name)
        setup, notes = actor.describe()
    except KeyboardInterrupt:
        raise KeyboardInterrupt(f"while {named.name} was being loaded") from None
    except (Exception, SystemExit) as error:
        if actor and actor.is_users_class and not isinstance(error, Misfit):
            return {}, []  # its first episode reports the error
        del runner.policies[named.name]
        if isinstance(error, ValueError):
            raise _Refused(str(error)) from error
        raise ValueError(f"{named.name}: {describe(error)}") from error
    return {named.name: setup}, [f"{named.name} {note}" for note in notes]
