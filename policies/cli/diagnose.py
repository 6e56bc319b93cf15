"""fluidswitch diagnose"""

from pathlib import Path
from typing import Any

import click

from .options import FOLDER, environment_arguments, environment_options

_PACKETS_ONLY = {"--scale", "--horizon", "--arrivals", "--burst"}


def _fluid_options(command: Any) -> Any:
    return environment_options(command, without=_PACKETS_ONLY)


@click.command(short_help="Show where a policy loses to the optimum.")
@click.argument("policy")
@click.option("--suite", help="Take the settings of this suite, as `benchmark --suite` does.")
@click.option(
    "--seed", type=click.IntRange(0), help="The episode (default: the suite's worst, or else 0)."
)
@click.option(
    "--instances", metavar="FOLDER|FILE.py:NAME", help="Your own instances, as in `benchmark`."
)
@_fluid_options
@click.option("--jobs", type=int, help="Processes that seek the worst episode (default: all).")
@click.option("--out", type=FOLDER, help="Write the figure, the words and two CSV files here.")
def diagnose(
    policy: str,
    suite: str | None,
    seed: int | None,
    jobs: int | None,
    out: Path | None,
    **options: Any,
) -> None:
    """Run one episode of the fluid switch, and say which steps and queues lose to the optimum.

    POLICY is as in `benchmark`. With a suite and no seed, the whole suite is run first, to find
    the episode with the largest gap.

    \b
    Examples:
      fluidswitch diagnose algorithm4-fast --suite bottleneck-v1 --seed 84 --out diagnosis
      fluidswitch diagnose max-weight --n 2 --seed 3
    """
    from ..studies import diagnosis

    arguments = environment_arguments(options)
    if suite is not None and seed is None:
        found = diagnosis.diagnose_worst(policy, suite, jobs, **arguments)
    else:
        found = diagnosis.diagnose(policy, seed or 0, suite=suite, **arguments)
    click.echo(found)
    if out is None:
        click.echo("\nWith --out FOLDER, this is also drawn as a figure.", err=True)
    else:
        found.save(out)
        click.echo(f"\nThe figure is {out / 'diagnosis.png'}", err=True)
