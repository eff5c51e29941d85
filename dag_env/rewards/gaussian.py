"""The mean of a Gaussian reward after it is clipped to [0, 1].

Regret is computed from it, so it uses this library's `exp`, and is the same on every machine.
"""

import math

import numpy as np

from dag_env.compute.arithmetic import exp
from dag_env.compute.jit import Floats, kernel

_FAR = 9.0  # standard deviations; beyond them, clipping moves the mean by less than its last bit
_PEAK = 1 / math.sqrt(2 * math.pi)  # of the standard normal density


def clipped_means(means: Floats, sd: Floats | float) -> Floats:
    """Return the mean of `clip(mean + sd * Z, 0, 1)` for each mean, where Z is standard normal.

    >>> clipped_means(np.array([0.0, 0.5]), 0.1).round(4)
    array([0.0399, 0.5   ])
    """
    clipped = means.flatten()
    _clip(clipped, np.full(means.size, sd))
    return clipped.reshape(means.shape)


@kernel
def _clip(means: Floats, sds: Floats) -> None:
    for cell in range(len(means)):
        means[cell] = clipped_mean(means[cell], sds[cell])


@kernel
def clipped_mean(mean: float, sd: float) -> float:
    """Return one entry of `clipped_means`."""
    shift = _overshoot(mean, sd) - _overshoot(1.0 - mean, sd)
    return min(max(mean + shift, 0.0), 1.0)


@kernel
def _overshoot(distance: float, sd: float) -> float:
    """Return the mean of `max(sd * Z - distance, 0)`, for a distance of at least 0.

    With x = distance / sd, it is `sd * (pdf(x) - x * (1 - cdf(x)))`, and the series is that of
    `cdf(x) = 1/2 + pdf(x) * (x + x**3 / 3 + x**5 / (3 * 5) + ...)`.
    """
    if distance >= _FAR * sd:
        return 0.0
    x = distance / sd
    series, term, power = 0.0, x, 1.0
    while series + term > series:
        series += term
        power += 2.0
        term *= x * x / power
    density = _PEAK * exp(-0.5 * x * x)
    return sd * (density - x * (0.5 - density * series))
