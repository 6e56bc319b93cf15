"""Trained agents: their files, and acting with NumPy alone.

An agent is a folder with `agent.json`, which describes it, and `weights.npz`, plain arrays.
"""

import hashlib
import io
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from fluidswitch_env import State

from ..base import Array, Env, PrioritiesPolicy
from ..support.storage import read_versioned, write_atomically
from . import layered_network, packet_network
from .features import features
from .forecast import forecast_features
from .networks import CompiledEquivariant, equivariant, mlp

FORMAT = 1
SHIPPED = Path(__file__).parent / "shipped"
FILES = ("agent.json", "weights.npz")
# The networks that fit every n differ only in their inputs.
EQUIVARIANT_FEATURES: dict[str, Callable[[State, float, float], Array]] = {
    "equivariant": features,
    "equivariant-forecast": forecast_features,
}
FLUID_NETWORKS = (*EQUIVARIANT_FEATURES, "mlp-tanh", "mlp-relu")
PACKET_NETWORKS = (packet_network.NETWORK, layered_network.NETWORK)
_MAX_BYTES = 64 * 2**20


def save_agent(folder: Path, description: dict[str, Any], weights: dict[str, Array]) -> None:
    buffer = io.BytesIO()
    arrays: dict[str, Any] = weights
    np.savez(buffer, **arrays)
    checksum = hashlib.sha256(buffer.getvalue()).hexdigest()
    text = json.dumps({"format": FORMAT, **description, "weights_sha256": checksum}, indent=2)
    write_atomically(folder / "weights.npz", buffer.getvalue())
    write_atomically(folder / "agent.json", text + "\n")


def holds_agent(folder: Path) -> bool:
    return (folder / FILES[0]).is_file()


def load_agent(folder: Path) -> tuple[dict[str, Any], dict[str, Array]]:
    keys = ("network", "n", "weights_sha256")
    description = read_versioned(folder / "agent.json", "an agent", FORMAT, keys)
    path = folder / "weights.npz"
    data = path.read_bytes() if path.is_file() and path.stat().st_size <= _MAX_BYTES else b""
    if hashlib.sha256(data).hexdigest() != description["weights_sha256"]:
        raise ValueError(
            f"{path}: missing, damaged or not the file that agent.json describes; "
            "copy it again, or rerun the training command with --resume"
        )
    if description["network"] not in (*FLUID_NETWORKS, *PACKET_NETWORKS):
        raise ValueError(f"{folder / 'agent.json'}: unknown network {description['network']!r}")
    with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
        return description, {name: arrays[name].astype(np.float64) for name in arrays}


def agent_priorities(
    network: str, weights: dict[str, Array], state: State, discount_rate: float, dt: float
) -> Array:
    """Non-negative priorities, for one state or a batch."""
    if network in EQUIVARIANT_FEATURES:
        return equivariant(weights, EQUIVARIANT_FEATURES[network](state, discount_rate, dt))
    flat = (*state.queues.shape[:-2], -1)
    parts = (state.queues, state.arrival_rates, state.costs, np.asarray(state.discount))
    observation = np.concatenate([part.reshape(flat) for part in parts], axis=-1)
    return 1 + mlp(weights, network.removeprefix("mlp-"), observation).reshape(state.queues.shape)


class Agent(PrioritiesPolicy):
    def __init__(self, env: Env, folder: Path) -> None:
        super().__init__(env)
        self.description, self._weights = load_agent(folder)
        if self.description["n"] not in (None, self.n):
            raise ValueError(
                f"this agent was trained for n = {self.description['n']}, found n = {self.n}; "
                "equivariant, ppo-equivariant, ppo-plain and pathwise fit every size"
            )
        self._compile()

    def _compile(self) -> None:
        self._compiled = None
        if self.description["network"] in EQUIVARIANT_FEATURES:
            self._compiled = CompiledEquivariant(self._weights)
            self.made_for += ("discount_rate",)

    def _choices(self) -> dict[str, object]:
        return {"agent": self.description.get("agent")}

    def priorities(self, state: State) -> Array:
        network, rate = self.description["network"], self.switch.discount_rate
        if self._compiled:
            return self._compiled(EQUIVARIANT_FEATURES[network](state, rate, self.dt))
        return agent_priorities(network, self._weights, state, rate, self.dt)
