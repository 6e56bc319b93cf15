"""Tables with a flow and its time on each line, read exactly and in one pass, for a trace."""

import re
from array import array
from collections.abc import Iterator, Mapping
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..context import ReadContext
from ..flows import warn_of_odd_names
from ..ports import Names, abbreviated
from ..times import NUMBER, exact_times
from ..traces import ExactNumbers, TimedFlows, check_flow_count
from .cells import Cell, cell_value, clean_cell, decimal_mark, is_number, without_thousands
from .flow_tables import (
    FlowColumns,
    checked_port,
    chosen_columns,
    columns_by_heading,
    refuse_flow_as_header,
)
from .headings import columns_headed, is_flow_header, is_start_time, mentions_time
from .tables import Table, Text

_NAME_TIME = "columns={'time': ...} (--columns time=...)"


class _Column(NamedTuple):
    """The texts of a whole column, with their places for error messages."""

    texts: list[str]
    lines: "array[int]"
    number: int

    def cell(self, k: int) -> Cell:
        return Cell(self.texts[k], self.lines[k], self.number)

    def marked_cells(self) -> Iterator[Cell]:
        return (self.cell(k) for k, text in enumerate(self.texts) if "." in text or "," in text)


def read_timed_flows(file: Text, context: ReadContext) -> TimedFlows:
    """Reads a flow from each line. Headings or `columns` must give all four roles."""
    table = Table(file, context.headings, flows=True)
    columns = _find_columns(table, context)
    hosts, ends, amounts, times = _read_cells(table, columns)
    if not is_flow_header(table.full_header):
        refuse_flow_as_header(table, hosts)
    warn_of_odd_names(hosts, context.warnings)
    are_numbers = is_number(times.texts[0])
    marked = (amounts, times) if are_numbers else (amounts,)
    cells = (cell for column in marked for cell in column.marked_cells())
    mark = decimal_mark(cells, table.delimiter, context)
    return TimedFlows(
        hosts,
        ends[0::2],
        ends[1::2],
        _whole_numbers(amounts) or _amounts(amounts, mark),
        _whole_numbers(times) or _times(times, mark, context),
        form="flows",
        columns=columns.described(table),
        time_unit="" if are_numbers else "s",
    )


def _find_columns(table: Table, context: ReadContext) -> FlowColumns:
    """Each role's column. Files of flows agree on no order, so position alone decides nothing."""
    header = table.full_header
    chosen = chosen_columns(table, context.columns) if isinstance(context.columns, Mapping) else {}
    if table.width < 4 or chosen.get("time") == []:
        found = "time=None" if table.width >= 4 else f"lines of {table.width} cells"
        raise ValueError(
            f"the flows have no times: a trace needs a source, a target, an amount and a time on "
            f"each line, and found {found}. Flows without times are a matrix of rates, for "
            "read_traffic (--arrival-rates)"
        )
    missing = [role for role in ("source", "target", "amount", "time") if role not in chosen]
    if missing and not header:
        raise ValueError(
            f"has no header, and no column is given for: {', '.join(missing)}. Line "
            f"{table.line_numbers[0]} reads {abbreviated(table.rows[0], 8)}. Give the positions "
            "from 0, as in columns={'source': 0, 'target': 1, 'amount': 2, 'time': 3} (--columns "
            "source=0,target=1,amount=2,time=3)"
        )
    if "time" not in chosen:
        taken = {k for indices in chosen.values() for k in indices}
        free = ["" if k in taken else text for k, text in enumerate(header)]
        if starts := [k for k, text in enumerate(free) if is_start_time(text)]:
            chosen["time"] = sorted({*starts, *set(columns_headed(free, "time")) - _letters(free)})
    columns = columns_by_heading(table, chosen, context)
    if not columns.times:
        maybe = [table.column_name(k) for k, text in enumerate(header) if mentions_time(text)]
        raise ValueError(
            "the flows have no times: no column is headed 'time' or 'start'. If "
            f"{' or '.join(maybe[:3]) or 'one'} holds them, name it with {_NAME_TIME}. Flows "
            "without times are a matrix of rates, for read_traffic (--arrival-rates)"
        )
    is_date_and_clock = len(columns.times) == 2 and all(map(table.has_times, columns.times))
    if len(columns.times) > 1 and not is_date_and_clock:
        raise ValueError(
            f"{' or '.join(map(table.column_name, columns.times[:6]))} could be the flows' time; "
            f"choose with {_NAME_TIME}"
        )
    return columns


