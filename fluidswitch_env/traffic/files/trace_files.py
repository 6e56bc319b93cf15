"""`read_trace`, and a variant that also says how the trace was made."""

import os
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...model.files import FilePath
from ..context import ReadContext
from ..tabular.timed_flows import read_timed_flows
from ..traces import TimedFlows, Trace, TraceSize, make_trace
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
        load: The busiest port's packets per slot, over the whole trace.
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
    if not isinstance(columns, Mapping | None):
        raise ValueError(
            f"columns: found {columns!r:.80}; use a dictionary from 'source', 'target', 'amount' "
            "and 'time' to headings or positions"
        )
    context = ReadContext(decimal=decimal, columns=columns)
    return load_trace(path, TraceSize(ports, slots, load), context).packets


def load_trace(path: FilePath, size: TraceSize, context: ReadContext) -> Trace:
    """Like `read_trace`, but returns the scaling with the packets."""
    context = replace(context, warnings=[])
    with errors_named(path):
        trace = make_trace(_read_flows(path, context), size)
    issue_warnings([(path, message) for message in context.warnings])
    return trace


def _read_flows(path: FilePath, context: ReadContext) -> TimedFlows:
    if os.path.isdir(path):
        raise ValueError("a folder; a trace is made from one file of flows with times")
    with opened(path, context) as file:
        if isinstance(file, LoadedArray):
            raise ValueError(
                "holds an array, not a list of flows; if that is a trace already, pass "
                "numpy.load(path) as trace="
            )
        if sndlib.find_parser(file.start()):
            raise ValueError(
                "holds a network's demands, which have no times; use read_traffic (--arrival-rates)"
            )
        if not holds_coflows(file):
            return read_timed_flows(file, context)
        if context.columns is not None or context.decimal == ",":
            raise ValueError("holds coflows, whose format is fixed; drop columns= and decimal=")
        return read_coflows(file)
