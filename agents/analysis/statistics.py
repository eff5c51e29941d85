"""Summaries over seeds, with their uncertainty."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, stdtrit

from dag_env.compute.jit import Floats
from dag_env.errors import unknown_name_error

STATISTICS = {"mean": "mean", "median": "median", "iqm": "interquartile mean"}
_RESAMPLES = 2000
_MAX_DRAWS_AT_ONCE = 10**7  # limits the bootstrap's memory


class Estimate(NamedTuple):
    """A mean over seeds, with its 95% confidence interval.

    With a single seed, every field but `mean` is NaN.

    Attributes:
        mean: The mean over the seeds.
        std: The sample standard deviation over the seeds (`ddof=1`). It is not the standard error.
        ci_low: The lower end of the mean's 95% Student t interval.
        ci_high: The upper end of that interval.
    """

    mean: float
    std: float
    ci_low: float
    ci_high: float


def estimate(samples: Floats) -> Estimate:
    """Return the mean of one number per seed, with its 95% Student t interval."""
    return estimates(samples[:, None])[0]


@np.errstate(all="ignore")  # there may be fewer than two values, and a metric may be infinite
def estimates(curves: Floats) -> list[Estimate]:
    """Return an `Estimate` for each checkpoint of (seeds, checkpoints) curves. NaN is left out."""
    samples = np.ascontiguousarray(curves.T)
    is_known = ~np.isnan(samples)
    count = is_known.sum(axis=1)
    mean = np.where(is_known, samples, 0).sum(axis=1) / count
    squares = np.where(is_known, samples - mean[:, None], 0) ** 2
    std = np.sqrt(squares.sum(axis=1) / np.maximum(count - 1, 0))
    margin = stdtrit(count - 1, 0.975) * std / np.sqrt(count)
    columns = map(as_floats, (mean, std, mean - margin, mean + margin))
    return list(map(Estimate, *columns))


def as_floats(values: Floats) -> list[float]:
    """Return a list in which every NaN is the same object, so that equal rows compare equal."""
    return [value if value == value else np.nan for value in values.tolist()]


class Interval(NamedTuple):
    """A statistic over seeds, with its 95% confidence interval.

    The interval of a mean is Student's t. That of a median, an interquartile mean or a probability
    of improvement is a seeded percentile bootstrap. With a single seed, both ends are NaN.

    Attributes:
        value: The statistic.
        ci_low: The lower end of the interval.
        ci_high: The upper end of the interval.
    """

    value: float
    ci_low: float
    ci_high: float


@np.errstate(all="ignore")  # a metric may be infinite
def summarize(samples: Floats, statistic: str) -> Interval:
    """Return the mean with its t interval, or another statistic with a bootstrap interval."""
    if statistic not in STATISTICS:
        raise unknown_name_error("statistic", statistic, STATISTICS)
    samples = samples[~np.isnan(samples)]
    if statistic == "mean" or not len(samples):
        mean, _, low, high = estimate(samples)
        return Interval(mean, low, high)
    if statistic == "iqm":
        return pooled_iqm(samples[None])
    return _trimmed_mean(samples[None], trim=(len(samples) - 1) // 2)  # the median


def pooled_iqm(scores: Floats) -> Interval:
    """Return the interquartile mean of all the scores in a (games, seeds) array.

    Its interval is a stratified bootstrap, which resamples the seeds of each game separately.
    """
    return _trimmed_mean(scores, trim=scores.size // 4)


def _trimmed_mean(scores: Floats, trim: int) -> Interval:
    """Average a (games, seeds) array without its `trim` least and `trim` greatest scores."""

    def statistic(samples: Sequence[Floats]) -> Floats:
        pooled = np.sort(np.concatenate(samples, axis=-1))
        return pooled[..., trim : scores.size - trim].mean(axis=-1)

    # Sorting makes the interval independent of the order of the seeds.
    return _bootstrap(statistic, list(np.sort(scores)))


def probability_of_less(first: Sequence[Floats], second: Sequence[Floats]) -> Interval:
    """Estimate the probability that a sample of `first` is less than a sample of `second`.

    On each game this is the Mann-Whitney U statistic divided by the number of pairs, so a tie
    counts as a half. The games' probabilities are averaged.

    Args:
        first: An array of samples for each game.
        second: Likewise. The arrays may have any lengths.

    Returns:
        The probability, with a bootstrap interval that resamples each array separately.
    """
    from scipy.stats import rankdata  # scipy.stats is slow to import

    def statistic(samples: Sequence[Floats]) -> Floats:
        probabilities = []
        for x, y in zip(samples[: len(first)], samples[len(first) :], strict=True):
            x_count, y_count = x.shape[-1], y.shape[-1]
            ranks = rankdata(np.concatenate([x, y], axis=-1), axis=-1)
            wins = ranks[..., x_count:].sum(axis=-1) - y_count * (y_count + 1) / 2
            probabilities.append(wins / (x_count * y_count))
        return np.mean(probabilities, axis=0)

    return _bootstrap(statistic, [*first, *second])


def _bootstrap(
    statistic: Callable[[Sequence[Floats]], Floats], strata: Sequence[Floats]
) -> Interval:
    """Return a statistic with its seeded 95% percentile bootstrap interval.

    Args:
        statistic: Reduces the last axis of a list of arrays, one for each stratum.
        strata: Groups of samples, each of which is resampled on its own.

    Returns:
        The statistic and its interval, whose ends are NaN if a stratum has a single sample.
    """
    value = float(statistic(strata))
    if min(map(len, strata)) < 2:
        return Interval(value, np.nan, np.nan)
    rng = np.random.RandomState(0)  # its stream is the same in every NumPy release
    rows = min(max(_MAX_DRAWS_AT_ONCE // sum(map(len, strata)), 1), _RESAMPLES)
    resampled = []
    for _ in range(_RESAMPLES // rows):
        samples = [each[rng.randint(len(each), size=(rows, len(each)))] for each in strata]
        resampled.append(statistic(samples))
    return Interval(value, *np.quantile(resampled, [0.025, 0.975]).tolist())


def mean_ranks(losses: Floats) -> Floats:
    """Rank the rows of a (teams, games) array on each game, and average the ranks over the games.

    The least loss has rank 1, and tied rows share the mean of their ranks.
    """
    from scipy.stats import rankdata  # scipy.stats is slow to import

    return rankdata(losses, axis=0).mean(axis=1)


def are_correlated(scores: Floats) -> bool:
    """Say whether scores of the shape (games, seeds) are clearly correlated between the games.

    Scale each game to variance 1, and add the games up for each seed. If they are independent, the
    sums have the number of games as their variance, which a chi-squared test checks at 0.1%.
    """
    varying = scores[np.ptp(scores, axis=1) > 0]
    games, seeds = varying.shape
    if games < 2:
        return False
    sums = (varying / varying.std(axis=1, ddof=1, keepdims=True)).sum(axis=0)
    return bool(chdtrc(seeds - 1, (seeds - 1) * sums.var(ddof=1) / games) < 0.001)
