"""`diagnose`: one episode's loss, split by step and by queue."""

import math
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from fluidswitch_env import Instance, Trajectory, cost_weights, port_loads
from fluidswitch_env.model.checks import whole_number

from ..base import Array
from ..classic.fast import algorithm4_path
from ..env_protocol import SwitchView
from ..evaluation.episodes.runner import evaluate
from ..evaluation.episodes.seeds import References, Seed, SeedRunner
from ..evaluation.own_instances import SeededInstances
from ..evaluation.rollout.base import describe
from ..evaluation.rollout.driver import PolicyFailure
from ..evaluation.rollout.experiment import load_policies
from ..evaluation.setting import Setting, setting_keywords
from ..evaluation.suites import stored_optima, with_suite
from ..loading.spec import resolve_all
from ..optimal.bounds import grid_optimum
from ..optimal.paths import starting_at
from ..optimal.value import optimal_value, require_reachable, values_along
from ..problems.fluid import Fluid
from ..reports.diagnosis.regret import costly_steps
from ..reports.diagnosis.report import Diagnosis
from ..reports.records import Failure, Rollout
from ..reports.tables import failure_lines
from ..support.keywords import keywords_of, require_known
from ..support.progress import slow_progress

_STEPS_EXPLAINED = 3


def diagnose(
    policy: Any, seed: int = 0, *, suite: str | None = None, **arguments: Any
) -> Diagnosis:
    """Run one episode of the fluid switch, and find which steps and queues lose to the optimum.

    A step's regret is its cost, plus the least cost from the queues that it leads to, minus the
    least cost from the queues that it started with. It is 0 for an optimal step.

    Args:
        policy: one policy, in any form that `evaluate` takes.
        seed: the episode, as in `reset(seed=seed)`.
        suite: the name of a suite whose settings to use.
        arguments: the environment's, as in `evaluate`.

    Returns:
        The diagnosis. It prints as an explanation, and has `plot()`, `to_frame()` and
        `save(folder)`. Its `cost` and `optimum` are those of `evaluate`. `regret` has a number for
        each step, and `remainder` is the regret of a truncated episode's terminal cost. `excess`
        is each queue's cost minus its cost under the optimum, n×n. `regret.sum() + remainder` and
        `excess.sum()` both equal `cost - optimum`. The policy's `queues` at `times` and its `rates`
        between them have the same shapes as `optimal_queues` and `optimal_rates`. Those follow one
        optimal path. If there are several, another would split `excess` differently, but the
        regrets would be the same.

    Example:
        >>> diagnosis = policies.diagnose("algorithm4-fast", 84, suite="bottleneck-v1")
        >>> round((diagnosis.regret.sum() / diagnosis.optimum).item(), 2)
        2.86
    """
    seed = whole_number("seed", seed, 0)
    setting = _setting(policy, suite, arguments)
    settings = setting.describe() | {"suite": suite}
    if setting.instances:  # this also refuses a function that gives a seed different instances
        own = SeededInstances(setting.instances, range(seed, seed + 1), False)
        settings["instances"] = own.describe()
    runner, switch = SeedRunner(setting, []), setting.switch()
    require_reachable(setting.n, _fewest_steps(switch, seed, setting.step_limits[1]))
    instance, dt = switch.instance, switch.dt
    _, notes = load_policies(policy, runner)
    (name,) = runner.policies
    known = stored_optima(suite).get(seed) if suite else None
    references, rollout, episode = _roll_out(runner, name, Seed(seed, known), instance, dt)
    queues = episode.queues
    require_reachable(setting.n, rollout.steps)

    best = grid_optimum(instance, dt)
    with slow_progress("solving each step's optimum") as show:
        values = values_along(instance, dt, queues, lambda done: show(done / len(queues)))
    discounts = np.exp(-instance.discount_rate * episode.times)
    # A suite's stored optimum may differ from today's within the solver's tolerance. Both splits
    # use the one that the gap is measured from, so that they add up to that gap.
    values = np.append(references.optimum, (discounts * values)[1:])
    optimal_costs = _costs(best).sum(axis=0) * (references.optimum / best.cost if best.cost else 0)
    costs = _costs(episode)
    queue_costs = costs.sum(axis=0)
    if not rollout.drained:
        rest = algorithm4_path(starting_at(instance, queues[-1]), dt)
        queue_costs += discounts[-1] * _costs(rest).sum(axis=0)
    tolerance = setting.problem.tolerance(setting.n)
    width = 1 - references.lower_bound / references.optimum if references.optimum else 0
    if width > 1.001 * tolerance:
        notes.append(f"The optimum is known only to within {width:.1e} of its cost.")
    diagnosis = Diagnosis(
        name,
        seed,
        settings,
        dt,
        cost=rollout.cost,
        optimum=references.optimum,
        regret=costs.sum(axis=(1, 2)) + np.diff(values),
        remainder=float(rollout.terminal_cost - values[-1]),
        excess=queue_costs - optimal_costs,
        queue_costs=queue_costs,
        queues=queues,
        rates=episode.rates,
        optimal_path=best,
        best_rates={},
        tolerance=max(tolerance, width),
        notes=(*notes, *runner.hints()),
    )
    steps = costly_steps(diagnosis)[:_STEPS_EXPLAINED]
    rates = {step: optimal_value(starting_at(instance, queues[step]), dt).rates for step in steps}
    return replace(diagnosis, best_rates=rates)


