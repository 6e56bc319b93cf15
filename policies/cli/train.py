"""fluidswitch train"""

from pathlib import Path

import click

from ..support.extras import require_extra
from ..training.recipes import RECIPES, needs_torch
from .options import FOLDER


@click.command(short_help="Train one of the shipped agents from nothing.")
@click.argument("agent", type=click.Choice(list(RECIPES)))
@click.option("--out", type=FOLDER, required=True, help="The run's folder.")
@click.option("--seed", type=click.IntRange(0, 2**31), default=0, help="Default 0.")
@click.option(
    "--steps",
    type=click.IntRange(1),
    help="Environment steps, or rounds for all agents but ppo, sac and ppo-plain (default: as "
    "shipped).",
)
@click.option("--validation-episodes", "episodes", type=click.IntRange(1), default=200)
@click.option("--resume", is_flag=True, help="Go on from the folder's last checkpoint.")
def train(agent: str, out: Path, seed: int, steps: int | None, episodes: int, resume: bool) -> None:
    """Train an agent, with checkpoints and a learning curve in --out.

    All but the packet agents need the extra fluidswitch[rl], and write TensorBoard logs too.

    \b
    Example:
      fluidswitch train ppo --out runs/ppo
      fluidswitch benchmark runs/ppo algorithm4
    """
    if needs_torch(RECIPES[agent]):
        require_extra("rl", "training")
    from ..training import runs

    score = runs.train(agent, out, seed, steps, episodes, resume)
    click.echo(f"{out}: {score.summary()}")
