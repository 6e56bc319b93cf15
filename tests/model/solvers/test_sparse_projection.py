import numpy as np
import pytest
from support import assert_admissible

from fluidswitch_env import project
from fluidswitch_env.model.solvers.sparse_projection import sparse_nearest


def some_limits(random, n):
    """From full queues to empty ones, whose limit is an arrival rate or 0."""
    arrivals = random.random((n, n)) * 1.6 / n
    yield np.full((n, n), np.inf)
    yield arrivals + 5 * (random.random((n, n)) < 0.5)
    yield arrivals + 5 * (random.random((n, n)) < 0.05)
    yield arrivals * 1e-9 + (random.random((n, n)) < 0.3)
    yield random.integers(0, 4, (n, n)) / n


def some_requests(random, n):
    matching = np.eye(n)[random.permutation(n)]
    yield random.uniform(-1, 1, (n, n))
    yield np.ones((n, n))
    yield random.integers(0, 3, (n, n)) / 2
    yield matching / 2 + 0.5 / n + random.normal(0, 1e-4, (n, n))
    yield matching + random.normal(0, 0.05, (n, n))
    yield np.tanh(random.normal(0, 0.5, (n, 1)) + random.normal(0, 0.5, n))
    yield random.normal(0, 30, (n, n))


@pytest.mark.slow
@pytest.mark.parametrize("n", [9, 20, 48])
def test_the_sparse_solver_finds_what_the_dense_one_does(n):
    random = np.random.default_rng(n)
    for limits in some_limits(random, n):
        for request in some_requests(random, n):
            rates = np.full((n, n), np.nan)
            assert sparse_nearest(n, request.ravel(), limits.ravel(), rates.ravel())
            assert_admissible(rates, limits)
            # Weights send a request to the dense solver, and equal ones change nothing else.
            assert rates == pytest.approx(project(request, limits, np.ones((n, n))), abs=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("size", [2.0, 1000.3, 1e5, 1e30, 1.7e308])
def test_equal_requests_of_any_size_share_a_large_switch_equally(size):
    request = np.full((12, 12), size)
    request[-1], request[:, -1], request[-1, -1] = -size, 0, 0.3
    expected = np.where(request == size, 1 / 11, 0.0)
    expected[-1, -1] = 0.3
    assert project(request, np.full((12, 12), np.inf)) == pytest.approx(expected, abs=1e-11)
