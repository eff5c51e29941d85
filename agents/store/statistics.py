"""Means over seeds, with their spread."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from dag_env.compute.jit import Floats, Ints


class Estimate(NamedTuple):
    """A mean over seeds, their standard deviation, and the mean's 95% Student t interval.

    All but the mean are NaN for a single seed.
    """

    mean: float
    std: float
    ci_low: float
    ci_high: float


def estimate(samples: Floats) -> Estimate:
    """Summarize one number per seed."""
    count, mean = len(samples), float(np.mean(samples))
    if count < 2:
        return Estimate(mean, np.nan, np.nan, np.nan)
    std = float(np.std(samples, ddof=1))
    margin = float(stdtrit(count - 1, 0.975)) * std / count**0.5
    return Estimate(mean, std, mean - margin, mean + margin)


def estimates(curves: Floats) -> list[Estimate]:
    """Summarize (seeds, checkpoints) at each checkpoint."""
    return [estimate(samples) for samples in np.ascontiguousarray(curves.T)]


def per_round(cumulative: Floats | Ints, checkpoints: Ints) -> Floats:
    """Turn totals, with the checkpoint as axis 0, into rates since the checkpoint before."""
    lengths = np.diff(checkpoints, prepend=0).reshape(-1, *[1] * (cumulative.ndim - 1))
    return np.diff(cumulative, axis=0, prepend=0) / lengths
