"""Arrival patterns, and the draw of an episode's instance."""

import numpy as np

from ..model.checks import Array
from ..model.compiled import kernel
from ..model.ports import highest_load

# A pattern has the same rates in every episode. A layout says which queues a draw uses.
PATTERNS = ("uniform", "diagonal", "log-diagonal", "hot-spot")
DENSE, BOTTLENECK, SPARSE = range(3)
LAYOUTS = {"bottleneck": BOTTLENECK, "sparse": SPARSE}
TRAFFIC = ("random", *PATTERNS, *LAYOUTS)
LARGEST_DRAWN_QUEUE = 100


def pattern_rates(pattern: str, n: int, load: float) -> Array:
    """The arrival rates of a pattern. Each port has exactly this load."""
    shift = np.arange(n)
    shares = {
        "uniform": np.ones(n),
        "diagonal": np.select([shift == 0, shift == 1], [2.0, 1.0]),
        "log-diagonal": 0.5**shift,
        "hot-spot": np.where(shift == 0, max(n - 1.0, 1.0), 1.0),
    }[pattern]
    return (load * shares / shares.sum())[(shift - shift[:, None]) % n]


def uniforms_needed(n: int, layout: int) -> int:
    """How many uniform random numbers `draw` needs for one instance.

    That is n² each for the queues, arrival rates and costs, and 2n more if the layout shuffles the
    inputs and outputs.
    """
    return 3 * n * n + (0 if layout == DENSE else 2 * n)


@kernel
def draw(
    n: int, layout: int, load: float, scale: int, uniforms: Array, template: Array, state: Array
) -> None:
    """Draws a random instance into `state`: flat queues, arrival rates and costs, in order.

    Entries of `template` that are not NaN then replace what was drawn, so fixing one of the three
    does not change the draws of the others. `uniforms` is overwritten.
    """
    size = n * n
    queues, rates, costs = state[:size], state[size : 2 * size], state[2 * size : 3 * size]
    for k in range(size):
        queues[k] = (np.floor(uniforms[k] * LARGEST_DRAWN_QUEUE) + 1) * scale
        rates[k], costs[k] = uniforms[size + k], uniforms[2 * size + k]
    if layout != DENSE:
        inputs, outputs = uniforms[3 * size : 3 * size + n], uniforms[3 * size + n :]
        _to_ranks(inputs)
        _to_ranks(outputs)
        if layout == BOTTLENECK:
            _keep_bottleneck(n, inputs, outputs, queues, rates)
        else:
            _keep_sparse(n, inputs, outputs, queues, rates)
    to_load = load / highest_load(n, rates)
    for k in range(size):
        rates[k] *= to_load
    for k in range(len(template)):
        if not np.isnan(template[k]):
            state[k] = template[k]


@kernel
def _to_ranks(values: Array) -> None:
    """Turn uniforms into a random order of 0, 1, 2, …: the inside-out Fisher–Yates shuffle."""
    for k in range(len(values)):
        place = int(values[k] * (k + 1))
        values[k] = values[place]
        values[place] = k


@kernel
def _keep_bottleneck(n: int, inputs: Array, outputs: Array, queues: Array, rates: Array) -> None:
    """Keeps arrivals at half the inputs and initial backlogs at the others.

    `inputs` and `outputs` hold each port's random rank. The lower-ranked inputs start empty, and
    have equal total arrival rates. Each other input has no arrivals, and one backlog, for the
    output of the same rank.
    """
    for i in range(n):
        streams = inputs[i] < (n + 1) // 2
        total = 0.0
        for j in range(n):
            total += rates[i * n + j]
        for j in range(n):
            rates[i * n + j] = rates[i * n + j] / total if streams else 0.0
            if streams or outputs[j] != inputs[i]:
                queues[i * n + j] = 0.0


@kernel
def _keep_sparse(n: int, inputs: Array, outputs: Array, queues: Array, rates: Array) -> None:
    """Keeps two queues at each input: to the outputs of the same random rank and the next."""
    for i in range(n):
        following = inputs[i] + 1 if inputs[i] + 1 < n else 0.0
        for j in range(n):
            if outputs[j] != inputs[i] and outputs[j] != following:
                queues[i * n + j] = rates[i * n + j] = 0.0
