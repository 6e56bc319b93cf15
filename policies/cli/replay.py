"""fluidswitch replay"""

from pathlib import Path
from typing import Any

import click

from .options import environment_options
from .traces import arguments_with_trace, trace_options


@click.command(short_help="Write a GIF of policies side by side.")
@click.argument("policies", metavar="POLICY...", nargs=-1, required=True)
@click.option("--seed", type=click.IntRange(0), default=0, help="The episode (default 0).")
@click.option("--suite", help="Take the settings of this suite, as `benchmark --suite` does.")
@environment_options
@trace_options
@click.option("--frames", type=click.IntRange(2, 1000), default=60, help="At most (default 60).")
@click.option(
    "--out",
    type=click.Path(dir_okay=False, path_type=Path),
    default="replay.gif",
    show_default=True,
)
def replay(policies: tuple[str, ...], seed: int, frames: int, out: Path, **options: Any) -> None:
    """Play policies on one instance and write a GIF of them. POLICY is as in `benchmark`.

    \b
    Examples:
      fluidswitch replay algorithm4 optimal --n 4 --traffic bottleneck --seed 1
      fluidswitch replay algorithm4-fast optimal --suite bottleneck-v1 --seed 7
    """
    from ..studies.replay import write_replay

    for note in write_replay(list(policies), seed, frames, out, arguments_with_trace(options)):
        click.echo(note, err=True)
    click.echo(out)
