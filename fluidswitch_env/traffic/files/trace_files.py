"""`read_trace`, and the reading of a file's arrivals before they are scaled."""

import os
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...model.files import FilePath
from ..context import ReadContext
from ..tabular.timed_flows import read_timed_flows
from ..traces import TimedFlows, TraceSize, make_trace
from . import sndlib
from .arrays import LoadedArray
from .coflows import holds_coflows, read_coflows
from .formats import opened
from .readers import errors_named, issue_warnings


def read_trace(
    path: FilePath,
    *,
    ports: int,
    slots: int,
    load: float,
    columns: Mapping[str, str | int] | None = None,
    decimal: str | None = None,
) -> NDArray[np.int64]:
    """Packet arrivals from a list of flows with times, for `trace=` of `PacketSwitch-v0`.

    1. The hosts are sorted, as numbers if all are. Host k of H goes to port `k * ports // H`.
    2. The span from the first time to the last is cut into `slots` equal parts. A flow arrives
       whole in its slot.
    3. The amounts are scaled so that the busiest input or output has `load`.
    4. Each queue's running total is rounded down to whole packets, so remainders carry over.

    Args:
        path: A table with a source, a target, an amount and a time on each line, perhaps below
            their count, or a file in the format of the coflow benchmark.
        ports: The number of the switch's ports, at most that of the hosts.
        slots: The length of the trace.
        load: The busiest port's packets per slot over the whole trace, below 1.
        columns: A dictionary from "source", "target", "amount" and "time" to headings or to
            positions from 0. A table without a header needs all four.
        decimal: The decimal mark, "." or ",", where the numbers leave it in doubt.

    Returns:
        An int64 array (slots, ports, ports). Entry [t, i, j] is the number of packets that arrive
        in slot t at input i for output j. Flows between hosts of one port are on the diagonal.

    Example:
        trace = read_trace("flows.csv", ports=4, slots=20_000, load=0.8)
        gym.make("PacketSwitch-v0", trace=trace, horizon=1000)
    """
    size = TraceSize(ports, slots, load)
    contents = load_arrivals(path, ReadContext(decimal=decimal, columns=columns))
    with errors_named(path):
        if not isinstance(contents, TimedFlows):
            raise ValueError(
                "holds an array, not a list of flows; if that is a trace already, load it with "
                "numpy.load and pass it as trace="
            )
        return np.asarray(make_trace(contents, size).packets, dtype=np.int64)


def load_arrivals(path: FilePath, context: ReadContext) -> TimedFlows | np.ndarray:
    """A file's flows with their times, or the NumPy array that it holds, unchecked."""
    if isinstance(context.columns, slice):
        raise ValueError(
            "columns: a slice is for a series; for a trace, give the column of each of 'source', "
            "'target', 'amount' and 'time'"
        )
    context = replace(context, warnings=[])
    with errors_named(path):
        contents = _read(path, context)
    issue_warnings([(path, message) for message in context.warnings])
    return contents


def _read(path: FilePath, context: ReadContext) -> TimedFlows | np.ndarray:
    if os.path.isdir(path):
        raise ValueError("a folder; a trace is made from one file of flows with times")
    with opened(path, context) as file:
        if isinstance(file, LoadedArray):
            if not file.form.startswith("NumPy"):  # MATLAB's may have time first or last
                raise ValueError(
                    "holds an array that is not NumPy's; if it is a trace, write it with "
                    "numpy.save, shaped (slots, n, n)"
                )
            if context.columns is not None:
                raise ValueError("holds an array, which has no columns to choose; drop columns=")
            return np.asarray(file.array)
        if sndlib.find_parser(file.start()):
            raise ValueError(
                "holds a network's demands, which have no times; use read_traffic (--arrival-rates)"
            )
        if not holds_coflows(file.start()):
            return read_timed_flows(file, context)
        if context.columns is not None:
            raise ValueError("holds coflows, whose format is fixed; drop columns= (--columns)")
        return read_coflows(file)
