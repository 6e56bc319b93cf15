"""From an episode's arrivals to its bound, and the limit on the size."""

import numpy as np

from fluidswitch_env import Instance, cost_weights

from ...base import Array
from .interior import InteriorPoint
from .program import HindsightProgram, dual_bound, feasible_cost

_AIM = 1e-7  # for the relative gap between the lower and upper bounds
PROMISED = 1e-3  # a wider gap is an error
_MAX_STEPS = 500
_PATIENCE = 8  # steps in which a gap below PROMISED must halve, or rounding has set in
_MAX_PORTS = 64  # as for every scored episode
_MAX_BYTES, _MAX_WORK = 2**31, 2**35  # the work is slots·n⁵, and that much takes some minutes


def most_slots(n: int) -> int:
    """The longest episode that is bounded at this size. It is 0 past the limit on n."""
    if n > _MAX_PORTS:
        return 0
    numbers = 2 * n**3 + 36 * n**2 + 24 * n  # a slot's factor, and some 30 for each queue
    return min(_MAX_BYTES // (8 * numbers), _MAX_WORK // n**5)


def slot_weights(discount_rate: float, slots: int) -> Array:
    """What a unit of c·q at the start of each slot adds to the episode's cost."""
    start, end = cost_weights(discount_rate, 1.0)
    return (start + end) * np.exp(-discount_rate * np.arange(slots))


def hindsight_bound(instance: Instance, arrivals: Array) -> float:
    """A cost that no scheduler can go below with these arrivals, a row of n² for each slot.

    Dual variables prove it, and a fractional schedule shows it to be near the program's value.
    """
    n, costs = instance.n, instance.costs.ravel()
    weights = slot_weights(instance.discount_rate, len(arrivals))
    entering = np.vstack([instance.initial_queues.reshape(1, -1), arrivals[:-1]])
    # Each packet costs for the first slot that it starts in the switch, whatever is served.
    unavoidable = float((weights * (entering * costs).sum(axis=1)).sum())
    entering = entering[:-1]  # what the last slot leaves is free
    queues = np.flatnonzero(entering.any(axis=0) & (costs > 0))
    # The program starts with the first packet. Under a strong discount, the empty slots before it
    # would outweigh it by more than the solver's precision.
    first = int(entering[:, queues].any(axis=1).argmax()) if len(queues) else 0
    entering, holding = entering[first:], np.outer(weights[first + 1 :], costs[queues])
    if not holding.any():
        return unavoidable
    unit = float(holding.max())
    ends = np.stack([queues // n, n + queues % n], axis=1).astype(np.int64)
    program = HindsightProgram(
        np.ascontiguousarray(entering[:, queues], float), holding / unit, ends, 2 * n
    )
    lower, upper = _bounds(program, unavoidable / unit)
    return unavoidable + unit * min(lower, upper)


def _bounds(program: HindsightProgram, constant: float) -> tuple[float, float]:
    """Lower and upper bounds on the program's value.

    Their gap is measured relative to that value plus `constant`, the cost that the program omits.
    """
    method, lower, upper = InteriorPoint(program), 0.0, np.inf
    widths = [np.inf] * _PATIENCE
    for _ in range(_MAX_STEPS):
        with np.errstate(all="ignore"):  # a breakdown shows in the gap, and the bounds still hold
            method.step()
        if not np.isfinite(method.gap):
            break
        lower = max(lower, dual_bound(program, method.port_duals))
        upper = min(upper, feasible_cost(program, method.left))
        widths.append((upper - lower) / max(constant + lower, 1e-300))
        stalled = widths[-1 - _PATIENCE] / 2 < widths[-1] <= PROMISED
        if widths[-1] <= _AIM or stalled:
            break
    if not upper - lower <= PROMISED * (constant + lower):
        raise ValueError(
            f"bound: the hindsight bound of an episode reached only {constant + lower:.6g} of at "
            f"most {constant + upper:.6g}, in the solver's units; use a shorter horizon or a "
            "smaller scale, or for random arrivals the fluid bound"
        )
    return lower, upper
