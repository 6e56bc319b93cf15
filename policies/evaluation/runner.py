"""Running policies on the same seeds."""

import os
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from fluidswitch_env import Instance
from fluidswitch_env.model.checks import whole_number

from ..loading.named import NamedPolicy, resolve_all
from ..reports.delay import DelayReport
from ..reports.files import keep_earlier
from ..reports.records import Setup
from ..reports.report import Report
from ..reports.tables import failure_lines
from ..running.worker import Job
from ..support.progress import progress_bar
from ..support.storage import exclusive, versions
from . import dispatch
from .building import Misfit
from .journal import Journal
from .resume import require_same_policy
from .seeds import SeedRunner, describe
from .setting import Setting
from .suites import stored_optima, with_suite
from .tally import Tally

_MAX_EPISODES = 10**7


class PolicyFailure(UserWarning):
    """A policy failed and is left out of the report."""


class NotSaved(OSError):
    """The run finished, but its files could not be written. `report` is its result."""

    def __init__(self, error: OSError, report: Report | DelayReport) -> None:
        super().__init__(error.errno, error.strerror, error.filename)
        self.report = report


def evaluate(
    policies: Any = None,
    episodes: int | None = None,
    seed: int | None = None,
    *,
    suite: str | None = None,
    jobs: int | None = 1,
    cluster: str | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool = True,
    env: str | None = None,
    n: int | None = None,
    load: float | None = None,
    traffic: str | None = None,
    arrival_rates: ArrayLike | None = None,
    costs: ArrayLike | None = None,
    initial_queues: ArrayLike | None = None,
    instance: Instance | str | Path | None = None,
    discount_rate: float | None = None,
    dt: float | None = None,
    max_episode_steps: int | None = None,
    action_mode: str | None = None,
    **others: Any,
) -> Report:
    """Play each policy on `reset(seed=seed + k)` for k below `episodes`, by default 0 and 100.

    Args:
        policies: a list of zoo names, "file.py:name", "module:name", run folders, SB3 zips,
            functions, classes, torch modules or objects with `predict`; or a dictionary of them
            by the names to show, where a list is several training runs in one row. None runs
            the zoo. Any name takes the options `action_mode`, `shaped` and `wrap`, as in
            "model.zip,action_mode=priorities,wrap=train.py:wrap"; an object states them as
            attributes.
        suite: the name of a fixed set of settings and seeds.
        jobs: processes to use; None for all cores. The results do not depend on it.
        cluster: the address of a Dask scheduler to run on instead.
        out: a folder that keeps finished episodes, and gets the report. A later call runs only
            what is missing, also for more episodes or other policies.
        progress: whether to show a bar, where standard error is a terminal or a notebook.
        env: "FluidSwitch-v0" (the default) or "PacketSwitch-v0".
        n, load, traffic, arrival_rates, costs, initial_queues, instance, discount_rate, dt: as in
            `FluidSwitchEnv`.
        max_episode_steps: where a fluid episode is cut off. By default that is twice Algorithm 4's
            drain time, but at least 1,000 and at most 100,000 steps.
        action_mode: for the policies that state none.
        others: the packet switch's `scale`, `horizon`, `arrivals` and `burst`.

    Returns:
        The report. A policy that fails is left out, with a warning and an entry in `failures`.

    Example:
        >>> print(policies.evaluate(["algorithm4-fast", "max-weight"], episodes=10, n=4))
    """
    given = {
        "episodes": episodes,
        "seed": seed,
        "env": env,
        "n": n,
        "load": load,
        "traffic": traffic,
        "arrival_rates": arrival_rates,
        "costs": costs,
        "initial_queues": initial_queues,
        "instance": instance,
        "discount_rate": discount_rate,
        "dt": dt,
        "max_episode_steps": max_episode_steps,
        "action_mode": action_mode,
    }
    arguments = with_suite(suite, given | others)
    first = whole_number("seed", arguments.pop("seed", 0), 0)
    count = whole_number("episodes", arguments.pop("episodes", 100), 1, _MAX_EPISODES)
    setting = Setting.of(**arguments)
    runner, named, setups, notes = prepare(policies, setting)
    if suite:
        runner.known |= stored_optima(suite)
    settings = setting.describe() | {"episodes": count, "seed": first, "suite": suite}
    header = {"settings": settings, "versions": versions()}
    tally = Tally(
        range(first, first + count),
        [one.name for one in named],
        setting.problem.tolerance(setting.n),
    )
    with completed(runner, named, tally, header, jobs, cluster, out, progress):
        # A class that could not be built at first has been, if it played every episode.
        for name in {one.name for one in named} - setups.keys() - tally.failures.keys():
            setups[name] = runner.player(name).describe()[0]
        rows: dict[str, list[str]] = {}
        for one in named:
            rows.setdefault(one.name if one.row is None else one.row, []).append(one.name)
        report = tally.report(header, setups, notes, rows)
        save(report, out)
    for line in failure_lines(tally.failures):
        warnings.warn(line, PolicyFailure, stacklevel=2)
    return report


