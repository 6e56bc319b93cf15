import numpy as np
import pytest
from scipy import stats

from policies.reports.sweep.figures import profile
from policies.reports.sweep.score import episode_scores, overall_score, score_interval


def width(scores, seeds):
    return np.ptp(score_interval(scores, seeds))


def test_a_score_is_the_reference_over_the_cost_and_at_most_one():
    scores = episode_scores([[4, 2, 1, 0, 0, 3]], [1, 2, 2, 2, 0, 0])
    assert scores.tolist() == [[0.25, 1, 1, 1, 1, 0]]


def test_settings_count_the_same_whatever_their_episodes():
    assert overall_score([np.ones((1, 90)), np.zeros((1, 10))]) == 0.5


@pytest.mark.parametrize("good", [0, 10, 37, 40])
def test_scores_of_zero_and_one_give_quantiles_of_the_beta_distribution(good):
    low, high = score_interval([(np.arange(40) < good)[None] * 1.0], [range(40)])
    expected_low = stats.beta.ppf(0.025, good, 40.5 - good) if good else 0
    expected_high = stats.beta.ppf(0.975, good + 0.5, 40 - good) if good < 40 else 1
    assert (low, high) == pytest.approx((expected_low, expected_high), abs=0.012)


def test_repeating_a_setting_narrows_the_interval_only_on_other_seeds():
    scores = np.random.default_rng(0).uniform(size=(1, 200))
    alone = width([scores], [range(200)])
    assert width([scores] * 4, [range(200)] * 4) == pytest.approx(alone)
    apart = [range(200 * k, 200 * (k + 1)) for k in range(4)]
    assert width([scores] * 4, apart) == pytest.approx(alone / 2, rel=0.15)


def test_episodes_are_matched_by_seed_and_not_by_position():
    scores = np.random.default_rng(0).uniform(size=(1, 200))
    seeds = list(range(2**64, 2**64 + 200))
    both = width([scores, scores[:, ::-1]], [seeds, seeds[::-1]])
    assert both == pytest.approx(width([scores], [seeds]))


def test_a_training_run_counts_once_however_many_settings_it_is_in():
    runs = np.array([0.4, 0.45, 0.5, 0.55, 0.6])
    scores = [np.tile(runs[:, None], 300)] * 6
    expected = stats.t.interval(0.95, 4, runs.mean(), stats.sem(runs))
    assert score_interval(scores, [range(300)] * 6) == pytest.approx(expected, abs=0.012)


def test_the_area_under_a_profile_is_the_overall_score():
    random = np.random.default_rng(0)
    scores = [random.beta(5, 1, (3, 10)), random.beta(1, 2, (3, 70))]
    area = profile(scores, (np.arange(1000) + 0.5) / 1000).mean()
    assert area == pytest.approx(overall_score(scores), abs=5e-4)
