"""`read_matrix` and `read_traffic`: telling a file's form, and saying where that is in doubt."""

import contextlib
import csv
import warnings
from collections.abc import Iterator
from dataclasses import replace
from math import isqrt

import numpy as np

from ..model.checks import Array, amounts, real_array, require_entries
from ..model.files import FilePath
from . import sndlib
from .matrix_files import parse_matrix
from .reading import Reading, require_room
from .source import Source
from .tables import Table

_POINTER = "use read_traffic, or --arrival-rates"


def read_matrix(path: FilePath, *, decimal: str | None = None) -> Array:
    """An n×n matrix of non-negative numbers from CSV, TSV, plain text, `.xlsx` or `.npy`.

    Titles, comments, row and column labels and blank rows are passed over. A file that could be
    read in two ways warns or, like one that is not square, raises a `ValueError`.

    Args:
        path: The file. Its content tells its format.
        decimal: The decimal mark, "." or ",", where the numbers leave it in doubt.

    Example:
        gym.make("FluidSwitch-v0", costs=read_matrix("costs.csv"))
    """
    reading = Reading(decimal=decimal)
    with _opened(path, reading) as source:
        if _is_npy(source):
            array = _map_npy(path)
            if array.ndim == 3:
                raise ValueError(f"holds a series of shape {array.shape}; {_POINTER}")
            return amounts("the matrix", array)
        start = _start(source)
        if sndlib.is_xml(start) or sndlib.is_native(start):
            raise ValueError(f"holds a network's demands, not a matrix; {_POINTER}")
        try:
            table = Table(source)
        except (ValueError, csv.Error):
            return parse_matrix(source.text(), reading)
        if table.says_flows or table.says_series:
            kind = "a list of flows" if table.says_flows else "a series of snapshots"
            raise ValueError(f"holds {kind}, not a matrix; {_POINTER}")
        try:
            matrix = parse_matrix(source.text(), reading)
        except ValueError as error:
            if table.may_be_flows() or (table.numbers() and len(table.rows) != table.width):
                raise ValueError(
                    f"looks like snapshots or flows; for those, {_POINTER}. As one matrix: {error}"
                ) from None
            raise
        _doubt_matrix(matrix, table, reading, of_traffic=False)
        return matrix


def read_traffic(
    path: FilePath, *, form: str | None = None, pairs: str | None = None, decimal: str | None = None
) -> Array:
    """Snapshots of traffic from a file, for `arrival_rates`.

    Reads one flat matrix a line, a list of flows (source, target, amount, perhaps a time),
    SNDlib's XML and native formats, a 3-D `.npy`, and whatever `read_matrix` reads. A file that
    could be read in two ways warns or raises a `ValueError`, and names the argument that decides.

    Args:
        path: The file. Its content tells its format.
        form: What a table holds: "matrix", "series" or "flows".
        pairs: Whether flows run "one-way", the default, or "both-ways".
        decimal: The decimal mark, "." or ",".

    Returns:
        A float64 array (T, n, n) in the file's units. Entry [t, i, j] goes from port i to port j.

    Example:
        gym.make("FluidSwitch-v0", arrival_rates=read_traffic("geant.hist"), load=0.9)
    """
    reading = Reading(form, pairs, decimal)
    with _opened(path, reading) as source:
        start = _start(source)
        if _is_npy(source):
            series = _npy_series(_map_npy(path), reading)
        elif sndlib.is_xml(start) or sndlib.is_native(start):
            if form not in (None, "flows"):
                raise ValueError(f"holds a network's demands; leave out form={form!r}")
            parse = sndlib.parse_xml if sndlib.is_xml(start) else sndlib.parse_native
            series = parse(source.text()).snapshots(reading)
        else:
            series = _table_series(source, reading)
        good = np.isfinite(series) & (series >= 0)
        require_entries("the traffic", series, good, "every entry must be finite and at least 0")
        return series


@contextlib.contextmanager
def _opened(path: FilePath, reading: Reading) -> Iterator[Source]:
    """Puts the file's name on errors, and gives the doubts as warnings if there is none."""
    sheets: list[str] = []
    try:
        source = Source(path)
        sheets = source.sheets
        yield source
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path}: {error}{_other_sheets(sheets)}") from None
    for doubt in reading.doubts:
        warnings.warn(f"{path}: {doubt}", stacklevel=4)


def _other_sheets(sheets: list[str]) -> str:
    if len(sheets) < 2:
        return ""
    return (
        f". Only the first of its {len(sheets)} sheets is read, {sheets[0]!r}; "
        f"to read another, such as {sheets[1]!r}, move it to the front"
    )


