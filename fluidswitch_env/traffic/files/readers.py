"""`read_matrix` and `read_traffic`, and the same with all that is known of what was read."""

import contextlib
import csv
import os
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from ...model.checks import Array
from ...model.files import FilePath
from ..context import Columns, Reading, require_room
from ..matrices import Contents, lined_up
from ..ports import port_name
from ..tabular.layout import POINTER
from .folders import joined, list_files
from .formats import matrix_in, traffic_in

Ports = Sequence[str | int] | FilePath
Progress = Callable[[int, int], None]


def read_matrix(path: FilePath, *, decimal: str | None = None, ports: Ports | None = None) -> Array:
    """An n×n matrix of non-negative numbers from text, `.xlsx`, NumPy, MATLAB or Matrix Market.

    Titles, comments, row and column labels and blank rows are passed over. A file that could be
    read in two ways warns or, like one that is not square, raises a `ValueError`.

    Args:
        path: The file. Its content tells its format.
        decimal: The decimal mark, "." or ",", where the numbers leave it in doubt.
        ports: The order of the result: the ports' names, or another file whose ports to follow.
            By default, the file's own order.

    Example:
        costs = read_matrix("costs.csv", ports="flows.csv")
        gym.make("FluidSwitch-v0", arrival_rates=read_traffic("flows.csv"), costs=costs, load=0.9)
    """
    reading = Reading(decimal=decimal)
    return _in_order_of(ports, matrix_contents(path, reading), path, reading)[0]


def read_traffic(
    path: FilePath | Sequence[FilePath],
    *,
    form: str | None = None,
    pairs: str | None = None,
    decimal: str | None = None,
    columns: Columns | None = None,
    ports: Ports | None = None,
    progress: Progress | None = None,
) -> Array:
    """Snapshots of traffic from a file, a folder or a list of files, for `arrival_rates`.

    Reads one flat matrix a line, a list of flows (source, target, amount, perhaps a time),
    SNDlib's XML and native formats, 3-D arrays, and whatever `read_matrix` reads. A file that
    could be read in two ways warns or raises a `ValueError`, and names the argument that decides.

    Args:
        path: The file, whose content tells its format. A folder is read in the order of its names.
        form: What a table holds: "matrix", "series", "stacked" or "flows".
        pairs: Whether flows run "one-way", the default, or "both-ways".
        decimal: The decimal mark, "." or ",".
        columns: A slice of a series' columns, or for flows a dictionary from "source", "target",
            "amount" and "time" to headings or to positions from 0.
        ports: The order of the result, as in `read_matrix`.
        progress: Called after each of several files, with the number read and their total.

    Returns:
        A float64 array (T, n, n) in the file's units. Entry [t, i, j] goes from port i to port j.

    Example:
        gym.make("FluidSwitch-v0", arrival_rates=read_traffic("geant.hist"), load=0.9)
    """
    reading = Reading(form, pairs, decimal, columns)
    return _in_order_of(ports, traffic_contents(path, reading, progress), path, reading)


def matrix_contents(path: FilePath, reading: Reading) -> Contents:
    reading = replace(reading, doubts=[])
    with naming(path):
        if os.path.isdir(path):
            raise ValueError(f"a folder is a series, not a matrix; {POINTER}")
        contents = matrix_in(path, reading)
    _warn([(path, doubt) for doubt in reading.doubts])
    return contents


def traffic_contents(
    path: FilePath | Sequence[FilePath], reading: Reading, progress: Progress | None = None
) -> Contents:
    contents, doubts = _read_all(path, reading, progress)
    _warn(doubts)
    return contents


def _read_all(
    path: FilePath | Sequence[FilePath], reading: Reading, progress: Progress | None
) -> tuple[Contents, list[tuple[FilePath, str]]]:
    name = title(path)
    with naming(name):
        files = list_files(_as_list(path))
    parts, snapshots, n = [], 0, 1
    doubts: list[tuple[FilePath, str]] = []
    for done, file in enumerate(files, start=1):
        own = replace(reading, doubts=[], among_others=len(files) > 1)
        with naming(file):
            parts.append(traffic_in(file, own))
        doubts += [(file, doubt) for doubt in own.doubts]
        snapshots, n = snapshots + len(parts[-1].rates), max(n, parts[-1].n)
        with naming(name):
            require_room(snapshots + len(files) - done, n)  # each file to come adds at least one
        if progress and len(files) > 1:
            progress(done, len(files))
    shared: list[str] = []
    with naming(name):
        contents = joined(files, parts, shared) if len(files) > 1 else parts[0]
    return contents, doubts + [(name, doubt) for doubt in shared]


def _in_order_of(
    ports: Ports | None, contents: Contents, path: FilePath | Sequence[FilePath], reading: Reading
) -> Array:
    if ports is None:
        return contents.rates
    if isinstance(ports, str | os.PathLike):
        try:
            model, _ = _read_all(ports, Reading(decimal=reading.decimal), None)
        except ValueError as error:
            raise ValueError(f"ports: give the names themselves, or mend {error}") from None
        names, n = model.ports, model.n
    else:
        names = tuple(port_name(str(name)) for name in ports)
        n = len(names)
    with naming(path):
        return lined_up(contents, names, n).rates


def _as_list(path: FilePath | Sequence[FilePath]) -> list[FilePath]:
    return [path] if isinstance(path, str | bytes | os.PathLike) else list(path)


def title(path: FilePath | Sequence[FilePath]) -> str:
    """A file's name, or that of the first of several."""
    paths = _as_list(path) or ["path"]
    return f"{paths[0]}" + (f" and {len(paths) - 1:,} more" if len(paths) > 1 else "")


@contextlib.contextmanager
def naming(path: FilePath | Sequence[FilePath]) -> Iterator[None]:
    """Puts the file's name on errors."""
    try:
        yield
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{title(path)}: {error}") from None


def _warn(doubts: list[tuple[FilePath, str]]) -> None:
    """Warns once of each kind of doubt, however many files raise it."""
    kinds: dict[str, list[tuple[FilePath, str]]] = {}
    for file, doubt in doubts:
        kinds.setdefault(re.sub(r"\d+", "", doubt), []).append((file, doubt))
    for same in kinds.values():
        warnings.warn(f"{title([file for file, _ in same])}: {same[0][1]}", stacklevel=4)
