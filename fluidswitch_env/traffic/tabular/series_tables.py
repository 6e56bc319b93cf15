"""Tables of snapshots: one on each line, one in each column, or one under another."""

import re
from array import array
from itertools import islice, pairwise
from math import isqrt

import numpy as np

from ...model.checks import MAX_PORTS, Array
from ..context import MAX_NUMBERS, USE_READ_TRACE, ReadContext, check_array_size, selected_columns
from ..matrices import TrafficMatrices
from ..ports import TOTAL_LABEL, WHOLE_NUMBER, names_from_labels, port_name
from .cells import clean_cell, row_values
from .headings import Pairs, has_arrow, read_pairs
from .tables import Table

_SHORT_LINE = 16  # up to this many numbers, a line is as likely a matrix's row as a snapshot
_DWARFS = 100  # times the highest number of a port
PICK_COLUMNS = "pick the columns of one with columns=slice(0, None, 5) or the like (--columns 0::5)"


def read_series(table: Table, context: ReadContext, declared: bool) -> TrafficMatrices:
    """Reads a snapshot from each line, or from each column if the rows are labelled by pairs.

    `declared` is whether the table's own labels mark it as a series, which spares some warnings.
    """
    if table.has_pair_rows and context.columns is None:
        return _read_pair_rows(table, range(1, table.width), context)
    if isinstance(context.columns, slice):
        columns = selected_columns(context.columns, table.width)
        if table.has_pair_rows:
            return _read_pair_rows(table, columns, context)
    else:
        columns = table.pair_columns or table.snapshot_columns()
    labels = [table.full_header[k] for k in columns] if table.full_header else []
    pairs = read_pairs(labels)
    n = len(pairs.ports) if pairs else isqrt(len(columns))
    if not pairs and any(map(has_arrow, labels)):
        raise ValueError(f"only some columns are headed by a pair of ports; {PICK_COLUMNS}")
    if not pairs and context.columns is not None and n * n != len(columns):
        raise ValueError(f"columns: picks {len(columns)} of {table.width}, but a snapshot has n²")
    if not columns:
        raise ValueError(
            f"line {table.line_numbers[0]} has {table.width} cells, but a snapshot has n² numbers, "
            f"after at most two columns of times or rising indices; {PICK_COLUMNS}"
        )
    header_rows = _has_pandas_header(table, context)
    count = table.count_rows(MAX_NUMBERS // n**2 + 2) - header_rows
    check_array_size(count, n)
    values = _values(table, columns, context, skip=header_rows)
    if context.form is None and context.columns is None and not pairs:
        _warn_if_not_series(table, values, header_rows, declared, context)
    used = table.column_span(columns)
    if pairs:
        return TrafficMatrices(
            _to_matrices(values, pairs), "series", f"{used}, by heading", pairs.ports
        )
    return TrafficMatrices(values.reshape(-1, n, n), "series", f"{used}, row by row")


def read_stacked(table: Table, context: ReadContext) -> TrafficMatrices:
    """Reads n×n matrices that stand one under another."""
    columns = range(table.width)
    if isinstance(context.columns, slice):
        columns = selected_columns(context.columns, table.width)
    n = len(columns)
    count = table.count_rows(MAX_NUMBERS // n + n + 1)
    header_rows = count % n == 1 and _has_pandas_header(table, context)
    check_array_size(count // n, n)
    if (count - header_rows) % n:
        raise ValueError(
            f"{count} lines of {n} cells are no whole number of {n}×{n} matrices; if some columns "
            "are labels, pick the others, as in columns=slice(1, None) (--columns 1:)"
        )
    values = _values(table, columns, context, skip=header_rows)
    ports = names_from_labels(
        [], [table.full_header[k] for k in columns] if table.full_header else []
    )
    return TrafficMatrices(
        values.reshape(-1, n, n), "stacked matrices", table.column_span(columns), ports
    )


def _read_pair_rows(table: Table, columns: range, context: ReadContext) -> TrafficMatrices:
    """Reads a table with a line for each pair of ports and a column for each snapshot."""
    header = table.full_header
    if header and (sums := [header[k] for k in columns if TOTAL_LABEL.fullmatch(header[k])]):
        raise ValueError(f"the column {sums[0]!r} holds sums; delete it, or pick with columns=")
    labels = [clean_cell(texts[0]) for _, texts in islice(table.all_rows(), MAX_PORTS**2 + 1)]
    pairs = read_pairs(labels)
    if pairs is None:
        raise ValueError("only some lines start with a pair of ports; write each as in a->b")
    check_array_size(len(columns), len(pairs.ports))
    values = _values(table, columns, context, check_times=False).T
    used = f"a pair on each line, and a snapshot in each of {table.column_span(columns)}"
    return TrafficMatrices(_to_matrices(values, pairs), "series", used, pairs.ports)


def _to_matrices(values: Array, pairs: Pairs) -> Array:
    """Turns rows with a value for each pair into matrices, with 0 for pairs not listed."""
    n = len(pairs.ports)
    rates = np.zeros((len(values), n * n))
    rates[:, pairs.indices] = values
    return rates.reshape(-1, n, n)


def _values(
    table: Table, columns: range, context: ReadContext, skip: int = 0, check_times: bool = True
) -> Array:
    """The numbers in these columns, with a row for each line."""
    mark = table.find_decimal_mark(columns, context)
    front = columns.start if check_times else 0
    values = array("d")
    for number, texts in islice(table.all_rows(), skip, None):
        for stamp in texts[:front]:
            is_stamp = context.columns is not None or re.search(r"\d", stamp)
            if not is_stamp or TOTAL_LABEL.fullmatch(stamp):
                raise ValueError(
                    f"line {number}: {stamp!r:.40} is no time or index; delete the line if it "
                    "holds sums"
                )
        cells = texts[columns.start : columns.stop : columns.step]
        first = table.margin + columns.start + 1
        values.fromlist(row_values(cells, number, first, mark, columns.step))
    return np.frombuffer(values).reshape(-1, len(columns))


def _warn_if_not_series(
    table: Table, values: Array, header_rows: bool, declared: bool, context: ReadContext
) -> None:
    """Warns or raises if the lines may be a faulty matrix, stacked matrices or a header."""
    count, width = values.shape
    gaps = [
        k
        for k, (a, b) in enumerate(pairwise(table.line_numbers[header_rows:]), start=1)
        if b > a + 1
    ]
    if gaps and all(k % width == 0 for k in gaps):
        raise ValueError(
            f"blocks of {width} lines may be matrices, one below the other; say form='stacked' if "
            "they are, or form='series' if each line is a snapshot (--form)"
        )
    n = isqrt(width)
    grids = ([f"{i}{j}" for i in range(k, k + n) for j in range(k, k + n)] for k in (0, 1))
    if table.rows[0][-width:] in grids:
        context.warnings.append(
            f"line {table.line_numbers[0]} was taken for a snapshot, but may be a header of pairs; "
            "write those as in 1->2, or say form='series' (--form series) if it is data"
        )
    if not (declared and table.header):
        _warn_if_flows_fit(table, values, header_rows, context)
    if declared:
        return
    if 1 in (abs(count - width), abs(count + header_rows - width)):
        context.warnings.append(
            f"read as {count} snapshots, but it may be a {width}-port matrix with a row too "
            "many or too few; say form='series' (--form series) if they are snapshots"
        )
    elif count % width == 0 and width == table.width:
        # Ports seldom send to themselves, so an empty diagonal speaks for its own form.
        as_series = not values[:, :: n + 1].any()
        as_stacked = not values.reshape(-1, width**2)[:, :: width + 1].any()
        if as_stacked or (width <= _SHORT_LINE and not as_series):
            context.warnings.append(
                f"read as {count} snapshots of {n} ports, but it may be "
                f"{count // width} stacked matrices of {width} ports; choose with form='series' "
                "or form='stacked' (--form)"
            )


def _warn_if_flows_fit(
    table: Table, values: Array, header_rows: bool, context: ReadContext
) -> None:
    """Warns if two neighbouring columns of a short series could be the ports of flows.

    Ports seldom send to themselves, so an empty diagonal speaks for a series. With more than two
    ports it also takes a column that dwarfs those two, as sizes and times do.
    """
    count, width = values.shape
    n = isqrt(width)
    if width > _SHORT_LINE or not values[:, :: n + 1].any():
        return
    # A first column that numbers the lines is tried last.
    starts = range(table.width - 1)
    for k in sorted(starts, key=lambda k: table.rises(k, strictly=True)):
        pairs = [(port_name(row[k]), port_name(row[k + 1])) for row in table.rows[header_rows:]]
        if 2 * sum(a != b for a, b in pairs) <= len(pairs) or len(set(pairs)) == 1:
            continue
        names = {name for pair in pairs for name in pair}
        if all(map(WHOLE_NUMBER.fullmatch, names)):
            fits = n == 2 or values.mean(axis=0).max() > _DWARFS * max(map(int, names))
        else:
            fits = table.has_names(k) and table.has_names(k + 1)
        if fits:
            context.warnings.append(
                f"read as {count} snapshots of {n} ports, but it looks like a list of flows, with "
                f"ports in columns such as {k} and {k + 1}. To read it so, name its columns, "
                f"as in columns={{'source': {k}, 'target': {k + 1}, 'amount': ...}} (--columns "
                f"source={k},target={k + 1},amount=...); if it is a series, say form='series' "
                f"(--form series). If they are flows with times, you can also {USE_READ_TRACE}"
            )
            return


def _has_pandas_header(table: Table, context: ReadContext) -> bool:
    """Whether the first line is pandas' header: 0, 1, 2…"""
    if table.header or len(table.rows) < 2 or table.rows[0] != list(map(str, range(table.width))):
        return False
    if not any("." in text for row in table.rows for text in row):
        context.warnings.append(
            f"line {table.line_numbers[0]} counts 0, 1, 2 and was taken for a header; delete it if "
            "it is one, or write its 0 as 0.0 if it is data"
        )
    return True
