"""The `fluidswitch` command. Each subcommand imports its work only when it runs."""

import io
import sys
import warnings
from collections import Counter
from typing import Any

import click

from .benchmark import benchmark
from .delay import delay
from .diagnose import diagnose
from .replay import replay
from .reproduce import reproduce
from .solve import solve
from .sweep import sweep
from .traffic import traffic
from .train import train


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    click.echo(f"Warning: {message}", err=True)


def _warn_of_repeats(command: click.Command, arguments: list[str], parent: click.Context) -> None:
    """Warn of each option that takes one value and was given several times."""
    context = click.Context(command, parent, resilient_parsing=True)  # errors are shown later
    values, _, given = command.make_parser(context).parse_args(list(arguments))
    for option, count in Counter(given).items():
        if count == 1 or not isinstance(option, click.Option) or option.multiple:
            continue
        if option.is_flag and not option.secondary_opts:
            continue  # it means the same each time
        flag = "/".join(option.opts + option.secondary_opts)
        last = "" if option.is_flag else f", {values[option.name or '']},"
        swept = command is benchmark and flag in ("--suite", "--n", "--load", "--traffic")
        way_out = " `fluidswitch sweep` runs several." if swept else ""
        _show_warning(f"{flag} was given {count} times; only the last{last} is used.{way_out}")


class _Commands(click.Group):
    """Shows a user's mistake or a warning as one line."""

    def main(self, *args: Any, **options: Any) -> Any:
        if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
            sys.stdout.reconfigure(errors="backslashreplace")  # not every console is Unicode
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return super().main(*args, **options)

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, command, arguments = super().resolve_command(ctx, args)
        if command and not ctx.resilient_parsing:  # as it is during shell completion
            _warn_of_repeats(command, arguments, ctx)
        return name, command, arguments

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            raise  # click ends quietly
        except click.UsageError as error:
            brief = click.ClickException(error.format_message())
            brief.exit_code = error.exit_code  # type: ignore[misc]
            raise brief from None
        except (ValueError, OSError, ModuleNotFoundError) as error:
            if isinstance(error, OSError) and error.filename:
                raise click.ClickException(f"{error.filename}: {error.strerror}") from None
            raise click.ClickException(" ".join(str(error).split())) from None
        except KeyboardInterrupt as error:
            click.echo(f"Interrupted {error}".strip() + ".", err=True)
            ctx.exit(130)


@click.group(
    cls=_Commands,
    commands=[benchmark, sweep, diagnose, delay, traffic, solve, replay, reproduce, train],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="fluidswitch")
def main() -> None:
    """Schedulers for an input-queued switch, and how far they are from optimal.

    \b
    Example:
      fluidswitch benchmark --episodes 20
    """
