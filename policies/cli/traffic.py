"""fluidswitch traffic"""

from pathlib import Path
from typing import Any

import click

from .options import FILE_OR_FOLDER, read_rates, reading_options


@click.command(short_help="Show what is read from a file of traffic.")
@click.argument("files", metavar="FILE...", type=FILE_OR_FOLDER, nargs=-1, required=True)
@reading_options
@click.option("--plot", type=click.Path(dir_okay=False, path_type=Path), help="Draw it here.")
def traffic(files: tuple[Path, ...], plot: Path | None, **choices: Any) -> None:
    """Print how FILE is read as --arrival-rates: its form, the columns used, the ports, the
    snapshots and the busiest ports. A folder or several files are one series.

    \b
    Example:
      echo 'src,dst,bytes
            paris,rome,30
            rome,paris,10' > flows.csv
      fluidswitch traffic flows.csv --plot traffic.png
    """
    from ..reports import traffic as report

    name, matrices = read_rates(files, **choices)
    click.echo(report.text(name, matrices))
    if plot:
        report.plot(name, matrices, plot)
