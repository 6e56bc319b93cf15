"""Resuming from a folder's journal, after checking that its settings are this run's."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic

import msgspec

from fluidswitch_env.model.instance_sources import InstanceFunction, checksum

from ...reports.files import DELAY_FILES, FILES
from ...reports.records import Rollout
from ...running.journal import Journal
from .base import Key, Runner, TaskResult
from .policy_identity import StoredPolicy, match_policies
from .store import Plan, ResultStore

_OPTIONAL = ("step_limit_grows_to",)  # settings that early journals lack


class _Drawn(msgspec.Struct):
    """A checksum of the instances that a user's function drew for one call's seeds."""

    seed: int
    episodes: int
    sha256: str


class _Header(msgspec.Struct, omit_defaults=True):
    format: int
    settings: dict[str, Any]
    versions: dict[str, str]  # those that began the folder
    policies: dict[str, str]  # checksums
    variants: dict[str, str] = {}  # options, and whatever else tells policies apart
    drawn: list[_Drawn] = []
    episode_seeds: dict[str, bool] = {}  # whether a user's `reset` gets the episode's seed

    def possible_episode_seeds(self, name: str) -> tuple[bool, ...]:
        """The values that `episode_seeds` may have for a policy, the likeliest first.

        It was true before version 0.3.0. The folder's version does not settle that, since a later
        one may have added the policy, and a checkout has the version that it was installed at.
        """
        if name in self.episode_seeds:
            return (self.episode_seeds[name],)
        early = self.versions.get("fluidswitch", "").startswith(("0.1.", "0.2."))
        return early, not early


@dataclass
class Folder(Generic[Key]):
    """Where a run keeps its results. A policy may have another name in the journal."""

    journal: Journal
    line: Callable[[TaskResult[Key]], object]
    stored_names: dict[str, str]

    def keep(self, result: TaskResult[Key]) -> None:
        outcomes = {self.stored_names[name]: one for name, one in result.policies.items()}
        self.journal.add(self.line(TaskResult(result.key, outcomes)))


def resume(
    path: Path, run: dict[str, Any], runner: Runner[Key], store: ResultStore[Key]
) -> Folder[Key]:
    """Fill the store from the folder's journal, or start one. A refused folder is left as it is.

    `run` has the header's "settings", "versions" and "drawn". It may add seeds, loads and policies
    to those in the folder. Any other difference is refused.
    """
    journal = Journal(path)
    fields = {"format": store.plan.journal_format, "policies": {}} | json.loads(json.dumps(run))
    header = msgspec.convert(fields, _Header)
    if journal.header is None:
        for name in FILES + DELAY_FILES:
            if (path / name).exists():
                raise ValueError(f"out: would overwrite {path / name}; choose another folder")
        names = {name: name for name in runner.policies}
    else:
        header, names = _reopen(path, journal, header, runner, store)
    for name, named in runner.policies.items():
        header.policies[names[name]] = named.origin.checksum()
        header.variants[names[name]] = named.variant
        if not named.built_in:
            header.episode_seeds[names[name]] = named.episode_seed
    journal.begin(msgspec.to_builtins(header))
    return Folder(journal, store.plan.line, names)


def _reopen(
    path: Path, journal: Journal, new: _Header, runner: Runner[Key], store: ResultStore[Key]
) -> tuple[_Header, dict[str, str]]:
    """Check an existing journal and restore from it.

    Returns the header widened to cover this run, and each policy's name in the journal.
    """
    with journal.reading(1):
        old = msgspec.convert(journal.header, _Header)
        span = store.plan.span(old.settings)
    if isinstance(source := runner.setting.instances, InstanceFunction):
        _require_same_draws(path, old.drawn, source)
    settings = new.settings | span
    before = {key: settings[key] for key in _OPTIONAL if key in settings} | old.settings | span
    if changes := [key for key in before | settings if before.get(key) != settings.get(key)]:
        raise ValueError(
            f"out: {path} holds a run that differs in settings ({', '.join(changes)}); "
            "choose another folder, or repeat that run's command"
        )
    if old.format > new.format:
        raise ValueError(f"out: {path} has a journal of format {old.format}; upgrade fluidswitch")
    old_plan = store.plan.of_journal(old.settings)
    stored = _stored_policies(journal, old, old_plan)
    names, kept = match_policies(runner, stored, old.versions == new.versions, path)

    def restore(line: bytes) -> None:
        result = old_plan.read(line)
        outcomes = {name: result.policies.get(names[name]) for name in kept}
        finished = {name: one for name, one in outcomes.items() if isinstance(one, Rollout)}
        store.add(TaskResult(result.key, dict(finished)))  # failures are tried again

    journal.read(restore)
    drawn = old.drawn + [span for span in new.drawn if span not in old.drawn]
    return msgspec.structs.replace(old, format=new.format, settings=settings, drawn=drawn), names


def _require_same_draws(path: Path, spans: list[_Drawn], source: InstanceFunction) -> None:
    """Draw the folder's instances again, which shows an edit to the function or to its data."""
    for span in spans:
        seeds = range(span.seed, span.seed + span.episodes)
        if checksum(map(source.at, seeds)) != span.sha256:
            raise ValueError(
                f"out: {path} holds other instances than the function now draws for seeds "
                f"{seeds.start} to {seeds.stop - 1}; choose another folder, or restore the function"
            )


def _stored_policies(
    journal: Journal, header: _Header, plan: Plan[Key]
) -> dict[str, StoredPolicy[Key]]:
    """What the journal knows of each of its policies. `plan` covers all of its keys."""
    store = ResultStore(plan, list(header.policies))
    failed_at: dict[str, set[str]] = {name: set() for name in header.policies}

    def take(line: bytes) -> None:
        result = plan.read(line)
        for name, outcome in list(result.policies.items()):
            if name not in failed_at:
                raise ValueError(f"{name} is not in this run")
            if isinstance(outcome, Rollout):
                failed_at[name].discard(str(result.key))
            else:
                failed_at[name].add(str(result.key))
                del result.policies[name]
        store.add(result)

    journal.read(take)
    return {
        name: StoredPolicy(
            checksum,
            header.variants.get(name),
            store.replays(name),
            bool(failed_at[name]),
            header.possible_episode_seeds(name),
        )
        for name, checksum in header.policies.items()
    }
