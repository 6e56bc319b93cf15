"""Detecting the form of a table: one matrix, a series of snapshots or a list of flows.

Both public readers decide in `_detect`, by three rules in this order:

1. Headings or labels that name flows or snapshots settle it.
2. A table that parses as a square matrix is one, with a warning if another form fits too.
3. Otherwise the number of columns and what they hold decide, or the table is refused.
"""

import csv
import re
from dataclasses import replace
from math import isqrt

import numpy as np

from ...model.checks import MAX_PORTS, Array
from ..context import USE_READ_TRACE, ReadContext
from ..matrices import TrafficMatrices
from ..ports import WHOLE_NUMBER, port_name
from .cells import is_number
from .flow_tables import read_flows
from .headings import (
    ROLES,
    candidate_columns,
    columns_headed,
    has_arrow,
    is_flow_header,
    is_header_ending_in_number,
)
from .matrix_tables import parse_matrix
from .series_tables import PICK_COLUMNS, read_series, read_stacked
from .tables import Table, Text

USE_READ_TRAFFIC = "use read_traffic, or --arrival-rates"


def read_table(file: Text, context: ReadContext) -> TrafficMatrices:
    """Reads a table in the form that the user stated, or else in the one that is detected."""
    if context.form == "matrix":
        context.refuse_both_ways()
        return parse_matrix(file.text(), context)
    table = Table(file, context.headings, flows=context.form == "flows")
    found = context.form or _detect(table, context, wants_matrix=False)
    if found == "flows":
        return read_flows(table, context, declared=_declares_flows(table))
    context.refuse_both_ways()
    if isinstance(found, TrafficMatrices):
        return found
    if found == "stacked":
        return read_stacked(table, context)
    return read_series(table, context, declared=not context.form and _declares_series(table))


def read_table_as_matrix(file: Text, context: ReadContext) -> TrafficMatrices:
    """Reads a table that must be one matrix, and refuses one that is detected as another form."""
    try:
        table = Table(file)
    except (ValueError, csv.Error):
        return parse_matrix(file.text(), context)  # which reads it, or has the better error
    found = _detect(table, context, wants_matrix=True)
    if isinstance(found, TrafficMatrices):
        return found
    kind = "a list of flows" if found == "flows" else "a series of snapshots"
    raise ValueError(f"holds {kind}, not a matrix; {USE_READ_TRAFFIC}")


def _detect(table: Table, context: ReadContext, wants_matrix: bool) -> str | TrafficMatrices:
    """The form, "flows" or "series", or else the matrix, since only parsing one recognises it."""
    if _declares_flows(table):
        return "flows"
    if _declares_series(table):
        return "series"
    attempt = replace(context, warnings=[])  # a failed attempt must leave no warnings
    try:
        matrix = parse_matrix(table.file.text(), attempt)
    except ValueError as error:
        if not wants_matrix:
            return _form_of_non_matrix(table, error)
        other_fits = _may_be_flows(table) or (
            table.snapshot_columns() and len(table.rows) != table.width
        )
        if other_fits and not _is_labelled_square(table):
            raise ValueError(
                f"{error}. If it holds snapshots or flows, {USE_READ_TRAFFIC}"
            ) from None
        raise
    context.warnings.extend(attempt.warnings)
    _warn_if_other_form_fits(matrix.rates[0], table, context, wants_matrix)
    return matrix


def _declares_flows(table: Table) -> bool:
    """Whether the header names the columns of a list of flows."""
    # Single letters, such as i, j, k, may as well head the columns of a matrix.
    single_letters = len(table.rows) == table.width and all(len(text) == 1 for text in table.header)
    if is_header_ending_in_number(table.header) and len(table.header) == table.width:
        return True
    if single_letters or table.header_matches_row_labels or not is_flow_header(table.header):
        return False
    # A matrix's title, such as "from row to column", can look like a header of flows.
    known = {k for role in ROLES for k in candidate_columns(table.header, role)}
    others = [text for k, text in enumerate(table.header) if text and k not in known]
    is_prose = len(others) > 1 or not all(re.search(r"\w", text) for text in others)
    if table.delimiter == " " and is_prose and abs(len(table.rows) - table.width) <= 1:
        return False
    if len(table.header) == table.width:
        return True
    return len(table.header) == table.width - 1 and bool(candidate_columns(table.header, "amount"))


def _declares_series(table: Table) -> bool:
    """Whether pairs of ports as labels, or a first column of times, mark a series."""
    if table.header_matches_row_labels:
        return False
    # 1/1, 1/2, 2/1 and 2/2 may as well be the ports of a matrix, if the table is square.
    if table.has_pair_rows and (table.declares_pair_rows or len(table.rows) != table.width - 1):
        return True
    if across := table.pair_columns:
        is_square = len(table.rows) == len(across)
        if has_arrow(table.full_header[across[0]]) or not is_square:
            return True
    if not (table.starts_with_time and table.snapshot_columns().start):
        return False
    if len(table.header) not in (0, table.width):
        return False
    if len(table.rows) != table.width - 1:
        return True
    # The shape also fits a labelled matrix, where 1/0/10 or 't' may name a port. So it takes
    # an unmistakable date or heading.
    dated = table.has_times(0) and re.search(r"\d{4}|:", table.rows[0][0])
    headed = columns_headed(table.header[:1], "time") and len(table.header[0]) > 1
    return bool(dated or headed)


