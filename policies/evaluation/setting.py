"""The environment that an evaluation runs on."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, cast

import gymnasium as gym

from fluidswitch_env import Instance
from fluidswitch_env.envs.trace import Trace
from fluidswitch_env.model.checks import whole_number
from fluidswitch_env.model.instance_sources import InstanceList, InstanceSource
from fluidswitch_env.traffic.series import Series

from .. import problems
from ..env_protocol import PacketView, SwitchView
from ..loading.instances import load_instances
from ..problems.base import Case, Problem
from ..support.keywords import keywords_of, require_known
from .own_instances import identity


@dataclass(frozen=True)
class Setting:
    """An environment's ID and checked arguments, which can be saved, compared and sent."""

    env: str
    arguments: dict[str, Any]  # plain data, but for a series of rates, `instances` and `trace`
    action_mode: str | None  # for policies that state none
    n: int
    shaped: bool  # for users' policies that do not say
    bound: str | None = None  # None for the problem's usual references

    @staticmethod
    def of(
        env: str | None = None,
        action_mode: str | None = None,
        shaped: bool = False,
        **arguments: Any,
    ) -> "Setting":
        """Check the arguments, by making the environment."""
        problem = problems.named(default_env(arguments) if env is None else env)
        require_known(arguments, setting_keywords())
        for other in problems.PROBLEMS.values():
            if foreign := arguments.keys() & other.own_arguments - problem.own_arguments:
                raise ValueError(
                    f"{min(foreign)}: belongs to the {other.kind} switch; choose env {other.id}"
                )
        bound = problem.bound_for(arguments.pop("bound", None), arguments)
        case = problem.case_for(bound)
        # Costs are discounted whatever reward an agent was trained on.
        arguments.pop("discount_in_reward", None)
        if isinstance(arguments.get("instance"), str | Path):
            arguments["instance"] = Instance.load(arguments["instance"])
        kept: dict[str, Any] = {}  # what the environment's spec does not hold as plain data
        if (limit := arguments.pop("max_episode_steps", None)) is not None:
            kept["max_episode_steps"] = whole_number("max_episode_steps", limit, 1)
        if series := Series.of(arguments.get("arrival_rates")):
            arguments["arrival_rates"] = kept["arrival_rates"] = series
        if arguments.get("instances") is not None:
            arguments["instances"] = kept["instances"] = load_instances(arguments["instances"])
        if "trace" in arguments:
            arguments["trace"] = kept["trace"] = Trace.of(arguments["trace"])
        made = problem.make(**arguments).unwrapped
        assert made.spec
        plain = json.loads(json.dumps(made.spec.kwargs | dict.fromkeys(kept))) | kept
        switch = cast(SwitchView, made)
        problem.check(switch, plain)
        case.check(switch)
        if action_mode is not None:  # refuses one that is unknown
            home = problem if problem.offers(action_mode) else problem.followed or problem
            home.make(n=switch.n, action_mode=action_mode)
        bound = None if case is problem.case else bound
        return Setting(problem.id, plain, action_mode, switch.n, shaped, bound)

    @property
    def problem(self) -> Problem[Any]:
        return problems.named(self.env)

    @property
    def case(self) -> type[Case[Any]]:
        return self.problem.case_for(self.bound)

    @property
    def instances(self) -> InstanceSource | None:
        return self.arguments.get("instances")

    @property
    def trace(self) -> Trace | None:
        return self.arguments.get("trace")

    @property
    def horizon(self) -> int:
        """The slots in an episode of the packet switch."""
        return cast(PacketView, self.switch()).horizon

    @property
    def default_episodes(self) -> int:
        """One for each window of a trace or each of a list of instances, and otherwise 100."""
        if self.trace:
            return self.trace.windows(self.horizon)
        return len(self.instances) if isinstance(self.instances, InstanceList) else 100

    @cached_property
    def step_limits(self) -> tuple[int, int]:
        """The least and the most steps that an episode is allowed."""
        return self.problem.step_limits(self.switch(), self.arguments)

    def make(self, action_mode: str | None = None, shaped: bool = False) -> gym.Env:
        """A new environment, as `gym.make` gives it."""
        mode: dict[str, Any] = {"action_mode": action_mode} if action_mode else {}
        return self.problem.make(shaped, **self.arguments, **mode)

    def switch(self) -> SwitchView:
        """A new environment, without wrappers."""
        return cast(SwitchView, self.make().unwrapped)

    def describe(self) -> dict[str, Any]:
        """The settings as a report records them: the arguments, and the defaults spelled out."""
        switch = self.switch()
        described: dict[str, Any] = {"env": self.env, "n": self.n}
        if not self.arguments.keys() & {"instance", "instances", "arrival_rates", "trace"}:
            described |= {"load": 0.9, "traffic": "random"}
        described |= self.problem.defaults(switch, self.arguments) | self.arguments
        described["action_mode"] = self.action_mode or switch.action_mode
        if isinstance(series := described.get("arrival_rates"), Series):
            described["arrival_rates"] = series.identity
        if self.instances:
            described["instances"] = identity(self.instances)
        if self.trace:
            described["trace"] = self.trace.identity
        return described | ({"bound": self.bound} if self.bound else {})


def default_env(arguments: Mapping[str, Any]) -> str:
    """The ID for arguments that name none. A trace implies the packet switch."""
    return "PacketSwitch-v0" if "trace" in arguments else "FluidSwitch-v0"


def setting_keywords() -> set[str]:
    """The keywords that `Setting.of` takes for one kind of switch or another."""
    own = keywords_of(Setting.of) | {"bound", "max_episode_steps"}
    return own.union(*(problem.keywords() for problem in problems.PROBLEMS.values()))
