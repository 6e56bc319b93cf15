import numpy as np
import pytest

from fluidswitch_env import Instance, best_rates
from policies.classic.epochs import follow
from policies.classic.fast import algorithm4_path


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(30))
def test_the_path_is_that_of_solving_each_epoch_afresh(seed):
    random = np.random.default_rng(seed)
    n = int(random.integers(1, 11))
    rates, costs, queues = random.random((3, n, n)) * (random.random((3, n, n)) < 0.7)
    if seed % 3 == 1:
        rates, costs, queues = np.ceil(2 * rates), np.ceil(2 * costs), np.ceil(3 * queues)
    if seed % 3 == 2:
        costs *= 10.0 ** random.integers(-3, 4, (n, n))
    rates *= 0.98 / max(rates.sum(0).max(), rates.sum(1).max(), 1e-9)
    instance = Instance(rates, costs, queues, 0.01)
    slow = follow(lambda a, c, empty: best_rates(c, np.where(empty, a, 1.0)), instance)
    exact, stepped = algorithm4_path(instance, 0), algorithm4_path(instance, 0.3)
    assert exact.drained and stepped.drained
    np.testing.assert_allclose(exact.queues_at(slow.times), slow.queues, atol=1e-8)
    np.testing.assert_allclose(slow.queues_at(exact.times), exact.queues, atol=1e-8)
    assert max(exact.rates.sum(1).max(initial=0), exact.rates.sum(2).max(initial=0)) < 1 + 1e-11
    grid = 0.3 * np.arange(slow.times[-1] / 0.3 + 2)
    np.testing.assert_allclose(stepped.queues_at(grid), slow.queues_at(grid), atol=1e-8)


@pytest.mark.slow
def test_a_path_that_drains_on_the_grid_ends_empty():
    for tenths in range(1, 10):
        for steps in range(1, 30):
            rate = tenths / 10
            path = algorithm4_path(Instance([[rate]], [[1]], [[(1 - rate) * steps]], 0), 1.0)
            assert path.drained and path.cost == pytest.approx((1 - rate) * steps**2 / 2)
