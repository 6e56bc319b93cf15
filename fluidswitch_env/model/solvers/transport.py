"""The transport problem: the admissible rates with the most weight."""

import numpy as np
from numpy.typing import ArrayLike

from ..checks import Array, checked_limits, checked_weights
from ..compiled import allocating_kernel, kernel
from .network_simplex import solve, write_rates
from .spanning_tree import ROWS

# The secondary objective's share of the weights: far above rounding, far below real differences.
TIE_WEIGHT = 1e-10


@kernel
def add_tie_break(weights: Array) -> None:
    """Scale flat weights to at most 1 and add the secondary objective, in place."""
    largest = 0.0
    for weight in weights:
        largest = max(largest, weight)
    for k in range(len(weights)):
        # A hash of the position, in [1, 2). Anything regular would tie again along some cycle.
        bits = (k + 1) * 48271 % 2147483647
        bits = (bits * bits + 12345) % 2147483647
        bits = (bits * bits + 12345) % 2147483647
        scaled = weights[k] / largest if largest > 0 else 0.0
        weights[k] = scaled + TIE_WEIGHT * (1 + bits / 2147483647)


@allocating_kernel
def transport(n: int, weights: Array, limits: Array, rates: Array) -> None:
    """Write to `rates` the x in [0, limits] that fits the ports with the most weights·x.

    Arrays are flat; `weights` is overwritten.
    """
    add_tie_break(weights)
    arcs, tree = np.empty((2, n * n), np.int64), np.empty((ROWS, 2 * n + 2), np.int64)
    solve(n, weights, limits, arcs, tree)
    write_rates(n, limits, arcs, tree, rates)


def break_ties(weights: ArrayLike) -> Array:
    """The objective that `best_rates` maximises: `weights` scaled to at most 1, plus 1e-10 times
    a fixed positive matrix that makes the best rates unique and leaves no usable capacity idle.

    `weights` is n×n, finite and nowhere negative. The result is a new n×n matrix.

    Example:
        >>> break_ties([[1, 2], [2, 4]]).round(6).tolist()
        [[0.25, 0.5], [0.5, 1.0]]
    """
    matrix = checked_weights(weights)
    add_tie_break(matrix.ravel())
    return matrix


def best_rates(weights: ArrayLike, limits: ArrayLike) -> Array:
    """The n×n rates within `limits` and the ports' capacity that have the most weights·rates.

    With limits of 0 and 1, that is the heaviest matching of the queues marked 1.

    Arguments:
        weights: an n×n matrix of finite numbers, none negative. `break_ties` settles ties.
        limits: the n×n highest rates, inf for none.

    Example:
        >>> best_rates([[1, 3], [3, 4]], np.ones((2, 2))).tolist()
        [[0.0, 1.0], [1.0, 0.0]]
    """
    matrix = checked_weights(weights)
    rates = np.empty_like(matrix)
    transport(
        len(matrix), matrix.ravel(), checked_limits(limits, len(matrix)).ravel(), rates.ravel()
    )
    return rates
