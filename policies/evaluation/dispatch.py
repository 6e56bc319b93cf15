"""Playing what a tally lacks: here, on other cores or on a cluster."""

import os
import warnings
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from fluidswitch_env.model.checks import whole_number

from ..reports.records import Failure
from ..running.cluster import on_cluster
from ..running.cores import on_cores
from ..running.tasks import Done, Job, Run, Task
from ..support.progress import progress_bar
from ..support.storage import exclusive
from .outcomes import Key, Result, same
from .resume import resume
from .work import Runner, Tally


@contextmanager
def play_missing(
    runner: Runner[Key],
    tally: Tally[Key],
    header: dict[str, Any],
    jobs: int | None,
    cluster: str | None,
    out: str | os.PathLike[str] | None,
    progress: bool,
) -> Iterator[None]:
    """Fill the tally, from the folder `out` and by playing. The folder is locked in the block."""
    if jobs is not None:
        jobs = whole_number("jobs", jobs, 1)
    job = Job.of(runner.builder()) if cluster or jobs != 1 else None
    with ExitStack() as stack:
        journal = None
        if out is not None:
            stack.enter_context(exclusive(Path(out)))
            journal = resume(Path(out), header, runner, tally)
        done, total = tally.progress()
        results = _results(runner, tally, job, jobs, cluster)
        with progress_bar("playing", total, progress) as show, closing(results):
            show(done)
            for result in results:
                if journal:
                    journal.add(tally.line(result))
                tally.add(result)
                show(done := min(done + 1, total))
        yield


def _results(
    runner: Runner[Key], tally: Tally[Key], job: Job | None, jobs: int | None, cluster: str | None
) -> Generator[Result[Key], None, None]:
    """Play the missing tasks. The caller adds each result to the tally before asking for more."""
    if job:
        with on_cluster(job, cluster) if cluster else on_cores(job, jobs) as run:
            foreign = {name for name, named in runner.policies.items() if not named.built_in}
            local = yield from _probe(foreign, runner, tally, run)
            if not foreign and not cluster:  # so that kernels are compiled once, not in each worker
                yield from (runner.run(*task) for task in islice(tally.missing(), 1))
            tasks = (
                Task(key, [x for x in names if x not in local]) for key, names in tally.missing()
            )
            yield from (_with_crashes(done, runner) for done in run(tasks))
    yield from (runner.run(*task) for task in tally.missing())


def _with_crashes(done: Done, runner: Runner[Key]) -> Result[Key]:
    """A worker's result, in which a policy that ended the process has failed."""
    seed = runner.seed_of(done.key)
    crashes = {name: Failure(seed, how, 0) for name, how in done.crashed.items()}
    return Result(done.result.key, done.result.policies | crashes)


def _probe(
    names: set[str], runner: Runner[Key], tally: Tally[Key], run: Run
) -> Generator[Result[Key], None, set[str]]:
    """Play each named policy briefly, in a worker and then here. Returns those that differ."""
    probes: dict[Key, list[str]] = {}
    others: dict[Key, list[str]] = {}
    unprobed, local = set(names), set()
    for key, missing in tally.missing():
        if not unprobed:
            break
        if found := [name for name in missing if name in unprobed]:
            # The second play counts, which shows also what carries over between episodes.
            probes.setdefault(tally.brief(key), []).extend(name for name in found for _ in range(2))
            others[tally.brief(key)] = [name for name in missing if name not in found]
            unprobed -= set(found)
    for done in list(run(Task(*probe) for probe in probes.items())):
        result = _with_crashes(done, runner)
        for name, there in done.result.policies.items():
            result.policies[name] = runner.play(name, result.key)
            if not same(result.policies[name], there):
                local.add(name)
                warnings.warn(
                    f"{name} plays differently in another process or a second time, so it runs in "
                    "this one. Save and import it afresh, and seed its generators in reset(seed).",
                    stacklevel=4,
                )
        for name in others[done.key]:
            if name not in tally.failures:
                result.policies[name] = runner.play(name, result.key)
        yield result
    return local
