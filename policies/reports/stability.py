"""What a long run can know: how long it must be, and what its queues' lengths show.

Lengths come as a row for the end of each of a run's 100 bins, with a column for each queue.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..base import Array

MINIMUM_SLOTS = 1000
# The floor's constants are set by the coverage that benchmarks/delay_intervals.py measures.
_AUTOCORRELATION_TIMES = 500
_COLLISIONS = 30
_ERRORS = 5  # standard errors that chance is allowed
# Queues that are still filling from empty grow as √t, for which this ratio is 0.69.
_STEADY_GROWTH = 0.85


@dataclass(frozen=True)
class Traffic:
    """A run's arrivals."""

    rates: Array  # n×n
    load: float
    burst: float  # 1 without bursts

    @property
    def dispersion(self) -> float:
        """The most that the variance of a long count of arrivals can be, over its mean."""
        return 2 * self.burst - 1

    @property
    def minimum_slots(self) -> int:
        """The shortest run whose means are shown.

        It is fixed before the run, since the runs that look settled are those that stayed low.
        Under heavy load a run must outlast a port's memory many times. Under light load, delay
        comes from the rare meetings of packets or bursts at a port, and it must see enough.
        """
        autocorrelation_time = self.dispersion / (1 - self.load) ** 2
        # A meeting of bursts costs an amount with a long tail, so more of them are needed.
        collisions = _COLLISIONS * min(self.burst, 8)
        between_collisions = self.dispersion / (len(self.rates) * max(self.load, 1e-9) ** 2)
        heavy = _AUTOCORRELATION_TIMES * autocorrelation_time
        return rounded_up(max(MINIMUM_SLOTS, heavy, collisions * between_collisions))

    def plausible_lengths(self, slots: int) -> Array:
        """The most that each queue, and last their total, may hold under a scheduler that keeps up.

        A queue that is served only as fast as it fills is a reflected random walk. Beside that, a
        scheduler may leave a whole port's backlog in one queue.
        """
        spreads = np.sqrt(self.dispersion * self.rates.ravel() * slots)
        port = min(self.dispersion / (1 - self.load), math.sqrt(self.dispersion * slots))
        total = spreads.sum() + _ERRORS * (np.linalg.norm(spreads) + len(self.rates) * port)
        return np.append(spreads + _ERRORS * (spreads + port), total)


def rounded_up(slots: float) -> int:
    """To two digits."""
    unit: int = 10 ** (math.floor(math.log10(slots)) - 1)
    return math.ceil(round(slots / unit, 6)) * unit


def grows(lengths: Array, slots: int, traffic: Traffic) -> bool:
    """Whether a queue, or the total, rises beyond chance, and about as fast late as early."""
    lengths = np.column_stack([lengths, lengths.sum(axis=1)])
    rises = np.diff(lengths[19:, lengths[-1] > traffic.plausible_lengths(slots)], axis=0)
    early, late = (half.sum(axis=0) for half in np.split(rises, 2))
    error = np.sqrt(((rises - rises.mean(axis=0)) ** 2).sum(axis=0))
    return bool(np.any((early + late > _ERRORS * error) & (late >= _STEADY_GROWTH * early)))


def slots_to_judge(lengths: Array, slots: int, traffic: Traffic) -> int | None:
    """None if every queue has settled. Otherwise, the slots in which growth would pass chance.

    A queue has not settled if it stays higher in the last fifth than it ever was in the first half,
    or holds a twentieth of its whole run's packets throughout the last twentieth.
    """
    rising = lengths[-20:].min(axis=0) > lengths[:50].max(axis=0)
    stuck = lengths[-5:].min(axis=0) > traffic.rates.ravel() * slots / 20
    if not np.any(rising | stuck):
        return None
    pace, needed = np.where(rising | stuck, lengths[-1], 0) / slots, 2 * slots
    while np.all(pace * needed < 2 * traffic.plausible_lengths(needed)[:-1]):
        needed *= 2
    return needed