def _may_be_flows(table: Table) -> bool:
    """Whether there are three or four columns, with ports where flows would have them."""
    if table.width not in (3, 4):
        return False
    has_names = [table.has_names(k) for k in range(table.width)]
    ports = [has_names[k] or _has_port_numbers(table, k) for k in range(table.width)]
    if table.width == 3:
        return ports[0] and ports[1]
    timed = not is_number(table.rows[0][0]) or table.rises(0, strictly=False)
    return (timed and ports[1] and ports[2]) or (
        ports[0] and ports[1] and (has_names[0] or table.has_times(2) or table.has_times(3))
    )


def _has_port_numbers(table: Table, k: int) -> bool:
    names = [port_name(text) for text in table.column(k)]
    return all(WHOLE_NUMBER.fullmatch(name) and int(name) <= MAX_PORTS for name in names)


def _is_labelled_square(table: Table) -> bool:
    """Whether the labels and the shape are a matrix's, whatever is wrong with its cells."""
    if table.header_matches_row_labels:
        return True
    if len(table.rows) != table.width - 1 or table.width < 2 or table.has_names(1):
        return False
    if table.header[:1] == [""] and len(table.header) == table.width:
        return table.has_names(0) or table.header[1:] == table.column(0) != ["0", "1", "2"]
    others = any(table.has_names(k) or table.has_times(k) for k in range(1, table.width))
    return table.width > 3 and table.has_names(0) and not others


def _form_of_non_matrix(table: Table, matrix_error: ValueError) -> str:
    """The form, "flows" or "series", of a table that failed to parse as a matrix.

    Raises `matrix_error` if it is most likely a matrix with a mistake, and asks the user to choose
    if both forms fit, or neither.
    """
    if table.count:
        raise table.count.error(
            "a single number stands above the table. If it counts the flows below, name their "
            "columns, as in columns={'source': 0, 'target': 1, 'amount': 2} (--columns "
            "source=0,target=1,amount=2); otherwise delete it. If the flows have times, you can "
            f"also {USE_READ_TRACE}"
        )
    if _is_labelled_square(table):
        raise matrix_error
    flows, columns = _may_be_flows(table), table.snapshot_columns()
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
    if abs(len(table.rows) - table.width) <= 1 and not table.has_times(0):
        raise matrix_error  # nearly square
    raise ValueError(
        f"its lines of {table.width} cells are neither snapshots (n² numbers, perhaps after a "
        "time) nor flows (two ports and an amount). For snapshots among other numbers, "
        f"{PICK_COLUMNS}; for flows, name theirs with columns=; for matrices one under another, "
        f"say form='stacked'. As one matrix: {matrix_error}"
    )


def _warn_if_other_form_fits(
    matrix: Array, table: Table, context: ReadContext, wants_matrix: bool
) -> None:
    """Warns if a table that was read as a matrix could also be flows or a series.

    If the caller asked for a matrix, it takes stronger evidence than the shape alone.
    """
    n = len(matrix)
    if (
        _may_be_flows(table)
        and len(table.rows) > 1
        and table.rows[0][0][:1].isdigit()
        and not table.has_names(0)
    ):
        # As flows, the columns of ports would be whole numbers with none left out.
        ports = {text for row in table.rows for text in row[-3:-1]}
        numbered = any(ports == set(map(str, range(k, k + len(ports)))) for k in (0, 1))
        amount_is_no_port = any(row[-1] not in ports for row in table.rows)
        distinct = len({tuple(row[:-1]) for row in table.rows}) == len(table.rows)
        labelled = table.header[:1] == [""] and table.width == n + 1
        if numbered and distinct and not labelled and (amount_is_no_port or not wants_matrix):
            _warn_of_form(n, "flows", f"{len(table.rows)} flows", context)
    if table.header_matches_row_labels:
        return
    if table.has_pair_rows or table.pair_columns:
        _warn_of_form(n, "series", "snapshots, labelled by pairs of ports", context)
    elif n > 4 and isqrt(n - 1) ** 2 == n - 1 and (np.diff(matrix[:, 0]) == 1).all():
        _warn_of_form(n, "series", f"{n} numbered snapshots of {isqrt(n)} ports", context)
    else:
        warn_if_series_fits(
            matrix, context, suspect=table.starts_with_time or (not wants_matrix and n > 4)
        )


def warn_if_series_fits(matrix: Array, context: ReadContext, suspect: bool) -> None:
    """Warns that a k²×k² matrix may be k² snapshots of k ports, one on each row.

    It does so if every such snapshot would have an empty diagonal, or if the caller has its own
    reason to `suspect` it.
    """
    n, ports = len(matrix), isqrt(len(matrix))
    if ports > 1 and ports**2 == n:
        empty_diagonals = matrix.any() and not matrix[:, :: ports + 1].any()
        if empty_diagonals or suspect:
            _warn_of_form(n, "series", f"{n} snapshots of {ports} ports", context)


def _warn_of_form(n: int, form: str, other: str, context: ReadContext) -> None:
    context.warnings.append(
        f"read as one {n}-port matrix, but it may be {other}; choose with read_traffic's "
        f"form='matrix' or form={form!r} (--form)"
    )