def _start(source: Source) -> str:
    return source.start().decode(source.encoding(), "replace").lstrip("\ufeff")


def _is_npy(source: Source) -> bool:
    return source.start().startswith(b"\x93NUMPY")


def _map_npy(path: FilePath) -> Array:
    try:
        # Mapped, so that a damaged header cannot ask for memory.
        return np.load(path, mmap_mode="r", allow_pickle=False)
    except Exception as error:  # NumPy parses the header as Python, with all the errors of that
        raise ValueError(f"not a whole .npy array of numbers ({error})") from None


def _refuse_pairs(reading: Reading) -> None:
    if reading.pairs == "both-ways":
        raise ValueError("holds whole matrices, and pairs='both-ways' is only for flows")


def _npy_series(array: Array, reading: Reading) -> Array:
    _refuse_pairs(reading)
    if reading.form == "flows" or (reading.form == "matrix" and array.ndim == 3):
        raise ValueError(f"an array of shape {array.shape} cannot have form={reading.form!r}")
    if array.ndim == 2:
        rows, width = array.shape
        n = isqrt(width)
        if n > 1 and n * n == width and reading.form == "series":
            array = array.reshape(rows, n, n)
        elif rows == width:
            array = array[None]
    if array.ndim != 3 or array.shape[1] != array.shape[2] or array.size == 0:
        raise ValueError(
            f"found shape {array.shape}; expected (n, n), (T, n, n), or (T, n²) with form='series' "
            "(--form series)"
        )
    require_room(len(array), array.shape[1])
    return np.array(real_array("the traffic", array), dtype=np.float64, order="C")


def _table_series(source: Source, reading: Reading) -> Array:
    if reading.form == "matrix":
        _refuse_pairs(reading)
        return parse_matrix(source.text(), reading)[None]
    table = Table(source)
    form = reading.form
    if form is None and (table.says_flows or table.says_series):
        form = "flows" if table.says_flows else "series"
    if form is None:
        attempt = replace(reading, doubts=[])
        try:
            matrix = parse_matrix(source.text(), attempt)
        except ValueError as error:
            form = _other_form(table, error)
        else:
            _refuse_pairs(reading)
            reading.doubts.extend(attempt.doubts)
            _doubt_matrix(matrix, table, reading, of_traffic=True)
            return matrix[None]
    if form == "flows":
        return table.flows(reading).snapshots(reading)
    _refuse_pairs(reading)
    return table.series(reading)


def _other_form(table: Table, as_matrix: ValueError) -> str:
    """The form of a table that is no matrix, unless it is most likely a faulty one."""
    if table.names_ports:
        raise as_matrix
    flows, columns = table.may_be_flows(), table.numbers()
    if flows and columns and all(text[:1].isdigit() for text in table.rows[-1]):
        raise ValueError(
            "four columns could be snapshots of 2 ports or flows with a time; choose with "
            "form='series' or form='flows' (--form)"
        )
    if flows:
        return "flows"
    if columns and len(table.rows) != len(columns):
        return "series"
    table.refuse_empty_columns()
    if table.is_about_square:
        raise as_matrix
    raise ValueError(
        f"its lines of {table.width} cells are neither snapshots (n² numbers, perhaps after a "
        f"time) nor flows (two ports and an amount). As one matrix: {as_matrix}"
    )


def _doubt_matrix(matrix: Array, table: Table, reading: Reading, of_traffic: bool) -> None:
    """Notes another form that fits. Where a matrix was asked for, the numbers must suggest it."""
    n, ports = len(matrix), isqrt(len(matrix))
    other = None
    if table.may_be_flows() and len(table.rows) > 1 and table.rows[0][0][:1].isdigit():
        # As flows, the columns of ports would be whole numbers with none left out.
        ends = {text for row in table.rows for text in row[-3:-1]}
        numbered = any(ends == set(map(str, range(k, k + len(ends)))) for k in (0, 1))
        unlike = any(row[-1] not in ends for row in table.rows)
        distinct = len({tuple(row[:-1]) for row in table.rows}) == len(table.rows)
        labelled = table.header[:1] == [""]
        if numbered and distinct and not labelled and (unlike or of_traffic):
            other = "flows", f"{len(table.rows)} flows"
    if ports > 1 and ports**2 == n and not table.names_ports:
        no_loops = matrix.any() and not matrix[:, :: ports + 1].any()
        if no_loops or table.is_timed or (of_traffic and ports > 2):
            other = "series", f"{n} snapshots of {ports} ports"
    if other:
        reading.doubts.append(
            f"read as one {n}-port matrix, but it may be {other[1]}; choose with read_traffic's "
            f"form='matrix' or form={other[0]!r} (--form)"
        )
