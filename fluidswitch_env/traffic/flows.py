"""Adding up flows (time, source, target, amount) into snapshots."""

from array import array
from collections.abc import Collection, Sequence

import numpy as np

from ..model.checks import MAX_PORTS
from .context import USE_READ_TRACE, ReadContext, check_array_size
from .matrices import TrafficMatrices
from .ports import TOTAL_LABEL, WHOLE_NUMBER, Names, natural_sort
from .times import snapshot_numbers

_MANY_TIMES = 100  # from here on, a trace is known although some packets share a time


class Flows:
    """Collects flows one by one, and sums them into a snapshot for each time.

    If the file declares its `nodes`, those are the only ports, in that order.
    """

    def __init__(self, nodes: list[str] | None = None) -> None:
        self._declared = nodes is not None
        self.ports = {name: k for k, name in enumerate(nodes or [])}
        if nodes is not None and len(self.ports) < len(nodes):
            twice = next(name for k, name in enumerate(nodes) if self.ports[name] != k)
            raise ValueError(f"the node {twice!r:.40} is declared twice; keep one")
        check_array_size(1, len(self.ports))
        self._times: dict[str, int] = {}
        self._indices = array("i")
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
                self._check_size()
        if time not in self._times:
            self._times[time] = len(self._times)
            self._check_size()
        self._indices.extend((self._times[time], self.ports[source], self.ports[target]))
        self._amounts.append(amount)

    def _check_size(self) -> None:
        try:
            check_array_size(len(self._times), len(self.ports))
        except ValueError as error:
            if self._declared:
                raise
            raise ValueError(
                f"{error}. If these are flows with times, {USE_READ_TRACE}, which groups hosts "
                "into ports and times into slots"
            ) from None

    def snapshots(
        self, context: ReadContext, unused: Sequence[str] = (), decimal: str = "."
    ) -> TrafficMatrices:
        """The summed flows, with a warning wherever the file may have meant something else.

        `unused` names the columns that might have been times, and `decimal` is the file's mark.
        """
        if not self._amounts:
            if not context.one_of_many:
                raise ValueError("lists no flows")
            empty = np.zeros((1, len(self.ports), len(self.ports)))
            return TrafficMatrices(
                empty, "flows", ports=tuple(self.ports), has_all_ports=self._declared
            )
        names = tuple(self.ports)
        if not self._declared:
            names = (
                natural_sort(names) if context.one_of_many else infer_ports(names, context.warnings)
            )
        ports = np.array([names.index(name) for name in self.ports], dtype=np.int32)
        places = snapshot_numbers(list(self._times), context.warnings, decimal)
        count, n = int(places.max()) + 1, len(names)
        check_array_size(count, n)
        time, source, target = np.frombuffer(self._indices, dtype=np.intc).reshape(-1, 3).T
        indices = (places[time] * n + ports[source]) * n + ports[target]
        sums = np.bincount(indices, self._amounts, count * n * n)
        rates = np.asarray(sums, dtype=np.float64).reshape(count, n, n)
        has_flow = np.zeros(rates.shape, dtype=bool)
        has_flow.flat[indices] = True
        if repeats := len(indices) - np.count_nonzero(has_flow):
            which = f"{' or '.join(unused[:3])} holds their times" if unused else ""
            context.warnings.append(
                f"{repeats} flows repeat a source and target, and were added up; if "
                f"{which or 'they are of different times'}, name that column with "
                "columns={'time': ...} (--columns time=...)"
            )
        if count == len(indices) > 2 or (count >= _MANY_TIMES and 2 * count > len(indices)):
            context.warnings.append(
                f"its {len(indices):,} lines have {count:,} different times, and were read as "
                f"{count:,} matrices, most with a single entry. That looks like a trace of packets "
                "or flows, and no such matrix shows the traffic's rates; "
                f"{USE_READ_TRACE}, round the times to longer periods, or add all lines up with "
                "columns={'time': None} (--columns time=)"
            )
        if context.pairs == "both-ways":
            rates = rates + np.where(np.eye(n, dtype=bool), 0, rates.transpose(0, 2, 1))
        elif context.pairs is None and self._seems_undirected(np.asarray(has_flow.any(axis=0))):
            context.warnings.append(
                "pairs are listed once, in one direction, and were read as one-way; say which is "
                "meant with pairs='one-way' or pairs='both-ways' (--pairs)"
            )
        return TrafficMatrices(rates, "flows", ports=names, has_all_ports=self._declared)

    def _seems_undirected(self, has_flow: np.ndarray) -> bool:
        """Whether pairs of ports are listed in one direction only, like undirected edges."""
        n = len(has_flow)
        pairs = np.count_nonzero(np.triu(has_flow | has_flow.T, 1))
        both = np.count_nonzero(np.triu(has_flow & has_flow.T, 1))
        if self._declared:  # many of SNDlib's networks are undirected
            return bool(n > 3 and 10 * both < pairs)
        sends_and_receives = (has_flow.any(axis=0) & has_flow.any(axis=1)).any()
        return bool(n > 3 and not both and pairs > n and sends_and_receives)


def infer_ports(names: Collection[str], warnings: list[str]) -> Names:
    """The sorted ports of a switch whose flows mention these names.

    If all are numbers, the gaps between them become idle ports. Warns of those, and of names that
    look like mistakes.
    """
    numbers = [int(name) for name in names if WHOLE_NUMBER.fullmatch(name)]
    first = 0 if 0 in numbers else 1
    if len(numbers) == len(names) and max(numbers) - first < MAX_PORTS:
        if idle := sorted(set(range(first, max(numbers))) - set(numbers)):
            warnings.append(
                f"port {idle[0]} has no flow, and stays as an idle port, like {len(idle) - 1} "
                "more; list a flow of 0 to keep one, or name the ports to drop them"
            )
        return tuple(map(str, range(first, max(numbers) + 1)))
    warn_of_odd_names(names, warnings)
    return natural_sort(names)


def warn_of_odd_names(names: Collection[str], warnings: list[str]) -> None:
    """Warns of names of ports or hosts that look like mistakes."""
    numbers = [name for name in names if WHOLE_NUMBER.fullmatch(name)]
    folded = {name.lower().strip(".,;:") for name in names}
    if 0 < len(numbers) < len(names) or len(folded) < len(names):
        warnings.append(
            "the ports mix names with numbers, or differ only in letter case or a stray "
            "mark; each spelling was taken for a port of its own"
        )
    if odd := [name for name in names if name in ("NA", "-", "?") or TOTAL_LABEL.fullmatch(name)]:
        warnings.append(
            f"{odd[0]!r} was taken for a port, but may mark a gap or a sum; delete those "
            "lines, or rename the port"
        )
