"""What `delay.json` holds, and the arithmetic on its rows: means over runs, and differences."""

from typing import Any

import msgspec
import numpy as np
from scipy.special import stdtrit

from ...packet.delays import DelayHistogram
from ..metrics import LONG_RUN_METRICS
from ..records import Curve, Failure, Interval
from .batch_means import paired_difference


class Curves(msgspec.Struct):
    """The contents of `delay.json`."""

    format: int
    settings: dict[str, Any]
    versions: dict[str, str]
    loads: list[float]
    optimum: list[float | None] | None  # the least mean cost, for n = 2
    optimum_error: list[float | None] | None
    policies: dict[str, Curve]
    failures: dict[str, Failure]
    notes: list[str]


def mean_curve(runs: list[Curve]) -> Curve:
    """Average several training runs into one row: stable if all are, and unstable if one is.

    The runs share their arrivals, so that part of the error does not shrink with their number.
    """
    if len(runs) == 1:
        return runs[0]

    def by_load(key: str) -> list[tuple[Any, ...]]:
        return list(zip(*(getattr(run, key) for run in runs), strict=True))

    columns: dict[str, Any] = {
        "stable": [False if False in each else all(each) or None for each in by_load("stable")],
        "slots_needed": [max(filter(None, each), default=None) for each in by_load("slots_needed")],
        "cost_batches": [_mean(each) for each in by_load("cost_batches")],
    }
    for measure in (*LONG_RUN_METRICS, "delay_p99"):
        values, intervals = by_load(measure), by_load(f"{measure}_ci95")
        columns[measure] = [_mean(each) for each in values]
        columns[f"{measure}_ci95"] = [
            None if None in ends else _widened(_mean(ends), [each])
            for each, ends in zip(values, intervals, strict=True)
        ]
    for key in ("delay_p50", "delay_p999", "fairness"):
        columns[key] = [_mean(each) for each in by_load(key)]
    for key, join in (
        ("delay_max", max),
        ("queue_delays", _mean_by_queue),
        ("delay_histogram", DelayHistogram.pooled),
    ):
        columns[key] = [None if None in each else join(each) for each in by_load(key)]
    reasons = ("; ".join(dict.fromkeys(filter(None, each))) for each in by_load("tails_left_out"))
    columns["tails_left_out"] = [reason or None for reason in reasons]
    return msgspec.structs.replace(runs[0], runs=runs, **columns)


def cost_difference(a: Curve, b: Curve, k: int) -> tuple[float | None, Interval | None]:
    """Return a's mean cost minus b's at the load with index k, and its 95% interval.

    Both are None if a row has no mean cost there. The interval is None if bins were not stored.
    """
    first, second = a.mean_cost[k], b.mean_cost[k]
    if first is None or second is None:
        return None, None
    batches = [row.cost_batches[k] if row.cost_batches else None for row in (a, b)]
    if None in batches:
        return first - second, None
    paired = paired_difference(np.array(batches[0]), np.array(batches[1]))
    shift = first - second - paired.mean  # bins may differ in length by a slot
    runs = [tuple(run.mean_cost[k] for run in row.runs) for row in (a, b) if row.runs]
    return first - second, _widened((paired.ci95[0] + shift, paired.ci95[1] + shift), runs)


def _mean(values: tuple[Any, ...]) -> Any:
    """The mean of numbers, or of lists entry by entry. None if one is missing."""
    return None if None in values else np.mean(values, axis=0).tolist()


def _mean_by_queue(matrices: tuple[Any, ...]) -> list[list[float | None]]:
    means = np.array(matrices, float).mean(axis=0).tolist()
    return [[None if np.isnan(mean) else mean for mean in row] for row in means]


def _widened(interval: Interval, rows: list[tuple[Any, ...]]) -> Interval:
    """Widen an interval by the variation between training runs.

    Each of `rows` has one row's values by run. The half-width of Student's t interval for their
    mean is added in quadrature.
    """
    middle, half = (interval[0] + interval[1]) / 2, (interval[1] - interval[0]) / 2
    for runs in rows:
        error = np.std(runs, ddof=1) / np.sqrt(len(runs))
        half = float(np.hypot(half, stdtrit(len(runs) - 1, 0.975) * error))
    return middle - half, middle + half
