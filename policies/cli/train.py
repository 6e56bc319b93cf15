"""fluidswitch train"""

from pathlib import Path

import click

from ..support.extras import require_extra
from ..training.recipes import RECIPES
from .options import FOLDER


@click.command(short_help="Train one of the shipped agents from nothing.")
@click.argument("agent", type=click.Choice(list(RECIPES)))
@click.option("--out", type=FOLDER, required=True, help="The run's folder.")
@click.option("--seed", type=click.IntRange(0, 2**31), default=0, help="Default 0.")
@click.option(
    "--steps",
    type=click.IntRange(1),
    help="Environment steps, or rounds for the two equivariant agents (default: as shipped).",
)
@click.option("--validation-episodes", "episodes", type=click.IntRange(1), default=200)
@click.option("--resume", is_flag=True, help="Go on from the folder's last checkpoint.")
def train(agent: str, out: Path, seed: int, steps: int | None, episodes: int, resume: bool) -> None:
    """Train an agent, with checkpoints, TensorBoard logs and a learning curve in --out.

    It needs the extra fluidswitch[rl].

    \b
    Example:
      fluidswitch train ppo --out runs/ppo
      fluidswitch benchmark runs/ppo algorithm4
    """
    require_extra("rl", "training")
    from ..training import runs

    score = runs.train(agent, out, seed, steps, episodes, resume)
    gap, drained = score.gap_to_optimum, score.drained
    click.echo(f"{out}: {gap:.2%} above the optimum in validation, {drained:.1%} drained")
