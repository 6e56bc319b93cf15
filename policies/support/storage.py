"""Writing files so that a kill leaves the old or the new one, and reading versioned JSON."""

import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from platform import python_version
from typing import Any

_MAX_BYTES = 2**30
_locks: set[int] = set()  # the descriptors of the folders that this process has locked


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Add the path to any `OSError`, since the system's error for a full disk names no file."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None


def write_atomically(path: Path, data: str | bytes) -> None:
    partial = path.with_name(path.name + ".partial")
    with naming(path):
        try:
            with partial.open("wb") as file:
                file.write(data.encode() if isinstance(data, str) else data)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


def read_versioned(path: Path, what: str, version: int, keys: Iterable[str]) -> dict[str, Any]:
    """Read a JSON object that has these keys, and a format from 1 up to `version`."""
    if path.stat().st_size > _MAX_BYTES:
        raise ValueError(f"{path}: larger than the limit of 1 GiB, so it is not {what}")
    try:
        fields = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path}: damaged, or not {what} ({error})") from None
    if not isinstance(fields, dict) or "format" not in fields:
        raise ValueError(f"{path}: has no 'format' key, so it is not {what}")
    if fields["format"] not in range(1, version + 1):
        raise ValueError(
            f"{path}: has format {fields['format']!r} and this release reads up to {version}; "
            "upgrade fluidswitch"
        )
    for key in keys:
        if key not in fields:
            raise ValueError(f"{path}: has no {key!r} key, so it is damaged or not {what}")
    return fields


@contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Make the folder, and keep a second run out of it where the system can lock folders."""
    folder.mkdir(parents=True, exist_ok=True)
    if os.name != "posix":
        yield
        return
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise ValueError(
                f"out: another run is using {folder}; wait, or choose another"
            ) from None
        _locks.add(handle)
        yield
    finally:
        _locks.discard(handle)
        with suppress(OSError):  # closing is not enough while any fork still has the descriptor
            fcntl.flock(handle, fcntl.LOCK_UN)
        os.close(handle)


def _leave_locks_to_parent() -> None:
    """In a fork, let go of the locked folders, or they would stay locked if the run is killed."""
    while _locks:
        nothing = os.open(os.devnull, os.O_RDONLY)
        os.dup2(nothing, _locks.pop(), inheritable=False)  # `exclusive` may yet close that number
        os.close(nothing)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_leave_locks_to_parent)


@cache
def _installed(name: str) -> str:
    """A package's version, which takes milliseconds to look up."""
    return metadata.version(name)


def versions(*others: str) -> dict[str, str]:
    names = ("fluidswitch", "gymnasium", "numpy", "scipy", "numba", "cvxpy", "highspy", *others)
    return {"python": python_version()} | {name: _installed(name) for name in names}
