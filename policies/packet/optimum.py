"""The least long-run mean cost of the 2×2 packet switch with Bernoulli arrivals."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from fluidswitch_env import Instance, port_loads

from ..base import Array
from .optimum_capped import Choices, Counts, simulate, solve_capped

_FIRST_CAP = 3
_GROWTH = 1.3
_WANTED_ERROR = 1e-3  # as shares of the cost: the caps grow until the error is below this,
_WORST_ERROR = 2e-2  # no cost is given with an error above this,
_ITERATION_ERROR = 5e-5  # and each capped switch is solved to this
_ROUNDING_ERROR = 1e-5  # covers rounding the rates and costs to 24 bits
_MOST_STATES = 3_000_000  # about 200 MB
_MOST_UPDATES = 4_000_000_000  # of a state's value. A count, so that all machines agree
_MOST_SWEEPS = 200_000
_SIMULATED_SLOTS = 200_000
_CROWDED = 1e-4  # a cap grows if its queue is over half full in this share of the simulated slots


@dataclass(frozen=True)
class PacketOptimum:
    """The least long-run mean of c·q at a slot's start.

    Attributes:
        cost: None if the queues get too long to solve for.
        error: How far the caps and the end of the iteration can have moved `cost`. The
            iteration's part is proven. The caps' part is estimated, from the trend over caps
            and from the packets lost at them.
        cap: The largest of the four queues' caps.
        note: Why there is no cost, or what to know about it.
    """

    cost: float | None
    error: float | None
    cap: int
    note: str | None


@dataclass(frozen=True)
class Solution:
    """An optimum, and the choices that attain it while no queue is above its cap."""

    optimum: PacketOptimum
    choices: Choices


def packet_optimum(arrival_rates: ArrayLike, costs: ArrayLike) -> PacketOptimum:
    """The least long-run mean cost of any scheduler at n = 2, by relative value iteration.

    Args:
        arrival_rates: 2×2 chances of an arrival, independent between queues and slots.
        costs: 2×2 costs of holding a packet for a slot.

    Returns:
        The cost and its error, or a note on why there is none.

    Example:
        >>> round(packet_optimum([[0.25, 0], [0.25, 0]], [[1, 1], [1, 1]]).cost, 3)
        0.625
    """
    instance = Instance(arrival_rates, costs, np.zeros(np.shape(arrival_rates)))
    if instance.n != 2:
        raise ValueError(
            f"arrival_rates: found {instance.n} ports, but the packet optimum is only for n = 2"
        )
    return solution(instance.arrival_rates, instance.costs).optimum


def solution(arrival_rates: Array, costs: Array) -> Solution:
    """Solve a 2×2 switch. An instance's matrices and its observation's share one cached answer."""
    return _solve(_as_observed(arrival_rates), _as_observed(costs))


def _as_observed(matrix: Array) -> tuple[float, ...]:
    """Rounded as float32 rounds, but without its underflow."""
    mantissas, exponents = np.frexp(matrix.ravel())
    return tuple(np.ldexp(mantissas.astype(np.float32).astype(float), exponents).tolist())


@lru_cache(maxsize=16)
def _solve(arrival_rates: tuple[float, ...], holding_costs: tuple[float, ...]) -> Solution:
    costs = np.array(holding_costs)
    rates = np.where(costs > 0, arrival_rates, 0.0)  # a queue that costs nothing can wait for ever
    note = None
    if (rates != arrival_rates).any():
        note = "The optimum ignores queues that cost nothing, and may let them grow without end."
    choices = np.zeros((1, 1, 1, 1), np.int8)
    if not rates.any():
        return Solution(PacketOptimum(0.0, 0.0, 0, note), choices)

    load = float(port_loads(rates.reshape(2, 2)).max())
    caps = np.where(rates > 0, _FIRST_CAP, 0)
    values = np.zeros(caps + 1)
    draws = np.random.default_rng(0).random((_SIMULATED_SLOTS, 4))
    gains: list[float] = []
    cost, error, updates_left = 0.0, np.inf, _MOST_UPDATES
    while load < 1:
        # If losing packets were free, a cheap queue would be left at its cap. So a lost packet
        # pays the highest cost for as long as two of the longest queues take to drain.
        loss_penalty = float(costs[rates > 0].max() * 2 * caps.max()) / (1 - load)
        most_sweeps = min(updates_left // values.size, _MOST_SWEEPS)
        capped = solve_capped(rates, costs, loss_penalty, values, _ITERATION_ERROR, most_sweeps)
        updates_left -= capped.sweeps * values.size
        gains.append(capped.gain)
        counts, lost = simulate(capped.choices, rates, draws)
        # A gain that is still paying for lost packets has not settled, however flat its trend.
        caps_error = max(_remaining_change(gains), loss_penalty * lost / _SIMULATED_SLOTS)
        new_error = caps_error + capped.half_width + _ROUNDING_ERROR * capped.gain
        if capped.sweeps < most_sweeps or new_error < error:
            cost, error, choices = capped.gain, new_error, capped.choices
        if error <= _WANTED_ERROR * cost:
            break
        larger = _larger_caps(caps, counts)
        states = int(np.prod(larger + 1))
        if states > _MOST_STATES or states * _GROWTH * capped.sweeps > updates_left:
            break
        if capped.sweeps >= most_sweeps:
            break
        added = [(0, more) for more in larger - caps]
        caps, values = larger, np.pad(capped.values, added, "reflect", reflect_type="odd")

    cap = max(choices.shape) - 1
    if error > _WORST_ERROR * cost:
        note = f"Load {load:.6g} is too high for the optimum, whose queues are capped at {cap}."
        return Solution(PacketOptimum(None, None, cap, note), choices)
    return Solution(PacketOptimum(cost, error, cap, note), choices)


def _larger_caps(caps: Counts, counts: Counts) -> Counts:
    """Raise the caps of the crowded queues, or all if none is."""
    high = np.array([counts[k, cap // 2 + 1 :].sum() for k, cap in enumerate(caps)])
    crowded = high > _CROWDED * _SIMULATED_SLOTS
    return np.where(crowded | ~crowded.any(), np.ceil(_GROWTH * caps), caps).astype(np.int64)


def _remaining_change(gains: list[float]) -> float:
    """An estimate of how far ever larger caps would move the last gain.

    The changes are continued as a geometric series, and never taken for less than the last one.
    Nor for less than a tenth of the one before, since a gain that turns round pauses.
    """
    if len(gains) < 3:
        return np.inf
    earlier, last = np.abs(np.diff(gains[-3:])).tolist()
    ratio = 0.9 if last >= 0.9 * earlier else last / earlier
    return float(max(last * ratio / (1 - ratio), last, earlier / 10))
