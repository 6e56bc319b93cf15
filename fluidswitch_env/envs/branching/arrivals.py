"""The random arrivals of packet branches, which never come from their environment's."""

import copy

import numpy as np
from numpy.typing import NDArray

from ...model.checks import Array
from ...model.compiled import allocating_kernel
from ..arrivals import _UNSTARTED, Arrivals, Counts, Outputs, _as_outputs, _bursts

# Keeps a seed's draws apart from those of an environment that was reset with the same number.
_SPAWN_KEY = (0xB7A2C4,)


@allocating_kernel
def _burst_streams(
    n: int, burst: float, rates: Array, uniforms: Array, outputs: Outputs, out: Array
) -> None:
    for k in range(len(rates)):
        _bursts(n, burst, rates[k], uniforms[k : k + 1], outputs[k], out[k : k + 1], True)


def _bursts_under_way(source: Arrivals, started: NDArray[np.bool_]) -> Outputs:
    """For each copy and input, the output of the last slot's packet.

    That is all the past says of a burst. The source's own record is a block ahead, in the future.
    """
    last = source.blocks[np.arange(len(started)), source.used - 1]
    return np.where(started[:, None], _as_outputs(source.n, last), _UNSTARTED)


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
        """Start `count` streams for each copy of `source`, whose flat λ is a row of `rates`."""
        self._kind, self._burst, self._n = source.kind, source.burst, source.n
        self._rates = rates.repeat(count, axis=0)
        self._outputs = _bursts_under_way(source, started).repeat(count, axis=0)
        self._random = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=_SPAWN_KEY))
        self._streams = np.arange(len(self._rates))

    def __getitem__(self, picks: NDArray[np.intp]) -> "BranchArrivals":
        """A copy, in which the picked branches have the future that they have here."""
        picked = copy.copy(self)
        picked._random, picked._outputs = copy.deepcopy(self._random), self._outputs.copy()
        picked._streams = self._streams[picks]
        return picked

    def draw(self) -> Counts:
        """The next slot's packets, shaped (branches, n²)."""
        rates, random = self._rates, self._random
        drawn: np.ndarray
        if self._kind == "bernoulli":
            drawn = random.random(rates.shape) < rates
        elif self._kind == "poisson":
            drawn = random.poisson(rates)
        else:
            drawn, uniforms = np.empty(rates.shape), random.random(self._outputs.shape)
            _burst_streams(self._n, self._burst or 1.0, rates, uniforms, self._outputs, drawn)
        return drawn.astype(np.uint8).take(self._streams, axis=0)
