"""Arrival patterns, and the draw of an episode's instance."""

import numpy as np

from ..model.checks import Array
from ..model.compiled import kernel
from ..model.ports import highest_load

PATTERNS = ("random", "uniform", "diagonal", "log-diagonal", "hot-spot")
LARGEST_DRAWN_QUEUE = 100


def pattern_rates(pattern: str, n: int, load: float) -> Array:
    """The arrival rates of a pattern other than "random". Each port has exactly this load."""
    shift = np.arange(n)
    shares = {
        "uniform": np.ones(n),
        "diagonal": np.select([shift == 0, shift == 1], [2.0, 1.0]),
        "log-diagonal": 0.5**shift,
        "hot-spot": np.where(shift == 0, max(n - 1.0, 1.0), 1.0),
    }[pattern]
    return (load * shares / shares.sum())[(shift - shift[:, None]) % n]


@kernel
def draw(n: int, load: float, scale: int, uniforms: Array, template: Array, state: Array) -> None:
    """Copy `template` to `state`, drawing whichever of q, λ and c it has as NaN.

    Each matrix has its own n² of the 3n² `uniforms`, so fixing one leaves the others' draws alone.
    """
    size = n * n
    to_load = load / highest_load(n, uniforms[size:])
    for k in range(len(template)):
        if not np.isnan(template[k]):
            state[k] = template[k]
        elif k < size:
            state[k] = (np.floor(uniforms[k] * LARGEST_DRAWN_QUEUE) + 1) * scale
        else:
            state[k] = uniforms[k] * to_load if k < 2 * size else uniforms[k]
