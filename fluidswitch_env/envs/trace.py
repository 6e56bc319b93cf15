"""Recorded arrivals: a checked trace, and the buffer that replays its windows."""

import hashlib
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import NDArray

from ..model.checks import MAX_PORTS, Array, amounts, real_array, shown, whole_number
from ..model.ports import busiest_port
from .arrivals import Arrivals, Poisson

MAX_ENTRIES = 2**28  # slots·n². At most 1 GiB as it is stored
_MAX_COUNT = 2**32 - 1
_ENTRIES_AT_ONCE = 2**20  # so that checking a trace takes little memory beside it
_LONGEST_LIST = 2**18  # numbers; a longer trace stays an array in a spec, which JSON refuses
# The arguments that a trace leaves no room for, and the way out for each.
_FIXED = {
    "load": "drop it, or scale the trace with read_trace(..., load=)",
    "traffic": "drop one",
    "arrival_rates": "drop one",
    "arrivals": "drop one",
    "burst": "drop one",
    "instance": "give only its costs, with costs=",
    "instances": "give costs=, or let each seed draw them",
}
_IN_USE: "WeakValueDictionary[tuple[tuple[int, ...], str], Trace]" = WeakValueDictionary()


class Trace:
    """The packets that arrive at each queue in each slot. Make one with `Trace.of`.

    It is a read-only copy of the user's array. All environments, specs and deep copies in a
    process that have the same counts share one.
    """

    def __init__(self, counts: NDArray[Any]) -> None:
        """`counts` has passed `_checked`."""
        self.counts = counts.astype(np.uint8 if counts.max() < 256 else np.uint32, order="C")
        self.counts.flags.writeable = False
        self.slots, self.n = counts.shape[:2]
        checksum = hashlib.sha256()
        for _, part in _parts(self.counts):
            checksum.update(part.astype("<u4").data)
        self.sha256 = checksum.hexdigest()

    @staticmethod
    def of(value: object) -> "Trace":
        """Check a user's `trace`."""
        if isinstance(value, Trace):
            return value
        trace = Trace(_checked(value))
        return _IN_USE.setdefault((trace.counts.shape, trace.sha256), trace)

    @cached_property
    def rates(self) -> Array:
        """Each queue's mean packets in a slot, over the whole trace."""
        totals: Array = self.counts.sum(axis=0, dtype=np.float64)
        return totals / self.slots

    @property
    def identity(self) -> dict[str, Any]:
        """The shape and a checksum, which a report stores in place of the array."""
        return {"shape": list(self.counts.shape), "sha256": self.sha256}

    def windows(self, horizon: int) -> int:
        """The number of whole windows. Slots that are left over at the end belong to none."""
        return self.slots // horizon

    def for_spec(self) -> object:
        """The trace as an environment's spec holds it: as plain data, unless it is long."""
        return self if self.counts.size > _LONGEST_LIST else self._lists

    @cached_property
    def _lists(self) -> "_SharedList":
        return _SharedList(self.counts.tolist())

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return self.counts.astype(dtype or np.int64)

    def __deepcopy__(self, memo: object) -> "Trace":
        return self

    def __reduce__(self) -> tuple[object, ...]:
        return Trace.of, (self.counts,)

    def __repr__(self) -> str:
        return f"<trace of {self.slots:,} slots, n={self.n}, {self.sha256:.8}>"


class _SharedList(list[Any]):
    """A list that deep copies share. Gymnasium copies a spec for each wrapper."""

    def __deepcopy__(self, memo: object) -> "_SharedList":
        return self


def _parts(counts: NDArray[Any]) -> Iterator[tuple[int, NDArray[Any]]]:
    """Consecutive runs of slots, each with the number of its first."""
    step = _ENTRIES_AT_ONCE // counts[0].size
    return ((first, counts[first : first + step]) for first in range(0, len(counts), step))


