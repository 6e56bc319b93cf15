"""The names of ports: one spelling for each, their order, and how messages list them."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

Names = tuple[str, ...]

WHOLE_NUMBER = re.compile(r"([0-9]{1,18})(?:[.,]0*)?")
# The label of a row or column of totals.
TOTAL_LABEL = re.compile(r"(grand )?(totals?|sum|all):?", re.IGNORECASE)
# Words that say what a label is and not which port, as in "out 2", "to_paris" or R's "V2".
_PREFIX = re.compile(
    r"(in|out|input|output|src|dst|source|dest|destination|target|from|to|port|row|col|column|v|x)"
    r"([ _.-]+|(?=\d+$))",
    re.IGNORECASE,
)


def port_name(text: str) -> str:
    """One spelling for 7, 07, 7.0 and 7e0, and for the two ways in which Unicode writes é."""
    if re.fullmatch(r"[0-9]\.[0-9]+e\+0[0-9]", text, re.IGNORECASE) and float(text).is_integer():
        return str(int(float(text)))
    whole = WHOLE_NUMBER.fullmatch(text)
    return str(int(whole[1])) if whole else unicodedata.normalize("NFC", text)


def natural_sort(names: Iterable[str]) -> Names:
    """Sorted, with p2 before p10."""
    return tuple(sorted(names, key=lambda name: re.sub("[0-9]+", lambda m: m[0].zfill(20), name)))


def abbreviated(names: Sequence[str], most: int = 6) -> str:
    """The first few names for a message, as in "a, b and 7 more"."""
    shown = ", ".join(f"{name:.30}" for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def without_prefix(names: Names) -> Names:
    """The names without a prefix that all share: "in 1" and "in 2" become "1" and "2"."""
    found = [_PREFIX.match(name) for name in names]
    if not all(found) or len({match[0].lower() for match in found if match}) != 1:
        return names
    return tuple(port_name(_PREFIX.sub("", name, count=1)) for name in names)


def is_consecutive(texts: Sequence[str]) -> bool:
    """Whether the texts read 0, 1, 2… or 1, 2, 3…"""
    return any(list(texts) == [str(first + k) for k in range(len(texts))] for first in (0, 1))


def are_positional(names: Names) -> bool:
    """Whether labels say no more than the position does: none, or 0, 1, 2 or 1, 2, 3."""
    return is_consecutive(without_prefix(names))


def names_from_labels(inputs: Iterable[str], outputs: Iterable[str]) -> Names:
    """One name for each port, from a matrix's row labels and column labels.

    Either may be empty. Where input and output have unrelated names, the port is called
    "input/output". Raises if the two list the same ports in different orders.
    """
    rows, columns = tuple(map(port_name, inputs)), tuple(map(port_name, outputs))
    if rows == columns or not rows or not columns:
        return rows or columns
    if are_positional(rows) != are_positional(columns):
        named, positional = (columns, rows) if are_positional(rows) else (rows, columns)
        if set(without_prefix(named)) != set(without_prefix(positional)):
            return named
    rows, columns = without_prefix(rows), without_prefix(columns)
    if rows == columns or (is_consecutive(rows) and is_consecutive(columns)):
        return rows
    if any(name in columns and name != other for name, other in zip(rows, columns, strict=True)):
        raise ValueError(
            "the columns name the ports in another order than the rows do; sort both alike"
        )
    return tuple(a if a == b else f"{a}/{b}" for a, b in zip(rows, columns, strict=True))
