"""fluidswitch reproduce"""

from pathlib import Path

import click

from .options import FOLDER

_PARTS = ["paper", "packets", "delay", "suites", "results"]


@click.command(short_help="Rerun the paper's experiments.")
@click.argument("part", type=click.Choice(_PARTS), default="paper")
@click.option("--out", type=FOLDER, default="reproduction", show_default=True)
@click.option(
    "--instances", type=click.IntRange(1), default=1000, help="Sample size (default 1000)."
)
@click.option("--suite", "suites", multiple=True, help="Only this suite's optima or results.")
@click.option("--jobs", type=click.IntRange(1), help="Processes (default: all cores).")
def reproduce(
    part: str, out: Path, instances: int, suites: tuple[str, ...], jobs: int | None
) -> None:
    """Rerun the paper's experiments, or the packet switch's, and write figures, data and a table.

    The slower experiments use a fixed share of --instances. "suites" recomputes the optima that
    are shipped with the suites, and compares the two. "results" scores the zoo on every suite.

    \b
    Examples:
      fluidswitch reproduce --out reproduction
      fluidswitch reproduce packets
      fluidswitch reproduce suites --suite bottleneck-v1
      fluidswitch reproduce results --suite packet-costs-v1
    """
    from ..studies import delay, optima, packets, paper, results

    if suites and part not in ("suites", "results"):
        raise ValueError("--suite: belongs to `reproduce suites` and `reproduce results`")
    out.mkdir(parents=True, exist_ok=True)
    if part in ("suites", "results"):
        click.echo((optima if part == "suites" else results).run(out, list(suites), jobs))
    else:
        run = {"paper": paper.run, "packets": packets.run, "delay": delay.run}[part]
        click.echo(run(out, instances, jobs))
    click.echo(f"The files are in {out}.", err=True)
