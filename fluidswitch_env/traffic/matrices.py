"""The traffic matrices read from a file, and putting their ports in another order."""

from dataclasses import dataclass, replace

import numpy as np

from ..model.checks import Array
from .context import check_array_size
from .ports import Names, abbreviated, are_positional, natural_sort, without_prefix


@dataclass(frozen=True)
class TrafficMatrices:
    """The snapshots in a file, their ports' names, and a description of how it was read."""

    rates: Array  # (T, n, n)
    form: str  # in words, such as "flows" or "matrix"
    columns: str = ""  # which were used, and for what
    ports: Names = ()  # empty if the file has no labels
    has_all_ports: bool = True  # False for flows, which leave out a port that is idle
    files: int = 1

    @property
    def n(self) -> int:
        return int(self.rates.shape[1])


def with_ports(traffic: TrafficMatrices, ports: Names) -> TrafficMatrices:
    """The traffic with exactly these ports in this order, matched by name.

    Letter case counts only where two ports of one side differ by it alone. A port that a list of
    flows never mentions gets zeros. Any other mismatch raises.
    """
    own, wanted = traffic.ports, ports
    if own == wanted:
        return traffic
    if not set(own) <= set(wanted):
        own, wanted = without_prefix(own), without_prefix(wanted)
    if not set(own) <= set(wanted):
        own = _spelled_as(wanted, own)
    for names in (own, wanted):
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise ValueError(f"the port {twice!r:.40} is named twice; give each a name of its own")
    place = {name: k for k, name in enumerate(wanted)}
    unknown = [name for name in own if name not in place]
    if unknown or not own or (traffic.has_all_ports and len(own) != len(wanted)):
        fault = f"{abbreviated(unknown)} not among" if unknown else f"{traffic.n} ports in place of"
        raise ValueError(
            f"has {fault} the {len(ports)} ports {abbreviated(ports)}; give every file the same "
            "ports, or delete a matrix's labels to match it by position"
        )
    check_array_size(len(traffic.rates), len(ports))
    indices = np.array([place[name] for name in own])
    rates = np.zeros((len(traffic.rates), len(ports), len(ports)))
    rates[:, indices[:, None], indices] = traffic.rates
    return replace(traffic, rates=rates, ports=ports)


def _spelled_as(model: Names, names: Names) -> Names:
    """The names in the model's letter case, unless case alone tells two of either apart."""
    spelling = {name.casefold(): name for name in model}
    if len(spelling) < len(model) or len({name.casefold() for name in names}) < len(names):
        return names
    return tuple(spelling.get(name.casefold(), name) for name in names)


def matches_by_position(traffic: TrafficMatrices, ports: Names) -> bool:
    """Whether ports must be matched by position, because one side has no real names."""
    own = traffic.ports
    if not own or not ports:
        return True
    if set(without_prefix(own)) == set(without_prefix(ports)) or (
        not traffic.has_all_ports and set(own) <= set(ports)
    ):
        return False
    return are_positional(own) or are_positional(ports)


def align_ports(traffic: TrafficMatrices, ports: Names, n: int) -> TrafficMatrices:
    """The traffic in the order of another file's n ports, by name or else by position."""
    if not matches_by_position(traffic, ports):
        return with_ports(traffic, ports)
    if traffic.n != n:
        raise ValueError(f"has {traffic.n} ports where {n} are expected; give every file the same")
    if not are_positional(traffic.ports) and are_positional(natural_sort(traffic.ports)):
        return with_ports(traffic, natural_sort(traffic.ports))  # numbers, such as 2, 0, 1
    return traffic
