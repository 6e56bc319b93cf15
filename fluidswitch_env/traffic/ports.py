"""The names of ports, and lining up the ports of different files by them."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from .context import require_room
from .matrices import Contents, Names

WHOLE = re.compile(r"([0-9]{1,18})(?:[.,]0*)?")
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


def _bare(names: Names) -> Names:
    """Without a prefix that all share."""
    found = [_PREFIX.match(name) for name in names]
    if not all(found) or len({match[0].lower() for match in found if match}) != 1:
        return names
    return tuple(port_name(_PREFIX.sub("", name, count=1)) for name in names)


def _counts(names: Names) -> bool:
    return any(names == tuple(map(str, range(k, k + len(names)))) for k in (0, 1))


def only_count(names: Names) -> bool:
    """Whether labels say no more than the position does: none, or 0, 1, 2 or 1, 2, 3."""
    return _counts(_bare(names))


def from_edges(inputs: Iterable[str], outputs: Iterable[str]) -> Names:
    """One name for each port, from the labels of the rows and of the columns, if any."""
    down, across = tuple(map(port_name, inputs)), tuple(map(port_name, outputs))
    if down == across or not down or not across:
        return down or across
    if only_count(down) != only_count(across):
        named, counted = (across, down) if only_count(down) else (down, across)
        if set(_bare(named)) != set(_bare(counted)):
            return named
    down, across = _bare(down), _bare(across)
    if down == across or (_counts(down) and _counts(across)):
        return down
    if any(name in across and name != other for name, other in zip(down, across, strict=True)):
        raise ValueError(
            "the columns name the ports in another order than the rows do; sort both alike"
        )
    return tuple(a if a == b else f"{a}/{b}" for a, b in zip(down, across, strict=True))


def arranged(contents: Contents, ports: Names) -> Contents:
    """With exactly these ports, in this order. Those that flows leave out are idle."""
    own, wanted = contents.ports, ports
    if own == wanted:
        return contents
    if not set(own) <= set(wanted):
        own, wanted = _bare(own), _bare(wanted)
    for names in (own, wanted):
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise ValueError(f"the port {twice!r:.40} is named twice; give each a name of its own")
    place = {name: k for k, name in enumerate(wanted)}
    unknown = [name for name in own if name not in place]
    if unknown or not own or (contents.complete and len(own) != len(wanted)):
        fault = f"{listed(unknown)} not among" if unknown else f"{contents.n} ports in place of"
        raise ValueError(
            f"has {fault} the {len(ports)} ports {listed(ports)}; give every file the same ports, "
            "or delete a matrix's labels to match it by position"
        )
    require_room(len(contents.rates), len(ports))
    places = np.array([place[name] for name in own])
    rates = np.zeros((len(contents.rates), len(ports), len(ports)))
    rates[:, places[:, None], places] = contents.rates
    return replace(contents, rates=rates, ports=ports)


def by_position(contents: Contents, ports: Names) -> bool:
    """Whether one side has no names to match the other's."""
    own = contents.ports
    if not own or not ports:
        return True
    if set(_bare(own)) == set(_bare(ports)) or (not contents.complete and set(own) <= set(ports)):
        return False
    return only_count(own) or only_count(ports)


def lined_up(contents: Contents, ports: Names, n: int) -> Contents:
    """In the order of another file's n ports: by name where both have names, else by position."""
    if not by_position(contents, ports):
        return arranged(contents, ports)
    if contents.n != n:
        raise ValueError(f"has {contents.n} ports where {n} are expected; give every file the same")
    if not only_count(contents.ports) and only_count(in_order(contents.ports)):
        return arranged(contents, in_order(contents.ports))  # numbers, such as 2, 0, 1
    return contents
