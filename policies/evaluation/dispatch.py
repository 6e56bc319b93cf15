"""Deciding where each episode is played: here, on other cores or on a cluster."""

import warnings
from collections.abc import Generator, Iterator
from itertools import islice

from ..loading.named import NamedPolicy
from ..reports.records import Failure
from ..running.cluster import on_cluster
from ..running.cores import on_cores
from ..running.worker import CRASHED, Job, Run, Task
from .outcomes import SeedResult, same
from .seeds import SeedRunner
from .tally import Tally


def results(
    runner: SeedRunner,
    policies: list[NamedPolicy],
    tally: Tally,
    job: Job | None,
    jobs: int | None,
    cluster: str | None,
) -> Generator[SeedResult, None, None]:
    """The seeds that the tally lacks. The caller adds each to it before asking for the next."""
    if job is None:
        yield from (runner.run(*task) for task in tally.missing())
        return
    with on_cluster(job, cluster) if cluster else on_cores(job, jobs) as run:
        foreign = {named.name for named in policies if not named.built_in}
        local = yield from _probe(foreign, runner, tally, run)
        if not foreign and not cluster:  # so that kernels are compiled once, not in every worker
            yield from (runner.run(*task) for task in islice(tally.missing(), 1))
        kept: dict[int, list[str]] = {}

        def tasks() -> Iterator[Task]:
            for seed, names in tally.missing():
                if local.intersection(names):
                    kept[seed] = [name for name in names if name in local]
                yield seed, [name for name in names if name not in local]

        yield from run(tasks())
    # In the order of the seeds, as one job would play them.
    for seed, names in sorted(kept.items()):
        result = tally.references(seed)
        for name in names:
            if name not in tally.failures:
                runner.play_into(result, name)
        yield result


def _probe(
    names: set[str], runner: SeedRunner, tally: Tally, run: Run
) -> Generator[SeedResult, None, set[str]]:
    """Play each policy's next seed in a worker and then here. Returns those that differ."""
    probes: dict[int, list[str]] = {}
    others: dict[int, list[str]] = {}
    unprobed, local = set(names), set()
    for seed, missing in tally.missing():
        if found := [name for name in missing if name in unprobed]:
            # The second play counts, which shows also what carries over between episodes.
            probes[seed] = [name for name in found for _ in range(2)]
            others[seed] = [name for name in missing if name not in found]
            unprobed -= set(found)
    for result in list(run(iter(probes.items()))):
        for name, there in result.policies.items():
            if isinstance(there, Failure) and there.error.startswith(CRASHED):
                continue
            runner.play_into(result, name)
            if not same(result.policies[name], there):
                local.add(name)
                warnings.warn(
                    f"{name} plays differently in another process or a second time, so it runs in "
                    "this one. Save and import it afresh, and seed its generators in reset(seed).",
                    stacklevel=4,
                )
        for name in others[result.seed]:
            if name not in tally.failures:
                runner.play_into(result, name)
        yield result
    return local
