"""Taking up a folder's journal, after checking that it holds this very run."""

import json
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import msgspec

from ..reports.files import DELAY_FILES, FILES
from ..running.journal import Journal
from .outcomes import Episode, Key, Result, same
from .work import Runner, Tally

_OPTIONAL = ("step_limit_grows_to",)  # settings that early journals lack


class _Header(msgspec.Struct):
    format: int
    settings: dict[str, Any]
    versions: dict[str, str]
    policies: dict[str, str]  # checksums
    variants: dict[str, str] = {}  # options, and whatever else tells policies apart


def resume(folder: Path, run: dict[str, Any], runner: Runner[Key], tally: Tally[Key]) -> Journal:
    """Fill the tally from the folder's journal, or start one. A refused folder is left as it is.

    `run` has the settings and versions. Seeds, loads and policies may be added, and no more.
    """
    policies = runner.policies
    new = _Header(
        tally.journal_format,
        **json.loads(json.dumps(run)),
        policies={name: named.origin.checksum() for name, named in policies.items()},
        variants={name: named.variant for name, named in policies.items()},
    )
    journal = Journal(folder)
    if journal.header is None:
        for name in FILES + DELAY_FILES:
            if (folder / name).exists():
                raise ValueError(f"out: would overwrite {folder / name}; choose another folder")
    else:
        with journal.reading(1):
            old = msgspec.convert(journal.header, _Header)
            span, read = tally.span(old.settings), tally.reader(old.settings)
        new.settings |= span
        new.policies, new.variants = old.policies | new.policies, old.variants | new.variants
        if changes := _changes(old, new, span):
            raise ValueError(
                f"out: {folder} holds a run that differs in {', '.join(changes)}; "
                "choose another folder, or repeat that run's command"
            )
        journal.read(lambda line: tally.restore(_wanted(read, line, old, runner)))
        for name, named in policies.items():
            if not (named.built_in and name in old.variants):
                _require_same_policy(name, runner, tally, folder)
    journal.begin(msgspec.to_builtins(new))
    return journal


def _wanted(
    read: Callable[[bytes], Result[Key]], line: bytes, old: _Header, runner: Runner[Key]
) -> Result[Key]:
    """A line's finished plays of this run's policies. Failures are tried again."""
    result = read(line)
    if unknown := result.policies.keys() - old.policies.keys():
        raise ValueError(f"{min(unknown)} is not in this run")
    plays = result.policies.items()
    return Result(
        result.key,
        {k: one for k, one in plays if k in runner.policies and isinstance(one, Episode)},
    )


def _changes(old: _Header, new: _Header, span: dict[str, Any]) -> list[str]:
    """What differs between two headers, other than by growth."""
    optional = {key: new.settings[key] for key in _OPTIONAL if key in new.settings}
    parts: dict[str, list[str]] = {
        "settings": _differing(optional | old.settings | span, new.settings),
        "versions": _differing(old.versions, new.versions),
        "policies": _differing(new.policies | old.policies, new.policies)
        or _differing(new.variants | old.variants, new.variants),
    }
    changes = [f"{part} ({', '.join(keys)})" for part, keys in parts.items() if keys]
    return ["format", *changes] if old.format > new.format else changes


def _differing(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    return [key for key in old | new if old.get(key) != new.get(key)]


def _require_same_policy(name: str, runner: Runner[Key], tally: Tally[Key], folder: Path) -> None:
    """Replay some of a policy's plays: no checksum covers constants, data files and pickles."""
    for key, before in tally.sample(name):
        now = runner.play(name, key)
        if same(before, now):
            continue
        if isinstance(now, Episode) and not same(now, runner.play(name, key)):
            warnings.warn(
                f"{name} does not repeat from a seed, so its episodes in {folder} cannot be "
                "checked and are played again. Seed its generators in reset(seed).",
                stacklevel=3,
            )
            tally.discard(name)
            runner.forget(name)
            return
        found = f"costs {now.cost:.8g}" if isinstance(now, Episode) else f"fails ({now.error})"
        raise ValueError(
            f"out: {folder} holds another policy as {name}: {key} cost {before.cost:.8g} "
            f"and now {found}; choose another folder, or restore that policy"
        )
