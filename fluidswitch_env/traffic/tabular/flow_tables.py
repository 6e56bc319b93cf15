"""Tables with a flow on each line: which column is which, and reading them."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from ...model.checks import MAX_PORTS
from ..context import Reading
from ..flows import Flows
from ..matrices import Contents
from ..ports import listed, port_name
from .cells import is_number, row_values, tidy
from .headings import candidates, heads_flows, hinted, is_identifier, named
from .tables import Table

_CHOOSE = (
    "name them by heading or by position from 0, as in columns={'source': 0, 'target': 1, "
    "'amount': 2} (--columns source=0,target=1,amount=2), perhaps with 'time'"
)
_MISSING = re.compile(r"#.*[!?a]|n/a|(?-i:nan|NaN)|null|none|<na>", re.IGNORECASE)


class _Columns(NamedTuple):
    source: int
    target: int
    amount: int
    times: tuple[int, ...] = ()


def read_flows(table: Table, reading: Reading, declared: bool) -> Contents:
    header = table.full_header
    if isinstance(reading.columns, Mapping):
        columns = _by_headings(table, _chosen(table, reading.columns), reading)
    elif heads_flows(header):
        columns = _by_headings(table, {}, reading)
    else:
        table.refuse_empty_columns()
        columns = _by_position(table, reading)
    source, target, amount, times = columns
    mark = table.mark(range(amount, amount + 1), reading)
    flows = Flows()
    name = lru_cache(4 * MAX_PORTS)(_checked_port)
    for number, texts in table.body():
        [value] = row_values([texts[amount]], number, table.margin + amount + 1, mark)
        time = " ".join(texts[k].strip() for k in times)
        ports = name(texts[source]), name(texts[target])
        if not all(ports) or (times and (not time or _MISSING.fullmatch(time))):
            raise ValueError(
                f"line {number}: a flow needs a source and a target, each a name or a whole "
                "number from 0, and its time if the others have one; found "
                f"{listed([repr(texts[k]) for k in (source, target, *times)])}. Mend or delete it"
            )
        flows.add(number, *ports, value, time)
    if not declared and any(text in flows.ports and not is_number(text) for text in header):
        raise ValueError(f"the flow before line {table.lines[0]} has no number as its amount")
    roles = [("source", source), ("target", target), ("amount", amount)]
    roles += [("time", k) for k in times]
    used = ", ".join(f"{role} = {table.column_name(k)}" for role, k in roles)
    return replace(flows.snapshots(reading), columns=used)


def _chosen(table: Table, choice: Mapping[str, str | int | None]) -> dict[str, list[int]]:
    header, found = table.full_header, {}
    for role, column in choice.items():
        if isinstance(column, str):
            places = [k for k, text in enumerate(header) if text == column]
            places = places or [
                k for k, text in enumerate(header) if text.lower() == column.lower()
            ]
            if len(places) != 1:
                has = f"the headings are {listed(header, 20)}" if header else "there is no header"
                raise ValueError(
                    f"columns: {len(places)} columns are headed {column!r}; {has}. "
                    "Give one of them, or a position from 0"
                )
        elif column is None:
            places = []
        elif -table.width <= column < table.width:
            places = [column % table.width]
        else:
            raise ValueError(f"columns: found {role} {column}; use 0 to {table.width - 1}")
        found[role] = places
    taken = [k for places in found.values() for k in places]
    if len(set(taken)) < len(taken):
        raise ValueError("columns: one column has two roles; give each its own")
    return found


def _by_headings(table: Table, chosen: dict[str, list[int]], reading: Reading) -> _Columns:
    """The columns that were chosen, and the others as their headings say."""
    taken = {k for places in chosen.values() for k in places}
    header = ["" if k in taken else text for k, text in enumerate(table.full_header)]
    sources = chosen.get("source", candidates(header, "source"))
    targets = chosen.get("target", candidates(header, "target"))
    if len(targets) > 1:
        targets = [k for k in targets if header[k].lower() not in ("t", "v")]
    times = chosen.get("time", [k for k in named(header, "time") if k not in targets])
    rest = [
        k
        for k, text in enumerate(header)
        if text
        and k not in (*sources, *targets, *named(header, "time"))
        and not is_identifier(text)
    ]
    amounts = chosen.get("amount") or candidates(header, "amount") or rest
    if "amount" not in chosen and len(amounts) == len(sources) == 1:
        [amount] = amounts
        numeric = [k for k in rest if k != amount and is_number(table.rows[0][k])]
        rivals = [k for k in numeric if k in hinted(header, "amount")]
        if header[amount].lower() in ("flow", "demand") and amount < sources[0] and numeric:
            amounts = [amount, *numeric]  # in front, these may as well number the flows
        elif header[amount].lower() == "flow" and rivals:
            amounts = [amount, *rivals]
        elif rivals:
            reading.doubts.append(
                f"{header[amount]!r} was taken for the amount, and not {header[rivals[0]]!r}; "
                f"choose with columns={{'amount': ...}} (--columns amount=...)"
            )
    for role, places in (("source", sources), ("target", targets), ("amount", amounts)):
        if len(places) != 1:
            which = " or ".join(map(table.column_name, places[:6])) or "no column"
            raise ValueError(
                f"cannot tell the columns of the flows: {which} could be the {role}; {_CHOOSE}"
            )
    return _Columns(sources[0], targets[0], amounts[0], tuple(times))


def _by_position(table: Table, reading: Reading) -> _Columns:
    """The usual order of the columns, unless a heading speaks against it."""
    header, columns = table.full_header, _usual_order(table)
    if columns is None:
        raise ValueError(f"cannot tell the columns of the flows; {_CHOOSE}")
    places = {"source": [columns.source], "target": [columns.target], "amount": [columns.amount]}
    words = [text if len(text) > 1 else "" for text in header]
    if header and header[columns.amount].lower() == "tx":
        words[columns.amount] = ""  # what was sent, and not who sent it
    against = [
        k
        for role, usual in (places | {"time": list(columns.times)}).items()
        for k in candidates(words, role)
        if k not in usual
    ]
    against += [
        k
        for k in (columns.amount, *columns.times)
        if header and is_identifier(header[k]) and k not in named(header, "time")
    ]
    if against:
        raise ValueError(
            f"cannot tell the columns of the flows: the heading {header[against[0]]!r:.40} does "
            f"not fit the usual order of time, source, target and amount; {_CHOOSE}"
        )
    first, later = table.rows[0], {text for row in table.rows[1:] for text in row}
    alone = first[-1] == "0" and later and later.isdisjoint(first[-3:-1])
    if not header and (alone or first == ["0", "1", "2"]):
        reading.doubts.append(
            f"line {table.lines[0]} was taken for a flow, but may be a header; delete it if it is "
            "one, or put the header 'source,target,amount' above it"
        )
    return columns


def _usual_order(table: Table) -> _Columns | None:
    if table.width == 3:
        return _Columns(0, 1, 2)
    if table.width != 4:
        return None
    if table.has_clock(3):
        return _Columns(0, 1, 2, (3,))
    if table.has_clock(2):
        return _Columns(0, 1, 3, (2,))
    if table.has_index:
        return _Columns(1, 2, 3)
    if table.has_names(2) or not table.has_names(1):
        return _Columns(1, 2, 3, (0,))
    return None


def _checked_port(text: str) -> str:
    """Empty for what can be no port, such as 0.5, -1 or a spreadsheet's #N/A."""
    name = port_name(tidy(text))
    is_amount = re.fullmatch(r"-\d+|[+-]?\d*[.,]\d+(e[+-]?\d+)?", name)
    return "" if is_amount or _MISSING.fullmatch(name) else name
