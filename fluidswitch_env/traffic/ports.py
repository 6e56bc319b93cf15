"""The names of ports, and lining up the ports of different files by them."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

Names = tuple[str, ...]

WHOLE = re.compile(r"([0-9]{1,18})(?:[.,]0*)?")
# The label of a row or column of totals.
SUMS = re.compile(r"(grand )?(totals?|sum|all):?", re.IGNORECASE)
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
    whole = WHOLE.fullmatch(text)
    return str(int(whole[1])) if whole else unicodedata.normalize("NFC", text)


def in_order(names: Iterable[str]) -> Names:
    """Sorted, with p2 before p10."""
    return tuple(sorted(names, key=lambda name: re.sub("[0-9]+", lambda m: m[0].zfill(20), name)))


def listed(names: Sequence[str], most: int = 6) -> str:
    shown = ", ".join(f"{name:.30}" for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def without_prefix(names: Names) -> Names:
    """Without a prefix that all share."""
    found = [_PREFIX.match(name) for name in names]
    if not all(found) or len({match[0].lower() for match in found if match}) != 1:
        return names
    return tuple(port_name(_PREFIX.sub("", name, count=1)) for name in names)


def is_consecutive(texts: Sequence[str]) -> bool:
    """Whether the texts read 0, 1, 2… or 1, 2, 3…"""
    return any(list(texts) == [str(first + k) for k in range(len(texts))] for first in (0, 1))


def only_count(names: Names) -> bool:
    """Whether labels say no more than the position does: none, or 0, 1, 2 or 1, 2, 3."""
    return is_consecutive(without_prefix(names))


def from_edges(inputs: Iterable[str], outputs: Iterable[str]) -> Names:
    """One name for each port, from the labels of the rows and of the columns, if any."""
    down, across = tuple(map(port_name, inputs)), tuple(map(port_name, outputs))
    if down == across or not down or not across:
        return down or across
    if only_count(down) != only_count(across):
        named, counted = (across, down) if only_count(down) else (down, across)
        if set(without_prefix(named)) != set(without_prefix(counted)):
            return named
    down, across = without_prefix(down), without_prefix(across)
    if down == across or (is_consecutive(down) and is_consecutive(across)):
        return down
    if any(name in across and name != other for name, other in zip(down, across, strict=True)):
        raise ValueError(
            "the columns name the ports in another order than the rows do; sort both alike"
        )
    return tuple(a if a == b else f"{a}/{b}" for a, b in zip(down, across, strict=True))
