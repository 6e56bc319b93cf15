"""Requests and limits on which to try the projection."""

import numpy as np


def some_limits(random, n):
    small = random.random((n, n)) * 2 / n
    return [small, small + 9 * (random.random((n, n)) < 0.4), random.integers(0, 4, (n, n)) / n][
        random.integers(3)
    ]


def some_requests(random, n):
    yield random.uniform(-1, 1, (n, n))
    yield np.ones((n, n))
    yield random.integers(0, 3, (n, n)) / 2
    yield 1 / n + random.normal(0, 1e-4, (n, n))
    yield random.normal(0, 30, (n, n))
