import numpy as np
import pytest

import policies
from fluidswitch_env import Instance


def test_one_queue_by_hand():
    # It falls by 0.5 in each of 20 steps, and more fluid would wait until about t = 20.
    value = policies.optimal_value(Instance([[0.5]], [[1]], [[10.25]], 0), dt=1)
    assert value.cost == pytest.approx(10.25 / 2 + np.arange(9.75, 0, -0.5).sum())
    assert value.lower_bound == pytest.approx(value.cost)
    assert value.rates == pytest.approx(np.ones((1, 1)))
    assert value.gradient == pytest.approx(np.full((1, 1), 20.5))
