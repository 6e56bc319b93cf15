"""The scheduler that attains the 2×2 switch's least long-run mean cost."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fluidswitch_env import Instance, State
from fluidswitch_env.model.compiled import kernel

from ..base import Array, Env
from .compiled import CompiledScheduler
from .kernels.common import Slots, finish_slot
from .optimum import solution
from .optimum_capped import Choices

_LEAST_WEIGHT = 0.25  # of a full queue beyond the caps, as a share of the heaviest full queue's


class _Plan(NamedTuple):
    choices: Choices
    weights: Array  # of a packet, for max-weight beyond the caps; 0 in a queue that costs nothing


class PacketOptimal(CompiledScheduler):
    """Value iteration's choices, and max-weight while any queue is above its cap."""

    def __init__(self, env: Env) -> None:
        super().__init__(env)
        if self.n != 2:
            raise ValueError(f"n: the packet optimum is only for n = 2, found {self.n}; try lpf")
        inner = env.unwrapped
        arrivals = inner.get_attr("arrivals")[0] if hasattr(inner, "get_attr") else inner.arrivals
        if arrivals != "bernoulli":
            raise ValueError(
                f"arrivals: the packet optimum is only for 'bernoulli', found {arrivals!r}; try lpf"
            )

    def prepare(self, instance: Instance) -> None:
        """Solve the instance that `run` is to simulate. Call it after `reset`."""
        if instance.n != 2:
            raise ValueError(f"instance: expected 2 ports, found {instance.n}")
        self._remember(instance.arrival_rates, instance.costs, 0)

    def act(self, state: State, copy: int) -> NDArray[Any]:
        self._remember(state.arrival_rates, state.costs, copy)
        return super().act(state, copy)

    def play(self, slots: Slots, costs: Array, copy: int) -> None:
        if copy not in self.memory:
            raise ValueError("run: the rates are unknown; call prepare(instance) after reset")
        _, planned_costs, plan = self.memory[copy]
        if costs.tobytes() != planned_costs:
            raise ValueError("costs: these are not the prepared instance's; call prepare again")
        _play(slots, plan)

    def _remember(self, rates: Array, costs: Array, copy: int) -> None:
        problem = rates.tobytes(), costs.tobytes()
        if self.memory.get(copy, ())[:2] != problem:
            self.memory[copy] = *problem, _plan(rates, costs)


def _plan(rates: Array, costs: Array) -> _Plan:
    solved = solution(rates, costs)
    if solved.optimum.cost is None:
        warnings.warn(
            f"packet-optimal is stable here, but not optimal. {solved.optimum.note}",
            RuntimeWarning,
            stacklevel=2,
        )
    # Max-weight is stable with any positive weights. With the costs alone, it would keep a very
    # cheap queue above its cap, and never hand back to the choices.
    costs = costs.ravel().astype(np.float32).astype(np.float64)  # the same whether observed or not
    caps = np.array(solved.choices.shape) - 1
    least = _LEAST_WEIGHT * (costs * caps).max() / np.maximum(caps, 1)
    return _Plan(solved.choices, np.where(caps > 0, np.maximum(costs, least), costs))


@kernel
def _serves_straight(queues: Array, plan: _Plan) -> bool:
    """Whether to serve the queues (0, 3), and not (1, 2)."""
    choices, weights = plan
    a, b, c, d = queues[0], queues[1], queues[2], queues[3]
    if a + d == 0 or b + c == 0:
        return bool(a + d > 0)
    place, inside = 0, True
    for k in range(4):
        length = int(queues[k]) if weights[k] > 0 else 0
        inside = inside and 0 <= length < choices.shape[k]
        place = place * choices.shape[k] + length
    if inside and choices.flat[place] != 0:
        return bool(choices.flat[place] > 0)
    lead = weights[0] * a + weights[3] * d - weights[1] * b - weights[2] * c
    return bool(lead > 0 if lead != 0 else a + d >= b + c)


@kernel
def _play(slots: Slots, plan: _Plan) -> None:
    for slot in range(len(slots.arrivals)):
        straight = _serves_straight(slots.queues, plan)
        slots.matching[0], slots.matching[1] = 1 - straight, straight
        finish_slot(slots, slot)
