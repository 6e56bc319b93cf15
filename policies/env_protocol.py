"""What this package may use of a single environment, with the private parts that it relies on."""

from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import NDArray

from fluidswitch_env import FluidSwitchEnv, Instance, PacketSwitchEnv
from fluidswitch_env.envs.rendering import Frame

from .base import Array


class SwitchView(Protocol):
    """An environment beneath all its wrappers."""

    problem_id: str
    n: int
    dt: float
    action_mode: str
    _cost: float  # of the episode so far, discounted

    @property
    def instance(self) -> Instance: ...

    @property
    def queues(self) -> Array: ...

    @property
    def discount_rate(self) -> float: ...

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> object:
        """Start an episode."""

    def _snapshot(self) -> tuple[object, ...]:
        """All that decides the rest of the episode. Comparing two shows if the switch changed."""

    def _frame(self) -> Frame:
        """What a picture of this moment shows."""


class PacketView(SwitchView, Protocol):
    """A packet switch beneath all its wrappers."""

    scale: int
    horizon: int
    arrivals: str  # their kind, which may be "trace"
    burst: float | None

    def _arrivals_ahead(self, slots: int) -> Array:
        """Use up the next slots of the arrival process, and return them, shaped (slots, n²)."""

    @property
    def _arrives_singly(self) -> bool:
        """Whether an input gets one packet in a slot at most."""

    def _outputs_ahead(self, slots: int) -> NDArray[np.int64]:
        """Like `_arrivals_ahead`, if packets arrive singly: each one's output, or −1 for none."""


if TYPE_CHECKING:  # mypy checks here that the environments offer these
    _fluid: type[SwitchView] = FluidSwitchEnv
    _packet: type[PacketView] = PacketSwitchEnv
