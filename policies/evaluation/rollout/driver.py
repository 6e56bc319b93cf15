"""Running experiments to the end: in this process, on other cores or on a cluster."""

import os
import warnings
from collections.abc import Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from fluidswitch_env.model.checks import whole_number

from ...reports.files import keep_earlier
from ...reports.long_runs.report import DelayReport
from ...reports.report import Report
from ...reports.sweep import SweepReport
from ...reports.tables import failure_lines
from ...support.progress import progress_bar
from ...support.storage import exclusive
from .dispatch import run_missing
from .experiment import AnyReport, Experiment, in_setting
from .resume import resume


class PolicyFailure(UserWarning):
    """A policy failed and is left out of the report."""


class NotSaved(OSError):
    """The run finished, but its files could not be written. `report` is its result."""

    def __init__(self, error: OSError, report: Report | DelayReport | SweepReport) -> None:
        super().__init__(error.errno, error.strerror, error.filename)
        self.report = report


def run_experiments(
    experiments: Sequence[Experiment[Any, AnyReport]],
    jobs: int | None,
    cluster: str | None,
    progress: bool,
) -> list[AnyReport]:
    """Run what the experiments' folders lack, then make and save a report for each.

    All folders are locked and checked before the first task runs. The experiments share one
    progress bar, and workers that start once.
    """
    if jobs is not None:
        jobs = whole_number("jobs", jobs, 1)
    with ExitStack() as locks:
        folders = {}
        for one in experiments:
            if one.out is not None:
                with in_setting(one.label):
                    locks.enter_context(exclusive(Path(one.out)))
                    folders[one] = resume(Path(one.out), one.header(), one.runner, one.store)
        counts = [one.store.progress() for one in experiments]
        done, total = sum(done for done, _ in counts), sum(total for _, total in counts)
        results = run_missing(experiments, jobs, cluster)
        with progress_bar("playing", total, progress) as show, closing(results):
            show(done)
            for one, result in results:
                if one in folders:
                    folders[one].keep(result)
                one.store.add(result)
                show(done := min(done + 1, total))
        reports = []
        for one in experiments:
            reports.append(one.report())
            _save(reports[-1], one.out)
    for one in experiments:
        for line in failure_lines(one.store.failures):
            warnings.warn(f"{one.label}: {line}" if one.label else line, PolicyFailure, 3)
    return reports


def _save(report: Report | DelayReport, out: str | os.PathLike[str] | None) -> None:
    """Write the report to the folder, if there is one. An error carries the report with it."""
    try:
        if out is not None:
            keep_earlier(Path(out), report.to_dict())
            report.save(out)
    except OSError as error:
        raise NotSaved(error, report) from None
