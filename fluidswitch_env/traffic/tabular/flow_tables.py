"""Tables with a flow on each line: which column is which, and reading them."""

import re
from collections.abc import Container, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from ...model.checks import MAX_PORTS
from ..context import ReadContext
from ..flows import Flows
from ..matrices import TrafficMatrices
from ..ports import abbreviated, port_name
from .cells import clean_cell, is_number, row_values
from .headings import (
    candidate_columns,
    columns_headed,
    columns_mentioning,
    is_flow_header,
    is_id,
    is_identifier,
    is_plain_port,
    match_each_other,
    mentions_time,
    without_note,
)
from .tables import Table

_NAME_COLUMNS = (
    "name them by heading or by position from 0, as in columns={'source': 0, 'target': 1, "
    "'amount': 2} (--columns source=0,target=1,amount=2), perhaps with 'time'"
)
_COUNT = re.compile(r"(packet|pkt|byte)s?[ _-]?number|tx", re.IGNORECASE)
_OF_A_FLOW = re.compile(r"^(?i:flow|demand)([ _.-]+|(?=[A-Z][a-z]))")
_MISSING = re.compile(r"#.*[!?a]|n/a|(?-i:nan|NaN)|null|none|<na>", re.IGNORECASE)


class FlowColumns(NamedTuple):
    source: int
    target: int
    amount: int
    times: tuple[int, ...] = ()

    def described(self, table: Table) -> str:
        roles = [("source", self.source), ("target", self.target), ("amount", self.amount)]
        roles += [("time", k) for k in self.times]
        return ", ".join(f"{role} = {table.column_name(k)}" for role, k in roles)


def read_flows(table: Table, context: ReadContext, declared: bool) -> TrafficMatrices:
    """Reads a flow from each line. `declared` is whether the header names flows' columns."""
    header = table.full_header
    if context.columns == {"time": None} and not is_flow_header(header):
        columns = _columns_by_position(table, context)._replace(times=())
    elif isinstance(context.columns, Mapping):
        columns = columns_by_heading(table, chosen_columns(table, context.columns), context)
    elif is_flow_header(header):
        columns = columns_by_heading(table, {}, context)
    else:
        table.refuse_empty_columns()
        columns = _columns_by_position(table, context)
    source, target, amount, times = columns
    mark = table.find_decimal_mark(range(amount, amount + 1), context)
    table.check_count()
    flows = Flows()
    name = lru_cache(4 * MAX_PORTS)(checked_port)
    for number, texts in table.all_rows():
        [value] = row_values([texts[amount]], number, table.margin + amount + 1, mark)
        time = " ".join(texts[k].strip() for k in times)
        ports = name(texts[source]), name(texts[target])
        if not all(ports) or (times and (not time or _MISSING.fullmatch(time))):
            raise ValueError(
                f"line {number}: a flow needs a source and a target, each a name or a whole "
                "number from 0, and its time if the others have one; found "
                f"{abbreviated([repr(texts[k]) for k in (source, target, *times)])}. Mend or "
                "delete it"
            )
        flows.add(number, *ports, value, time)
    if not declared:
        refuse_flow_as_header(table, flows.ports)
    unused = [k for k in range(table.width) if k not in (source, target, amount, *times)]
    unused = [k for k in unused if header and mentions_time(header[k])] or unused
    traffic = flows.snapshots(context, list(map(table.column_name, unused)), mark)
    return replace(traffic, columns=columns.described(table))


def refuse_flow_as_header(table: Table, ports: Container[str]) -> None:
    """Raises if what was taken for the header names a port, and so is a mistyped flow."""
    if any(not is_number(text) and text in ports for text in table.full_header):
        raise ValueError(
            f"the flow before line {table.line_numbers[0]} has no number as its amount"
        )


def chosen_columns(table: Table, choice: Mapping[str, str | int | None]) -> dict[str, list[int]]:
    """The positions of the columns that the user gave in `columns`, by role."""
    header, found = table.full_header, {}
    for role, column in choice.items():
        if isinstance(column, str):
            indices = [k for k, text in enumerate(header) if text == column]
            indices = indices or [
                k for k, text in enumerate(header) if text.lower() == column.lower()
            ]
            if len(indices) != 1:
                has = (
                    f"the headings are {abbreviated(header, 20)}"
                    if header
                    else "there is no header"
                )
                raise ValueError(
                    f"columns: {len(indices)} columns are headed {column!r}; {has}. "
                    "Give one of them, or a position from 0"
                )
        elif column is None:
            indices = []
        elif -table.width <= column < table.width:
            indices = [column % table.width]
        else:
            raise ValueError(f"columns: found {role} {column}; use 0 to {table.width - 1}")
        found[role] = indices
    taken = [k for indices in found.values() for k in indices]
    if len(set(taken)) < len(taken):
        raise ValueError("columns: one column has two roles; give each its own")
    return found


