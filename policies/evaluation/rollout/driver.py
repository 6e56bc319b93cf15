"""Playing what a tally lacks: here, on other cores or on a cluster."""

import copy
import os
import pickle
import warnings
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from fluidswitch_env.model.checks import whole_number

from ...reports.records import Failure
from ...running.cluster import on_cluster
from ...running.cores import on_cores
from ...running.tasks import Done, Job, Run, Task
from ...support.progress import progress_bar
from ...support.storage import exclusive
from .base import Runner, Tally
from .outcomes import Key, Result, same
from .resume import resume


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
    with ExitStack() as stack:
        folder = None
        if out is not None:
            stack.enter_context(exclusive(Path(out)))
            folder = resume(Path(out), header, runner, tally)
        done, total = tally.progress()
        results = _results(runner, tally, jobs, cluster)
        with progress_bar("playing", total, progress) as show, closing(results):
            show(done)
            for result in results:
                if folder:
                    folder.keep(result)
                tally.add(result)
                show(done := min(done + 1, total))
        yield


def _results(
    runner: Runner[Key], tally: Tally[Key], jobs: int | None, cluster: str | None
) -> Generator[Result[Key], None, None]:
    """Play the missing tasks. The caller adds each result to the tally before asking for more."""
    if (cluster or jobs != 1) and _can_send_instances(runner):
        job, local = _job(runner)
        with on_cluster(job, cluster) if cluster else on_cores(job, jobs) as run:
            foreign = {name for name, named in runner.policies.items() if not named.built_in}
            local |= yield from _probe(foreign - local, runner, tally, run)
            if not foreign and not cluster:  # so that kernels are compiled once, not in each worker
                yield from (runner.run(*task) for task in islice(tally.missing(), 1))
            sent: set[str] = set()
            for done in run(_without(local, tally.missing())):
                sent.update(done.result.policies)
                yield _with_crashes(done, runner)
        for name in sorted(sent - tally.failures.keys()):
            if runner.policies[name].held and not _replays_agree(name, runner, tally):
                _warn_of_difference(name)
                tally.discard(name)
    yield from (runner.run(*task) for task in tally.missing())


def _can_send_instances(runner: Runner[Key]) -> bool:
    """Whether workers can get the user's function of instances, if there is one. Warns if not."""
    try:
        pickle.dumps(runner.setting.instances)
    except Exception as error:  # pickling runs users' code
        warnings.warn(
            f"instances: the function cannot be sent to other processes as it is here ({error}), "
            "so everything runs in this one. To use them, name it as file.py:name.",
            stacklevel=5,
        )
        return False
    return True


def _job(runner: Runner[Key]) -> tuple[Job, set[str]]:
    """What workers need to play the runner's policies, and the names of those that cannot go."""
    twin, local = copy.copy(runner), set()
    twin.policies = {}
    for name, named in runner.policies.items():
        try:
            twin.policies[name] = named.for_workers()
        except Exception as error:  # pickling runs users' code
            local.add(name)
            warnings.warn(
                f"{name} cannot be sent to other processes as it is here ({error}), so it runs in "
                "this one. To use them, name it as file.py:name.",
                stacklevel=5,
            )
    return Job.of(twin.builder()), local


def _without(local: set[str], tasks: Iterator[Task]) -> Iterator[Task]:
    return (Task(key, [name for name in names if name not in local]) for key, names in tasks)


def _replays_agree(name: str, runner: Runner[Key], tally: Tally[Key]) -> bool:
    """A last check, for state that no pickle carries, such as an installed library's."""
    return all(same(there, runner.play(name, key)) for key, there in tally.sample(name))


def _warn_of_difference(name: str) -> None:
    warnings.warn(
        f"{name} plays differently in another process or a second time, so it runs in "
        "this one. Save and import it afresh, and seed its generators in reset(seed).",
        stacklevel=5,
    )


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
                _warn_of_difference(name)
        for name in others[done.key]:
            if name not in tally.failures:
                result.policies[name] = runner.play(name, result.key)
        yield result
    return local
