"""What was read from a file: the numbers, and how they were understood."""

from dataclasses import dataclass, replace

import numpy as np

from ..model.checks import Array
from .context import require_room
from .ports import Names, in_order, listed, only_count, without_prefix


@dataclass(frozen=True)
class Contents:
    rates: Array  # (T, n, n)
    form: str  # in words, such as "flows" or "matrix"
    columns: str = ""  # which were used, and for what
    ports: Names = ()  # empty if the file has no labels
    complete: bool = True  # False for flows, which leave out a port that is idle
    files: int = 1

    @property
    def n(self) -> int:
        return int(self.rates.shape[1])


def arranged(contents: Contents, ports: Names) -> Contents:
    """With exactly these ports, in this order. Those that flows leave out are idle."""
    own, wanted = contents.ports, ports
    if own == wanted:
        return contents
    if not set(own) <= set(wanted):
        own, wanted = without_prefix(own), without_prefix(wanted)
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
    if set(without_prefix(own)) == set(without_prefix(ports)) or (
        not contents.complete and set(own) <= set(ports)
    ):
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
