"""A sweep's overall score and its interval, as pure functions on arrays."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ...base import Array

_RESAMPLES = 2000
_BATCH_VALUES = 2**18  # weights drawn at once
# The weight of the unseen episode, in episodes. benchmarks/intervals/sweep.py shows what it covers.
_UNSEEN = 0.5


def episode_scores(costs: ArrayLike, references: ArrayLike) -> Array:
    """Each reference divided by its cost, but at most 1. It is 1 where both are 0."""
    costs, references = np.asarray(costs, float), np.asarray(references, float)
    scores: Array = np.divide(references, costs, np.ones_like(costs), where=costs > references)
    return scores


def overall_score(scores: Sequence[Array]) -> float:
    """The mean over settings of the mean score, so that every setting counts the same."""
    return float(np.mean([setting.mean() for setting in scores]))


def score_interval(scores: Sequence[Array], seeds: Sequence[Sequence[int]]) -> tuple[float, float]:
    """The 95% interval of the overall score, from a Bayesian bootstrap.

    Each resample gives every seed a random weight, the same in all settings that have that seed,
    since their episodes are alike. A sample may also have missed a rare kind of episode. So the low
    end allows for an unseen episode that scores 0, and the high end for one that scores 1.

    Args:
        scores: For each setting, an array of training runs by episodes. Run k is the same trained
            agent in every setting.
        seeds: For each setting, its episodes' seeds.
    """
    random = np.random.default_rng(0)
    every_seed = {seed: place for place, seed in enumerate(sorted(set().union(*seeds)))}
    has, values = np.zeros((2, len(every_seed), len(scores)))
    for k, (setting, own) in enumerate(zip(scores, seeds, strict=True)):
        places = [every_seed[seed] for seed in own]
        has[places, k], values[places, k] = 1, setting.mean(axis=0)
    batch, ends = max(_BATCH_VALUES // len(every_seed), 1), []
    for done in range(0, _RESAMPLES, batch):
        weights = random.standard_exponential((min(batch, _RESAMPLES - done), len(every_seed)))
        unseen = random.standard_gamma(_UNSEEN, (len(weights), 1))
        sums, totals = weights @ values, weights @ has + unseen
        ends.append(np.mean([sums / totals, (sums + unseen) / totals], axis=2))
    lows, highs = np.concatenate(ends, axis=1) + _run_errors(scores, random)
    low, high = np.clip([np.quantile(lows, 0.025), np.quantile(highs, 0.975)], 0, 1)
    return float(low), float(high)


def _run_errors(scores: Sequence[Array], random: np.random.Generator) -> Array:
    """Draw how far the mean over these training runs may be from that over all possible ones.

    A run is good or bad in all settings at once, so it counts once, with its overall score. The
    draws are from Student's t, since resampling a few runs understates their spread.
    """
    runs = np.mean([setting.mean(axis=1) for setting in scores], axis=0)
    if len(runs) == 1:
        return np.zeros(_RESAMPLES)
    error = runs.std(ddof=1) / np.sqrt(len(runs))
    draws: Array = error * random.standard_t(len(runs) - 1, _RESAMPLES)
    return draws
