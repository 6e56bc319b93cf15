import numpy as np
import pytest
from scipy.signal import lfilter

from policies.reports.long_runs.batch_means import summarise_run
from policies.reports.long_runs.stability import Traffic


def summary(queue, load=0.5):
    """Of a run that serves one packet a slot."""
    parts = queue.reshape(100, -1)
    slots = np.full(100, parts.shape[1])
    bins = np.column_stack([slots, parts.sum(1), parts.sum(1), slots]).astype(float)
    return summarise_run(bins, parts[:, -1:], Traffic(np.array([[load]]), load, 1))


def wandering(seed, memory, slots=20_000):
    """An autoregression with mean 100."""
    noise = np.random.default_rng(seed).normal(size=slots)
    return 100 + lfilter([1], [1, 1 / memory - 1], noise)


@pytest.mark.slow
@pytest.mark.parametrize("memory", [20, 200, 350])
def test_intervals_cover_a_known_mean_95_times_in_100(memory):
    runs = [summary(wandering(seed, memory)) for seed in range(600)]
    covered = [run.mean_cost.ci95[0] < 100 < run.mean_cost.ci95[1] for run in runs if run.stable]
    assert len(covered) > 550 and np.mean(covered) == pytest.approx(0.95, abs=0.027)  # 3 sigma


@pytest.mark.parametrize(
    ("queue", "stable"),
    [
        (np.full(2000, 3.0), True),
        (np.full(900, 3.0), None),
        (wandering(0, 5000), None),
        (wandering(0, 20) + 10 * np.sqrt(np.arange(20_000)), None),
        (wandering(0, 20) + 0.05 * np.arange(20_000), False),
    ],
)
def test_only_a_settled_run_has_a_delay(queue, stable):
    run = summary(queue)
    assert run.stable is stable and (run.mean_delay is not None) == (stable is True)
    assert (run.slots_needed or 0) > len(queue) if stable is None else run.slots_needed is None


def test_a_run_below_the_floor_has_no_delay_however_calm_it_looks():
    assert summary(np.full(49_900, 3.0), 0.9).slots_needed == 50_000  # 500 / (1 − 0.9)²
    assert summary(np.full(50_000, 3.0), 0.9).stable


@pytest.mark.parametrize("load", [0.01, 0.1, 0.5, 0.9])
def test_the_default_length_is_above_the_floor_for_ordinary_loads(load):
    assert Traffic(np.full((3, 3), load / 3), load, 1).minimum_slots <= 100_000
