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
from ..context import Reading
from ..matrices import Contents
from ..ports import WHOLE, port_name
from .cells import is_number
from .flow_tables import read_flows
from .headings import ROLES, candidates, has_arrow, heads_flows, heads_unnamed_amount, named
from .matrix_tables import parse_matrix
from .series_tables import PICK, read_series, read_stacked
from .tables import Table, Text

POINTER = "use read_traffic, or --arrival-rates"


def read_table(file: Text, reading: Reading) -> Contents:
    """Reads a table in the form that the user stated, or else in the one that is detected."""
    if reading.form == "matrix":
        reading.refuse_both_ways()
        return parse_matrix(file.text(), reading)
    table = Table(file, reading.headings)
    found = reading.form or _detect(table, reading, wants_matrix=False)
    if found == "flows":
        return read_flows(table, reading, declared=_declares_flows(table))
    reading.refuse_both_ways()
    if isinstance(found, Contents):
        return found
    if found == "stacked":
        return read_stacked(table, reading)
    return read_series(table, reading, declared=not reading.form and _declares_series(table))


def read_table_as_matrix(file: Text, reading: Reading) -> Contents:
    """Reads a table that must be one matrix, and refuses one that is detected as another form."""
    try:
        table = Table(file)
    except (ValueError, csv.Error):
        return parse_matrix(file.text(), reading)  # which reads it, or has the better error
    found = _detect(table, reading, wants_matrix=True)
    if isinstance(found, Contents):
        return found
    kind = "a list of flows" if found == "flows" else "a series of snapshots"
    raise ValueError(f"holds {kind}, not a matrix; {POINTER}")


def _detect(table: Table, reading: Reading, wants_matrix: bool) -> str | Contents:
    """The form, "flows" or "series", or else the matrix, since only parsing one recognises it."""
    if _declares_flows(table):
        return "flows"
    if _declares_series(table):
        return "series"
    attempt = replace(reading, doubts=[])  # a failed attempt must leave no warnings
    try:
        matrix = parse_matrix(table.file.text(), attempt)
    except ValueError as error:
        if not wants_matrix:
            return _other_form(table, error)
        if _may_be_flows(table) or (table.numbers() and len(table.rows) != table.width):
            raise ValueError(
                f"looks like snapshots or flows; for those, {POINTER}. As one matrix: {error}"
            ) from None
        raise
    reading.doubts.extend(attempt.doubts)
    _doubt_matrix(matrix.rates[0], table, reading, wants_matrix)
    return matrix


def _declares_flows(table: Table) -> bool:
    # Single letters, such as i, j, k, may as well head the columns of a matrix.
    lettered = len(table.rows) == table.width and all(len(text) == 1 for text in table.header)
    if heads_unnamed_amount(table.header) and len(table.header) == table.width:
        return True
    if lettered or table.names_ports or not heads_flows(table.header):
        return False
    # So may a title, such as "from row to column", whose words have no part in a flow.
    known = {k for role in ROLES for k in candidates(table.header, role)}
    others = [text for k, text in enumerate(table.header) if text and k not in known]
    is_prose = len(others) > 1 or not all(re.search(r"\w", text) for text in others)
    if table.delimiter == " " and is_prose and abs(len(table.rows) - table.width) <= 1:
        return False
    if len(table.header) == table.width:
        return True
    return len(table.header) == table.width - 1 and bool(candidates(table.header, "amount"))


def _declares_series(table: Table) -> bool:
    if table.names_ports:
        return False
    # 1/1, 1/2, 2/1 and 2/2 may as well be the ports of a matrix, if the table is square.
    if table.pairs_down and (table.declares_pairs_down or len(table.rows) != table.width - 1):
        return True
    if across := table.pairs_across:
        is_square = len(table.rows) == len(across)
        if has_arrow(table.full_header[across[0]]) or not is_square:
            return True
    if not (table.is_timed and table.numbers().start):
        return False
    if len(table.header) not in (0, table.width):
        return False
    if len(table.rows) != table.width - 1:
        return True
    # As many snapshots as a matrix has rows, where 1/0/10 may be a port and t anything.
    dated = table.has_clock(0) and re.search(r"\d{4}|:", table.rows[0][0])
    headed = named(table.header[:1], "time") and len(table.header[0]) > 1
    return bool(dated or headed)


def _may_be_flows(table: Table) -> bool:
    if table.width not in (3, 4):
        return False
    worded = [table.has_names(k) for k in range(table.width)]
    ports = [worded[k] or _has_port_numbers(table, k) for k in range(table.width)]
    if table.width == 3:
        return ports[0] and ports[1]
    timed = not is_number(table.rows[0][0]) or table.rises(0, strictly=False)
    return (timed and ports[1] and ports[2]) or (
        ports[0] and ports[1] and (worded[0] or table.has_clock(2) or table.has_clock(3))
    )


def _has_port_numbers(table: Table, k: int) -> bool:
    names = [port_name(text) for text in table.column(k)]
    return all(WHOLE.fullmatch(name) and int(name) <= MAX_PORTS for name in names)


def _other_form(table: Table, as_matrix: ValueError) -> str:
    """The form of a table that is no matrix, unless it is most likely a faulty one."""
    has_corner = table.header[:1] == [""] and len(table.header) == table.width
    is_labelled_square = has_corner and len(table.rows) == table.width - 1
    if table.names_ports or (is_labelled_square and table.has_names(0) and not table.has_names(1)):
        raise as_matrix
    flows, columns = _may_be_flows(table), table.numbers()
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
    if abs(len(table.rows) - table.width) <= 1 and not table.has_clock(0):
        raise as_matrix  # nearly square
    raise ValueError(
        f"its lines of {table.width} cells are neither snapshots (n² numbers, perhaps after a "
        "time) nor flows (two ports and an amount). For snapshots among other numbers, "
        f"{PICK}; for flows, name theirs with columns=; for matrices one under another, say "
        f"form='stacked'. As one matrix: {as_matrix}"
    )


def _doubt_matrix(matrix: Array, table: Table, reading: Reading, wants_matrix: bool) -> None:
    """Notes another form that fits. Where a matrix was asked for, the numbers must suggest it."""
    n = len(matrix)
    if _may_be_flows(table) and len(table.rows) > 1 and table.rows[0][0][:1].isdigit():
        # As flows, the columns of ports would be whole numbers with none left out.
        ends = {text for row in table.rows for text in row[-3:-1]}
        numbered = any(ends == set(map(str, range(k, k + len(ends)))) for k in (0, 1))
        unlike = any(row[-1] not in ends for row in table.rows)
        distinct = len({tuple(row[:-1]) for row in table.rows}) == len(table.rows)
        labelled = table.header[:1] == [""] and table.width == n + 1
        if numbered and distinct and not labelled and (unlike or not wants_matrix):
            _doubt_form(n, "flows", f"{len(table.rows)} flows", reading)
    if table.names_ports:
        return
    if table.pairs_down or table.pairs_across:
        _doubt_form(n, "series", "snapshots, labelled by pairs of ports", reading)
    elif n > 4 and isqrt(n - 1) ** 2 == n - 1 and (np.diff(matrix[:, 0]) == 1).all():
        _doubt_form(n, "series", f"{n} numbered snapshots of {isqrt(n)} ports", reading)
    else:
        warn_if_series_fits(matrix, reading, suspect=table.is_timed or (not wants_matrix and n > 4))


def warn_if_series_fits(matrix: Array, reading: Reading, suspect: bool) -> None:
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
