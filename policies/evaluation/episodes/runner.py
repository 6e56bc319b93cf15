"""`evaluate`: running policies on the same seeds."""

import os
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from fluidswitch_env import Instance
from fluidswitch_env.model.instance_sources import InstancesLike

from ...reports.report import Report
from ...support.keywords import keywords_of, require_known
from ..rollout.driver import run_experiments
from ..setting import setting_keywords
from .scoring import EpisodeExperiment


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
    instances: InstancesLike | None = None,
    trace: ArrayLike | None = None,
    discount_rate: float | None = None,
    dt: float | None = None,
    max_episode_steps: int | None = None,
    action_mode: str | None = None,
    bound: str | None = None,
    **others: Any,
) -> Report:
    """Run each policy on `reset(seed=seed + k)` for k below `episodes`, by default 0 and 100.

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
        instances: your own, as in `FluidSwitchEnv`, or the "file.py:name" of a function or a list.
            By default each of a list is run once, and on the fluid switch no more than that.
        trace: recorded arrivals, as in `PacketSwitchEnv`. It implies the packet switch and the
            hindsight bound. By default each window of `horizon` slots is run once.
        max_episode_steps: where a fluid episode is truncated. By default that is twice Algorithm
            4's drain time, but at least 1,000 and at most 100,000 steps.
        action_mode: for the policies that state none.
        bound: what gaps on the packet switch are measured from. "fluid", the default outside the
            packet suites, bounds the expected cost. "hindsight" bounds each episode's own cost.
        others: the packet switch's `scale`, `horizon`, `arrivals` and `burst`.

    Returns:
        The report. A policy that fails is left out, with a warning and an entry in `failures`.

    Example:
        >>> print(policies.evaluate(["algorithm4-fast", "max-weight"], episodes=10, n=2))
        FluidSwitch-v0, n 2, ...: 10 episodes from seed 0
        ...
    """
    others = {key: value for key, value in others.items() if value is not None}
    require_known(others, keywords_of(evaluate) | setting_keywords())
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
        "instances": instances,
        "trace": trace,
        "discount_rate": discount_rate,
        "dt": dt,
        "max_episode_steps": max_episode_steps,
        "action_mode": action_mode,
        "bound": bound,
    }
    experiment = EpisodeExperiment(policies, suite, given | others, out)
    return run_experiments([experiment], jobs, cluster, progress)[0]
