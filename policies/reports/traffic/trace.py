"""What a trace was made from and how it was scaled: in one line, and in full."""

import numpy as np

from fluidswitch_env.traffic.ports import Names
from fluidswitch_env.traffic.traces import FileTrace, Scaling

from ..tables import aligned
from .series import amount, counted

_LISTED_PORTS = 16


def size(trace: FileTrace) -> str:
    """The trace's packets, slots, ports and load, in words."""
    packets = trace.packets
    load = max(loads.max() for loads in _port_loads(trace))
    return (
        f"{counted(int(packets.sum()), 'packet')} in {counted(len(packets), 'slot')} on "
        f"{counted(packets.shape[1], 'port')}, at load {load:.4g}"
    )


def line(name: str, trace: FileTrace) -> str:
    """A one-line summary of how the file was read."""
    if not (scaling := trace.scaling):
        return f"{name} as a trace: {size(trace)}"
    columns = f" ({scaling.columns})" if scaling.columns else ""
    return f"{name} as {scaling.form}{columns}: {_flows(scaling)} became {size(trace)}"


def text(name: str, trace: FileTrace) -> str:
    """The output of `fluidswitch traffic` for a trace. Ports count from 1, as in all reports."""
    packets = trace.packets
    facts = {"file": name} | _origin(trace) | {"trace": size(trace)}
    if total := int(packets.sum()):
        slot, i, j = np.unravel_index(packets.argmax(), packets.shape)
        busy = np.count_nonzero(packets.any(axis=(1, 2)))
        facts |= {
            "diagonal": f"{packets.sum(axis=0).trace() / total:.1%} of the packets go from a port "
            "to itself",
            "arrivals": f"in {busy:,} of the slots ({busy / len(packets):.1%})",
            "largest": f"{counted(int(packets.max()), 'packet')} at once, from port {i + 1} to "
            f"port {j + 1} in slot {slot:,}",
        }
    lines = [f"{key:<11}{value}" for key, value in facts.items() if value]
    return "\n".join([*lines, "", _port_table(trace)])


def _flows(scaling: Scaling) -> str:
    return f"{counted(scaling.flows, 'flow')} among {counted(sum(map(len, scaling.hosts)), 'host')}"


def _origin(trace: FileTrace) -> dict[str, str]:
    if not (scaling := trace.scaling):
        return {"form": "an array of packets, taken as it is"}
    within = scaling.within_hosts / scaling.total
    unit = scaling.time_unit or "in the file's unit"
    left = max(0, 1 - trace.packets.sum() * scaling.packet_size / scaling.total)
    return {
        "form": scaling.form,
        "columns": scaling.columns,
        "flows": _flows(scaling)
        + (f", with {100 * within:.2g}% of the amount from a host to itself" if within else ""),
        "time": f"{amount(scaling.span)} {unit} from first to last, so a slot is "
        f"{amount(scaling.span / len(trace.packets))}",
        "amount": f"{amount(scaling.total)} in all, so a packet is {amount(scaling.packet_size)}; "
        f"rounding down leaves out {left:.2%}",
    }


def _port_loads(trace: FileTrace) -> tuple[np.ndarray, np.ndarray]:
    """The packets per slot of each input, and of each output."""
    rates = trace.packets.mean(axis=0)
    return rates.sum(axis=1), rates.sum(axis=0)


def _port_table(trace: FileTrace) -> str:
    """Each port's loads and hosts, or those of the busiest if there are many."""
    inputs, outputs = _port_loads(trace)
    busiest = np.argsort(-np.maximum(inputs, outputs), kind="stable")[:_LISTED_PORTS]
    title = "port" if len(busiest) == len(inputs) else "busiest ports"
    rows = [[title, "input load", "output load", *(["hosts"] if trace.scaling else [])]]
    for k in sorted(busiest):
        hosts = [_host_range(trace.scaling.hosts[k])] if trace.scaling else []
        rows.append([str(k + 1), f"{inputs[k]:.3f}", f"{outputs[k]:.3f}", *hosts])
    return aligned(rows, rule=False)


def _host_range(hosts: Names) -> str:
    first = f"{hosts[0]:.30}"
    return first if len(hosts) == 1 else f"{first} to {hosts[-1]:.30} ({len(hosts):,})"
