"""The minimum length of a long run, and tests of whether its queues grow without bound.

Lengths come as a row for the end of each of a run's 100 bins, with a column for each queue.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...base import Array

MINIMUM_SLOTS = 1000
# These set the minimum run length. benchmarks/intervals/delay.py measures their coverage.
_AUTOCORRELATION_TIMES = 500
_COLLISIONS = 30
CHEAP_QUEUE_FACTOR, _CHEAP_QUEUE_SLOTS = 8, 50_000
_RELAXATION_TIMES = 800
_ERRORS = 5  # a deviation within this many standard errors is put down to chance
# Queues that are still filling from empty grow as √t, for which this ratio is 0.69.
_STEADY_GROWTH = 0.85


@dataclass(frozen=True)
class Traffic:
    """The parameters of a run's arrivals, and the costs that may make some packets wait longer."""

    rates: Array  # n×n
    load: float
    burst: float  # 1 without bursts
    costs: Array | None = None  # n×n; None if they are all equal, or the scheduler ignores them

    @property
    def dispersion(self) -> float:
        """An upper bound on the index of dispersion: variance over mean of a long arrival count."""
        return 2 * self.burst - 1

    @property
    def autocorrelation_time(self) -> float:
        """About how many slots the busiest port's backlog takes to forget its past."""
        return self.dispersion / (1 - self.load) ** 2

    @property
    def minimum_slots(self) -> int:
        """The minimum run length: a shorter run's means are not shown.

        It is fixed before the run. Stopping when a run looks settled would favour the runs
        whose queues happened to stay low. Under heavy load, a run must last many autocorrelation
        times of a port. Under light load, delay comes from rare collisions of packets or bursts at
        a port, and a run must see enough of them. A cheap queue gets only the slots that dear ones
        leave, so it can be in heavy traffic at a moderate load.
        """
        # The cost of a collision of bursts has a long tail, so more of them are needed.
        collisions = _COLLISIONS * min(self.burst, 8)
        between_collisions = self.dispersion / (len(self.rates) * max(self.load, 1e-9) ** 2)
        heavy = _AUTOCORRELATION_TIMES * self.autocorrelation_time
        if self.costs is not None:
            heavy = max(heavy, min(CHEAP_QUEUE_FACTOR * heavy, _CHEAP_QUEUE_SLOTS))
        return rounded_up(max(MINIMUM_SLOTS, heavy, collisions * between_collisions))

    @property
    def cost_ratios(self) -> Array:
        """The highest cost over each queue's own.

        It is 1 for a queue without traffic, and for one that costs nothing, since no length would
        make that one weigh more.
        """
        if self.costs is None:
            return np.ones(self.rates.size)
        highest = self.costs.max()
        own = np.where((self.costs > 0) & (self.rates > 0), self.costs, highest)
        ratios: Array = highest / np.maximum(own, 1e-9 * highest)  # no run fills a longer queue
        return ratios.ravel()

    def plausible_lengths(self, slots: int) -> Array:
        """The most that each queue may hold by chance in a stable run; last comes their total.

        A queue that is served only as fast as it fills is a reflected random walk. Beside that, a
        scheduler may leave a whole port's backlog in one queue. One that heeds costs may let a
        cheap queue grow until it weighs as much as that backlog would in the dearest.
        """
        spreads = np.sqrt(self.dispersion * self.rates.ravel() * slots)
        port = min(self.dispersion / (1 - self.load), math.sqrt(self.dispersion * slots))
        ports = port * self.cost_ratios
        total = spreads.sum() + _ERRORS * (np.linalg.norm(spreads) + len(self.rates) * ports.max())
        return np.append(spreads + _ERRORS * (spreads + ports), total)


def rounded_up(slots: float) -> int:
    """Round up to two significant digits."""
    unit: int = 10 ** (math.floor(math.log10(slots)) - 1)
    return math.ceil(round(slots / unit, 6)) * unit


def grows(lengths: Array, slots: int, traffic: Traffic) -> bool:
    """Whether a queue, or the total, rises beyond chance, and about as fast late as early."""
    lengths = np.column_stack([lengths, lengths.sum(axis=1)])
    rises = np.diff(lengths[19:, lengths[-1] > traffic.plausible_lengths(slots)], axis=0)
    early, late = (half.sum(axis=0) for half in np.split(rises, 2))
    error = np.sqrt(((rises - rises.mean(axis=0)) ** 2).sum(axis=0))
    return bool(np.any((early + late > _ERRORS * error) & (late >= _STEADY_GROWTH * early)))


def slots_to_relax(lengths: Array, traffic: Traffic) -> float:
    """The run length that the slowest queue needs, to forget its own length many times over.

    A queue's relaxation time is taken as the slots in which its arrivals vary as much as its
    `lengths` do. A queue that is still filling varies widely, so it needs a long run too.
    """
    rates = traffic.rates.ravel()
    times = lengths.var(axis=0)[rates > 0] / (traffic.dispersion * rates[rates > 0])
    return _RELAXATION_TIMES * float(times.max(initial=0))


def slots_to_judge(lengths: Array, slots: int, traffic: Traffic) -> int | None:
    """The run length that would show whether rising queues are unstable. None if all settled.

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
