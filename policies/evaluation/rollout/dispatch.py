"""Sending tasks to worker processes, and keeping here the policies that cannot run there."""

import copy
import pickle
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from itertools import islice
from typing import Any

from ...reports.records import Failure
from ...running.cluster import on_cluster
from ...running.cores import on_cores
from ...running.tasks import Announce, Done, Job, Run, Task
from .base import Key, Runner, TaskResult, same
from .experiment import Experiment, in_setting
from .store import ResultStore


def run_missing(
    experiments: Sequence[Experiment[Any, Any]], jobs: int | None, cluster: str | None
) -> Generator[tuple[Experiment[Any, Any], TaskResult[Any]], None, None]:
    """Run each experiment's missing tasks, and yield each result with its experiment.

    The caller must add a result to the experiment's store before it asks for the next.
    """
    builders, local = {}, {}
    for number, one in enumerate(experiments):
        if (cluster or jobs != 1) and _can_send_instances(one.runner):
            builders[number], local[number] = _for_workers(one.runner)
    with ExitStack() as workers:
        if builders:
            job = Job.of(partial(_Router, builders))
            run = workers.enter_context(
                on_cluster(job, cluster) if cluster else on_cores(job, jobs)
            )
        for number, one in enumerate(experiments):
            runner, store = one.runner, one.store
            sent: set[str] = set()
            if len(experiments) > 1:
                _rebuild_live_objects(runner)
            with in_setting(one.label):
                if number in builders:
                    routed = partial(_run_routed, run, number)
                    for result in _on_workers(runner, store, routed, local[number], sent, cluster):
                        yield one, result
                    if number == max(builders):
                        workers.close()
                _discard_differing(sent, runner, store)
                yield from ((one, runner.run(*task)) for task in store.missing())


def _rebuild_live_objects(runner: Runner[Key]) -> None:
    """Experiments share a live object, which may have kept another one's environment."""
    for name, named in runner.policies.items():
        if named.held:
            runner.forget(name)


class _Router:
    """In a worker: hands each task to the runner of its experiment, which the key numbers."""

    def __init__(self, builders: dict[int, Callable[[], Runner[Any]]]) -> None:
        self._builders = builders
        self._current: dict[int, Runner[Any]] = {}  # only one, since experiments run in turn

    def run(self, key: tuple[int, Any], names: list[str], announce: Announce) -> TaskResult[Any]:
        number, own_key = key
        if number not in self._current:
            self._current = {number: self._builders[number]()}
        return self._current[number].run(own_key, names, announce)


def _run_routed(run: Run, number: int, tasks: Iterator[Task]) -> Iterator[Done]:
    """Run one experiment's tasks on the shared workers, numbering their keys for `_Router`."""
    for done in run(Task((number, key), names) for key, names in tasks):
        yield done._replace(key=done.key[1])


def _on_workers(
    runner: Runner[Key],
    store: ResultStore[Key],
    run: Run,
    local: set[str],
    sent: set[str],
    cluster: str | None,
) -> Iterator[TaskResult[Key]]:
    """Run the missing tasks without the `local` policies. Adds to `sent` those that workers ran."""
    foreign = {name for name, named in runner.policies.items() if not named.built_in}
    local = local | (yield from _probe(foreign - local, runner, store, run))
    if not foreign and not cluster:  # so that kernels are compiled once, not in each worker
        yield from (runner.run(*task) for task in islice(store.missing(), 1))
    for done in run(_without(local, store.missing())):
        sent.update(done.result.policies)
        yield _with_crashes(done, runner)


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


def _for_workers(runner: Runner[Key]) -> tuple[Callable[[], Runner[Key]], set[str]]:
    """A function that rebuilds the runner in a worker, and the policies that cannot be sent."""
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
    return twin.builder(), local


def _without(local: set[str], tasks: Iterator[Task]) -> Iterator[Task]:
    return (Task(key, [name for name in names if name not in local]) for key, names in tasks)


def _discard_differing(sent: set[str], runner: Runner[Key], store: ResultStore[Key]) -> None:
    """Drop the workers' results for each live object that gives other costs when replayed here.

    This last check finds state that no pickle carries, such as an installed library's.
    """
    for name in sorted(sent - store.failures.keys()):
        if not runner.policies[name].held:
            continue
        if not all(same(there, runner.roll_out(name, key)) for key, there in store.replays(name)):
            _warn_of_difference(name)
            store.discard(name)


def _warn_of_difference(name: str) -> None:
    warnings.warn(
        f"{name} plays differently in another process or a second time, so it runs in "
        "this one. Save and import it afresh, and seed its generators in reset(seed).",
        stacklevel=5,
    )


def _with_crashes(done: Done, runner: Runner[Key]) -> TaskResult[Key]:
    """A worker's result, in which a policy that ended the process has failed."""
    seed = runner.seed_of(done.key)
    crashes = {name: Failure(seed, how, 0) for name, how in done.crashed.items()}
    return TaskResult(done.result.key, done.result.policies | crashes)


def _probe(
    names: set[str], runner: Runner[Key], store: ResultStore[Key], run: Run
) -> Generator[TaskResult[Key], None, set[str]]:
    """Run a trial of each named policy, in a worker and then here. Returns those that differ."""
    probes: dict[Key, list[str]] = {}
    others: dict[Key, list[str]] = {}
    unprobed, local = set(names), set()
    for key, missing in store.missing():
        if not unprobed:
            break
        if found := [name for name in missing if name in unprobed]:
            # The second rollout counts, which shows also what carries over between episodes.
            probes.setdefault(store.plan.trial(key), []).extend(
                name for name in found for _ in range(2)
            )
            others[store.plan.trial(key)] = [name for name in missing if name not in found]
            unprobed -= set(found)
    for done in list(run(Task(*probe) for probe in probes.items())):
        result = _with_crashes(done, runner)
        for name, there in done.result.policies.items():
            result.policies[name] = runner.roll_out(name, result.key)
            if not same(result.policies[name], there):
                local.add(name)
                _warn_of_difference(name)
        for name in others[done.key]:
            if name not in store.failures:
                result.policies[name] = runner.roll_out(name, result.key)
        yield result
    return local
