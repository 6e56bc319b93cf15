"""Adding up flows (time, source, target, amount) into snapshots."""

import re
from array import array
from collections.abc import Collection

import numpy as np

from ..model.checks import MAX_PORTS
from .context import Reading, require_room
from .matrices import Contents
from .ports import SUMS, WHOLE, Names, in_order


class Flows:
    """`nodes`, if the file declares them, are the only ports, in their order."""

    def __init__(self, nodes: list[str] | None = None) -> None:
        self._declared = nodes is not None
        self.ports = {name: k for k, name in enumerate(nodes or [])}
        if nodes is not None and len(self.ports) < len(nodes):
            twice = next(name for k, name in enumerate(nodes) if self.ports[name] != k)
            raise ValueError(f"the node {twice!r:.40} is declared twice; keep one")
        require_room(1, len(self.ports))
        self._times: dict[str, int] = {}
        self._places = array("i")
        self._amounts = array("d")

    def add(self, line: int, source: str, target: str, amount: float, time: str = "") -> None:
        for name in (source, target):
            if name not in self.ports:
                if self._declared:
                    raise ValueError(
                        f"line {line}: unknown node {name!r:.40}; declare it among the nodes, "
                        "or delete the demand"
                    )
                self.ports[name] = len(self.ports)
                require_room(len(self._times), len(self.ports))
        if time not in self._times:
            self._times[time] = len(self._times)
            require_room(len(self._times), len(self.ports))
        self._places.extend((self._times[time], self.ports[source], self.ports[target]))
        self._amounts.append(amount)

    def snapshots(self, reading: Reading) -> Contents:
        if not self._amounts:
            if not reading.among_others:
                raise ValueError("lists no flows")
            empty = np.zeros((1, len(self.ports), len(self.ports)))
            return Contents(empty, "flows", ports=tuple(self.ports), complete=self._declared)
        names = tuple(self.ports)
        if not self._declared:
            names = in_order(names) if reading.among_others else all_ports(names, reading.doubts)
        ports = np.array([names.index(name) for name in self.ports], dtype=np.int32)
        count, n = len(self._times), len(names)
        require_room(count, n)
        time, source, target = np.frombuffer(self._places, dtype=np.intc).reshape(-1, 3).T
        places = (self._time_numbers()[time] * n + ports[source]) * n + ports[target]
        sums = np.bincount(places, self._amounts, count * n * n)
        rates = np.asarray(sums, dtype=np.float64).reshape(count, n, n)
        listed = np.zeros(rates.shape, dtype=bool)
        listed.flat[places] = True
        if repeats := len(places) - np.count_nonzero(listed):
            reading.doubts.append(
                f"{repeats} flows repeat a source and target, and were added up; if they are of "
                "different times, name that column with columns={'time': ...} (--columns time=...)"
            )
        if count == len(places) > 2:
            reading.doubts.append("each flow has a time of its own, and so is a whole snapshot")
        if reading.pairs == "both-ways":
            rates = rates + np.where(np.eye(n, dtype=bool), 0, rates.transpose(0, 2, 1))
        elif reading.pairs is None and self._seems_undirected(np.asarray(listed.any(axis=0))):
            reading.doubts.append(
                "pairs are listed once, in one direction, and were read as one-way; say which is "
                "meant with pairs='one-way' or pairs='both-ways' (--pairs)"
            )
        return Contents(rates, "flows", ports=names, complete=self._declared)

    def _seems_undirected(self, listed: np.ndarray) -> bool:
        n = len(listed)
        pairs = np.count_nonzero(np.triu(listed | listed.T, 1))
        both = np.count_nonzero(np.triu(listed & listed.T, 1))
        if self._declared:  # many of SNDlib's networks are undirected
            return bool(n > 3 and 10 * both < pairs)
        sends_and_receives = (listed.any(axis=0) & listed.any(axis=1)).any()
        return bool(n > 3 and not both and pairs > n and sends_and_receives)

    def _time_numbers(self) -> np.ndarray:
        """Numbers and ISO dates in rising order, other times as they first appear."""
        times = list(self._times)
        keys: list[str] | list[float]
        if all(re.match(r"\d{4}-\d\d-\d\d", time) for time in times):
            keys = times
        elif all(re.fullmatch(r"-?[0-9]+(\.[0-9]*)?(e[+-]?[0-9]+)?", time) for time in times):
            keys = [float(time) for time in times]
        else:
            return np.arange(len(times), dtype=np.int32)
        return np.argsort(sorted(range(len(times)), key=keys.__getitem__)).astype(np.int32)


def all_ports(names: Collection[str], doubts: list[str]) -> Names:
    """The ports that flows name, in the order of the result, with the numbers that none uses."""
    numbers = [int(name) for name in names if WHOLE.fullmatch(name)]
    first = 0 if 0 in numbers else 1
    if len(numbers) == len(names) and max(numbers) - first < MAX_PORTS:
        if idle := sorted(set(range(first, max(numbers))) - set(numbers)):
            doubts.append(
                f"port {idle[0]} has no flow, and stays as an idle port, like {len(idle) - 1} "
                "more; list a flow of 0 to keep one, or name the ports to drop them"
            )
        return tuple(map(str, range(first, max(numbers) + 1)))
    bare = {name.lower().strip(".,;:") for name in names}
    if 0 < len(numbers) < len(names) or len(bare) < len(names):
        doubts.append(
            "the ports mix names with numbers, or differ only in letter case or a stray "
            "mark; each spelling was taken for a port of its own"
        )
    if odd := [name for name in names if name in ("NA", "-", "?") or SUMS.fullmatch(name)]:
        doubts.append(
            f"{odd[0]!r} was taken for a port, but may mark a gap or a sum; delete those "
            "lines, or rename the port"
        )
    return in_order(names)
