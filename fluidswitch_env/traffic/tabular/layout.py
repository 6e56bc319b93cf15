"""Reading one file: telling its form, and saying where that is in doubt."""

import contextlib
import csv
from collections.abc import Iterator
from dataclasses import replace
from math import isqrt

import numpy as np

from ...model.checks import Array, amounts, require_entries
from ...model.files import FilePath
from ..context import Reading
from ..files import sndlib
from ..files.arrays import Stored, as_snapshots, load_matrix_market
from ..files.formats import load_binary
from ..files.text import Source
from ..matrices import Contents
from .flow_tables import read_flows
from .matrix_tables import parse_matrix
from .series_tables import PICK, read_series, read_stacked
from .tables import Table

POINTER = "use read_traffic, or --arrival-rates"


def matrix_in(path: FilePath, reading: Reading) -> Contents:
    with _opened(path, reading) as source:
        if isinstance(source, Stored):
            if source.array.ndim == 3:
                raise ValueError(f"holds a series of shape {source.array.shape}; {POINTER}")
            _doubt_square(amounts("the matrix", source.array), reading, suspect=False)
            return as_snapshots(source, reading)
        start = _start(source)
        if sndlib.is_xml(start) or sndlib.is_native(start):
            raise ValueError(f"holds a network's demands, not a matrix; {POINTER}")
        try:
            table = Table(source)
        except (ValueError, csv.Error):
            return parse_matrix(source.text(), reading)
        if table.says_flows or table.says_series:
            kind = "a list of flows" if table.says_flows else "a series of snapshots"
            raise ValueError(f"holds {kind}, not a matrix; {POINTER}")
        try:
            matrix = parse_matrix(source.text(), reading)
        except ValueError as error:
            if table.may_be_flows() or (table.numbers() and len(table.rows) != table.width):
                raise ValueError(
                    f"looks like snapshots or flows; for those, {POINTER}. As one matrix: {error}"
                ) from None
            raise
        _doubt_matrix(matrix.rates[0], table, reading, of_traffic=False)
        return matrix


def traffic_in(path: FilePath, reading: Reading) -> Contents:
    with _opened(path, reading) as source:
        if isinstance(source, Stored):
            _refuse_pairs(reading)
            contents = as_snapshots(source, reading)
            if reading.form is None and source.array.ndim == 2:
                _doubt_square(contents.rates[0], reading, suspect=contents.n > 4)
        elif sndlib.is_xml(start := _start(source)) or sndlib.is_native(start):
            if reading.columns is not None or reading.form not in (None, "flows"):
                raise ValueError("holds a network's demands; leave out form= and columns=")
            parse = sndlib.parse_xml if sndlib.is_xml(start) else sndlib.parse_native
            contents = replace(parse(source.text()).snapshots(reading), form="SNDlib demands")
        else:
            contents = _table_contents(source, reading)
        rates = contents.rates
        good = np.isfinite(rates) & (rates >= 0)
        require_entries("the traffic", rates, good, "every entry must be finite and at least 0")
        return contents


@contextlib.contextmanager
def _opened(path: FilePath, reading: Reading) -> Iterator[Source | Stored]:
    """The file's array or its text. Errors name the sheets of a workbook that were not read."""
    if stored := load_binary(path, reading):
        yield stored
        return
    source = Source(path)
    if _start(source).lstrip().lower().startswith("%%matrixmarket"):
        yield load_matrix_market(source.text())
        return
    try:
        yield source
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{error}{_other_sheets(source.sheets)}") from None


def _other_sheets(sheets: list[str]) -> str:
    if len(sheets) < 2:
        return ""
    return (
        f". Only the first of its {len(sheets)} sheets is read, {sheets[0]!r}; "
        f"to read another, such as {sheets[1]!r}, move it to the front"
    )


def _start(source: Source) -> str:
    return source.start().decode(source.encoding(), "replace").lstrip("\ufeff")


def _refuse_pairs(reading: Reading) -> None:
    if reading.pairs == "both-ways":
        raise ValueError("holds whole matrices, and pairs='both-ways' is only for flows")


def _table_contents(source: Source, reading: Reading) -> Contents:
    if reading.form == "matrix":
        _refuse_pairs(reading)
        return parse_matrix(source.text(), reading)
    table = Table(source, reading.headings)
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
            _doubt_matrix(matrix.rates[0], table, reading, of_traffic=True)
            return matrix
    if form == "flows":
        return read_flows(table, reading)
    _refuse_pairs(reading)
    return (read_stacked if form == "stacked" else read_series)(table, reading)


def _other_form(table: Table, as_matrix: ValueError) -> str:
    """The form of a table that is no matrix, unless it is most likely a faulty one."""
    has_corner = table.header[:1] == [""] and len(table.header) == table.width
    is_labelled_square = has_corner and len(table.rows) == table.width - 1
    if table.names_ports or (is_labelled_square and table.has_names(0) and not table.has_names(1)):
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
        "time) nor flows (two ports and an amount). For snapshots among other numbers, "
        f"{PICK}; for flows, name theirs with columns=; for matrices one under another, say "
        f"form='stacked'. As one matrix: {as_matrix}"
    )


def _doubt_matrix(matrix: Array, table: Table, reading: Reading, of_traffic: bool) -> None:
    """Notes another form that fits. Where a matrix was asked for, the numbers must suggest it."""
    n = len(matrix)
    if table.may_be_flows() and len(table.rows) > 1 and table.rows[0][0][:1].isdigit():
        # As flows, the columns of ports would be whole numbers with none left out.
        ends = {text for row in table.rows for text in row[-3:-1]}
        numbered = any(ends == set(map(str, range(k, k + len(ends)))) for k in (0, 1))
        unlike = any(row[-1] not in ends for row in table.rows)
        distinct = len({tuple(row[:-1]) for row in table.rows}) == len(table.rows)
        labelled = table.header[:1] == [""] and table.width == n + 1
        if numbered and distinct and not labelled and (unlike or of_traffic):
            _doubt_form(n, "flows", f"{len(table.rows)} flows", reading)
    if table.names_ports:
        return
    if table.pairs_down or table.pairs_across:
        _doubt_form(n, "series", "snapshots, labelled by pairs of ports", reading)
    elif n > 4 and isqrt(n - 1) ** 2 == n - 1 and (np.diff(matrix[:, 0]) == 1).all():
        _doubt_form(n, "series", f"{n} numbered snapshots of {isqrt(n)} ports", reading)
    else:
        _doubt_square(matrix, reading, suspect=table.is_timed or (of_traffic and n > 4))


def _doubt_square(matrix: Array, reading: Reading, suspect: bool) -> None:
    """Notes that each row may be a snapshot, if that is suspected or the diagonals would be 0."""
    n, ports = len(matrix), isqrt(len(matrix))
    if ports > 1 and ports**2 == n:
        no_loops = matrix.any() and not matrix[:, :: ports + 1].any()
        if no_loops or suspect:
            _doubt_form(n, "series", f"{n} snapshots of {ports} ports", reading)


def _doubt_form(n: int, form: str, other: str, reading: Reading) -> None:
    reading.doubts.append(
        f"read as one {n}-port matrix, but it may be {other}; choose with read_traffic's "
        f"form='matrix' or form={form!r} (--form)"
    )
