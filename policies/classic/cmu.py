"""The paper's cμ rule."""

import numpy as np

from fluidswitch_env import best_rates

from ..base import Array
from .epochs import Empty

_USED_UP = 1e-14  # what rounding leaves of a budget


def cmu(arrival_rates: Array, costs: Array, empty: Empty) -> Array:
    """Give the heaviest matching all the time that its empty queues' arrivals allow, and repeat."""
    rates, time = np.zeros_like(costs), 1.0
    budgets = np.where(empty, arrival_rates, np.inf)
    while time > _USED_UP and (budgets > _USED_UP).any():
        matching = best_rates(costs, budgets > _USED_UP) > 0.5
        share = min(time, budgets[matching].min())
        rates[matching] += share
        budgets[matching] -= share
        time -= share
    return rates
