"""Taking up a folder's journal, after checking that it holds this very run."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic

import msgspec

from ..reports.files import DELAY_FILES, FILES
from ..running.journal import Journal
from .outcomes import Episode, Key, Result
from .recognising import Stored, recognise
from .work import Runner, Tally

_OPTIONAL = ("step_limit_grows_to",)  # settings that early journals lack


class _Header(msgspec.Struct):
    format: int
    settings: dict[str, Any]
    versions: dict[str, str]  # those that began the folder
    policies: dict[str, str]  # checksums
    variants: dict[str, str] = {}  # options, and whatever else tells policies apart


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

    `run` has the settings and versions. Seeds, loads and policies may be added, and no more.
    """
    journal = Journal(path)
    header = _Header(tally.journal_format, **json.loads(json.dumps(run)), policies={})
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
    return _Header(new.format, settings, old.versions, old.policies, old.variants), names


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
