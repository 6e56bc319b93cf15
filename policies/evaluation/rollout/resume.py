"""Taking up a folder's journal, after checking that it holds this very run."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic

import msgspec

from fluidswitch_env.model.instance_sources import InstanceFunction, checksum

from ...reports.files import DELAY_FILES, FILES
from ...running.journal import Journal
from .base import Runner, Tally
from .outcomes import Episode, Key, Result
from .recognising import Stored, recognise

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


@dataclass
class Folder(Generic[Key]):
    """Where a run keeps its results. A policy may have another name in the journal."""

    journal: Journal
    line: Callable[[Result[Key]], object]
    stored_names: dict[str, str]

    def keep(self, result: Result[Key]) -> None:
        plays = {self.stored_names[name]: one for name, one in result.policies.items()}
        self.journal.add(self.line(Result(result.key, plays)))


def resume(path: Path, run: dict[str, Any], runner: Runner[Key], tally: Tally[Key]) -> Folder[Key]:
    """Fill the tally from the folder's journal, or start one. A refused folder is left as it is.

    `run` has the settings, the versions and what was drawn. Seeds, loads and policies may be
    added, and no more.
    """
    journal = Journal(path)
    fields = {"format": tally.journal_format, "policies": {}} | json.loads(json.dumps(run))
    header = msgspec.convert(fields, _Header)
    if journal.header is None:
        for name in FILES + DELAY_FILES:
            if (path / name).exists():
                raise ValueError(f"out: would overwrite {path / name}; choose another folder")
        names = {name: name for name in runner.policies}
    else:
        header, names = _take_up(path, journal, header, runner, tally)
    for name, named in runner.policies.items():
        header.policies[names[name]] = named.origin.checksum()
        header.variants[names[name]] = named.variant
    journal.begin(msgspec.to_builtins(header))
    return Folder(journal, tally.line, names)


def _take_up(
    path: Path, journal: Journal, new: _Header, runner: Runner[Key], tally: Tally[Key]
) -> tuple[_Header, dict[str, str]]:
    """Check an existing journal and restore from it. Returns its grown header, and its names."""
    with journal.reading(1):
        old = msgspec.convert(journal.header, _Header)
        span, read = tally.span(old.settings), tally.reader(old.settings)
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
    stored = _stored_policies(journal, old, read, tally.like(old.settings, list(old.policies)))
    names, kept = recognise(runner, stored, old.versions == new.versions, path)

    def restore(line: bytes) -> None:
        result = read(line)
        plays = {name: result.policies.get(names[name]) for name in kept}
        finished = {name: one for name, one in plays.items() if isinstance(one, Episode)}
        tally.restore(Result(result.key, dict(finished)))  # failures are tried again

    journal.read(restore)
    drawn = old.drawn + [span for span in new.drawn if span not in old.drawn]
    return _Header(new.format, settings, old.versions, old.policies, old.variants, drawn), names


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
    journal: Journal, header: _Header, read: Callable[[bytes], Result[Key]], tally: Tally[Key]
) -> dict[str, Stored[Key]]:
    """What the journal knows of each of its policies. `tally` is an empty one for all of it."""
    failed_at: dict[str, set[str]] = {name: set() for name in header.policies}

    def take(line: bytes) -> None:
        result = read(line)
        for name, played in list(result.policies.items()):
            if name not in failed_at:
                raise ValueError(f"{name} is not in this run")
            if isinstance(played, Episode):
                failed_at[name].discard(str(result.key))
            else:
                failed_at[name].add(str(result.key))
                del result.policies[name]
        tally.restore(result)

    journal.read(take)
    return {
        name: Stored(checksum, header.variants.get(name), tally.sample(name), bool(failed_at[name]))
        for name, checksum in header.policies.items()
    }
