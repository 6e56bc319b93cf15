"""Basic schedules, and the way back from rates to a schedule."""

from functools import cache
from itertools import product

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..checks import Array, require_entries, square_matrix, whole_number
from ..ports import busiest_port

MAX_ENUMERATED_PORTS = 5  # 1,546 basic schedules; n = 6 has 13,327
_FLOAT32_OVERLOAD = 1e-6  # what rounding a full port's rates to float32 can add
_NEGLIGIBLE_SHARE = 1e-13


@cache
def basic_schedules(n: int) -> Array:
    """Every partial matching as an n×n 0/1 matrix, for n ≤ 5: the order of a "schedules" action.

    They are sorted by the output of input 1, then of input 2 and so on, with "none" first.

    The result is read-only, with shape (schedules, n, n).

    Example:
        >>> basic_schedules(2).shape
        (7, 2, 2)
    """
    n = whole_number("n", n, 1, MAX_ENUMERATED_PORTS)
    choices = np.array(list(product(range(-1, n), repeat=n)))
    matrices = (choices[:, :, None] == np.arange(n)).astype(np.float64)
    schedules = matrices[(matrices.sum(axis=1) <= 1).all(axis=1)]
    schedules.flags.writeable = False
    return schedules


def decompose(rates: ArrayLike) -> list[tuple[float, NDArray[np.int64]]]:
    """A schedule that serves `rates`: (share, n×n 0/1 matching) pairs whose shares sum to 1.

    Idle time goes to the empty matching. The largest share comes first.

    `rates` is an n×n matrix that fits the ports, such as a step's `info["rates"]`.

    Example:
        >>> [(share, matching.tolist()) for share, matching in decompose([[0.75]])]
        [(0.75, [[1]]), (0.25, [[0]])]
    """
    from scipy.optimize import linear_sum_assignment  # slow to import, and only needed here

    served = square_matrix("rates", rates)
    require_entries("rates", served, served >= 0, "every rate must be a number of at least 0")
    port, load = busiest_port(served)
    if load > 1 + _FLOAT32_OVERLOAD:
        raise ValueError(f"rates: {port} has load {load:.6g}, above 1; project the rates first")
    n, busy = len(served), max(load, _NEGLIGIBLE_SHARE)
    # Birkhoff and von Neumann's method needs equal sums, so each port gets a twin to idle with.
    idle_inputs, idle_outputs = (np.diag(busy - served.sum(axis=axis)) for axis in (1, 0))
    left = np.block([[served, idle_inputs], [idle_outputs, served.T]]) / max(busy, 1)
    shares: dict[tuple[int, ...], float] = {(n,) * n: max(1 - busy, 0)}
    while True:
        usable = left > _NEGLIGIBLE_SHARE
        rows, columns = linear_sum_assignment(np.where(usable, -left, 4 * n))
        if not usable[rows, columns].all():
            break
        share = left[rows, columns].min()
        left[rows, columns] -= share
        outputs = tuple(np.minimum(columns[:n], n).tolist())
        shares[outputs] = shares.get(outputs, 0) + share
    kept = {outputs: share for outputs, share in shares.items() if share > _NEGLIGIBLE_SHARE}
    total = sum(kept.values())
    return [
        (float(share / total), (np.array(outputs)[:, None] == np.arange(n)).astype(np.int64))
        for outputs, share in sorted(kept.items(), key=lambda item: -item[1])
    ]
