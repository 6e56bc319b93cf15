"""fluidswitch solve"""

from pathlib import Path

import click

from .options import FILE


@click.command(short_help="Show Algorithm 4 and the optimum on one instance.")
@click.argument("file", type=FILE)
@click.option(
    "--tolerance",
    type=float,
    help="How far apart the bounds may be (default 1e-5; 1e-4 past n = 4).",
)
@click.option(
    "--epochs/--no-epochs",
    default=None,
    help="List Algorithm 4's epochs, and solve cmu too (default: to n = 24, or 64 with --json).",
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@click.option(
    "--plot", type=click.Path(dir_okay=False, path_type=Path), help="Draw the paths here."
)
def solve(
    file: Path, tolerance: float | None, epochs: bool | None, as_json: bool, plot: Path | None
) -> None:
    """Print Algorithm 4's epochs and cost, and proven bounds on the optimum, for an instance.

    FILE is JSON, written by hand or by `Instance.save`. An environment's current instance is
    `env.unwrapped.instance`.

    \b
    Example:
      echo '{"arrival_rates": [[0, 0], [0.5, 0]], "costs": [[1, 4], [5, 3]],
             "initial_queues": [[0, 1], [0, 2]], "discount_rate": 0}' > two.json
      fluidswitch solve two.json --plot paths.png
    """
    from fluidswitch_env import Instance

    from ..classic.epochs import MAX_PATH_PORTS
    from ..reports import files
    from ..studies import solution

    instance = Instance.load(file)
    if epochs is None and as_json:  # programs read them
        epochs = instance.n <= MAX_PATH_PORTS
    paths = solution.solve_all(instance, tolerance, epochs)
    click.echo(files.as_json(solution.summary(paths)).rstrip() if as_json else solution.text(paths))
    if plot:
        solution.plot(paths, plot)