def _checked(value: Any) -> NDArray[Any]:
    """`value` as an array of packet counts, not copied if it already is an array."""
    if isinstance(value, str | Path):
        raise ValueError(
            f"trace: expected an array, found {shown(value)}; read a file of flows with "
            "fluidswitch_env.read_trace, or a saved array with numpy.load"
        )
    counts = real_array("trace", value)
    shape = counts.shape
    if len(shape) != 3 or shape[1] != shape[2] or not counts.size:
        raise ValueError(f"trace: expected packet counts shaped (slots, n, n), found shape {shape}")
    if shape[1] > MAX_PORTS:
        raise ValueError(f"trace: has {shape[1]} ports; at most {MAX_PORTS} are supported")
    if counts.size > MAX_ENTRIES:
        raise ValueError(
            f"trace: has {shape[0]:,} slots, and at most {MAX_ENTRIES // shape[1] ** 2:,} fit at "
            f"n = {shape[1]}; give a part of it, or use fewer ports"
        )
    for first, part in _parts(counts):
        values = part.astype(np.float64)
        for good, rule in (
            (np.isfinite(values), "every count must be finite"),
            (values >= 0, "no count may be negative"),
            (values == np.floor(values), "packets come whole, so no count may be fractional"),
            (values <= _MAX_COUNT, f"a count can be at most {_MAX_COUNT:,}"),
        ):
            if not good.all():
                slot, i, j = np.argwhere(~good)[0].tolist()
                place = [first + slot, i, j]
                raise ValueError(f"trace: entry {place} is {part[slot, i, j]}; {rule}")
    return counts


def fixed_by(trace: Trace, arguments: Mapping[str, Any], horizon: int) -> dict[str, Any]:
    """Return the arguments of `Episodes` that a trace fixes, and refuse any that contradict it."""
    for name, way_out in _FIXED.items():
        if arguments[name] is not None:
            raise ValueError(f"{name}: contradicts trace, which fixes the arrivals; {way_out}")
    if arguments["scale"] != 1:
        raise ValueError("scale: contradicts trace, whose packets are played as they are; drop it")
    if (n := arguments["n"]) is not None and whole_number("n", n, 1, MAX_PORTS) != trace.n:
        raise ValueError(f"n: found {n}, but the trace has {trace.n} ports; drop n")
    for name in ("costs", "initial_queues"):
        if arguments[name] is None:
            continue
        matrix = amounts(name, arguments[name])
        if len(matrix) != trace.n:
            raise ValueError(f"{name}: has {len(matrix)} ports, but the trace has {trace.n}")
        if name == "initial_queues" and matrix.any():
            raise ValueError(f"{name}: contradicts trace, whose windows start empty; drop it")
    if trace.slots < horizon:
        raise ValueError(
            f"trace: its {trace.slots:,} slots are shorter than one window of {horizon:,}; give "
            f"a longer trace, or a horizon of at most {trace.slots}"
        )
    port, load = busiest_port(trace.rates)
    if load > 1 - 0.5 / trace.slots:  # a load is a multiple of 1/slots, but for rounding
        raise ValueError(
            f"trace: {port} has a mean load of {load:.6g}. A window may be overloaded, but over "
            "the whole trace every port must be below 1, since the mean is the observed arrival "
            "rate. Give read_trace a lower load, or take a part with more of the quiet slots"
        )
    return {"arrival_rates": trace.rates, "initial_queues": np.zeros_like(trace.rates)}


class TraceArrivals(Arrivals):
    """A buffer that is filled from a trace, where each sub-environment plays one window.

    Nothing arrives after the window's end. `process` is only for branches, which must not see the
    trace's future: they draw Poisson arrivals at its mean rates.
    """

    def __init__(self, trace: Trace, horizon: int, num_envs: int = 1) -> None:
        super().__init__(Poisson(trace.n), num_envs, trace.counts.dtype)
        self._trace, self._horizon = trace, horizon
        # The slots of each window that are not yet in its block, as a start and a stop.
        self._unread = np.zeros((num_envs, 2), np.int64)

    @property
    def kind(self) -> str:
        return "trace"

    def choose_window(self, k: int, random: np.random.Generator, seed: int | None) -> None:
        """Give a restarted sub-environment the window of its seed, or else a random one."""
        windows = self._trace.windows(self._horizon)
        window = int(random.integers(windows) if seed is None else seed) % windows
        self._unread[k] = window * self._horizon, (window + 1) * self._horizon

    def _fill(self, k: int, random: np.random.Generator, rates: Array, out: Array) -> None:
        start, stop = self._unread[k]
        recorded = self._trace.counts[start:stop][: len(out)]
        out[: len(recorded)], out[len(recorded) :] = recorded.reshape(-1, self.n**2), 0
        self._unread[k, 0] += len(recorded)

    def snapshot(self, k: int) -> tuple[object, ...]:
        return *super().snapshot(k), self._trace.sha256, self._unread[k].tobytes()
