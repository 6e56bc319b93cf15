"""`read_matrix` and `read_traffic`, and variants that also return the ports' names."""

import contextlib
import csv
import os
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from ...model.checks import Array
from ...model.files import FilePath
from ..context import Columns, ReadContext, check_array_size
from ..matrices import TrafficMatrices, align_ports
from ..ports import port_name
from ..tabular.layout import USE_READ_TRAFFIC
from .folders import concatenate, list_files
from .formats import read_file, read_file_as_matrix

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
    context = ReadContext(decimal=decimal)
    return _rates_in_port_order(ports, load_matrix(path, context), path, context)[0]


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
    context = ReadContext(form, pairs, decimal, columns)
    return _rates_in_port_order(ports, load_traffic(path, context, progress), path, context)


def load_matrix(path: FilePath, context: ReadContext) -> TrafficMatrices:
    """Like `read_matrix`, but returns the names and description with the numbers."""
    context = replace(context, warnings=[])
    with errors_named(path):
        if os.path.isdir(path):
            raise ValueError(f"a folder is a series, not a matrix; {USE_READ_TRAFFIC}")
        traffic = read_file_as_matrix(path, context)
    issue_warnings([(path, message) for message in context.warnings])
    return traffic


def load_traffic(
    path: FilePath | Sequence[FilePath], context: ReadContext, progress: Progress | None = None
) -> TrafficMatrices:
    """Like `read_traffic`, but returns the names and description with the numbers."""
    traffic, messages = _read_all(path, context, progress)
    issue_warnings(messages)
    return traffic


def _read_all(
    path: FilePath | Sequence[FilePath], context: ReadContext, progress: Progress | None
) -> tuple[TrafficMatrices, list[tuple[FilePath, str]]]:
    """Reads the files as one series. Returns it with each warning's file and message."""
    name = display_name(path)
    with errors_named(name):
        files = list_files(_as_list(path))
    parts, snapshots, n = [], 0, 1
    messages: list[tuple[FilePath, str]] = []
    for done, file in enumerate(files, start=1):
        file_context = replace(context, warnings=[], one_of_many=len(files) > 1)
        with errors_named(file):
            parts.append(read_file(file, file_context))
        messages += [(file, message) for message in file_context.warnings]
        snapshots, n = snapshots + len(parts[-1].rates), max(n, parts[-1].n)
        with errors_named(name):
            # Each file to come adds at least one.
            check_array_size(snapshots + len(files) - done, n)
        if progress and len(files) > 1:
            progress(done, len(files))
    shared: list[str] = []
    with errors_named(name):
        traffic = concatenate(files, parts, shared) if len(files) > 1 else parts[0]
    return traffic, messages + [(name, message) for message in shared]


def _rates_in_port_order(
    ports: Ports | None,
    traffic: TrafficMatrices,
    path: FilePath | Sequence[FilePath],
    context: ReadContext,
) -> Array:
    """The array, reordered as the public readers' `ports` argument asks."""
    if ports is None:
        return traffic.rates
    if isinstance(ports, str | os.PathLike):
        try:
            reference, _ = _read_all(ports, ReadContext(decimal=context.decimal), None)
        except ValueError as error:
            raise ValueError(f"ports: give the names themselves, or mend {error}") from None
        names, n = reference.ports, reference.n
    else:
        names = tuple(port_name(str(name)) for name in ports)
        n = len(names)
    with errors_named(path):
        return align_ports(traffic, names, n).rates


def _as_list(path: FilePath | Sequence[FilePath]) -> list[FilePath]:
    return [path] if isinstance(path, str | bytes | os.PathLike) else list(path)


def display_name(path: FilePath | Sequence[FilePath]) -> str:
    """A file's name, or that of the first of several."""
    paths = _as_list(path) or ["path"]
    return f"{paths[0]}" + (f" and {len(paths) - 1:,} more" if len(paths) > 1 else "")


@contextlib.contextmanager
def errors_named(path: FilePath | Sequence[FilePath]) -> Iterator[None]:
    """Re-raises an error of reading as a `ValueError` that starts with the file's name."""
    try:
        yield
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{display_name(path)}: {error}") from None


def issue_warnings(messages: list[tuple[FilePath, str]]) -> None:
    """Issues the warnings, merging those that differ only in their file and their numbers."""
    kinds: dict[str, list[tuple[FilePath, str]]] = {}
    for file, message in messages:
        kinds.setdefault(re.sub(r"\d+", "", message), []).append((file, message))
    for same in kinds.values():
        warnings.warn(f"{display_name([file for file, _ in same])}: {same[0][1]}", stacklevel=4)
