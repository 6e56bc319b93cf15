"""The interface that each kind of switch implements, so that other code can treat all alike."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar

import gymnasium as gym
from gymnasium.envs.registration import load_env_creator

from fluidswitch_env.model.checks import choice

from ..base import Array, Env, Policy
from ..env_protocol import SwitchView
from ..packet.tracking import FluidBuilder
from ..support.keywords import keywords_of

Factory = Callable[..., Any]  # builds a policy from an environment and options
Arguments = Mapping[str, Any]  # of `gym.make`
View = TypeVar("View", bound=SwitchView)


@dataclass(frozen=True)
class Wording:
    """What a table calls the two reference costs, the optimum and the baseline, and its notes."""

    optimum: str
    algorithm4: str
    note: str | None = None
    drains: bool = False  # whether episodes end by emptying the switch, which gets a column
    below: str | None = None  # why a cost lies below the optimum, if that needs saying
    column: str = "algorithm4"  # the second reference in a CSV file or a data frame


class Case(ABC, Generic[View]):
    """One seed's episode, with the reference costs that policies are measured against on it.

    `switch` has just been reset with that seed, and nothing else uses it.
    """

    wording: ClassVar[Wording]

    def __init__(self, switch: View) -> None:
        self.switch = switch

    @classmethod
    def check(cls, switch: View) -> None:
        """Refuse a switch that is too large for these references."""

    @abstractmethod
    def baseline(self) -> float:
        """The baseline policy's cost. It is quick to compute, so it also identifies the episode."""

    @abstractmethod
    def optimum(self) -> tuple[float, float]:
        """The cost that gaps are measured from, and a proven lower bound on it."""

    def steps_needed(self) -> int:
        """The step limit that lets a good policy finish. It applies if the user set none."""
        return 0

    def is_impossible(self, cost: float, lower_bound: float) -> bool:
        """Whether a cost is too far below the lower bound for any admissible policy to reach."""
        return False


class Problem(ABC, Generic[View]):
    """A kind of switch: its policies, its arguments, and how its episodes are scored."""

    id: str  # as registered with Gymnasium, and as its environments' `problem_id`
    kind: str  # the word for it in messages
    shaped_id: str | None = None  # the same switch, with a reward to train on
    policies: dict[str, Factory]  # its zoo
    agent: Factory  # builds the policy in a folder that `fluidswitch train` wrote
    networks: tuple[str, ...]  # the kinds of network that `agent` can load
    action_modes: tuple[str, ...]
    own_arguments: frozenset[str] = frozenset()  # those that no other kind takes
    random_steps: bool = False  # whether a step draws from the environment's generator
    has_packets: bool = False  # whether queues hold whole packets, whose delays are measured
    case: type[Case[View]]
    bounds: Mapping[str, type[Case[View]]] = {}  # the cases that `bound=` can choose instead
    # A name with this prefix is a policy of the `followed` problem, run through `follow`.
    prefix: str | None = None
    followed: "Problem[Any] | None" = None

    def default_policies(self) -> list[str]:
        """The rows of a table for which no policy is named."""
        return list(self.policies)

    def case_for(self, bound: str | None) -> type[Case[View]]:
        """The kind of case that an evaluation's `bound` names."""
        if bound is None:
            return self.case
        return self.bounds[choice("bound", bound, list(self.bounds))]

    def bound_for(self, bound: str | None, arguments: Arguments) -> str | None:
        """The bound that scores a setting, given the user's choice. None is the usual `case`."""
        return bound

    def offers(self, action_mode: str | None, shaped: bool = False) -> bool:
        """Whether it has an environment with this action mode (None: the default) and shaping."""
        return action_mode in (None, *self.action_modes) and bool(self.shaped_id or not shaped)

    def check(self, switch: View, arguments: Arguments) -> None:
        """Refuse a setting that the environment accepts, but that cannot be scored."""

    @abstractmethod
    def step_limits(self, switch: View, arguments: Arguments) -> tuple[int, int]:
        """The least and the most steps that an episode is allowed."""

    @abstractmethod
    def defaults(self, switch: View, arguments: Arguments) -> dict[str, Any]:
        """The settings that a report spells out even if they were not given."""

    def terminal_cost(self, switch: View, queues: Array, steps: int) -> float:
        """The cost added to an episode that was truncated after `steps` with these queues."""
        return 0.0

    def tolerance(self, n: int) -> float:
        """The relative distance between an optimum's bounds above which a report adds a note."""
        return 0.0

    def follow(self, env: Env, build: FluidBuilder, review: int | None) -> Policy:
        """Make a policy for this switch that tracks one of the `followed` problem.

        `build` makes the policy to track, and `review` is the replanning interval in slots.
        """
        raise NotImplementedError

    def followed_name(self, name: str) -> str | None:
        """What comes after the `prefix`, if the name has it."""
        return (
            name.removeprefix(self.prefix) if self.prefix and name.startswith(self.prefix) else None
        )

    def misplaced(self, name: str, home: "Problem[Any]") -> str:
        """The error's text for a policy that belongs to another kind of switch, its `home`."""
        way_out = f"use {self.prefix}{name}" if home is self.followed else f"use it on {home.id}"
        return f"is a {home.kind} policy; {way_out}"

    def keywords(self) -> set[str]:
        """The names of its environment's arguments."""
        creator = gym.spec(self.id).entry_point
        assert creator
        return keywords_of(load_env_creator(creator) if isinstance(creator, str) else creator)

    def make(self, shaped: bool = False, **arguments: Any) -> gym.Env:
        """The environment, without Gymnasium's checks of its first steps."""
        env_id = self.shaped_id if shaped and self.shaped_id else self.id
        return gym.make(env_id, disable_env_checker=True, **arguments)
