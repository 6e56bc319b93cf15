"""The options that choose an environment."""

import re
from collections.abc import Callable, Container, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

if TYPE_CHECKING:
    from fluidswitch_env.traffic.matrices import TrafficMatrices

T = TypeVar("T")
FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
FOLDER = click.Path(file_okay=False, path_type=Path)
FILE_OR_FOLDER = click.Path(exists=True, path_type=Path)
_MATRIX = "A square matrix in a file. Named ports are lined up with the other files'."
_READING: list[tuple[str, Any, str]] = [
    (
        "--form",
        str,
        "What the traffic's file holds, if in doubt: matrix, series, stacked or flows.",
    ),
    (
        "--columns",
        str,
        "Its columns, from 0: a slice of a series, as in 0::5, or those of flows, as in "
        "source=from,target=to,amount=3,time=0.",
    ),
    ("--pairs", str, "Whether its flows run one-way (default) or both-ways."),
    ("--decimal", str, "The files' decimal mark, if in doubt: . or ,"),
]
_OPTIONS: list[tuple[str, Any, str]] = [
    ("--env", str, "FluidSwitch-v0 (default), FluidSwitchShaped-v0 or PacketSwitch-v0."),
    ("--n", int, "Ports (default 3)."),
    ("--load", float, "The busiest port's load (default 0.9). Given rates are scaled to it."),
    (
        "--traffic",
        str,
        "random (default), uniform, diagonal, log-diagonal, hot-spot, bottleneck or sparse.",
    ),
    ("--discount-rate", float, "Beta (default 0.001)."),
    ("--dt", float, "A step's length (default: a tenth of the largest queue)."),
    ("--max-episode-steps", int, "Truncate fluid episodes here (default: long enough to drain)."),
    ("--instance", FILE, "An instance file, played in every episode."),
    (
        "--arrival-rates",
        FILE_OR_FOLDER,
        "A matrix, snapshots, flows or SNDlib. A folder, or this option repeated, is a series.",
    ),
    *_READING,
    ("--costs", FILE, _MATRIX),
    ("--initial-queues", FILE, _MATRIX),
    ("--action-mode", str, "For policies that state none: rates, priorities, schedules, matching."),
    ("--scale", int, "Packets: queues this many times longer, discount as much slower."),
    ("--horizon", int, "Packets: slots in an episode (default 2000 times the scale)."),
    ("--arrivals", str, "Packets: bernoulli (default), poisson, one-per-input or on-off."),
    ("--burst", float, "Packets: the mean length of a burst of on-off (default 16)."),
]
_FILES = ["arrival_rates", "costs", "initial_queues"]
_NOT_IN_LONG_RUNS = {"--env", "--load", "--discount-rate", "--dt", "--max-episode-steps"}
_NOT_IN_LONG_RUNS |= {"--initial-queues", "--scale", "--horizon"}


def environment_options(
    command: Callable[..., None], without: Container[str] = ()
) -> Callable[..., None]:
    for flag, kind, text in reversed(_OPTIONS):
        if flag not in without:
            repeats = flag == "--arrival-rates"
            command = click.option(flag, type=kind, help=text, multiple=repeats)(command)
    return command


long_run_options = partial(environment_options, without=_NOT_IN_LONG_RUNS)
reading_options = partial(
    environment_options, without={option[0] for option in _OPTIONS if option not in _READING}
)


def episode_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in (
        click.option(
            "--instances",
            metavar="FOLDER|FILE.py:NAME",
            help="Your own: a folder of instance files, or a function from a NumPy generator "
            "to one.",
        ),
        click.option(
            "--bound", help="Packets: measure from the fluid (default) or the hindsight bound."
        ),
        click.option("--seed", type=int, help="The first seed (default 0)."),
        click.option(
            "--episodes", type=int, help="How many seeds (default 100, or one an instance)."
        ),
    ):
        command = option(command)
    return command


def run_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in (
        click.option("--json", "as_json", is_flag=True, help="Print the report as JSON."),
        click.option("--out", type=FOLDER, help="Write the report here. The same command resumes."),
        click.option("--cluster", metavar="ADDRESS", help="Run on this Dask scheduler."),
        click.option("--jobs", type=int, help="Processes (default: all cores)."),
    ):
        command = option(command)
    return command


