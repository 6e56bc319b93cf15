"""The packet switch: episodes have a fixed number of slots, and are measured against a bound."""

from typing import Any

from fluidswitch_env.model.checks import whole_number

from ..base import Env, Policy
from ..classic.fast import algorithm4_path
from ..classic.random import Random
from ..optimal.horizon import packet_bound
from ..packet.heaviest import LongestPortFirst, PacketCmu, PacketMaxWeight
from ..packet.iterative import ISlip, Pim, Qps
from ..packet.optimum_policy import PacketOptimal
from ..packet.serena import Serena
from ..packet.tracking import FluidBuilder, Tracker
from ..view import PacketView
from . import fluid
from .base import Arguments, Case, Problem, Wording

MAX_SLOTS = 2 * 10**9  # the default horizon at the largest scale


class PacketCase(Case[PacketView]):
    def baseline(self) -> float:
        return float(algorithm4_path(self.switch.instance, 0).cost_until(self.switch.horizon))

    def optimum(self) -> tuple[float, float]:
        bound = packet_bound(self.switch.instance, self.switch.horizon)
        return bound, bound


class Packet(Problem[PacketView]):
    id, kind = "PacketSwitch-v0", "packet"
    action_modes = ("priorities", "matching")
    own_arguments = frozenset({"scale", "horizon", "arrivals", "burst"})
    random_steps = True
    case = PacketCase
    wording = Wording(
        "fluid bound",
        "fluid Alg. 4",
        "The bound is on the expected cost, so a lucky episode can fall below it.",
    )
    prefix, followed = "packet:", fluid.PROBLEM

    def __init__(self) -> None:
        self.policies = {
            "packet-max-weight": PacketMaxWeight,
            "packet-cmu": PacketCmu,
            "lpf": LongestPortFirst,
            "islip": ISlip,
            "pim": Pim,
            "qps": Qps,
            "serena": Serena,
            "packet-optimal": PacketOptimal,
            "random": Random,
        }

    def default_policies(self) -> list[str]:
        own = [name for name in self.policies if name != "packet-optimal"]  # slow, and n = 2
        return [*own, "packet:algorithm4-fast", "packet:equivariant"]

    def check(self, switch: PacketView, arguments: Arguments) -> None:
        if "max_episode_steps" in arguments:
            raise ValueError("max_episode_steps: on the packet switch, set horizon instead")
        fluid.require_whole_path(switch.n)
        whole_number("horizon", switch.horizon, 1, MAX_SLOTS)

    def step_limits(self, switch: PacketView, arguments: Arguments) -> tuple[int, int]:
        return switch.horizon, switch.horizon

    def defaults(self, switch: PacketView, arguments: Arguments) -> dict[str, Any]:
        clock = {"scale": switch.scale, "horizon": switch.horizon, "arrivals": "bernoulli"}
        burst = {} if switch.burst is None else {"burst": switch.burst}
        return clock | {"discount_rate": switch.discount_rate * switch.scale} | burst

    def follow(self, env: Env, build: FluidBuilder, review: int | None) -> Policy:
        return Tracker(env, build, review)


PROBLEM = Packet()
