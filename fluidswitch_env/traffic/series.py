"""Many snapshots of arrival rates, of which each episode draws one."""

import hashlib
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..model.checks import Array, real_array, require_entries, square_matrix


class Series:
    """A checked (T, n, n) array of arrival rates.

    It is read-only, so environments, their specs and their deep copies can all share one.
    """

    def __init__(self, snapshots: ArrayLike) -> None:
        rates = real_array("arrival_rates", snapshots).astype(np.float64, order="C")
        if len(rates) == 0:
            raise ValueError("arrival_rates: the series has no snapshots")
        self.n = len(square_matrix("arrival_rates", rates[0]))
        good = (rates >= 0) & (rates < 1e300)
        require_entries("arrival_rates", rates, good, "every entry must be finite and at least 0")
        rates.flags.writeable = False
        self.rates = rates
        self.loads = np.maximum(rates.sum(axis=1), rates.sum(axis=2)).max(axis=1)
        self._busy = np.flatnonzero(self.loads)
        if len(self._busy) == 0:
            raise ValueError("arrival_rates: every snapshot of the series is empty")

    @staticmethod
    def of(arrival_rates: object) -> "Series | None":
        """`arrival_rates` as a series, or None if it is not a (T, n, n) array."""
        if isinstance(arrival_rates, Series):
            return arrival_rates
        if arrival_rates is None:
            return None
        array = real_array("arrival_rates", arrival_rates)  # type: ignore[arg-type]
        return Series(array) if array.ndim == 3 else None

    def draw(self, random: np.random.Generator, load: float | None) -> Array:
        """One of the snapshots that are not empty, scaled to `load` if there is one."""
        k = self._busy[random.integers(len(self._busy))] if len(self._busy) > 1 else self._busy[0]
        return self.rates[k] if load is None else self.rates[k] * (load / self.loads[k])

    @cached_property
    def identity(self) -> dict[str, int | str]:
        """The counts of snapshots and a checksum, which a report stores in place of the array."""
        checksum = hashlib.sha256(self.rates.astype("<f8", copy=False).data).hexdigest()
        empty = len(self.rates) - len(self._busy)
        return {"snapshots": len(self.rates), "empty": empty, "sha256": checksum}

    def __array__(self, dtype: object = None, copy: bool | None = None) -> Array:
        return self.rates.copy() if copy else self.rates

    def __deepcopy__(self, memo: object) -> "Series":
        return self
