"""The packet switch: episodes have a fixed number of slots, and are measured against a bound."""

from functools import cached_property, partial
from types import MappingProxyType
from typing import Any

from fluidswitch_env.model.checks import whole_number

from ..base import Array, Env, Policy
from ..classic.fast import algorithm4_path
from ..classic.random import Random
from ..env_protocol import PacketView
from ..learned.agents import PACKET_NETWORKS, SHIPPED
from ..learned.packet_agent import PacketAgent
from ..optimal.hindsight.bound import hindsight_bound, most_slots, slot_weights
from ..optimal.horizon import packet_bound
from ..packet.heaviest import LongestPortFirst, PacketCmu, PacketMaxWeight
from ..packet.iterative import ISlip, Pim, Qps
from ..packet.ocf import OldestCellFirst
from ..packet.optimum_policy import PacketOptimal
from ..packet.serena import Serena
from ..packet.tracking import FluidBuilder, Tracker
from . import fluid
from .base import Arguments, Case, Problem, Wording

MAX_SLOTS = 2 * 10**9  # the default horizon at the largest scale
_ROUNDING = 1e-9  # of a sum of an episode's costs


class FluidBoundCase(Case[PacketView]):
    """The references are fluid paths over the same horizon, which know only the mean arrivals."""

    wording = Wording(
        "fluid bound",
        "fluid Alg. 4",
        "The bound is on the expected cost, so a lucky episode can fall below it.",
    )

    @classmethod
    def check(cls, switch: PacketView) -> None:
        fluid.require_whole_path(switch.n)

    def baseline(self) -> float:
        return float(algorithm4_path(self.switch.instance, 0).cost_until(self.switch.horizon))

    def optimum(self) -> tuple[float, float]:
        bound = packet_bound(self.switch.instance, self.switch.horizon)
        return bound, bound


class HindsightCase(Case[PacketView]):
    """The references are the hindsight bound and `packet-max-weight`, on the episode's arrivals."""

    wording = Wording(
        "hindsight bound",
        "packet-max-weight",
        "The bound knows every arrival ahead, so no real scheduler reaches a gap of 0.",
        column="packet_max_weight",
    )

    @classmethod
    def check(cls, switch: PacketView) -> None:
        if switch.horizon > (most := most_slots(switch.n)):
            sizes = [n for n in range(1, switch.n) if most_slots(n) >= switch.horizon]
            fits = [f"a horizon of {most:,} at this n"] * (most > 0)
            fits += [f"n = {n} at this horizon" for n in sizes[-1:]]
            other = "" if switch.arrivals == "trace" else "; or choose the bound 'fluid'"
            raise ValueError(
                f"bound: n = {switch.n} with {switch.horizon:,} slots is too large for the "
                f"hindsight bound. The most that fits is {', or '.join(fits) or 'far smaller'}"
                + other
            )

    @cached_property
    def _arrivals(self) -> Array:
        return self.switch._arrivals_ahead(self.switch.horizon)

    def baseline(self) -> float:
        instance, policy = self.switch.instance, PacketMaxWeight(self.switch)
        queues, costs = instance.initial_queues.flatten(), instance.costs.flatten()
        weights = slot_weights(instance.discount_rate, len(self._arrivals))
        together = 1 if instance.discount_rate else len(weights)  # slots of the same weight
        return sum(
            weights.item(t) * policy.run(queues, costs, self._arrivals[t : t + together])[0]
            for t in range(0, len(weights), together)
        )

    def optimum(self) -> tuple[float, float]:
        bound = hindsight_bound(self.switch.instance, self._arrivals)
        return bound, bound

    def is_impossible(self, cost: float, lower_bound: float) -> bool:
        return cost < (1 - _ROUNDING) * lower_bound


class Packet(Problem[PacketView]):
    id, kind = "PacketSwitch-v0", "packet"
    agent, networks = PacketAgent, PACKET_NETWORKS
    action_modes = ("priorities", "matching")
    own_arguments = frozenset({"scale", "horizon", "arrivals", "burst", "trace", "bound"})
    random_steps = has_packets = True
    case = FluidBoundCase
    bounds = MappingProxyType({"fluid": FluidBoundCase, "hindsight": HindsightCase})
    prefix, followed = "packet:", fluid.PROBLEM

    def __init__(self) -> None:
        self.policies = {
            "packet-max-weight": PacketMaxWeight,
            "packet-cmu": PacketCmu,
            "lpf": LongestPortFirst,
            "ocf": OldestCellFirst,
            "islip": ISlip,
            "pim": Pim,
            "qps": Qps,
            "serena": Serena,
            "packet-learned": partial(PacketAgent, folder=SHIPPED / "packet-learned"),
            "packet-learned-2": partial(PacketAgent, folder=SHIPPED / "packet-learned-2"),
            "packet-optimal": PacketOptimal,
            "random": Random,
        }

    def default_policies(self) -> list[str]:
        own = [name for name in self.policies if name != "packet-optimal"]  # slow, and n = 2
        return [*own, "packet:algorithm4-fast", "packet:equivariant"]

    def bound_for(self, bound: str | None, arguments: Arguments) -> str | None:
        if "trace" not in arguments:
            return bound
        if bound == "fluid":
            raise ValueError(
                "bound: the fluid bound needs steady mean arrivals, so it does not hold on a "
                "trace; drop it to use the hindsight bound"
            )
        return "hindsight" if bound is None else bound

    def check(self, switch: PacketView, arguments: Arguments) -> None:
        if "max_episode_steps" in arguments:
            raise ValueError("max_episode_steps: on the packet switch, set horizon instead")
        whole_number("horizon", switch.horizon, 1, MAX_SLOTS)

    def step_limits(self, switch: PacketView, arguments: Arguments) -> tuple[int, int]:
        return switch.horizon, switch.horizon

    def defaults(self, switch: PacketView, arguments: Arguments) -> dict[str, Any]:
        clock = {"scale": switch.scale, "horizon": switch.horizon, "arrivals": switch.arrivals}
        burst = {} if switch.burst is None else {"burst": switch.burst}
        return clock | {"discount_rate": switch.discount_rate * switch.scale} | burst

    def follow(self, env: Env, build: FluidBuilder, review: int | None) -> Policy:
        return Tracker(env, build, review)


PROBLEM = Packet()
