"""The scheduler that runs a trained network."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from fluidswitch_env import State

from ..base import Array, Env
from ..packet.heaviest import Heaviest
from ..packet.kernels.common import NO_LOG, Ports, Slots, observable
from ..packet.kernels.heaviest import Random
from . import layered_kernels, layered_network, packet_kernels, packet_network
from .agents import load_agent

Rule = Callable[[Slots, Array, Random], None]  # runs the slots, given how ties are settled


def learned_rule(kind: str, tables: Array, n: int, costs: Array, rates: Array) -> Rule:
    """The compiled rule of a kind of network, set up for a switch's flat costs and rates."""
    if kind == layered_network.NETWORK:
        layers = layered_network.Layers(n, costs, rates)
        layered = layers.network(layers.blend @ tables)
        return lambda slots, ties, random: layered_kernels.layered(slots, layered, ties, random)
    network = packet_network.set_up(packet_network.blended(tables, costs), n, costs, rates)
    return lambda slots, ties, random: packet_kernels.learned(slots, network, ties, random)


class PacketAgent(Heaviest):
    """The heaviest matching of learned weights, which serves the fullest ports once they are long.

    The weights depend on the arrival rates. An action reads them from its observation, and `run`
    from the present episode of the environment that the policy was made for.
    """

    def __init__(
        self, env: Env, folder: Path, *, ties: str = "fixed", seed: int | None = None
    ) -> None:
        super().__init__(env, ties=ties, seed=seed)
        self.description, weights = load_agent(folder)
        layered = self.description["network"] == layered_network.NETWORK
        kind = layered_network if layered else packet_network
        self._tables = kind.checked_tables(weights, folder)
        self._env = env.unwrapped

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_env": None, "memory": {}}

    def _choices(self) -> dict[str, object]:
        return {"agent": self.description.get("agent")} | self._tie_choice()

    def act(self, state: State, copy: int) -> NDArray[Any]:
        self._rates = state.arrival_rates
        return super().act(state, copy)

    def _run(self, queues: Array, costs: Array, arrivals: Array, log: Ports = NO_LOG) -> Array:
        if not hasattr(self._env, "instance"):
            raise ValueError(
                "run: the arrival rates are unknown; make the policy for a single environment, "
                "and reset that"
            )
        self._rates = self._env.instance.arrival_rates
        return super()._run(queues, costs, arrivals, log)

    def play(self, slots: Slots, costs: Array, copy: int) -> None:
        rates = self._rates.flatten()
        switch = costs.tobytes(), rates.tobytes()
        if copy not in self.memory or self.memory[copy][0] != switch:
            if not observable(rates):
                raise ValueError(
                    f"arrival_rates: expected finite numbers, none negative, found {rates.min():g} "
                    f"to {rates.max():g}; pass the environment's own, not normalised ones"
                )
            kind = self.description["network"]
            self.memory[copy] = switch, learned_rule(kind, self._tables, self.n, costs, rates)
        self.memory[copy][1](slots, self._ties, self._tie_generator)
