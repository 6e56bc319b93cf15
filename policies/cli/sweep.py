"""fluidswitch sweep"""

from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import click

from .options import (
    environment_options,
    episode_options,
    listed,
    run_options,
)
from .showing import run_and_show
from .traces import arguments_for_each, trace_options

_LISTS = "Separated by commas, or repeated."


@click.command(short_help="Compare policies over several suites, sizes or loads.")
@click.argument("policies", metavar="[POLICY]...", nargs=-1)
@click.option("--suite", "suites", multiple=True, metavar="NAME,...", help=_LISTS)
@click.option("--n", multiple=True, metavar="N,...", help="Ports (default 3).")
@click.option("--load", multiple=True, metavar="LOAD,...", help="Loads (default 0.9).")
@click.option(
    "--traffic",
    multiple=True,
    metavar="NAME,...",
    help="random (default), uniform, diagonal, log-diagonal, hot-spot, bottleneck or sparse.",
)
@episode_options
@partial(environment_options, without={"--n", "--load", "--traffic"})
@trace_options
@run_options
def sweep(
    policies: tuple[str, ...],
    suites: tuple[str, ...],
    out: Path | None,
    as_json: bool,
    jobs: int | None,
    cluster: str | None,
    **options: Any,
) -> None:
    """Play policies in several settings, and print one table with an overall score for each.

    The settings are suites, or else every combination of --n, --load and --traffic. Each of the
    four takes a list, with commas or repeated. The other options hold for all settings. POLICY is
    as in `benchmark`; one that does not fit a setting is shown so, and gets no overall score.
    The flows of --trace are scaled to each --n and --load.

    \b
    Examples:
      fluidswitch sweep algorithm4-fast max-weight --n 2,4 --load 0.8,0.95
      fluidswitch sweep equivariant ppo --suite heavy-v1,bottleneck-v1 --out results
      fluidswitch sweep lpf islip --suite packet-costs-v1 --suite packet-heavy-v1
    """
    from ..evaluation.sweeps import Sweep, require_labels

    if any(
        policy.replace(".", "", 1).isdigit() and not Path(policy).exists() for policy in policies
    ):
        raise ValueError("separate a list's numbers by commas, as in --n 2,4 or --load 0.5,0.9")
    lists: dict[str, list[Any]] = {
        "n": listed("--n", options.pop("n"), int, "whole numbers, as in 2,4"),
        "load": listed("--load", options.pop("load"), float, "numbers, as in 0.5,0.9"),
        "traffic": listed("--traffic", options.pop("traffic"), str, "names"),
    }
    lists = {key: values for key, values in lists.items() if values}
    if suites and lists:
        raise ValueError(f"--{next(iter(lists))}: a suite fixes every setting; drop one of the two")
    if suites:
        names = listed("--suite", suites, str, "names")
        settings = [(name, {"suite": name}) for name in names]
    elif options["trace"]:
        # A report does not record the load that a trace was scaled to, so labels name the folders.
        settings = _combinations(lists, shown=list(lists)) if lists else [("trace", {})]
    elif lists:
        varied = [key for key, values in lists.items() if len(values) > 1]
        settings = _combinations(lists, shown=varied or list(lists))
    else:
        raise ValueError("give the settings, as in --suite paper-v1,heavy-v1 or --n 2,4")
    require_labels(label for label, _ in settings)
    arguments = arguments_for_each(options, [own for _, own in settings])
    labelled = {label: one for (label, _), one in zip(settings, arguments, strict=True)}
    folder_name = None if options["trace"] else _folder_name

    def run(out: Path | None) -> Any:
        return Sweep(list(policies) or None, labelled, out, folder_name).run(jobs, cluster, True)

    run_and_show(run, out, as_json)


def _combinations(
    lists: dict[str, list[Any]], shown: list[str]
) -> list[tuple[str, dict[str, Any]]]:
    """Each combination of the values, with a label that gives those `shown`."""
    settings = [dict(zip(lists, values, strict=True)) for values in product(*lists.values())]
    return [
        (" ".join(one[key] if key == "traffic" else f"{key}={one[key]}" for key in shown), one)
        for one in settings
    ]


def _folder_name(settings: dict[str, Any]) -> str:
    """A suite's name, or one like n4-load0.9-random.

    Defaults are spelled out, so a setting keeps its folder whatever else varies.
    """
    prefixes = {"n": "n", "load": "load", "traffic": ""}
    parts = (f"{prefix}{settings[key]}" for key, prefix in prefixes.items() if settings.get(key))
    return settings["suite"] or "-".join(parts)
