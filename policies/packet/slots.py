"""What the packet schedulers share."""

from pkgutil import resolve_name
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import linear_sum_assignment

from fluidswitch_env.envs.state import observation_size, unpack

from ..base import Array, Env, Policy

Pairs = tuple[NDArray[np.intp], NDArray[np.intp]]  # the inputs and outputs of a matching


class SlotPolicy(Policy):
    """A policy that picks a matching in each slot of the packet switch."""

    action_modes: ClassVar[tuple[str, ...]] = ("priorities", "matching")

    def __init__(self, env: Env) -> None:
        super().__init__(env)
        self._shape = (observation_size(self.n),)

    def __call__(self, observation: ArrayLike) -> NDArray[Any]:
        # An episode has up to millions of slots, so the environment's own array is not rechecked.
        if isinstance(observation, np.ndarray) and observation.shape == self._shape:
            return self.act(unpack(self.n, observation), 0)
        return super().__call__(observation)

    def serve(self, pairs: Pairs) -> NDArray[Any]:
        """The action for a matching. In "priorities" mode the environment would add to it, so it
        must leave no waiting packet with both its ports free."""
        if self.action_mode == "matching":
            outputs = np.full(self.n, self.n)
            outputs[pairs[0]] = pairs[1]
            return outputs
        priorities = np.full(self.n**2, -1, np.float32)
        priorities[pairs[0] * self.n + pairs[1]] = 1
        return priorities


def heaviest(weights: Array, waiting: NDArray[np.bool_]) -> Pairs:
    """The heaviest matching of waiting queues, for positive weights."""
    inputs, outputs = linear_sum_assignment(weights * waiting, maximize=True)
    used = waiting[inputs, outputs]
    return inputs[used], outputs[used]


def __getattr__(name: str) -> type:
    """The pickles of version 0.1 look here for two schedulers, whose module imports this one."""
    if name not in ("PacketMaxWeight", "PacketCmu"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return resolve_name(f"policies.packet.heaviest:{name}")
