"""fluidswitch traffic"""

from pathlib import Path
from typing import Any

import click

from .options import FILE_OR_FOLDER, given_options, read_rates, reading_options
from .traces import DEFAULT_SIZE, read_traces, trace_options


@click.command(short_help="Show what is read from a file of traffic.")
@click.argument("files", metavar="FILE...", type=FILE_OR_FOLDER, nargs=-1)
@reading_options
@trace_options
@click.option("--n", type=int, help=f"The trace's ports (default {DEFAULT_SIZE['n']}).")
@click.option("--load", type=float, help=f"Its busiest port's (default {DEFAULT_SIZE['load']}).")
@click.option("--plot", type=click.Path(dir_okay=False, path_type=Path), help="Draw it here.")
def traffic(files: tuple[Path, ...], plot: Path | None, **options: Any) -> None:
    """Print how FILE is read as --arrival-rates: its form, the columns used, the ports, the
    snapshots and the busiest ports. A folder or several files are one series.

    With --trace FILE, or with any of --n, --slots and --load, print how it is read and scaled as a
    trace. --plot then draws the load over time.

    \b
    Examples:
      echo 'src,dst,bytes
            paris,rome,30
            rome,paris,10' > flows.csv
      fluidswitch traffic flows.csv --plot traffic.png
      echo 'src,dst,bytes,start
            paris,rome,30,0.5
            rome,paris,10,2.5' > timed.csv
      fluidswitch traffic --trace timed.csv --n 2 --slots 100 --load 0.8 --plot trace.png
    """
    given = given_options(options)
    if "trace" in given:
        files += (given["trace"],)
    if not files:
        raise click.UsageError("Missing argument 'FILE...'.")
    if given.keys() & {"trace", *DEFAULT_SIZE}:
        _show_trace(files, given, plot)
        return
    from ..reports.traffic import series as report

    name, matrices = read_rates(files, **given)
    click.echo(report.text(name, matrices))
    if plot:
        report.plot(name, matrices, plot)


def _show_trace(files: tuple[Path, ...], given: dict[str, Any], plot: Path | None) -> None:
    from ..reports.traffic import trace as report
    from ..reports.traffic import trace_figure

    if len(files) > 1:
        raise ValueError(f"a trace is made from one file, and {len(files)} were given")
    [trace] = read_traces(files[0], given, [given])
    click.echo(report.text(str(files[0]), trace))
    if plot:
        trace_figure.plot(str(files[0]), trace, plot)
