"""Running an evaluation from a command, and printing its report whatever else goes wrong."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click


def run_and_show(evaluate: Callable[..., Any], out: Path | None, as_json: bool) -> None:
    from ..evaluation.rollout.driver import NotSaved, PolicyFailure
    from ..reports import files, tables
    from ..reports.records import Failure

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
    if failures := {name: Failure(**one) for name, one in report.failures.items()}:
        raise click.ClickException("; ".join(tables.failure_lines(failures)))
