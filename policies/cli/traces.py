"""The options that make a trace from a file."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from .options import FILE, environment_arguments, given_options, parse_columns

if TYPE_CHECKING:
    from fluidswitch_env.traffic.traces import FileTrace

DEFAULT_SIZE: dict[str, Any] = {"n": 3, "slots": 20_000, "load": 0.9}


def trace_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in (
        click.option(
            "--slots",
            type=int,
            help=f"Cut the time of --trace into so many (default {DEFAULT_SIZE['slots']}).",
        ),
        click.option(
            "--trace",
            type=FILE,
            help="Packets: recorded arrivals. Flows with times are scaled to --n, --slots and "
            "--load, and a .npy array of shape (slots, n, n) is taken as it is.",
        ),
    ):
        command = option(command)
    return command


def arguments_with_trace(options: dict[str, Any]) -> dict[str, Any]:
    """Like `environment_arguments`, for a command that has `trace_options` too."""
    return arguments_for_each(options, [{}])[0]


def arguments_for_each(
    options: dict[str, Any], settings: Sequence[dict[str, Any]]
) -> list[dict[str, Any]]:
    """The arguments of each setting, which adds its own n, load or the like to the options.

    Files are read once, and a trace is scaled for each setting.
    """
    given = given_options(options)
    if "trace" not in given:
        if "slots" in given:
            raise ValueError(
                "--slots is the length of --trace; give one, or set an episode's length with "
                "--horizon"
            )
        common = environment_arguments(given)
        return [common | own for own in settings]

    from ..reports.traffic.trace import line

    if "arrival_rates" in given:
        raise ValueError("--arrival-rates and --trace each give the arrivals; drop one")
    merged = [given | own for own in settings]
    arguments = []
    for one, trace in zip(merged, read_traces(given["trace"], given, merged), strict=True):
        click.echo(f"Read {line(str(given['trace']), trace)}.", err=True)
        rest = {key: one[key] for key in one if key not in (*DEFAULT_SIZE, "columns", "decimal")}
        for key in rest.keys() & {"costs", "initial_queues"}:
            rest[key] = _matrix_for(trace, key, one[key], given.get("decimal"))
        arguments.append(rest | {"trace": trace.packets})
    return arguments


def read_traces(
    path: Path, choices: dict[str, Any], sizes: Sequence[dict[str, Any]]
) -> list["FileTrace"]:
    """The file's trace in each size. Both kinds of dictionary hold the options that were given."""
    from fluidswitch_env.envs.trace import Trace
    from fluidswitch_env.traffic.context import ReadContext
    from fluidswitch_env.traffic.files.readers import errors_named
    from fluidswitch_env.traffic.files.trace_files import load_arrivals
    from fluidswitch_env.traffic.traces import FileTrace, TimedFlows, TraceSize, make_trace

    if odd := choices.keys() & {"form", "pairs"}:
        raise ValueError(
            f"--{min(odd)} describes the file of --arrival-rates, not a trace; drop it"
        )
    columns = parse_columns(choices["columns"]) if "columns" in choices else None
    contents = load_arrivals(path, ReadContext(decimal=choices.get("decimal"), columns=columns))
    with errors_named(path):
        if isinstance(contents, TimedFlows):
            full = [DEFAULT_SIZE | size for size in sizes]
            return [make_trace(contents, TraceSize(s["n"], s["slots"], s["load"])) for s in full]
        trace = Trace.of(contents)
        for size in sizes:
            for key, own in (("n", trace.n), ("slots", trace.slots), ("load", None)):
                if size.get(key, own) != own:
                    raise ValueError(
                        f"is a trace already, of {trace.slots:,} slots and {trace.n} ports, and is "
                        f"taken as it is; drop --{key}"
                    )
        return [FileTrace(trace.counts, None)] * len(sizes)


def _matrix_for(trace: "FileTrace", key: str, path: Path, decimal: str | None) -> Any:
    """A matrix for the trace's ports: by name if each port is one host, or else by position."""
    from fluidswitch_env.traffic.context import ReadContext
    from fluidswitch_env.traffic.files.readers import errors_named, load_matrix
    from fluidswitch_env.traffic.matrices import align_ports, matches_by_position

    groups = trace.scaling.hosts if trace.scaling else ()
    names = tuple(hosts[0] for hosts in groups) if all(len(g) == 1 for g in groups) else ()
    contents = load_matrix(path, ReadContext(decimal=decimal))
    with errors_named(path):
        matrix = align_ports(contents, names, trace.packets.shape[1]).rates[0]
    how = "position" if matches_by_position(contents, names) else "name"
    click.echo(f"Read {path} as {key.replace('_', ' ')}, matched by {how}.", err=True)
    return matrix
