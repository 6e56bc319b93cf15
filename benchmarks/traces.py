"""`packet-bursts-v1` beside four public traces: python benchmarks/traces.py PART FOLDER [SLOTS]

PART is statistics or zoo. FOLDER has the four files of flows, whose sources are in
docs/background/public-traces.md. Each is read into SLOTS slots, a multiple of 1,000 and by
default 10,000.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np

import policies
from fluidswitch_env import read_trace
from policies import problems
from policies.evaluation.suites import with_suite
from policies.reports.tables import markdown_grid

SUITE, PORTS, WINDOW, LOAD = "packet-bursts-v1", 4, 1000, 0.8
FILES: dict[str, tuple[str, dict[str, int] | None]] = {
    "Opera": ("opera_flows.htsim", {"source": 0, "target": 1, "amount": 2, "time": 3}),
    "TCP": ("tcp_flow_schedule.csv", {"source": 1, "target": 2, "amount": 3, "time": 4}),
    "all-to-all": ("all2all_flows.txt", {"source": 0, "target": 1, "amount": 4, "time": 5}),
    "Facebook": ("FB2010-1Hr-150-0.txt", None),
}
ZOO = [*problems.named("PacketSwitch-v0").default_policies(), "lpf,weighted=True"]


def summed(counts: np.ndarray, slots: int) -> np.ndarray:
    """The totals of consecutive stretches of this many slots."""
    return counts.reshape(-1, slots, *counts.shape[1:]).sum(axis=1)


def dispersion(by_output: np.ndarray, slots: int) -> float:
    """The variance of an output's arrivals in this many slots ÷ their mean, pooled over outputs."""
    totals = summed(by_output, slots)
    return totals.var(axis=0, ddof=1).sum() / totals.mean(axis=0).sum()


def mean_fan(trace: np.ndarray, axis: int) -> float:
    """The mean over packets of the ports along this axis that are active with it in its slot."""
    return np.average(np.count_nonzero(trace, axis=axis), weights=trace.sum(axis=axis))


def describe(trace: np.ndarray) -> dict[str, str]:
    """A trace's column of statistics. A burst is all that comes for one output in one slot."""
    by_output, windows = trace.sum(axis=1), summed(trace, WINDOW)
    bursts = np.sort(by_output[by_output > 0])[::-1]
    largest = bursts[: -(-len(bursts) // 100)]
    busiest = np.maximum(windows.sum(axis=1), windows.sum(axis=2)).max(axis=1)
    rates = trace.mean(axis=0)
    return {
        "load of the mean port": f"{by_output.mean():.2f}",
        "busiest queue ÷ mean queue": f"{rates.max() / rates.mean():.1f}",
        **{
            f"index of dispersion at {slots:,}": f"{dispersion(by_output, slots):,.0f}"
            for slots in (1, 10, 100, WINDOW)
        },
        "mean burst, in packets": f"{bursts.mean():,.0f}",
        "largest burst": f"{bursts[0]:,}",
        "packets in the largest 1% of bursts": f"{largest.sum() / bursts.sum():.0%}",
        "overloaded windows": f"{np.mean(busiest > WINDOW):.0%}",
        "fan-in": f"{mean_fan(trace, 1):.1f}",
        "fan-out": f"{mean_fan(trace, 2):.1f}",
    }


def show(corner: str, columns: dict[str, dict[str, str]]) -> None:
    rows = [[row, *(cells[row] for cells in columns.values())] for row in columns[f"`{SUITE}`"]]
    print(markdown_grid([[corner, *columns], *rows]), end="\n\n")


def statistics(traces: dict[str, np.ndarray]) -> None:
    traces = {f"`{SUITE}`": with_suite(SUITE, {})["trace"]} | traces
    show("statistic", {name: describe(trace) for name, trace in traces.items()})


def score(**setting: Any) -> dict[str, Any]:
    """Each scheduler's row of the report, from the lowest mean gap to the highest."""
    report = policies.evaluate(ZOO, **setting).to_dict()
    if report["failures"]:
        raise RuntimeError(report["failures"])
    rows = sorted(report["policies"].items(), key=lambda row: row[1]["gap_to_optimum"]["mean"])
    return {f"`{name}`": entry for name, entry in rows}


def gap(entry: dict[str, Any]) -> str:
    summary = entry["gap_to_optimum"]
    low, high = summary["ci95"]
    return f"{summary['mean']:.1%} ({100 * low:.1f} to {100 * high:.1f})"


def tail(entry: dict[str, Any]) -> str:
    return f"{entry['delay']['p99']:,.0f}"


def over_rules(rows: dict[str, Any]) -> dict[str, str]:
    means = {name: np.mean(entry["costs"]) for name, entry in rows.items()}
    best = min(means[f"`{rule}`"] for rule in ("packet-max-weight", "lpf", "lpf,weighted=True"))
    return {name: f"{mean / best:.3f}" for name, mean in means.items()}


def zoo(traces: dict[str, np.ndarray]) -> None:
    scores = {f"`{SUITE}`": score(suite=SUITE)}
    for name, trace in traces.items():
        scores[name] = score(**policies.suite_arguments(SUITE) | {"trace": trace})
    for corner, cell in (("gap", gap), ("99th percentile of delay", tail)):
        show(
            corner, {name: {row: cell(rows[row]) for row in rows} for name, rows in scores.items()}
        )
    show("mean cost ÷ the best rule's", {name: over_rules(rows) for name, rows in scores.items()})


PARTS = {part.__name__: part for part in (statistics, zoo)}

if __name__ == "__main__":
    if len(sys.argv) not in (3, 4) or sys.argv[1] not in PARTS:
        sys.exit(__doc__)
    folder, slots = Path(sys.argv[2]), int(sys.argv[3]) if sys.argv[3:] else 10 * WINDOW
    if slots % WINDOW or slots < 2 * WINDOW:
        sys.exit(f"SLOTS: found {slots}; give a multiple of {WINDOW:,}, for two windows or more")
    PARTS[sys.argv[1]](
        {
            name: read_trace(folder / file, ports=PORTS, slots=slots, load=LOAD, columns=columns)
            for name, (file, columns) in FILES.items()
        }
    )
