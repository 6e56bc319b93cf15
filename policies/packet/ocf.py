"""Oldest cell first, of McKeown, Mekkittikul, Anantharam and Walrand."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fluidswitch_env import State

from ..base import Array
from .heaviest import Heaviest
from .kernels import ocf as kernels
from .kernels.common import Slots
from .kernels.fifo import Fifo, empty_fifo, with_room

_EXACT = 2**24  # an observation shows every whole number below this
# Two discounts, each rounded to float32, agree to this share, or to this amount near underflow.
_ROUNDING, _UNDERFLOW = 2.0**-22, 1e-37
_WAY_OUT = (
    "ocf counts the packets' ages itself, so it must see every slot and have each of its actions "
    "played. Before a new episode, call `reset()`, or give `predict` its `episode_start`"
)


@dataclass
class _Ages:
    """What the scheduler remembers of one sub-environment's episode."""

    fifo: Fifo  # the arrival times of the packets in `left`
    left: Array  # the queues after the last service, before that slot's arrivals
    slot: int = 0  # the number of the next one
    last: tuple[State, NDArray[Any]] | None = None  # the last observation, and its action


class OldestCellFirst(Heaviest):
    """The heaviest matching, where a queue weighs the age of its first packet. It ignores costs.

    An observation has no ages. So whatever a queue holds beyond what the last service left is
    taken to have just arrived, as is an episode's first backlog. An observation that cannot follow
    from the last action is refused, unless it plainly starts an episode or repeats the last one.
    """

    made_for = (*Heaviest.made_for, "discount_rate")  # the discount is the only clock that it sees

    def act(self, state: State, copy: int) -> NDArray[Any]:
        if _EXACT <= state.queues.max() < np.inf:
            raise ValueError(
                f"queues: ocf cannot count arrivals at a queue of {state.queues.max():,.0f} "
                f"packets, since an observation rounds lengths from {_EXACT:,} on; start from a "
                "smaller backlog"
            )
        if copy in self.memory and self.memory[copy].last is not None:
            last, action = self.memory[copy].last
            same_switch = _same(state, last, "costs") and _same(state, last, "arrival_rates")
            due = last.discount * math.exp(-self.switch.discount_rate)
            on_time = math.isclose(state.discount, due, rel_tol=_ROUNDING, abs_tol=_UNDERFLOW)
            restarted = state.discount == 1 and (last.discount < 1 or not same_switch)
            if restarted or not state.queues.any():  # an empty switch has no ages to know
                del self.memory[copy]
            elif not on_time:
                if same_switch and _same(state, last, "discount") and _same(state, last, "queues"):
                    return np.array(action)
                raise ValueError(
                    f"observation: its discount is {state.discount:.7g}, but the next slot's is "
                    f"{due:.7g} at the policy's discount_rate of {self.switch.discount_rate:g}. "
                    f"{_WAY_OUT}"
                )
        action = super().act(state, copy)
        self.memory[copy].last = state, action.copy()
        return action

    def play(self, slots: Slots, costs: Array, copy: int) -> None:
        queues = slots.queues
        ages = self.memory.get(copy) or _Ages(empty_fifo(len(queues)), np.zeros(len(queues)))
        if (parts := queues % 1).any():
            raise ValueError(
                f"queues: expected whole numbers of packets, found {queues[parts.argmax()]:g}; "
                "pass the environment's own, not normalised ones"
            )
        if (short := queues < ages.left).any():
            k = int(short.argmax())
            raise ValueError(
                f"queues: queue {divmod(k, self.n)} holds {queues[k]:.0f} packets, but the last "
                f"action left {ages.left[k]:.0f} there. {_WAY_OUT}"
            )
        self.memory[copy] = ages
        ages.fifo = with_room(ages.fifo, len(queues) + int(np.count_nonzero(slots.arrivals)))
        kernels.ocf(slots, ages.fifo, ages.left, ages.slot, self._ties, self._tie_generator)
        ages.slot += len(slots.arrivals)


def _same(state: State, other: State, part: str) -> bool:
    return np.array_equal(getattr(state, part), getattr(other, part))
