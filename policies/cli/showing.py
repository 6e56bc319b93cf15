"""Running an evaluation from a command, and printing its report whatever else goes wrong."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click


def run_and_show(evaluate: Callable[..., Any], out: Path | None, as_json: bool) -> None:
    from ..evaluation.rollout.driver import NotSaved, PolicyFailure
    from ..reports import files

    def show(report: Any) -> None:
        click.echo(files.as_json(report.to_dict()).rstrip() if as_json else str(report))

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", PolicyFailure)
            report = evaluate(out=out)
    except NotSaved as error:
        show(error.report)
        raise
    except (ConnectionError, ChildProcessError) as error:
        resume = "The same command resumes" if out else "With --out, a run can be resumed"
        raise click.ClickException(f"{error}. {resume}") from None
    show(report)
    if failures := _failure_lines(report):
        raise click.ClickException("; ".join(failures))


def _failure_lines(report: Any) -> list[str]:
    from ..reports.records import Failure
    from ..reports.sweep import SweepReport
    from ..reports.tables import failure_lines

    if isinstance(report, SweepReport):
        each = report.reports.items()
        return [f"{label}: {line}" for label, one in each for line in _failure_lines(one)]
    return failure_lines({name: Failure(**one) for name, one in report.failures.items()})
