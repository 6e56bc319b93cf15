import numpy as np
import pytest
from scipy import stats

from policies.reports import statistics
from policies.reports.statistics import bootstrap_interval, carrying_episodes


def test_the_interquartile_mean_agrees_with_scipy():
    values = np.random.default_rng(0).exponential(size=203)
    assert statistics.interquartile_mean(values) == pytest.approx(stats.trim_mean(values, 0.25))


def test_without_a_long_tail_the_interval_is_the_textbooks_bootstrap_t():
    random = np.random.default_rng(0)
    values = random.beta(1, 2, size=203) / 0.25
    t = stats.ttest_1samp(random.choice(values, (10_000, 203)), values.mean(), axis=1).statistic
    expected = values.mean() - stats.sem(values) * np.quantile(t, [0.975, 0.025])
    assert bootstrap_interval(values) == pytest.approx(expected, abs=0.015)
    assert bootstrap_interval(values + 1) == pytest.approx(np.add(bootstrap_interval(values), 1))


@pytest.mark.slow
@pytest.mark.parametrize("runs", [1, 5])
def test_intervals_cover_the_mean_of_a_long_tail(runs, monkeypatch):
    monkeypatch.setattr(statistics, "_RESAMPLES", 300)
    random, sigma, covered = np.random.default_rng(0), 1.7, []
    for _ in range(600):
        levels = random.normal(1, 0.1, (runs, 1)) if runs > 1 else 1
        low, high = bootstrap_interval(levels * random.lognormal(0, sigma, 100))
        covered.append(low < np.exp(sigma**2 / 2) < high)
    assert 0.88 <= np.mean(covered) <= 0.99


@pytest.mark.parametrize("values", [[0.3], [0.1] * 3, [0.0] * 100])
def test_equal_values_give_a_point(values):
    assert bootstrap_interval(np.array(values)) == (values[0], values[0])


@pytest.mark.parametrize("size", [1e-300, 1, 1e300])
@pytest.mark.parametrize("values", [[0, 1], [0, 0, 1], [1] + [0] * 99, [0] + [1] * 99])
def test_degenerate_samples_give_finite_ends_around_the_mean(values, size):
    with np.errstate(all="raise", under="ignore"):
        low, high = np.divide(bootstrap_interval(size * np.array(values, float)), size)
    assert -1 < low < np.mean(values) < high < 2


@pytest.mark.parametrize("noise", [0, 1e-9])
def test_a_lone_outlier_gives_an_end_near_the_exact_binomial_one(noise):
    values = np.append(np.random.default_rng(0).uniform(0, noise, 99), 1)
    exact = stats.binomtest(1, 100).proportion_ci().high
    assert exact < bootstrap_interval(values)[1] < 3 * exact


@pytest.mark.parametrize(
    ("values", "count"),
    [
        ([1] * 100, None),
        ([1] * 98 + [60, -60], 2),
        ([1] * 98 + [45, 45], None),
        ([1] * 9 + [100], None),  # too few episodes to speak of a tail
        ([0] * 950 + [1] * 50, None),  # a small share, but many episodes
        ([0] * 99 + [1e-7], None),  # rounding
        ([0] * 100, None),
    ],
)
def test_the_episodes_that_carry_a_mean_are_counted(values, count):
    assert carrying_episodes(np.array(values, float)) == count


def test_each_end_allows_for_an_unseen_episode_only_with_a_long_tail():
    values = np.array([-2.0] + [0] * 98 + [2 + 10])  # the mean is 0.1
    assert statistics._unseen_tail(values) == pytest.approx([4 * -2.1 / 100, 4 * 11.9 / 100])
    assert not statistics._unseen_tail(np.linspace(0, 1, 100)).any()
