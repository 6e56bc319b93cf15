"""A policy of any kind, in its own environment, run one episode at a time."""

import inspect
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import cast

import gymnasium as gym

from fluidswitch_env.envs.state import observation_size

from ...adapter import Adapter
from ...base import SHAPED_ID, Switch
from ...loading.plugins import Namespace
from ...loading.sb3 import Sb3Policy
from ...loading.spec import NamedPolicy
from ...packet.tracking import Review
from ...problems import PROBLEMS
from ...reports.records import Rollout, Setup
from ...support.clock import running_time
from ..setting import Setting
from .building import BuiltPolicy, MakeEnv, Misfit, build, with_hint
from .guards import guarded, own_seed
from .hints import RateWatcher, note_sampling
from .meter import Meter
from .reset_seeds import explain_seed, note_episode_seed, reset_policy

_IDLE_STEPS = 1000  # of a wrapper that does not step the switch
_HANDS_OFF = (
    "the environment was changed by something other than the evaluation's steps; "
    "to look ahead, step or reset a copy.deepcopy of it"
)


class Actor:
    """Runs one policy, in an environment of its own.

    Making an actor loads the policy, and its first use builds it.
    """

    def __init__(self, named: NamedPolicy, setting: Setting) -> None:
        self._named, self._setting = named, setting
        self._namespace = Namespace(*named.bundles)
        with self.running(0):
            self._loaded = named.load()
            self._wrap = named.wrap.load() if named.wrap else None
        self.is_users_class = inspect.isclass(self._loaded) and not named.from_zoo
        self._built: BuiltPolicy | None = None
        self._watcher: RateWatcher | None = None
        self._seconds = 0.0

    @contextmanager
    def running(self, seed: int) -> Iterator[None]:
        """Run the policy's code inside this: it has its own imports and seeded generators."""
        with self._namespace, guarded(seed):
            yield

    @property
    def built(self) -> BuiltPolicy:
        if self._built is None:
            with self.running(0):
                self._built, own = self._build()
            if isinstance(own.policy, RateWatcher):
                self._watcher = own.policy
        return self._built

    @property
    def meter(self) -> Meter:
        return cast(Meter, self.built.bare)

    @property
    def steps(self) -> int:
        return self.meter.steps if self._built else 0

    def _build(self) -> tuple[BuiltPolicy, BuiltPolicy]:
        """Build the policy that steps the switch, and the policy that the user named.

        The two differ only for a name such as packet:NAME, where a packet scheduler tracks the
        user's fluid policy.
        """
        named, setting = self._named, self._setting
        problem = setting.problem
        mode, shaped = setting.action_mode, setting.shaped and not named.from_zoo
        if named.tracked:
            options, inner = dict(named.options), []
            review = cast(int | None, options.pop("review", None))

            def build_fluid(make_env: MakeEnv) -> tuple[Review, gym.Env, Adapter]:
                fluid = replace(named, options=options)
                built = self._watched(
                    build(fluid, self._loaded, self._wrap, make_env, mode, shaped)
                )
                inner.append(built)
                return cast(Review, built.bare), built.env, built.policy

            env = Meter(setting.make())
            tracker = Adapter(problem.follow(env, build_fluid, review))
            return BuiltPolicy(env, env, tracker, [], hint=inner[0].hint), inner[0]

        def make_env(mode: str | None, shaped: bool) -> Meter:
            homes = [one for one in PROBLEMS.values() if one.offers(mode, shaped)]
            if homes and problem not in homes:
                raise Misfit(problem.misplaced(named.name, homes[0]))
            return Meter(setting.make(mode, shaped))

        if named.from_zoo and not problem.offers(mode):
            mode = None
        built = self._watched(build(named, self._loaded, self._wrap, make_env, mode, shaped))
        return built, built

    def _watched(self, built: BuiltPolicy) -> BuiltPolicy:
        """Watch the actions of a user's function that is in "rates" mode only by default."""
        named, own = self._named, built.policy
        function = inspect.isfunction(self._loaded) or isinstance(self._loaded, partial)
        stated = named.action_mode or self._setting.action_mode or own.action_mode
        if not function or named.from_zoo or stated or built.wrappers:
            return built
        if Switch.of(built.bare).action_mode != "rates":
            return built
        shape = built.env.action_space.shape
        return replace(built, policy=RateWatcher(own.policy, shape, named.deterministic))

    def hints(self) -> list[str]:
        """Notes on what the policy's actions so far suggest, and on the seeds that it gets."""
        notes = self._watcher.notes() if self._watcher else []
        if self._named.episode_seed and self._built:
            notes += note_episode_seed(self._built.policy)
        return notes

    def describe(self) -> tuple[Setup, list[str]]:
        """How the policy is set up, and notes on what had to be assumed."""
        named, model = self._named, self._loaded
        built = own = self.built
        mode_given = bool(named.action_mode or self._setting.action_mode)
        if named.tracked or isinstance(model, Sb3Policy):
            with self.running(0):
                own = self._build()[1]  # a scratch copy, which the checks may step
        setup = Setup(Switch.of(built.bare).action_mode, Switch.of(own.bare).shaped, own.wrappers)
        notes = list(own.notes)
        if own.policy.skips_reset:
            notes.append("is not reset between episodes: its `reset` cannot be called with a seed.")
        if isinstance(model, Sb3Policy):
            model = own.policy.policy  # sized for this switch
            if isinstance(own.bare, Meter):
                own.bare.arm(0, _IDLE_STEPS)
            with self.running(0):
                notes += model.check(own.env, bool(own.wrappers), mode_given)
                notes += note_sampling(own, model)
            setup.wrappers = own.wrappers + model.vector_wrappers
            setup.statistics = model.statistics
        if named.tracked and own.wrappers:
            notes.append("is tracked, so its wrappers are reset at each review.")
        return setup, notes

    def episode(self, seed: int, limit: int, log_delays: bool = False) -> Iterator[None]:
        """Run an episode, yielding after the reset and each step. Only the meter can end it."""
        env, policy, meter = self.built.env, self.built.policy, self.meter
        self._seconds, idle = 0.0, 0
        meter.arm(seed, limit, log_delays)
        observation, _ = env.reset(seed=seed)
        meter.disarm()
        env.action_space.seed(own_seed(seed))
        steps = meter.steps
        reset_policy(policy, seed, self._named.episode_seed)
        yield
        while not meter.over:
            started = running_time()
            try:
                action = policy(observation)
            except Exception as error:
                if not meter.steps and (hint := self._explain(error)):
                    raise with_hint(error, hint) from error
                raise
            self._seconds += running_time() - started
            if meter.steps != steps:
                raise RuntimeError(_HANDS_OFF)
            observation = env.step(action)[0]
            if meter.disturbed:
                raise RuntimeError(_HANDS_OFF)
            idle = idle + 1 if meter.steps == steps else 0
            if idle > _IDLE_STEPS:
                raise RuntimeError("wrap: the wrappers never step the environment that they got")
            steps = meter.steps
            yield
        if not meter.undisturbed or not meter.steps:
            raise RuntimeError(_HANDS_OFF)

    def _explain(self, error: Exception) -> str | None:
        """Give the likely cause of a failure on an episode's first observation, if one is known."""
        size = observation_size(self._setting.n, shaped=True)
        names_size = re.search(rf"(?<![\d.]){size}(?!\d)|expected 3n² \+ 2", str(error))
        if self.built.hint is None and names_size and not Switch.of(self.meter).shaped:
            return f"{SHAPED_ID} shows {size} numbers; if it was trained there, give shaped=True"
        return explain_seed(error) or self.built.hint

    def roll_out(self, seed: int, limit: int) -> Rollout:
        """Run one episode. If it is truncated, its cost includes the problem's terminal cost."""
        meter, terminal = self.meter, 0.0
        with self.running(seed):
            for _ in self.episode(seed, limit, self._setting.problem.has_packets):
                pass
        if not meter.drained:
            terminal = self._setting.problem.terminal_cost(
                meter.switch, meter.last_queues, meter.steps
            )
        cost, delays = meter.cost + terminal, meter.delay_log.delays() if meter.delay_log else None
        return Rollout(cost, meter.drained, meter.steps, self._seconds, terminal, delays=delays)
