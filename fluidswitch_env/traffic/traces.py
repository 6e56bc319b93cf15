"""From a list of flows with times to a trace: the packets that reach each queue in each slot.

All arithmetic is on Python's integers. In floats, nanoseconds since 1970 would fall into the wrong
slot, and a running total of exactly three packets could come out as 2.999…, and so as two.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from math import lcm
from numbers import Real
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..model.checks import MAX_PORTS, shown, whole_number
from .context import MAX_NUMBERS
from .ports import Names, natural_sort

MAX_FLOWS = 2**24


class ExactNumbers(NamedTuple):
    """Numbers as whole `multiples` of one `unit`, in an array of Python's integers."""

    multiples: NDArray[np.object_]
    unit: Fraction

    @classmethod
    def of(cls, values: Sequence[int | Decimal | Fraction]) -> "ExactNumbers":
        common = lcm(*{value.as_integer_ratio()[1] for value in values})
        ratios = (value.as_integer_ratio() for value in values)
        multiples = np.fromiter((a * (common // b) for a, b in ratios), object, len(values))
        return cls(multiples, Fraction(1, common))


@dataclass(frozen=True)
class TimedFlows:
    """The flows of a file. `sources` and `targets` are positions in `hosts`, which is unsorted."""

    hosts: Names
    sources: NDArray[np.intc]
    targets: NDArray[np.intc]
    amounts: ExactNumbers
    times: ExactNumbers
    form: str
    columns: str = ""
    time_unit: str = ""  # "s" or "ms", where the file tells it


@dataclass(frozen=True)
class Scaling:
    """What a trace was made from, and how. Amounts and times are in the file's units."""

    form: str
    columns: str
    flows: int
    hosts: tuple[Names, ...]  # of each port
    span: float  # from the first time to the last
    time_unit: str
    total: float
    within_hosts: float  # the amount that hosts send to themselves
    packet_size: float  # the amount that became one packet


class FileTrace(NamedTuple):
    """Packets by slot, input and output. `scaling` is None if the file held the array itself."""

    packets: np.ndarray  # of any integer type
    scaling: Scaling | None


@dataclass
class TraceSize:
    """The ports, slots and load that a trace is to have, checked."""

    ports: int
    slots: int
    load: float

    def __post_init__(self) -> None:
        self.ports = whole_number("ports", self.ports, 1, MAX_PORTS)
        self.slots = whole_number("slots", self.slots, 1)
        if not isinstance(self.load, Real) or not 0 < float(self.load) < 1:
            raise ValueError(
                f"load: expected a number above 0 and below 1, found {shown(self.load)}"
            )
        self.load = float(self.load)
        if self.slots * self.ports**2 > MAX_NUMBERS:
            raise ValueError(
                f"slots: found {self.slots:,}, but the limit is {MAX_NUMBERS:,} numbers, which is "
                f"{MAX_NUMBERS // self.ports**2:,} slots of {self.ports} ports; use fewer slots or "
                "ports"
            )


def check_flow_count(count: int) -> None:
    if count > MAX_FLOWS:
        raise ValueError(f"has more than the limit of {MAX_FLOWS:,} flows; keep a shorter period")


def make_trace(flows: TimedFlows, size: TraceSize) -> FileTrace:
    """Groups hosts into ports and times into slots, and scales the amounts to whole packets."""
    n, amounts = size.ports, flows.amounts.multiples
    port, groups = _ports_of_hosts(flows.hosts, n)
    slot, span = _slots_of_times(flows.times.multiples, size.slots)
    queue = port[flows.sources] * n + port[flows.targets]

    totals = np.zeros((n, n), dtype=object)
    np.add.at(totals.reshape(-1), queue, amounts)
    busiest = max(*totals.sum(axis=0), *totals.sum(axis=1))
    if not busiest:
        raise ValueError("every flow's amount is 0, so no scale gives a load; check the columns")
    # A load of 0.7 means seven tenths, and not the float just below.
    scale = Fraction(repr(size.load)) * size.slots / busiest

    packets = _whole_packets(queue, slot, amounts, scale, size)
    if not packets.any():
        raise ValueError(
            f"no queue gets a whole packet in {size.slots:,} slots at load {size.load}; use more "
            "slots or a higher load"
        )
    unit = flows.amounts.unit
    scaling = Scaling(
        form=flows.form,
        columns=flows.columns,
        flows=len(amounts),
        hosts=groups,
        span=float(span * flows.times.unit),
        time_unit=flows.time_unit,
        total=float(totals.sum() * unit),
        within_hosts=float(amounts[flows.sources == flows.targets].sum() * unit),
        packet_size=float(unit / scale),
    )
    return FileTrace(packets, scaling)


def _ports_of_hosts(hosts: Names, n: int) -> tuple[NDArray[np.int64], tuple[Names, ...]]:
    """Each host's port, and each port's hosts. Host k of H in sorted order gets port k·n // H."""
    if len(hosts) < n:
        raise ValueError(
            f"has {len(hosts)} hosts, fewer than the {n} ports asked for; use ports={len(hosts)} "
            f"(--n {len(hosts)}) or fewer"
        )
    are_numbers = all(map(str.isdecimal, hosts))
    ordered = sorted(hosts, key=int) if are_numbers else natural_sort(sorted(hosts))
    port = {host: k * n // len(hosts) for k, host in enumerate(ordered)}
    groups: list[list[str]] = [[] for _ in range(n)]
    for host in ordered:
        groups[port[host]].append(host)
    return np.array([port[host] for host in hosts]), tuple(map(tuple, groups))


def _slots_of_times(times: NDArray[np.object_], slots: int) -> tuple[NDArray[np.int64], int]:
    """Each time's slot, and the span. A slot includes its start, and the last its end too."""
    first = times.min()
    span = times.max() - first
    if not span:
        raise ValueError(
            "all flows have the same time, so there is no span to cut into slots; name another "
            "column with columns={'time': ...} (--columns time=...), or read the flows as one "
            "matrix of rates with read_traffic (--arrival-rates)"
        )
    slot = np.fromiter(((time - first) * slots // span for time in times), np.int64, len(times))
    return np.minimum(slot, slots - 1), span


def _whole_packets(
    queue: NDArray[np.int64],
    slot: NDArray[np.int64],
    amounts: NDArray[np.object_],
    scale: Fraction,
    size: TraceSize,
) -> NDArray[np.int64]:
    """Each flow brings the packets by which it raises its queue's running total, rounded down."""
    packets = np.zeros((size.slots, size.ports**2), dtype=np.int64)
    order = np.argsort(queue * size.slots + slot)
    for flows in np.split(order, np.flatnonzero(np.diff(queue[order])) + 1):
        so_far = np.cumsum(amounts[flows]) * scale.numerator // scale.denominator
        arriving = np.diff(so_far.astype(np.int64), prepend=0)
        np.add.at(packets[:, queue[flows[0]]], slot[flows], arriving)
    return packets.reshape(size.slots, size.ports, size.ports)
