"""The fluid switch: episodes end when it is empty, and each has an exact optimum."""

import math
from functools import cached_property, partial
from typing import Any

from fluidswitch_env import Trajectory

from ..base import SHAPED_ID, Array
from ..classic.algorithm4 import algorithm4
from ..classic.cmu import cmu
from ..classic.epochs import MAX_PATH_PORTS, EpochPolicy
from ..classic.fast import Algorithm4Fast, algorithm4_path
from ..classic.max_weight import MaxWeight
from ..classic.random import Random
from ..env_protocol import SwitchView
from ..learned.agents import FLUID_NETWORKS, SHIPPED, Agent
from ..optimal.bounds import grid_optimum, grid_tolerance
from ..optimal.paths import starting_at
from ..optimal.policy import Optimal
from .base import Arguments, Case, Problem, Wording

_STEP_LIMITS = (1000, 100_000)
# The environment empties a queue that ends a step below this times dt, which no bound counts on.
_FREE_RATE = 1e-6


def require_whole_path(n: int) -> None:
    """Refuse a switch too large for computing Algorithm 4's trajectory until it drains."""
    if n > MAX_PATH_PORTS:
        raise ValueError(
            f"n: evaluation follows Algorithm 4's whole path, which is limited to "
            f"n = {MAX_PATH_PORTS}; found {n}"
        )


class FluidCase(Case[SwitchView]):
    """The references are the optimum and Algorithm 4."""

    wording = Wording(
        "optimum",
        "Alg. 4",
        drains=True,
        below="the environment empties queues under 1e-6 dt for free, which counts at this load "
        "or in these units",
    )

    @classmethod
    def check(cls, switch: SwitchView) -> None:
        require_whole_path(switch.n)

    @cached_property
    def _path(self) -> Trajectory:
        return algorithm4_path(self.switch.instance, self.switch.dt)

    def baseline(self) -> float:
        return self._path.cost

    def optimum(self) -> tuple[float, float]:
        best = grid_optimum(self.switch.instance, self.switch.dt)
        return best.cost, best.lower_bound or 0.0

    def steps_needed(self) -> int:
        return 2 * round(float(self._path.times[-1]) / self.switch.dt)

    def is_impossible(self, cost: float, lower_bound: float) -> bool:
        if cost >= lower_bound:
            return False
        instance, time = self.switch.instance, self._path.times[-1]
        held = min(time, 1 / instance.discount_rate if instance.discount_rate else math.inf)
        free = _FREE_RATE * (lower_bound + instance.n**2 * instance.costs.max() * time * held)
        return bool(cost < lower_bound - free)


class Fluid(Problem[SwitchView]):
    id, kind, shaped_id = "FluidSwitch-v0", "fluid", SHAPED_ID
    agent, networks = Agent, FLUID_NETWORKS
    action_modes = ("rates", "priorities", "schedules", "matching")
    case = FluidCase

    def __init__(self) -> None:
        self.policies = {
            "algorithm4": partial(EpochPolicy, rule=algorithm4),
            "algorithm4-fast": Algorithm4Fast,
            "cmu": partial(EpochPolicy, rule=cmu),
            "max-weight": MaxWeight,
            "optimal": Optimal,
            "equivariant": partial(Agent, folder=SHIPPED / "equivariant"),
            "ppo-equivariant": partial(Agent, folder=SHIPPED / "ppo-equivariant"),
            "pathwise": partial(Agent, folder=SHIPPED / "pathwise"),
            "ppo-plain": partial(Agent, folder=SHIPPED / "ppo-plain"),
            "ppo": partial(Agent, folder=SHIPPED / "ppo"),
            "sac": partial(Agent, folder=SHIPPED / "sac"),
            "random": Random,
        }

    def step_limits(self, switch: SwitchView, arguments: Arguments) -> tuple[int, int]:
        fixed = arguments.get("max_episode_steps")
        return (fixed, fixed) if fixed else _STEP_LIMITS

    def defaults(self, switch: SwitchView, arguments: Arguments) -> dict[str, Any]:
        least, most = self.step_limits(switch, arguments)
        clock = {"discount_rate": switch.discount_rate, "dt": switch.dt}
        return clock | {"max_episode_steps": least, "step_limit_grows_to": most}

    def terminal_cost(self, switch: SwitchView, queues: Array, steps: int) -> float:
        """Algorithm 4's cost from these queues on, discounted to the episode's start."""
        rest = algorithm4_path(starting_at(switch.instance, queues), switch.dt)
        return math.exp(-switch.discount_rate * (steps * switch.dt)) * rest.cost

    def tolerance(self, n: int) -> float:
        return grid_tolerance(n)


PROBLEM = Fluid()