@contextmanager
def completed(
    runner: SeedRunner,
    policies: list[NamedPolicy],
    tally: Tally,
    header: dict[str, Any],
    jobs: int | None,
    cluster: str | None,
    out: str | os.PathLike[str] | None,
    progress: bool,
) -> Iterator[None]:
    """Fill the tally. The folder stays locked until the block ends."""
    if jobs is not None:
        jobs = whole_number("jobs", jobs, 1)
    with ExitStack() as stack:
        journal = None
        if out is not None:
            stack.enter_context(exclusive(Path(out)))
            journal = _resume(Path(out), header, policies, runner, tally)
        runner.known |= tally.unfinished()
        job = Job.of(runner.builder()) if cluster or jobs != 1 else None
        done = len(tally) - sum(1 for _ in tally.missing())
        results = dispatch.results(runner, policies, tally, job, jobs, cluster)
        with progress_bar("playing", len(tally), progress) as show, closing(results):
            show(done)
            for result in results:
                if journal:
                    journal.add(result)
                tally.add(result)
                show(done := min(done + 1, len(tally)))
        yield


def save(report: Report | DelayReport, out: str | os.PathLike[str] | None) -> None:
    try:
        if out is not None:
            keep_earlier(Path(out), report.to_dict())
            report.save(out)
    except OSError as error:
        raise NotSaved(error, report) from None


def prepare(
    policies: Any, setting: Setting
) -> tuple[SeedRunner, list[NamedPolicy], dict[str, Setup], list[str]]:
    """Build every policy, so that a mistake shows before the work starts."""
    whole_zoo = policies is None
    if whole_zoo:
        policies = setting.problem.default_policies()
    kept = resolve_all(policies, setting.problem)
    if not kept:
        raise ValueError("policies: the list is empty; name some, or pass None for the zoo")
    runner, setups, notes = SeedRunner(setting, kept, {}), {}, []
    for named in list(kept):
        player = None
        try:
            player = runner.player(named.name)
            setups[named.name], own_notes = player.describe()
            notes += [f"{named.name} {note}" for note in own_notes]
        except KeyboardInterrupt:
            raise KeyboardInterrupt(f"while {named.name} was being loaded") from None
        except (Exception, SystemExit) as error:
            reason = str(error) if isinstance(error, ValueError) else describe(error)
            if whole_zoo and isinstance(error, ValueError):
                kept.remove(named)
                notes.append(f"{named.name} is left out: {reason}.")
            elif not (player and player.is_users_class) or isinstance(error, Misfit):
                raise ValueError(f"{named.name}: {reason}") from error
            # What remains is a user's class that raises: its first episode reports that.
    runner.keep([named.name for named in kept])
    return runner, kept, setups, notes


def _resume(
    folder: Path,
    header: dict[str, Any],
    policies: list[NamedPolicy],
    runner: SeedRunner,
    tally: Tally,
) -> Journal:
    """Fill the tally from the folder, which is left as it is unless it holds this very run."""
    checksums = {named.name: named.origin.checksum() for named in policies}
    variants = {named.name: named.variant for named in policies}
    journal = Journal(folder, header | {"policies": checksums, "variants": variants}, len(tally))
    journal.read(tally.restore)
    for named in policies:
        if not (named.built_in and named.name in journal.known_variants):
            require_same_policy(named.name, runner, tally, folder)
    journal.begin()
    tally.resumed()
    return journal