def listed(flag: str, texts: Sequence[str], kind: Callable[[str], T], expected: str) -> list[T]:
    """The values of an option that takes a list, with commas or repeated."""
    with suppress(ValueError):
        values = [kind(word) for text in texts for word in text.replace(",", " ").split()]
        if values or not texts:
            return values
    raise ValueError(f"{flag}: expected {expected}; found {', '.join(map(repr, texts))}")


def given_options(options: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in options.items() if value is not None and value != ()}


def environment_arguments(options: dict[str, Any]) -> dict[str, Any]:
    """The options that were given, with files read and lined up. Says what was read, on stderr."""
    given = given_options(options)
    choices = {key: given.pop(key, None) for key in ("form", "columns", "pairs", "decimal")}
    if (choices["form"] or choices["columns"] or choices["pairs"]) and "arrival_rates" not in given:
        raise ValueError(
            "--form, --columns and --pairs describe the file of --arrival-rates; give one"
        )
    paths = {key: given[key] for key in _FILES if key in given}
    if choices["decimal"] and not paths:
        raise ValueError("--decimal describes --arrival-rates, --costs or --initial-queues")
    return given | _read_files(paths, choices) if paths else given


def _read_files(paths: dict[str, Any], choices: dict[str, Any]) -> dict[str, Any]:
    """The arrays, with their ports in the order of the first file that names them."""
    from fluidswitch_env.traffic.context import ReadContext
    from fluidswitch_env.traffic.files.readers import errors_named, load_matrix
    from fluidswitch_env.traffic.matrices import align_ports, matches_by_position
    from fluidswitch_env.traffic.ports import are_positional, natural_sort

    from ..reports.traffic.series import line

    files = {
        key: read_rates(path, **choices)
        if key == "arrival_rates"
        else (str(path), load_matrix(path, ReadContext(decimal=choices["decimal"])))
        for key, path in paths.items()
    }
    read = [contents for _, contents in files.values()]
    model = next((one for one in read if not are_positional(natural_sort(one.ports))), read[0])
    arrays, said = {}, []
    for key, (name, contents) in files.items():
        with errors_named(name):
            rates = align_ports(contents, model.ports, model.n).rates
        arrays[key] = rates[0] if len(rates) == 1 else rates
        if contents is read[0]:
            said.append(line(name, contents))
        else:
            first = read[0] if contents is model else model
            how = "position" if matches_by_position(contents, first.ports) else "name"
            form = contents.columns or contents.form
            said.append(f"{name} as {key.replace('_', ' ')} ({form}), matched by {how}")
    click.echo(f"Read {'; '.join(said)}.", err=True)
    return arrays


def read_rates(
    path: Path | Sequence[Path], columns: str | None = None, **choices: Any
) -> tuple[str, "TrafficMatrices"]:
    """The name of a file of traffic and its contents. Many files get a progress bar."""
    from fluidswitch_env.traffic.context import ReadContext
    from fluidswitch_env.traffic.files.readers import display_name, load_traffic

    from ..support.progress import slow_progress

    context = ReadContext(columns=None if columns is None else parse_columns(columns), **choices)
    with slow_progress("reading") as show:
        traffic = load_traffic(path, context, lambda done, total: show(done / total))
    return display_name(path), traffic


def parse_columns(text: str) -> slice | dict[str, str | int | None]:
    if re.fullmatch(r"(-?\d+)?(:(-?\d+)?){1,2}", text.strip()):
        return slice(*(int(end) if end else None for end in text.strip().split(":")))
    columns: dict[str, str | int | None] = {}
    for part in text.split(","):
        role, equals, column = map(str.strip, part.partition("="))
        if not equals or role in columns:
            raise ValueError(
                f"--columns: found {text!r}; expected a slice such as 0::5, or each role once, as "
                "in source=from,target=to,amount=3"
            )
        columns[role] = int(column) if re.fullmatch(r"-?\d+", column) else column or None
    return columns