def _letters(header: list[str]) -> set[int]:
    """The columns headed by one letter. Beside 'start', a 't' is the target."""
    return {k for k, text in enumerate(header) if len(text) == 1}


def _read_cells(table: Table, columns: FlowColumns) -> tuple[Names, np.ndarray, _Column, _Column]:
    """The hosts, each flow's source and target as positions among them, the amounts and times."""
    source, target, amount, (time, *clock) = columns
    hosts: dict[str, int] = {}
    spellings: dict[str, int] = {}
    ends, lines = array("i"), array("i")
    amounts, times = [], []
    for number, texts in table.all_rows():
        for k in (source, target):
            if (host := spellings.get(texts[k])) is None:
                if not (name := checked_port(texts[k])):
                    raise Cell(texts[k], number, table.margin + k + 1).error(
                        f"{texts[k]!r:.40} is no host; write a name, or a whole number from 0"
                    )
                host = spellings[texts[k]] = hosts.setdefault(name, len(hosts))
            ends.append(host)
        lines.append(number)
        amounts.append(texts[amount])
        times.append(" ".join(texts[k].strip() for k in columns.times) if clock else texts[time])
        check_flow_count(len(lines))
    if not lines:
        raise ValueError("lists no flows")
    table.check_count(len(lines))
    return (
        tuple(hosts),
        np.frombuffer(ends, dtype=np.intc),
        _Column(_cleaned(amounts), lines, table.margin + amount + 1),
        _Column(_cleaned(times), lines, table.margin + time + 1),
    )


def _cleaned(texts: list[str]) -> list[str]:
    return list(map(clean_cell, texts)) if re.search(r"[^0-9.,]", "".join(texts)) else texts


def _whole_numbers(column: _Column) -> ExactNumbers | None:
    """The fast path for a column of nothing but digits."""
    texts, joined = column.texts, "".join(column.texts)
    if joined.isascii() and joined.isdigit() and all(texts) and max(map(len, texts)) <= 40:
        return ExactNumbers(np.fromiter(map(int, texts), object, len(texts)), Fraction(1))
    return None


def _amounts(column: _Column, mark: str) -> ExactNumbers:
    values = []
    for k, text in enumerate(without_thousands(column.texts, mark)):
        plain = text.replace(mark, ".")
        if not NUMBER.fullmatch(plain) or plain[0] == "-" or (mark == "," and "." in text):
            cell_value(column.cell(k), mark)  # which names all faults but two
            if not NUMBER.fullmatch(plain) or Decimal(plain) < 0:
                raise column.cell(k).error(
                    f"{text!r:.40} is past the limit of 40 digits, and 2 in the exponent; round it"
                )
        values.append(Decimal(plain))
    return ExactNumbers.of(values)


def _times(column: _Column, mark: str, context: ReadContext) -> ExactNumbers:
    texts = without_thousands(column.texts, mark)
    if times := exact_times(texts, context.warnings, mark):
        return ExactNumbers.of(times)
    k = next(k for k, text in enumerate(texts) if not exact_times([texts[0], text], [], mark))
    fault = "is no time" if k == 0 else f"is not a time like the first, {texts[0]!r:.40}"
    raise column.cell(k).error(
        f"{texts[k]!r:.40} {fault}; write all times as plain numbers, as ISO 8601 dates such as "
        "2024-01-31T09:00:00, or as times of day"
    )
