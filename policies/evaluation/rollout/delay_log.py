"""Measuring the delays of an episode's packets, a step at a time."""

from typing import Any

import numpy as np

from ...base import Array
from ...packet.delays import DelayMeter
from ...reports.episode_delays import EpisodeDelays

_BLOCK = 2**14  # numbers, of arrivals and of services each


class DelayLog:
    """Gathers steps into blocks for a `DelayMeter`, which would be slow on one slot at a time."""

    def __init__(self, initial_queues: Array) -> None:
        self._meter = DelayMeter(initial_queues)
        self._queues, self._packets = initial_queues.flatten(), initial_queues.flatten()
        self._totals = np.zeros(initial_queues.size)
        slots = max(1, _BLOCK // initial_queues.size)
        self._arrivals, self._served = np.empty((2, slots, *initial_queues.shape))
        self._filled = 0

    def add(self, info: dict[str, Any]) -> None:
        """Copy a step's arrivals and services, which a wrapper may go on to change."""
        self._arrivals[self._filled] = info["arrivals"]
        self._served[self._filled] = info["rates"]
        self._filled += 1
        if self._filled == len(self._served):
            self._flush()

    def delays(self) -> EpisodeDelays:
        """The delays so far. A packet that still waits counts with its wait so far."""
        self._flush()
        return EpisodeDelays.of(self._meter.histogram(), self._packets, self._totals)

    def _flush(self) -> None:
        slots, self._filled = self._filled, 0
        shape = slots, self._queues.size
        arrivals, served = (
            self._arrivals[:slots].reshape(shape),
            self._served[:slots].reshape(shape),
        )
        self._meter.add(arrivals, served)
        # By Little's law, a queue's delays add up to its length summed over the slots' starts.
        changes, later_slots = arrivals - served, np.arange(slots)[::-1]
        self._totals += slots * self._queues + np.einsum("t,tq->q", later_slots, changes)
        self._queues += changes.sum(axis=0)
        self._packets += arrivals.sum(axis=0)
