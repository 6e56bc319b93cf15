"""Telling which of a folder's policies are the ones being evaluated, by checksums and replays."""

import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Generic

from ...loading.spec import NamedPolicy
from ...reports.records import Rollout
from .base import Key, Runner, same


@dataclass(frozen=True)
class StoredPolicy(Generic[Key]):
    """A policy in a journal."""

    checksum: str
    variant: str | None  # None in a journal of version 0.1.0
    replays: list[tuple[Key, Rollout]]  # some of its results, to be run again as a check
    failed: bool
    episode_seeds: tuple[bool, ...]  # whether its `reset` got the episode's seed: what to try

    @property
    def holds_its_name(self) -> bool:
        """Whether a different policy is refused under this name.

        It is not if this one failed: the user may edit it, and run it again in the same folder.
        """
        return bool(self.replays) and not self.failed


class _Unrepeatable(Exception):
    """A policy gives another cost each time that it runs the same seed."""


def match_policies(
    runner: Runner[Key], stored: dict[str, StoredPolicy[Key]], same_versions: bool, folder: Path
) -> tuple[dict[str, str], set[str]]:
    """Match each of the runner's policies with a stored one, or give it a new name in the journal.

    Returns each policy's name in the journal, and the policies whose stored results still count.

    Policies that share a name, as the runs of a row do, may change places and be joined by more.
    A new one that takes the place of a stored one is refused: it looks like an edit.
    """
    names: dict[str, str] = {}
    kept, differences = set(), {}
    for name in runner.policies:
        for other in _candidates(name, stored, names):
            try:
                difference = _difference(runner, name, stored[other], same_versions)
            except _Unrepeatable:
                warnings.warn(
                    f"{name} does not repeat from a seed, so its episodes in {folder} cannot be "
                    "checked and are played again. Seed its generators in reset(seed).",
                    stacklevel=3,
                )
                runner.give_episode_seed(name, False)
                runner.forget(name)
                names[name] = other
                break
            if difference is None:
                names[name] = other
                kept.add(name)
                break
            differences[name, other] = difference
    newcomers = [name for name in runner.policies if name not in names]
    for (name, other), difference in differences.items():
        if name in newcomers and other not in names.values() and stored[other].holds_its_name:
            raise ValueError(
                f"out: {folder} holds another policy as {name}: {difference}; "
                "choose another folder, or restore that policy"
            )
    for name in newcomers:
        taken = {*stored, *names.values()}
        numbered = (f"{_stem(name)} ({k})" for k in count(2))
        names[name] = next(x for x in numbered if x not in taken) if name in taken else name
    return names, kept


def _stem(name: str) -> str:
    """A name without the " (2)" that tells policies of the same name apart."""
    return re.sub(r" \(\d+\)$", "", name)


def _candidates(
    name: str, stored: dict[str, StoredPolicy[Key]], names: dict[str, str]
) -> Iterator[str]:
    """The stored policies of the same name that are still unmatched, the likeliest first."""
    for other in sorted(
        stored, key=lambda other: (not stored[other].holds_its_name, other != name)
    ):
        if _stem(other) == _stem(name) and other not in names.values():
            yield other


def _difference(
    runner: Runner[Key], name: str, stored: StoredPolicy[Key], same_versions: bool
) -> str | None:
    """What shows that a policy is not the stored one, or None if nothing does.

    No checksum covers constants, data files, pickles or another version's code, but replays do.
    They also show which seeds its `reset` got, and a policy that matches goes on with those.
    """
    named = runner.policies[name]
    if stored.variant not in (None, named.variant):
        return "its name or its options differ"
    if _is_edited(named, stored):
        return "its code or its files differ"
    if named.built_in and same_versions and stored.variant is not None:
        return None
    differences = []
    # The zoo's policies draw the same numbers from either seed.
    for episode_seed in (False,) if named.built_in else stored.episode_seeds:
        runner.give_episode_seed(name, episode_seed)
        differences.append(_replayed_difference(runner, name, stored))
        if differences[-1] is None:
            return None
    runner.give_episode_seed(name, False)
    return differences[0]


def _replayed_difference(runner: Runner[Key], name: str, stored: StoredPolicy[Key]) -> str | None:
    """The first of the stored results that the policy does not repeat, if there is one."""
    for key, before in stored.replays:
        now = runner.roll_out(name, key)
        if same(before, now):
            continue
        if isinstance(now, Rollout) and not same(now, runner.roll_out(name, key)):
            raise _Unrepeatable
        found = f"costs {now.cost:.8g}" if isinstance(now, Rollout) else f"fails ({now.error})"
        return f"{key} cost {before.cost:.8g} and now {found}"
    return None


def _is_edited(named: NamedPolicy, stored: StoredPolicy[Key]) -> bool:
    """Whether the checksums differ. Those of version 0.1.0 compare only for Python files."""
    checksum = named.origin.checksum()
    comparable = checksum and (stored.variant is not None or named.origin.bundle is not None)
    return bool(comparable) and checksum != stored.checksum
