"""A trace of heavy-tailed flows and many-to-one bursts, which a seed fixes on every machine."""

import math
import random

import numpy as np
from numpy.typing import NDArray

# A suite is scored on this generator, so neither these nor the order of the draws may change.
LARGEST_FLOW = 500  # packets
MANY_TO_ONE = 0.2  # the share of bursts with more than one sender


def bursty_trace(seed: int, n: int, slots: int, load: float) -> NDArray[np.int64]:
    """Return the packets that arrive at each queue in each slot, as an array of slots × n × n.

    Bursts are added until the mean port has `load`. Each comes whole, in a random slot and for a
    random output. Most are one flow from a random input. In a many-to-one burst, 2 to n inputs
    each send a flow of the same size. Sizes are Pareto with shape 1, from 1 to `LARGEST_FLOW`.

    Every draw is from `random.Random.random`, whose sequence Python promises to keep, and is
    turned into a whole number by integer arithmetic. NumPy promises no such thing of its draws.

    Example:
        >>> bursty_trace(seed=0, n=4, slots=1000, load=0.7).shape
        (1000, 4, 4)
    """
    generator = random.Random(seed)
    trace = np.zeros((slots, n, n), np.int64)
    missing = math.ceil(load * n * slots)
    while missing > 0:
        slot, output, size = _below(generator, slots), _below(generator, n), _flow_size(generator)
        senders = 2 + _below(generator, n - 1) if generator.random() < MANY_TO_ONE else 1
        idle = list(range(n))
        for _ in range(min(senders, n)):
            trace[slot, idle.pop(_below(generator, len(idle))), output] += size
            missing -= size
    return trace


def _below(generator: random.Random, limit: int) -> int:
    """A uniform whole number from 0 to `limit` − 1."""
    return int(generator.random() * 2**53) * limit >> 53  # a draw is a multiple of 2⁻⁵³


def _flow_size(generator: random.Random) -> int:
    """A size of k with a probability in proportion to 1/k − 1/(k + 1), up to `LARGEST_FLOW`."""
    while (size := 2**53 // (1 + _below(generator, 2**53))) > LARGEST_FLOW:
        pass
    return size
