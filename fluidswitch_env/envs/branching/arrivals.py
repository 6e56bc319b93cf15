"""The arrivals of packet branches: the environment's process, with other random numbers."""

import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...model.checks import Array
from ..arrivals import Arrivals, Counts, arrival_process

# Keeps a seed's draws apart from those of an environment that was reset with the same number.
_SPAWN_KEY = (0xB7A2C4,)


class BranchArrivals:
    """Independent streams of arrivals, and the one that each branch follows."""

    def __init__(
        self,
        source: Arrivals,
        rates: Array,
        started: NDArray[np.bool_],
        count: int,
        seed: int | None,
    ) -> None:
        """Start `count` streams from the present of each of `source`'s sub-environments.

        `rates` has their flat λ, and `started` says which of them have taken a step.
        """
        self._process = source.process
        self._rates = rates.repeat(count, axis=0)
        self._states = source.present_states(started).repeat(count, axis=0)
        self._random = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=_SPAWN_KEY))
        self._streams = np.arange(len(self._rates))

    def __setstate__(self, stored: dict[str, Any]) -> None:
        vars(self).update(stored)
        if "_process" not in stored:  # pickled by an earlier release
            take = vars(self).pop
            self._process = arrival_process(take("_kind"), take("_burst"), take("_n"))
            self._states = take("_outputs")

    def __getitem__(self, picks: NDArray[np.intp]) -> "BranchArrivals":
        """A copy for the picked branches, which will meet the same arrivals in it as here."""
        picked = copy.copy(self)
        picked._random, picked._states = copy.deepcopy(self._random), self._states.copy()
        picked._streams = self._streams[picks]
        return picked

    def draw(self) -> Counts:
        """The next slot's packets, shaped (branches, n²)."""
        drawn = np.empty(self._rates.shape)
        self._process.draw(self._random, self._rates, self._states, drawn[:, None])
        return drawn.astype(np.uint8).take(self._streams, axis=0)
