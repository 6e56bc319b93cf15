"""The action modes: their spaces, and the check of an action against them."""

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from ..model.checks import Array, choice, real_array, require_entries
from ..model.solvers.matchings import MAX_ENUMERATED_PORTS, basic_schedules

MODES = ("rates", "priorities", "schedules", "matching")
DEFAULT_MODE = "rates"


class Actions:
    """One action mode on a switch of one size."""

    def __init__(self, mode: str, n: int, modes: tuple[str, ...] = MODES) -> None:
        self.mode, self.n = choice("action_mode", mode, modes), n
        if mode == "schedules" and n > MAX_ENUMERATED_PORTS:
            raise ValueError(
                f"action_mode: 'schedules' lists every matching, so n is at most "
                f"{MAX_ENUMERATED_PORTS}, found {n}; 'rates' can serve all the same rates"
            )
        self.space: spaces.Box | spaces.MultiDiscrete
        if mode == "matching":
            self.size, self.space = n, spaces.MultiDiscrete(np.full(n, n + 1))
        else:
            self.size = len(basic_schedules(n)) if mode == "schedules" else n * n
            self.space = spaces.Box(-1.0, 1.0, (self.size,), np.float32)

    def read(self, action: ArrayLike, batch: tuple[int, ...] = ()) -> Array:
        """Check an action's shape, and return it as a new, flat float64 array.

        The kernels check its values. If they find a bad one, `refuse` raises the error.
        """
        array = real_array("action", action)
        shape = (*batch, self.size)
        if array.shape != shape:
            if self.mode in ("schedules", "matching") or array.shape != (*batch, self.n, self.n):
                raise ValueError(
                    f"action: expected shape {shape} in {self.mode!r} mode, found {array.shape}"
                )
            array = array.reshape(shape)
        return array.astype(np.float64, order="C")

    def refuse(self, action: Array) -> None:
        """Raise for the first entry that is not allowed."""
        require_entries("action", action, np.isfinite(action), "every entry must be finite")
        if self.mode == "matching":
            rule = f"each input names an output from 0 to {self.n - 1}, or {self.n} for none"
            require_entries("action", action, np.isin(action, np.arange(self.n + 1)), rule)

    def schedule_rates(self, weights: Array, limits: Array) -> Array:
        """The flat rates that a "schedules" action serves."""
        from ..model.solvers.schedule_projection import project_schedule

        self.refuse(weights)
        return project_schedule(weights, limits) @ basic_schedules(self.n).reshape(self.size, -1)
