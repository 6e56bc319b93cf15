"""The paper's Algorithm 4: at each epoch, the admissible rates with the most c·x.

Its loop over epochs is `epochs.epochs`. Here is its decision; `fast` has the compiled form.
"""

import numpy as np

from fluidswitch_env import best_rates, break_ties

from ..base import Array
from .epochs import Empty
from .near_ties import settled
from .programs import solve_in_rates
from .thresholds import MAX_SCHEDULE_PORTS, algorithm3


def algorithm4(arrival_rates: Array, costs: Array, empty: Empty) -> Array:
    """Lines 3 to 6: a point of Q at the critical threshold. Past n = 5, the equivalent LP in x."""
    n = len(costs)
    if n <= MAX_SCHEDULE_PORTS:
        return algorithm3(arrival_rates, costs, empty).rates
    rates = solve_in_rates(break_ties(costs), np.where(empty, arrival_rates, 1.0))
    return settled(rates, arrival_rates, costs, empty)


def algorithm4_fast(arrival_rates: Array, costs: Array, empty: Empty) -> Array:
    """The same decision from the transport solver: the rule that version 0.1's pickles name."""
    return best_rates(costs, np.where(empty, arrival_rates, 1.0))