def columns_by_heading(
    table: Table, chosen: dict[str, list[int]], context: ReadContext
) -> FlowColumns:
    """Each role's column: the user's choice if there is one, or else by the headings."""
    taken = {k for indices in chosen.values() for k in indices}
    header = ["" if k in taken else text for k, text in enumerate(table.full_header)]
    sources = chosen.get("source", candidate_columns(header, "source"))
    targets = chosen.get("target", candidate_columns(header, "target"))
    spare_ports = {k for k in sources + targets if header and len(header[k]) > 1}
    if len(sources) > 1 or len(targets) > 1:
        sources, targets = _likeliest_ports(table.full_header, sources, targets, context)
    times = chosen.get("time", [k for k in columns_headed(header, "time") if k not in targets])
    free = [
        k
        for k, text in enumerate(header)
        if text and k not in (*sources, *targets, *columns_headed(header, "time"))
    ]
    rest = [k for k in free if not is_identifier(header[k])]
    amounts = chosen.get("amount") or candidate_columns(header, "amount")
    amounts = amounts or _possible_amounts(table, free, spare_ports, context)
    if "amount" not in chosen and len(amounts) == len(sources) == 1:
        [amount] = amounts
        numeric = [k for k in rest if k != amount and is_number(table.rows[0][k])]
        other_amounts = [k for k in numeric if k in columns_mentioning(header, "amount")]
        if header[amount].lower() in ("flow", "demand") and amount < sources[0] and numeric:
            amounts = [amount, *numeric]  # before the source, 'flow' may be only an ID
        elif header[amount].lower() == "flow" and other_amounts:
            amounts = [amount, *other_amounts]
        elif other_amounts:
            context.warnings.append(
                f"{header[amount]!r} was taken for the amount, and not "
                f"{header[other_amounts[0]]!r}; choose with columns={{'amount': ...}} (--columns "
                "amount=...)"
            )
    for role, indices in (("source", sources), ("target", targets), ("amount", amounts)):
        if len(indices) != 1:
            which = " or ".join(map(table.column_name, indices[:6])) or "no column"
            raise ValueError(
                f"cannot tell the columns of the flows: {which} could be the {role}; "
                f"{_NAME_COLUMNS}"
            )
    return FlowColumns(sources[0], targets[0], amounts[0], tuple(times))


def _likeliest_ports(
    header: list[str], sources: list[int], targets: list[int], context: ReadContext
) -> tuple[list[int], list[int]]:
    """Narrows several candidates to the first pair that match each other, plain headings first.

    Returns more than one of either if that does not decide.
    """

    def pairs(sources: list[int], targets: list[int]) -> list[tuple[int, int]]:
        return [(i, j) for i in sources for j in targets if match_each_other(header[i], header[j])]

    if len(targets) > 1:
        # 't' and 'v' are more often a time and a value.
        others = [k for k in targets if header[k].lower() not in ("t", "v")]
        letters = [j for _, j in pairs(sources, targets) if j not in others]
        has_whole = set(others) & set(columns_headed(header, "target"))
        targets = others if has_whole else sorted(others + letters)
    matching = pairs(sources, targets)
    plain = [[k for k in side if is_plain_port(header[k])] for side in (sources, targets)]
    whole = [
        [k for k in side if k in columns_headed(header, role)]
        for side, role in ((sources, "source"), (targets, "target"))
    ]
    found = pairs(*plain) or _only_pair(*plain) or matching or _only_pair(*whole)
    if not found:
        return sources, targets
    source, target = found[0]
    passed_over = [pair for pair in matching if pair != found[0]]
    if source not in plain[0]:
        passed_over += [(i, j) for i in sources for j in targets if i != source and j != target]
    if passed_over and (passed_over[0] < found[0] or source not in plain[0]):
        i, j = passed_over[0]
        context.warnings.append(
            f"{header[source]!r} and {header[target]!r} were taken for the ports, and not "
            f"{header[i]!r} and {header[j]!r}; choose with columns={{'source': ..., 'target': "
            "...} (--columns source=...,target=...)"
        )
    return [source], [target]