def diagnose_worst(policy: Any, suite: str, jobs: int | None, **arguments: Any) -> Diagnosis:
    """Score the policy on a suite, and diagnose the episode with the largest gap."""
    setting = _setting(policy, suite, arguments)
    switch, limit = setting.switch(), setting.step_limits[1]
    fewest = min(_fewest_steps(switch, seed, limit) for seed in stored_optima(suite))
    require_reachable(setting.n, fewest)  # before the search, which is long where this refuses
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PolicyFailure)
        report = evaluate(policy, suite=suite, jobs=jobs, **arguments)
    if failures := {name: Failure(**one) for name, one in report.failures.items()}:
        raise ValueError("; ".join(failure_lines(failures)))
    scores = report.to_dict()
    (row,), seeds = scores["policies"].values(), scores["seeds"]
    diagnosis = diagnose(policy, row["worst_seed"], suite=suite, **arguments)
    note = f"Seed {diagnosis.seed} has the largest gap of the suite's {len(seeds):,} episodes."
    cost = row["costs"][seeds.index(diagnosis.seed)]
    if not math.isclose(cost, diagnosis.cost, rel_tol=1e-7):
        note += (
            f" There it cost {cost:.9g}, which this run did not repeat: the policy remembers "
            "earlier episodes, or draws from a generator that is not seeded."
        )
    return replace(diagnosis, notes=(*diagnosis.notes, note))


def _setting(policy: Any, suite: str | None, arguments: dict[str, Any]) -> Setting:
    """Check that this is one policy, on the fluid switch."""
    if unused := arguments.keys() & keywords_of(evaluate) - setting_keywords():
        raise TypeError(
            f"{min(unused)}: belongs to evaluate; diagnose runs one episode, so drop it"
        )
    require_known(arguments, setting_keywords() | {"seed", "suite"})
    given = with_suite(suite, arguments)
    setting = Setting.of(**{k: v for k, v in given.items() if k not in ("episodes", "seed")})
    if not isinstance(setting.problem, Fluid):
        raise ValueError(
            f"diagnose: regret needs the least cost from every state, which is known for the fluid "
            f"switch but not under the random arrivals of {setting.env}. Diagnose a fluid policy "
            "on FluidSwitch-v0, or score a packet scheduler against the hindsight bound"
        )
    count = 0 if policy is None else len(resolve_all(policy, setting.problem))
    if count != 1:
        raise ValueError(f"policy: found {count} policies; diagnose takes one at a time")
    return setting


def _fewest_steps(switch: SwitchView, seed: int, limit: int) -> int:
    """Reset the switch, and count the steps that any policy needs to empty its slowest port."""
    switch.reset(seed=seed)
    times = port_loads(switch.queues) / (1 - port_loads(switch.instance.arrival_rates))
    return min(max(1, int(times.max() / switch.dt)), limit)


def _roll_out(
    runner: SeedRunner, name: str, key: Seed, instance: Instance, dt: float
) -> tuple[References, Rollout, Trajectory]:
    """Run the episode as `evaluate` does, and record its steps beneath any wrappers."""
    try:
        meter = runner.actor(name).meter
    except (Exception, SystemExit) as error:  # from a user's class, which is built only now
        raise ValueError(f"{name}: {describe(error)}") from error
    steps: list[tuple[Array, Array]] = []
    limit = runner.limit(key.number)
    with slow_progress("running the episode") as show:

        def record(_: float, info: dict[str, Any]) -> None:
            del steps[meter.steps - 1 :]  # a wrapper's reset may step, and then start again
            steps.append((meter.switch.queues.copy(), info["rates"].copy()))
            show(meter.steps / limit)

        meter.watch = record
        result = runner.run(key, [name])
    rollout, references = result.policies[name], result.key.references
    if isinstance(rollout, Failure):
        raise ValueError(failure_lines({name: rollout})[0])
    assert references
    queues, rates = zip(*steps, strict=True)
    times, states = dt * np.arange(len(steps) + 1.0), np.array([instance.initial_queues, *queues])
    return references, rollout, Trajectory(instance, times, states, np.array(rates))


def _costs(path: Trajectory) -> Array:
    """Each queue's discounted cost in each piece of a path, shaped (pieces, n, n)."""
    instance = path.instance
    discounts = np.exp(-instance.discount_rate * path.times[:-1])
    first, last = cost_weights(instance.discount_rate, np.diff(path.times))
    held = (discounts * first)[:, None, None] * path.queues[:-1]
    return instance.costs * (held + (discounts * last)[:, None, None] * path.queues[1:])
