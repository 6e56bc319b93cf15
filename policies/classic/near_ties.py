"""Settling what a linear program's tolerances leave open in Algorithm 4's decision.

The loop over epochs ends only because every decision maximises the same objective exactly. A solver
cannot tell apart costs within 1e-9 of the largest, or rates within 1e-10, and if it chooses among
those at will, queues empty and refill each other thousands of times.
"""

import numpy as np

from fluidswitch_env import best_rates

from ..base import Array
from .epochs import HELD, Empty

# Of the largest cost, for each port: the programs' tolerances on the value, with room to spare.
_TIED = 1e-8


def settled(rates: Array, arrival_rates: Array, costs: Array, empty: Empty) -> Array:
    """The solver's rates, or the exact best rates if those differ but have the same value.

    It raises if the two differ in value by more than the solver's tolerances explain.
    """
    exact = best_rates(costs, np.where(empty, arrival_rates, 1.0))
    if np.abs(rates - exact).max() <= HELD / 10:
        return rates
    if abs(np.vdot(costs, rates - exact)) > _TIED * len(costs) * costs.max():
        raise RuntimeError(
            "Algorithm 4's programs and the transport solver disagree; please report this instance"
        )
    return exact
