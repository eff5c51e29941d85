"""Summaries over seeds, with their uncertainty."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from dag_env.compute.jit import Floats, Ints
from dag_env.errors import unknown_name_error

STATISTICS = {"mean": "mean", "median": "median", "iqm": "interquartile mean"}
_RESAMPLES = 2000
_LEVELS = (0.025, 0.975)
_MAX_DRAWS_AT_ONCE, _CHECKPOINTS_AT_ONCE = 10**7, 1000  # these limit the bootstrap's memory
_LEAST_DIVISOR = 1e-12  # a resample of the reference may have a mean that is not positive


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
    # The sum of equal values is rounded, which would give them a spread such as 1e-17.
    least = np.fmin.reduce(samples, axis=1, initial=np.nan)
    mean = np.where(least == np.fmax.reduce(samples, axis=1, initial=np.nan), least, mean)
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


def summarize(samples: Floats, statistic: str) -> Interval:
    """Return the mean with its t interval, or another statistic with a bootstrap interval."""
    return summaries(samples[:, None], statistic)[0]


@np.errstate(all="ignore")  # a metric may be infinite
def summaries(curves: Floats, statistic: str) -> list[Interval]:
    """Summarize each checkpoint of (seeds, checkpoints) curves. NaN is left out."""
    if statistic not in STATISTICS:
        raise unknown_name_error("statistic", statistic, STATISTICS)
    found = np.array(estimates(curves)).reshape(-1, 4)[:, [0, 2, 3]]
    counts = (~np.isnan(curves)).sum(axis=0)
    for count in np.unique(counts[counts > 1]) if statistic != "mean" else ():
        trim = count // 4 if statistic == "iqm" else (count - 1) // 2
        columns = np.flatnonzero(counts == count)
        for part in np.array_split(columns, len(columns) // _CHECKPOINTS_AT_ONCE + 1):
            # Sorting puts NaN last, and makes the interval independent of the order of the seeds.
            found[part] = _trimmed_intervals(np.sort(curves[:, part], axis=0)[:count], trim)
    return list(map(Interval, *map(as_floats, found.T)))


def _trimmed_intervals(ordered: Floats, trim: int) -> Floats:
    """Return a trimmed mean and its bootstrap interval for each column of increasing values.

    Sorting a resample's row numbers sorts its values in every column. So one sparse matrix sums the
    middle of each resample for all the columns.
    """
    from scipy.sparse import csr_array  # slow to import

    count, kept, sums = len(ordered), len(ordered) - 2 * trim, []
    for [drawn] in _resamples([range(count)]):
        rows = np.sort(drawn)[:, trim : count - trim].ravel()
        parts = np.ones(len(rows)), rows, np.arange(0, len(rows) + 1, kept)
        sums.append(csr_array(parts, (len(drawn), count)) @ ordered)
    low, high = np.quantile(np.vstack(sums), _LEVELS, axis=0) / kept
    found = np.array([_trimmed_mean(np.ascontiguousarray(ordered.T), trim), low, high])
    return found.clip(ordered[0], ordered[-1]).T  # the sum of equal values is rounded


class Sample(NamedTuple):
    """One team's value for each of its seeds on one game."""

    seeds: range
    values: Floats


def pooled_iqm(team: Sequence[Sample], reference: Sequence[Sample]) -> Interval:
    """Divide a team's values by the reference's mean on each game, and return their pooled IQM.

    So that all games weigh the same, each gives as many of its first seeds as all of them have.
    """
    games, count = len(team), min(len(each.seeds) for each in team)

    def statistic(values: Sequence[Floats]) -> Floats:
        scores = [
            own / np.maximum(other.mean(axis=-1, keepdims=True), _LEAST_DIVISOR)
            for own, other in zip(values[:games], values[games:], strict=True)
        ]
        return _trimmed_mean(np.concatenate(scores, axis=-1), trim=games * count // 4)

    equal = [Sample(each.seeds[:count], each.values[:count]) for each in team]
    return _bootstrap(statistic, [*equal, *reference])


def _trimmed_mean(scores: Floats, trim: int) -> Floats:
    """Average the last axis without its `trim` least and `trim` greatest scores."""
    return np.sort(scores)[..., trim : scores.shape[-1] - trim].mean(axis=-1)


def probability_of_less(first: Sequence[Sample], second: Sequence[Sample]) -> Interval:
    """Estimate the probability that a value of `first` is less than a value of `second`.

    Both have a sample for each game, of any length. On each game this is the Mann-Whitney U
    statistic divided by the number of pairs, so a tie counts as a half. The games' probabilities
    are averaged.
    """
    from scipy.stats import rankdata  # scipy.stats is slow to import

    def statistic(values: Sequence[Floats]) -> Floats:
        probabilities = []
        for x, y in zip(values[: len(first)], values[len(first) :], strict=True):
            x_count, y_count = x.shape[-1], y.shape[-1]
            ranks = rankdata(np.concatenate([x, y], axis=-1), axis=-1)
            wins = ranks[..., x_count:].sum(axis=-1) - y_count * (y_count + 1) / 2
            probabilities.append(wins / (x_count * y_count))
        return np.mean(probabilities, axis=0)

    return _bootstrap(statistic, [*first, *second])


def _bootstrap(
    statistic: Callable[[Sequence[Floats]], Floats], samples: Sequence[Sample]
) -> Interval:
    """Return a statistic with its seeded 95% percentile bootstrap interval.

    Args:
        statistic: Reduces the last axis of a list of arrays, one for each sample.
        samples: The values to resample.

    Returns:
        The statistic and its interval, whose ends are NaN if a sample has a single seed.
    """
    value = float(statistic([each.values for each in samples]))
    if min(len(each.seeds) for each in samples) < 2:
        return Interval(value, np.nan, np.nan)
    resampled = [
        statistic([each.values[rows] for each, rows in zip(samples, drawn, strict=True)])
        for drawn in _resamples([each.seeds for each in samples])
    ]
    return Interval(value, *np.quantile(np.concatenate(resampled), _LEVELS).tolist())


def _resamples(samples: Sequence[range]) -> Iterator[list[Ints]]:
    """Yield a few resamples at a time: for each sample's seeds, indices of (resamples, seeds).

    Runs with the same seed may be correlated, so a seed is drawn for all samples at once. Where
    the samples have different seeds, each stretch of seeds that the same samples have is resampled
    on its own. Every sample thus keeps its size.
    """
    ends = sorted({end for seeds in samples for end in (seeds.start, seeds.stop)})
    stretches = {  # the length of each, by its first seed
        start: stop - start
        for start, stop in itertools.pairwise(ends)
        if any(start in seeds for seeds in samples)
    }
    rng = np.random.RandomState(0)  # its stream is the same in every NumPy release
    most = max(_MAX_DRAWS_AT_ONCE // sum(map(len, samples)), 1)
    for done in range(0, _RESAMPLES, most):
        rows = min(most, _RESAMPLES - done)
        draws = {start: rng.randint(size, size=(rows, size)) for start, size in stretches.items()}
        yield [
            np.hstack([own.index(at) + draws[at] for at in draws if at in own]) for own in samples
        ]


def mean_ranks(losses: Floats) -> Floats:
    """Rank the rows of a (teams, games) array on each game, and average the ranks over the games.

    The least loss has rank 1, and tied rows share the mean of their ranks.
    """
    from scipy.stats import rankdata  # scipy.stats is slow to import

    return rankdata(losses, axis=0).mean(axis=1)