def _only_pair(sources: list[int], targets: list[int]) -> list[tuple[int, int]]:
    return [(sources[0], targets[0])] if len(sources) == len(targets) == 1 else []


def _possible_amounts(
    table: Table, free: list[int], spare_ports: set[int], context: ReadContext
) -> list[int]:
    """The columns without a role that could be the amount, where no heading names it.

    Labels come last, and so do `spare_ports`, whose headings fit a source or a target.
    """
    header = table.full_header
    free = [k for k in free if not is_id(header[k])]
    free = [k for k in free if any(map(is_number, table.column(k)))] or free
    likely = [
        k for k in free if k not in spare_ports and not is_identifier(without_note(header[k]))
    ]
    amounts = likely or free
    if len(amounts) == 1:
        _warn_if_no_amount(header[amounts[0]], context)
    return amounts


def _warn_if_no_amount(heading: str, context: ReadContext) -> None:
    """Warns if the only column that can be the amount is headed like a label, a time or a port."""
    name = without_note(heading)
    is_port = any(columns_mentioning([name], role) for role in ("source", "target"))
    is_other = is_identifier(name) or mentions_time(name) or is_port
    if is_other and not _COUNT.fullmatch(name):
        context.warnings.append(
            f"{heading!r:.40} was taken for the amount, as no other column can be, but may be "
            "something else; confirm it with columns={'amount': ...} (--columns amount=...)"
        )


def _columns_by_position(table: Table, context: ReadContext) -> FlowColumns:
    """Each role's column by the usual order. Raises if a heading contradicts that order."""
    header, columns = table.full_header, _usual_order(table)
    if columns is None:
        raise ValueError(f"cannot tell the columns of the flows; {_NAME_COLUMNS}")
    indices = {"source": [columns.source], "target": [columns.target], "amount": [columns.amount]}
    words = [_OF_A_FLOW.sub("", text) for text in header]  # 'flow_src' says no more than 'src'
    words = [text if len(text) > 1 else "" for text in words]
    if header and header[columns.amount].lower() == "tx":
        words[columns.amount] = ""  # what was sent, and not who sent it
    conflicts = [
        k
        for role, usual in (indices | {"time": list(columns.times)}).items()
        for k in candidate_columns(words, role)
        if k not in usual
    ]
    if header:
        conflicts += [columns.amount] if is_id(header[columns.amount]) else []
        _warn_if_no_amount(header[columns.amount], context)
        for k in columns.times:
            if not is_identifier(header[k]) or mentions_time(header[k]):
                continue
            if len(set(table.column(k))) == len(table.rows):
                conflicts.append(k)  # the flows' own IDs
            context.warnings.append(
                f"{header[k]!r:.40} was taken for the time, with a snapshot for each of its "
                f"values; to choose the columns, {_NAME_COLUMNS}"
            )
    if conflicts:
        raise ValueError(
            f"cannot tell the columns of the flows: the heading {header[conflicts[0]]!r:.40} does "
            f"not fit the usual order of time, source, target and amount; {_NAME_COLUMNS}"
        )
    first, later = table.rows[0], {text for row in table.rows[1:] for text in row}
    alone = first[-1] == "0" and later and later.isdisjoint(first[-3:-1])
    if not header and (alone or first == ["0", "1", "2"]):
        context.warnings.append(
            f"line {table.line_numbers[0]} was taken for a flow, but may be a header; delete it if "
            "it is one, or put the header 'source,target,amount' above it"
        )
    return columns


def _usual_order(table: Table) -> FlowColumns | None:
    """Source, target and amount in that order, with any fourth column a time or an index."""
    if table.width == 3:
        return FlowColumns(0, 1, 2)
    if table.width != 4:
        return None
    if table.has_times(3):
        return FlowColumns(0, 1, 2, (3,))
    if table.has_times(2):
        return FlowColumns(0, 1, 3, (2,))
    if table.has_index:
        return FlowColumns(1, 2, 3)
    if table.has_names(2) or not table.has_names(1):
        return FlowColumns(1, 2, 3, (0,))
    return None


def checked_port(text: str) -> str:
    """A cell as a port's name, or "" if it cannot be one, like 0.5, -1 or #N/A."""
    name = port_name(clean_cell(text))
    is_amount = re.fullmatch(r"-\d+|[+-]?\d*[.,]\d+(e[+-]?\d+)?", name)
    return "" if is_amount or _MISSING.fullmatch(name) else name
