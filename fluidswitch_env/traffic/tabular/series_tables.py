"""Tables of snapshots: one on each line, one in each column, or one under another."""

import re
from array import array
from itertools import islice, pairwise
from math import isqrt

import numpy as np

from ...model.checks import MAX_PORTS, Array
from ..context import MAX_NUMBERS, Reading, picked, require_room
from ..matrices import Contents
from ..ports import SUMS, from_edges
from .cells import row_values, tidy
from .headings import Pairs, has_arrow, read_pairs
from .tables import Table

_SHORT_LINE = 16  # numbers: a row of a matrix as plausibly as a whole snapshot
PICK = "pick the columns of one with columns=slice(0, None, 5) or the like (--columns 0::5)"


def read_series(table: Table, reading: Reading, declared: bool) -> Contents:
    if table.pairs_down and reading.columns is None:
        return _read_pairs_down(table, range(1, table.width), reading)
    if isinstance(reading.columns, slice):
        columns = picked(reading.columns, table.width)
        if table.pairs_down:
            return _read_pairs_down(table, columns, reading)
    else:
        columns = table.pairs_across or table.numbers()
    labels = [table.full_header[k] for k in columns] if table.full_header else []
    pairs = read_pairs(labels)
    n = len(pairs.ports) if pairs else isqrt(len(columns))
    if not pairs and any(map(has_arrow, labels)):
        raise ValueError(f"only some columns are headed by a pair of ports; {PICK}")
    if not pairs and reading.columns is not None and n * n != len(columns):
        raise ValueError(f"columns: picks {len(columns)} of {table.width}, but a snapshot has n²")
    if not columns:
        raise ValueError(
            f"line {table.lines[0]} has {table.width} cells, but a snapshot has n² numbers, "
            f"after at most two columns of times or rising indices; {PICK}"
        )
    counted = _counts_columns(table, reading)
    count = table.count(MAX_NUMBERS // n**2 + 2) - counted
    require_room(count, n)
    values = _values(table, columns, reading, skip=counted)
    if reading.form is None and reading.columns is None and not pairs:
        _doubt_series(table, values, counted, declared, reading)
    used = table.column_span(columns)
    if pairs:
        return Contents(_placed(values, pairs), "series", f"{used}, by heading", pairs.ports)
    return Contents(values.reshape(-1, n, n), "series", f"{used}, row by row")


def read_stacked(table: Table, reading: Reading) -> Contents:
    columns = range(table.width)
    if isinstance(reading.columns, slice):
        columns = picked(reading.columns, table.width)
    n = len(columns)
    count = table.count(MAX_NUMBERS // n + n + 1)
    counted = count % n == 1 and _counts_columns(table, reading)
    require_room(count // n, n)
    if (count - counted) % n:
        raise ValueError(
            f"{count} lines of {n} cells are no whole number of {n}×{n} matrices; if some columns "
            "are labels, pick the others, as in columns=slice(1, None) (--columns 1:)"
        )
    values = _values(table, columns, reading, skip=counted)
    ports = from_edges([], [table.full_header[k] for k in columns] if table.full_header else [])
    return Contents(values.reshape(-1, n, n), "stacked matrices", table.column_span(columns), ports)


def _read_pairs_down(table: Table, columns: range, reading: Reading) -> Contents:
    header = table.full_header
    if header and (sums := [header[k] for k in columns if SUMS.fullmatch(header[k])]):
        raise ValueError(f"the column {sums[0]!r} holds sums; delete it, or pick with columns=")
    labels = [tidy(texts[0]) for _, texts in islice(table.body(), MAX_PORTS**2 + 1)]
    pairs = read_pairs(labels)
    if pairs is None:
        raise ValueError("only some lines start with a pair of ports; write each as in a->b")
    require_room(len(columns), len(pairs.ports))
    values = _values(table, columns, reading, stamps=False).T
    used = f"a pair on each line, and a snapshot in each of {table.column_span(columns)}"
    return Contents(_placed(values, pairs), "series", used, pairs.ports)


def _placed(values: Array, pairs: Pairs) -> Array:
    n = len(pairs.ports)
    rates = np.zeros((len(values), n * n))
    rates[:, pairs.places] = values
    return rates.reshape(-1, n, n)


def _values(
    table: Table, columns: range, reading: Reading, skip: int = 0, stamps: bool = True
) -> Array:
    """The numbers in these columns, with a row for each line."""
    mark = table.mark(columns, reading)
    front = columns.start if stamps else 0
    values = array("d")
    for number, texts in islice(table.body(), skip, None):
        for stamp in texts[:front]:
            is_stamp = reading.columns is not None or re.search(r"\d", stamp)
            if not is_stamp or SUMS.fullmatch(stamp):
                raise ValueError(
                    f"line {number}: {stamp!r:.40} is no time or index; delete the line if it "
                    "holds sums"
                )
        cells = texts[columns.start : columns.stop : columns.step]
        first = table.margin + columns.start + 1
        values.fromlist(row_values(cells, number, first, mark, columns.step))
    return np.frombuffer(values).reshape(-1, len(columns))


def _doubt_series(
    table: Table, values: Array, counted: bool, declared: bool, reading: Reading
) -> None:
    count, width = values.shape
    gaps = [k for k, (a, b) in enumerate(pairwise(table.lines[counted:]), start=1) if b > a + 1]
    if gaps and all(k % width == 0 for k in gaps):
        raise ValueError(
            f"blocks of {width} lines may be matrices, one below the other; say form='stacked' if "
            "they are, or form='series' if each line is a snapshot (--form)"
        )
    n = isqrt(width)
    grids = ([f"{i}{j}" for i in range(k, k + n) for j in range(k, k + n)] for k in (0, 1))
    if table.rows[0][-width:] in grids:
        reading.doubts.append(
            f"line {table.lines[0]} was taken for a snapshot, but may be a header of pairs; write "
            "those as in 1->2, or say form='series' (--form series) if it is data"
        )
    if declared:
        return
    if 1 in (abs(count - width), abs(count + counted - width)):
        reading.doubts.append(
            f"read as {count} snapshots, but it may be a {width}-port matrix with a row too "
            "many or too few; say form='series' (--form series) if they are snapshots"
        )
    elif count % width == 0 and width == table.width:
        # Ports seldom send to themselves, so an empty diagonal speaks for its own form.
        as_series = not values[:, :: n + 1].any()
        as_stacked = not values.reshape(-1, width**2)[:, :: width + 1].any()
        if as_stacked or (width <= _SHORT_LINE and not as_series):
            reading.doubts.append(
                f"read as {count} snapshots of {n} ports, but it may be "
                f"{count // width} stacked matrices of {width} ports; choose with form='series' "
                "or form='stacked' (--form)"
            )


def _counts_columns(table: Table, reading: Reading) -> bool:
    """Whether the first line is pandas' header: 0, 1, 2…"""
    if table.header or len(table.rows) < 2 or table.rows[0] != list(map(str, range(table.width))):
        return False
    if not any("." in text for row in table.rows for text in row):
        reading.doubts.append(
            f"line {table.lines[0]} counts 0, 1, 2 and was taken for a header; delete it if it "
            "is one, or write its 0 as 0.0 if it is data"
        )
    return True
