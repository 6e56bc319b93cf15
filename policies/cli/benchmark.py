"""fluidswitch benchmark"""

from functools import partial
from pathlib import Path
from typing import Any

import click

from .options import environment_options, episode_options, run_options
from .showing import run_and_show
from .traces import arguments_with_trace, trace_options


@click.command(short_help="Compare policies with the optimum.")
@click.argument("policies", metavar="[POLICY]...", nargs=-1)
@click.option("--suite", help="Fixed settings and seeds, such as bottleneck-v1 or packet-costs-v1.")
@episode_options
@environment_options
@trace_options
@run_options
def benchmark(policies: tuple[str, ...], out: Path | None, as_json: bool, **options: Any) -> None:
    """Play policies on the same seeds, and print their gaps to the optimum and to Algorithm 4.

    A POLICY is a zoo name, file.py:name, module:name, a Stable-Baselines3 .zip, or the folder of a
    run of ours or of the RL Zoo. With none, the whole zoo runs. Any takes the options action_mode
    and wrap, as in model.zip,action_mode=priorities,wrap=train.py:wrap. NAME=POLICY names a row,
    and training runs that share a name are one row: mine=runs/1.zip mine=runs/2.zip.

    A zip runs code when it is loaded, as does its VecNormalize file, so use only those that you
    trust.

    \b
    Examples:
      fluidswitch benchmark
      fluidswitch benchmark algorithm4 plain=max-weight,weighted=False --out results
      fluidswitch benchmark algorithm4-fast equivariant --suite bottleneck-v1
      fluidswitch benchmark --env PacketSwitch-v0 islip packet:algorithm4-fast
      fluidswitch benchmark lpf,weighted=True --suite packet-costs-v1
    """
    from ..evaluation.episodes.runner import evaluate

    arguments: dict[str, Any] = {"jobs": None} | arguments_with_trace(options)
    run_and_show(partial(evaluate, list(policies) or None, **arguments), out, as_json)
