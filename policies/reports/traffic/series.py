"""What was read from a file of traffic: in one line, in full, and as a figure."""

from pathlib import Path

import numpy as np

from fluidswitch_env.traffic.matrices import TrafficMatrices
from fluidswitch_env.traffic.ports import abbreviated

from ...support.plotting import new_panels, save_figure
from ..tables import aligned

_BUSIEST = 5
_LABELLED_PORTS = 32


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def amount(value: float) -> str:
    return f"{value:,.0f}" if 1e5 <= value < 1e15 else f"{value:,.6g}"


def _form(traffic: TrafficMatrices) -> str:
    return traffic.form + (f" in {traffic.files:,} files" if traffic.files > 1 else "")


def _snapshots(traffic: TrafficMatrices) -> str:
    empty = int(np.count_nonzero(~traffic.rates.any(axis=(1, 2))))
    return counted(len(traffic.rates), "snapshot") + (f" ({empty:,} empty)" if empty else "")


def _names(traffic: TrafficMatrices) -> tuple[str, ...]:
    return traffic.ports or tuple(str(k + 1) for k in range(traffic.n))


def line(name: str, traffic: TrafficMatrices) -> str:
    """A one-line summary of how the file was read."""
    columns = f" ({traffic.columns})" if traffic.columns else ""
    ports = f" ({abbreviated(traffic.ports, 4)})" if traffic.ports else ""
    return (
        f"{name} as {_form(traffic)}{columns}: {_snapshots(traffic)} of "
        f"{counted(traffic.n, 'port')}{ports}, {amount(traffic.rates.sum())} in all"
    )


def text(name: str, traffic: TrafficMatrices) -> str:
    """The output of `fluidswitch traffic`: how the file was read, and its busiest ports."""
    total, names = traffic.rates.sum(axis=0), _names(traffic)
    ports = ", ".join(traffic.ports) or "without names, and numbered from 1 here"
    facts = {
        "file": name,
        "form": _form(traffic),
        "columns": traffic.columns,
        "ports": f"{traffic.n}: {ports}",
        "snapshots": _snapshots(traffic).replace(" snapshots", "").replace(" snapshot", ""),
        "total": f"{amount(total.sum())}, of which {amount(total.trace())} from a port to itself",
    }
    lines = [f"{key:<11}{value}" for key, value in facts.items() if value]
    if not total.any():
        return "\n".join(lines)
    i, j = np.unravel_index(total.argmax(), total.shape)
    lines += [f"{'largest':<11}{amount(total[i, j])} from {names[i]} to {names[j]}", ""]
    sent, received = total.sum(axis=1), total.sum(axis=0)
    rows = [["busiest ports", "sends", "share", "receives", "share"]]
    for k in np.argsort(-np.maximum(sent, received), kind="stable")[:_BUSIEST]:
        rows.append([names[k]])
        for side in (sent, received):
            rows[-1] += [amount(side[k]), f"{side[k] / total.sum():.1%}"]
    return "\n".join([*lines, aligned(rows, rule=False)])


def plot(name: str, traffic: TrafficMatrices, file: Path) -> None:
    """Draws the mean matrix and, for a series, each snapshot's total and busiest port."""
    rates, is_series = traffic.rates, len(traffic.rates) > 1
    figure, panels = new_panels(12 if is_series else 6.5, 5.5, 1 + is_series)
    title = f"{Path(name).name}: {_snapshots(traffic)} of {counted(traffic.n, 'port')}"
    figure.suptitle(title, parse_math=False)
    image = panels[0].imshow(rates.mean(axis=0), cmap="Blues", vmin=0)
    label = "mean traffic" if is_series else "traffic"
    figure.colorbar(image, ax=panels[0], shrink=0.8, label=f"{label}, in the file's units")
    ticks = range(0, traffic.n, -(-traffic.n // _LABELLED_PORTS))
    labels = [f"{_names(traffic)[k]:.20}" for k in ticks]
    turn = 90 if max(map(len, labels)) > 2 else 0
    panels[0].set_xticks(ticks, labels, rotation=turn, fontsize=8, parse_math=False)
    panels[0].set_yticks(ticks, labels, fontsize=8, parse_math=False)
    panels[0].set(xlabel="target", ylabel="source")
    if is_series:
        busiest = np.maximum(rates.sum(axis=1), rates.sum(axis=2)).max(axis=1)
        marker = "o" if len(rates) <= 50 else ""
        panels[1].plot(rates.sum(axis=(1, 2)), marker=marker, c="#0072B2", label="all ports")
        panels[1].plot(busiest, marker=marker, c="#D55E00", ls="--", label="busiest port")
        panels[1].set(xlabel="snapshot", ylabel="traffic", ylim=(0, None))
        panels[1].locator_params(axis="x", integer=True)
        panels[1].legend()
    save_figure(figure, file)
