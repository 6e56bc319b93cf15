"""fluidswitch delay"""

from functools import partial
from pathlib import Path
from typing import Any

import click

from .options import environment_arguments, listed, long_run_options, run_options
from .showing import run_and_show


@click.command(short_help="Measure packet delay against load.")
@click.argument("policies", metavar="[POLICY]...", nargs=-1)
@click.option(
    "--loads",
    "--load",
    "loads",
    multiple=True,
    metavar="LOAD,...",
    help="Separated by commas, or repeated (default 0.5,0.7,0.8,0.9).",
)
@click.option("--slots", type=int, help="In each run (default 100000).")
@click.option("--seed", type=int, help="Of the arrivals (default 0).")
@click.option("--snapshot", type=int, help="Which one of a series in --arrival-rates, from 0.")
@click.option("--trace", hidden=True)
@long_run_options
@run_options
def delay(
    policies: tuple[str, ...],
    loads: tuple[str, ...],
    snapshot: int | None,
    trace: str | None,
    out: Path | None,
    as_json: bool,
    **given: Any,
) -> None:
    """Run packet schedulers from empty on the same arrivals, and print their long-run mean cost,
    delay, throughput, 99th percentile of delay and fairness at each load. POLICY is as in
    `benchmark`. --out also gets figures of the mean, the tail and each queue's delay.

    \b
    Examples:
      fluidswitch delay lpf islip --n 2 --traffic uniform --loads 0.8,0.9
      fluidswitch delay islip,iterations=1 pim --n 16 --traffic uniform --arrivals one-per-input
    """
    from ..evaluation.long_runs.steady import steady_state

    if trace is not None:
        raise ValueError(
            "--trace: a long run needs steady random arrivals; score schedulers on a trace with "
            "`fluidswitch benchmark --trace FILE`"
        )
    arguments: dict[str, Any] = {"jobs": None} | environment_arguments(given)
    if snapshot is not None:
        arguments["arrival_rates"] = _snapshot(arguments.get("arrival_rates"), snapshot)
    if policies and policies[-1].replace(".", "", 1).isdigit():
        raise ValueError("--loads: separate the loads by commas, as in --loads 0.5,0.9")
    if loads:
        arguments["loads"] = listed("--loads", loads, float, "numbers, as in 0.5,0.9")
    run_and_show(partial(steady_state, list(policies) or None, **arguments), out, as_json)


def _snapshot(rates: Any, number: int) -> Any:
    """One matrix of what --arrival-rates held, which is a matrix or a series."""
    if rates is None:
        raise ValueError("--snapshot picks from the series in --arrival-rates; give one")
    series = rates if rates.ndim == 3 else [rates]
    if not 0 <= number < len(series):
        raise ValueError(f"--snapshot: expected 0 to {len(series) - 1}, found {number}")
    if not series[number].any():
        raise ValueError(f"--snapshot: number {number} has no traffic; pick another")
    return series[number]
