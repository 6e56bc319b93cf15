"""Several files as one series."""

import os
from collections.abc import Sequence

import numpy as np

from ...model.files import FilePath
from ..context import MAX_FILES, check_array_size, check_file_size
from ..flows import infer_ports
from ..matrices import TrafficMatrices, align_ports, with_ports
from ..ports import Names, are_positional, natural_sort

_SYSTEM_FILES = ("Thumbs.db", "desktop.ini")


def list_files(paths: Sequence[FilePath]) -> list[FilePath]:
    """The files in the order given, and a folder's by name. Checks their number and size."""
    files: list[FilePath] = []
    for path in paths:
        files += _folder(path) if os.path.isdir(path) else [path]
    if not files:
        raise ValueError("no file was given")
    if len(files) > MAX_FILES:
        raise ValueError(f"has more than the limit of {MAX_FILES:,} files; keep a shorter period")
    check_file_size(sum(map(os.path.getsize, files)))
    return files


def _folder(path: FilePath) -> list[FilePath]:
    names = []
    with os.scandir(path) as entries:
        for entry in entries:
            if entry.name.startswith((".", "~$")) or entry.name in _SYSTEM_FILES:
                continue
            if not entry.is_file():
                raise ValueError(f"{entry.name!r} is no file; move it out, or give it by itself")
            names.append(entry.name)
            if len(names) > MAX_FILES:
                break
    if not names:
        raise ValueError("the folder has no files")
    return [os.path.join(path, name) for name in natural_sort(sorted(names))]


def shared_ports(parts: Sequence[TrafficMatrices], warnings: list[str]) -> tuple[Names, int]:
    """The names and the number of the ports that several files have together.

    They are those of the first file that names all its ports, or else all that the flows mention,
    or else those of the first matrix.
    """
    complete_parts = [part for part in parts if part.has_all_ports]
    first_named = next((part for part in complete_parts if not are_positional(part.ports)), None)
    if first_named:
        return first_named.ports, first_named.n
    names = {name for part in parts if not part.has_all_ports for name in part.ports}
    if complete_parts and not names:
        return complete_parts[0].ports, complete_parts[0].n
    if not names:
        raise ValueError("lists no flows")
    ports = infer_ports(natural_sort(names), warnings)
    return ports, len(ports)


def concatenate(
    files: Sequence[FilePath], parts: Sequence[TrafficMatrices], warnings: list[str]
) -> TrafficMatrices:
    """The snapshots of all the files, one after another, with their ports in one order."""
    ports, n = shared_ports(parts, warnings)
    count = sum(len(part.rates) for part in parts)
    check_array_size(count, n)
    rates, done = np.zeros((count, n, n)), 0
    for file, part in zip(files, parts, strict=True):
        try:
            if part.n:
                own = align_ports(part, ports, n) if part.has_all_ports else with_ports(part, ports)
                rates[done : done + len(own.rates)] = own.rates
        except ValueError as error:
            raise ValueError(f"{os.path.basename(file)} {error}") from None
        done += len(part.rates)
    form = " and ".join(dict.fromkeys(part.form for part in parts))
    columns = "; ".join(list(dict.fromkeys(part.columns for part in parts if part.columns))[:3])
    return TrafficMatrices(
        rates, form, columns, ports, any(part.has_all_ports for part in parts), len(files)
    )
