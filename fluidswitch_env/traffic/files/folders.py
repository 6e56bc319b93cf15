"""Several files as one series."""

import os
from collections.abc import Sequence

import numpy as np

from ...model.files import FilePath
from ..context import MAX_FILES, require_bytes, require_room
from ..flows import all_ports
from ..matrices import Contents, arranged, lined_up
from ..ports import Names, in_order, only_count

_LITTER = ("Thumbs.db", "desktop.ini")


def list_files(paths: Sequence[FilePath]) -> list[FilePath]:
    """The files in the order given, and a folder's by name. Checks their number and size."""
    files: list[FilePath] = []
    for path in paths:
        files += _folder(path) if os.path.isdir(path) else [path]
    if not files:
        raise ValueError("no file was given")
    if len(files) > MAX_FILES:
        raise ValueError(f"has more than the limit of {MAX_FILES:,} files; keep a shorter period")
    require_bytes(sum(map(os.path.getsize, files)))
    return files


def _folder(path: FilePath) -> list[FilePath]:
    names = []
    with os.scandir(path) as entries:
        for entry in entries:
            if entry.name.startswith((".", "~$")) or entry.name in _LITTER:
                continue
            if not entry.is_file():
                raise ValueError(f"{entry.name!r} is no file; move it out, or give it by itself")
            names.append(entry.name)
            if len(names) > MAX_FILES:
                break
    if not names:
        raise ValueError("the folder has no files")
    return [os.path.join(path, name) for name in in_order(sorted(names))]


def shared_ports(parts: Sequence[Contents], doubts: list[str]) -> tuple[Names, int]:
    """The ports of a series and their number: the first whole list, or all that flows name."""
    whole = [part for part in parts if part.complete]
    named = next((part for part in whole if not only_count(part.ports)), None)
    if named:
        return named.ports, named.n
    names = {name for part in parts if not part.complete for name in part.ports}
    if whole and not names:
        return whole[0].ports, whole[0].n
    if not names:
        raise ValueError("lists no flows")
    ports = all_ports(in_order(names), doubts)
    return ports, len(ports)


def joined(files: Sequence[FilePath], parts: Sequence[Contents], doubts: list[str]) -> Contents:
    ports, n = shared_ports(parts, doubts)
    count = sum(len(part.rates) for part in parts)
    require_room(count, n)
    rates, done = np.zeros((count, n, n)), 0
    for file, part in zip(files, parts, strict=True):
        try:
            if part.n:
                own = lined_up(part, ports, n) if part.complete else arranged(part, ports)
                rates[done : done + len(own.rates)] = own.rates
        except ValueError as error:
            raise ValueError(f"{os.path.basename(file)} {error}") from None
        done += len(part.rates)
    form = " and ".join(dict.fromkeys(part.form for part in parts))
    columns = "; ".join(list(dict.fromkeys(part.columns for part in parts if part.columns))[:3])
    return Contents(rates, form, columns, ports, any(part.complete for part in parts), len(files))
