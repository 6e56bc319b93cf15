import random

import numpy as np
import pytest

from fluidswitch_env.traffic.bursts import bursty_trace


@pytest.fixture(scope="module")
def bursts():
    """A row of each input's packets for each burst, in a trace so light that few share a slot."""
    trace = bursty_trace(7, 4, 200_000, 0.06)
    by_output = trace.transpose(0, 2, 1).reshape(-1, 4)
    return by_output[by_output.any(axis=1)]


@pytest.mark.parametrize("size", [2, 5, 20, 100])
def test_flow_sizes_have_a_pareto_tail(bursts, size):
    share = (1 / size - 1 / 501) / (1 - 1 / 501)
    error = np.sqrt(share * (1 - share) / len(bursts))
    assert np.mean(bursts.max(axis=1) >= size) == pytest.approx(share, abs=4 * error)


def test_a_fifth_of_the_bursts_have_two_to_four_senders_alike(bursts):
    senders = np.count_nonzero(bursts, axis=1)
    shares = np.bincount(senders) / len(bursts)
    assert shares == pytest.approx([0, 0.8, 0.2 / 3, 0.2 / 3, 0.2 / 3], abs=0.02)
    assert np.mean(bursts.sum(axis=1) == senders * bursts.max(axis=1)) > 0.99
    assert np.mean(bursts > 0, axis=0) == pytest.approx([1.4 / 4] * 4, abs=0.03)


@pytest.mark.parametrize("n", [1, 2, 5])
def test_the_load_is_met_to_within_one_burst(n):
    assert 0 <= bursty_trace(1, n, 10_000, 0.5).sum() - 5000 * n < 500 * n


def test_only_the_seed_decides_the_trace():
    state = random.getstate()
    first, again, other = (bursty_trace(seed, 3, 500, 0.5) for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first, other)
    assert random.getstate() == state
