"""Validation episodes, whose optima are solved once, and rolling a policy out on them."""

import inspect
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fluidswitch_env.model.checks import whole_number
from fluidswitch_env.model.instance_sources import InstanceList

from ...base import Array
from ...reports.records import Failure
from ...reports.statistics import gaps
from ...reports.tables import failure_lines
from ...support.keywords import require_known
from ...support.progress import progress_bar
from ..episodes.seeds import Seed, SeedRunner
from ..own_instances import SeededInstances
from ..rollout.experiment import load_policies
from ..setting import Setting, setting_keywords
from ..suites import with_suite
from ..windows import window_notes

FIRST_VALIDATION_SEED = 1_000_000  # the suites count their seeds from 0
_NOT_APART = (
    "No seed keeps given instances apart from training's. The curve is a validation only if "
    "training never sees them."
)
_WINDOWS_NOT_APART = (
    "No seed keeps a trace's windows apart from training's. The curve is a validation only if "
    "training plays another part of the trace, and a final score needs a third."
)
_OWN_TRACE = (
    "The curve has a trace of its own from the suite's generator, apart from the one that the "
    "suite scores and the one that suite_arguments gives for training."
)


class Results(NamedTuple):
    """A policy's episodes, by seed, and the notes that `evaluate` would give on its set-up."""

    costs: Array
    drained: Array
    notes: list[str]


class Validation:
    """The episodes of one setting from `FIRST_VALIDATION_SEED` on, with their reference costs."""

    def __init__(
        self, episodes: int | None, suite: str | None, given: dict[str, Any], progress: bool
    ) -> None:
        if "seed" in given:
            raise ValueError(
                f"seed: validation always starts at seed {FIRST_VALIDATION_SEED:,}; drop it. To "
                "tell training seeds apart, give `run` to `record` or `callback`"
            )
        require_known(given, setting_keywords())
        arguments = with_suite(suite, given, "validation")
        setting = self.setting = Setting.of(
            **{key: value for key, value in arguments.items() if key not in ("episodes", "seed")}
        )
        count = _count(episodes, setting)
        seeds = range(FIRST_VALIDATION_SEED, FIRST_VALIDATION_SEED + count)
        self.notes: list[str] = []
        if source := setting.instances:
            drawn = SeededInstances(source, seeds, setting.problem.random_steps)
            self.notes += drawn.notes(setting.switch().dt)
        fixed = isinstance(source, InstanceList) or "instance" in arguments
        if fixed and not setting.problem.random_steps:
            self.notes.append(_NOT_APART)
        runner, references = SeedRunner(setting, []), []
        with progress_bar("solving", count, progress) as show:
            for seed in seeds:
                references.append(runner.references(seed))
                show(len(references))
        self._keys = list(map(Seed, seeds, references))
        self.optimum = np.array([each.optimum for each in references])
        if setting.trace:
            notes = window_notes(setting.trace, setting.horizon, self.optimum)
            self.notes.append(" ".join([_OWN_TRACE if suite else _WINDOWS_NOT_APART, *notes]))
        self.baseline_gap = float(self.gaps([each.algorithm4 for each in references]).mean())

    def gaps(self, costs: Array | list[float]) -> Array:
        return gaps(costs, self.optimum)

    def roll_out(self, policy: Any) -> Results:
        """Run a policy as `evaluate` does. Raises ValueError if it cannot be loaded, or fails."""
        runner, rollouts = SeedRunner(self.setting, []), []
        with _networks_kept(policy):
            notes = load_policies([policy], runner)[1]
            (name,) = runner.policies
            for key in self._keys:
                outcome = runner.roll_out(name, key)
                if isinstance(outcome, Failure):
                    raise ValueError(failure_lines({name: outcome})[0])
                rollouts.append((outcome.cost, outcome.drained))
        costs, drained = np.transpose(rollouts)
        return Results(costs, drained, notes + runner.hints())


def _count(episodes: int | None, setting: Setting) -> int:
    listed = len(setting.instances) if isinstance(setting.instances, InstanceList) else 0
    count = setting.default_episodes if episodes is None else episodes
    count = whole_number("episodes", count, 1, 10**7)
    if count < listed:
        raise ValueError(
            f"episodes: found {count:,}, but instances has {listed:,}, and no seed can set some "
            "of them aside; give only those that are held out from training"
        )
    return count


@contextmanager
def _networks_kept(policy: Any) -> Iterator[None]:
    """Put back what acting changes in a torch network: its mode, and gSDE's exploration noise.

    Each rollout restores the global generators itself, but for those of a GPU.
    """
    torch = sys.modules.get("torch")
    if not torch:
        yield
        return
    while isinstance(policy, partial) or inspect.ismethod(policy):
        policy = policy.func if isinstance(policy, partial) else policy.__self__
    held = [policy, *getattr(policy, "__dict__", {}).values()]
    modules = [part for one in held if isinstance(one, torch.nn.Module) for part in one.modules()]
    modes = [part.training for part in modules]
    distributions = [part.action_dist for part in modules if hasattr(part, "action_dist")]
    noise = [(one, dict(vars(one))) for one in distributions if hasattr(one, "exploration_mat")]
    devices = range(torch.cuda.device_count() if torch.cuda.is_initialized() else 0)
    try:
        with torch.random.fork_rng(devices):
            yield
    finally:
        for part, mode in zip(modules, modes, strict=True):
            part.training = mode
        for distribution, attributes in noise:
            vars(distribution).update(attributes)
