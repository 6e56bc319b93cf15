"""Statistics of per-episode gaps, as pure functions on arrays."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri, stdtrit

from ..base import Array
from .records import Summary

_RESAMPLES = 2000
_BATCH_VALUES = 2**16  # resampled at once
# A tail counts as long by degrees, as the furthest episode goes from 3 to 4 standard deviations.
_TAIL_DEVIATIONS = (3, 4)
_UNSEEN_REACH = 4  # what benchmarks/intervals/gap.py needs to cover a difference 9 times in 10
# With fewer, an interval says little about runs, and covers skewed gaps too seldom.
ENOUGH_RUNS, ENOUGH_EPISODES = 5, 30
_FEW_EPISODES, _FEW_SHARE = 10, 0.05  # a few episodes are at most both
VISIBLE_GAP = 5e-5  # the least that the table shows


def gaps(costs: ArrayLike, references: ArrayLike) -> Array:
    """Cost ratios minus one. Against a reference of 0, the gap is 0 or infinite."""
    costs, references = np.asarray(costs, float), np.asarray(references, float)
    ratios = np.divide(costs, references, np.where(costs > 0, np.inf, 1.0), where=references > 0)
    return ratios - 1


def interquartile_mean(values: Array) -> float:
    """The mean without the lowest and the highest quarter, each rounded down to whole values."""
    cut = len(values) // 4
    return float(np.sort(values)[cut : len(values) - cut].mean())


def _plausible_means(episodes: Array, random: np.random.Generator) -> Array:
    """Draw the bootstrap-t distribution of the mean, whose quantiles are the interval's ends.

    A sample that misses a long tail has both a low mean and a low spread. Resamples do the same,
    so these means reach further towards the tail than the resamples' own do.
    """
    count, mean, extent = len(episodes), episodes.mean(), np.ptp(episodes)
    if extent == 0:
        return np.full(_RESAMPLES, episodes[0])
    centred = (episodes - mean) / extent  # so that no square overflows
    variance, batch, ratios = centred.var(), max(_BATCH_VALUES // count, 1), []
    for done in range(0, _RESAMPLES, batch):
        drawn = centred[random.integers(count, size=(min(batch, _RESAMPLES - done), count))]
        # A resample that misses a lone outlier has no spread, and its t would be infinite. So each
        # gets one more episode's worth of the sample's variance.
        ratios.append(drawn.mean(axis=1) / np.sqrt(drawn.var(axis=1) / variance + 1 / count))
    means: Array = mean - extent * np.concatenate(ratios)
    return means


def _unseen_tail(episodes: Array) -> Array:
    """How far to move each end of an interval, to allow for a tail that the sample missed.

    No resample holds such episodes. So where there is a long tail, each end allows for one more
    episode that lies several times as far out as the furthest on its side.
    """
    if np.ptp(episodes) == 0:
        return np.zeros(2)
    centred = episodes - episodes.mean()
    furthest = 1 / (centred / np.abs(centred).max()).std()  # in standard deviations
    reach = np.interp(furthest, _TAIL_DEVIATIONS, (0, _UNSEEN_REACH))
    moves: Array = reach / len(episodes) * np.array([centred.min(), centred.max()])
    return moves


def carrying_episodes(episodes: Array) -> int | None:
    """Count the largest episodes that together make up over half of the sum of absolute values.

    Return None if that takes more than a few, or if the values are too small to show in a table.
    """
    sums = np.cumsum(np.sort(np.abs(episodes))[::-1])
    if sums[-1] < VISIBLE_GAP * len(episodes):
        return None
    count = int(np.searchsorted(sums, sums[-1] / 2, side="right")) + 1
    return count if count <= min(_FEW_EPISODES, _FEW_SHARE * len(episodes)) else None


def bootstrap_interval(values: Array, less: Array | None = None) -> tuple[float, float]:
    """The 95% interval of the mean of `values`, or of its excess over that of `less`.

    It is the bootstrap-t interval, widened if the episodes show a long tail.
    Each argument has a row for each run, or is one run. Episodes are resampled together, and the
    same way for all policies. Runs are resampled apart.
    """
    sides = [np.atleast_2d(values)] if less is None else [*map(np.atleast_2d, (values, -less))]
    random = np.random.default_rng(0)
    episodes = np.sum([side.mean(axis=0) for side in sides], axis=0)
    means = _plausible_means(episodes, random)
    for side in sides:
        if (count := len(side)) > 1:
            runs = side.mean(axis=1) - side.mean()
            # Resampling a few runs understates their spread; this restores Student's width.
            widening = np.sqrt(count / (count - 1)) * stdtrit(count - 1, 0.975) / ndtri(0.975)
            means += widening * random.choice(runs, (_RESAMPLES, count)).mean(axis=1)
    low, high = np.quantile(means, [0.025, 0.975]) + _unseen_tail(episodes)
    return float(low), float(high)


def summarise(values: Array) -> Summary | None:
    """Summarise gaps by episode, with a row for each run if several. None if one is infinite."""
    if not np.isfinite(values).all():
        return None
    return Summary(
        float(values.mean()),
        interquartile_mean(values.ravel()),
        float(values.max()),
        bootstrap_interval(values),
    )
