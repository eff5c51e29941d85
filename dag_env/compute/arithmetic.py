"""Arithmetic for kernels: `exp`, `log`, a clipped normal's mean, compensated sums, a range check.

The C library's `exp` and `log` stop a loop from vectorizing, and their last bit differs between
machines, which would change a seed's actions. The versions here use only IEEE 754 operations, so
they are reproducible. They are accurate to a few units in the last place.
"""

import math
from fractions import Fraction
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from dag_env.compute.jit import IS_INTERPRETED, Floats, Ints, kernel

_LN2_HIGH = float.fromhex("0x1.62e42fee00000p-1")  # its product with an exponent is exact
_LN2_LOW = float.fromhex("0x1.a39ef35793c76p-33")
_ROUNDER = 1.5 * 2.0**52  # adding it rounds to an integer, and leaves that in the low bits
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(13, -1, -1))
_ATANH_SERIES = tuple(2 / power for power in range(19, 0, -2))
_FAR = 9.0  # standard deviations; beyond them, clipping moves the mean by less than its last bit
_PEAK = 1 / math.sqrt(2 * math.pi)  # of the standard normal density


def _compiled_multiply_add(typing_context: Any, x: Any, y: Any, z: Any) -> Any:
    """Return x * y + z with one rounding."""
    signature = types.float64(types.float64, types.float64, types.float64)
    return signature, lambda context, builder, signature, arguments: builder.fma(*arguments)


def _compiled_reinterpret(typing_context: Any, value: Any) -> Any:
    """Return a float's bits as an integer, or an integer's bits as a float."""
    other = types.int64 if value == types.float64 else types.float64

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(other))

    return other(value), generate


def _python_multiply_add(x: float, y: float, z: float) -> float:
    """Return x * y + z with one rounding, when compilation is disabled."""
    if not math.isfinite(x * y + z):
        return np.float64(x * y + z)
    return np.float64(Fraction(x) * Fraction(y) + Fraction(z))


def _python_reinterpret(value: Any) -> Any:
    """Reinterpret the bits of a float or an integer, when compilation is disabled."""
    return np.array(value).view(np.int64 if isinstance(value, float) else np.float64)[()]


_multiply_add = _python_multiply_add if IS_INTERPRETED else intrinsic(_compiled_multiply_add)
_reinterpret = _python_reinterpret if IS_INTERPRETED else intrinsic(_compiled_reinterpret)


@kernel
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    """Evaluate a polynomial by Horner's method. The highest power's coefficient comes first."""
    value = coefficients[0]
    for index in range(1, len(coefficients)):
        value = _multiply_add(value, x, coefficients[index])
    return value


@kernel
def exp(x: float) -> float:
    """Compute the exponential, in a way that vectorizes and is the same on every machine.

    Use it in a kernel in place of `math.exp`.

    Args:
        x: A number. It is clipped to [-700, 700], so the result is never 0 or infinite.

    Returns:
        e to the power `x`, accurate to a few units in the last place.
    """
    x = min(max(x, -700.0), 700.0)
    shifted = _multiply_add(x, 1 / _LN2_HIGH, _ROUNDER)
    exponent = shifted - _ROUNDER
    rest = _multiply_add(-exponent, _LN2_LOW, _multiply_add(-exponent, _LN2_HIGH, x))
    return _polynomial(_EXP_SERIES, rest) * _reinterpret((_reinterpret(shifted) + 1023) << 52)


@kernel
def log(x: float) -> float:
    """Compute the natural logarithm, in a way that vectorizes and is the same on every machine.

    Use it in a kernel in place of `math.log`.

    Args:
        x: A finite, positive number that is not subnormal (so at least 2.3e-308). This is not
            checked, and any other value gives a meaningless result.

    Returns:
        The logarithm of `x`, accurate to a few units in the last place.
    """
    bits = _reinterpret(float(x))
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    rest = _reinterpret(bits - (exponent << 52))  # x = 2**twos * rest, with rest in [0.707, 1.415)
    ratio = (rest - 1.0) / (rest + 1.0)
    small = _multiply_add(ratio, _polynomial(_ATANH_SERIES, ratio * ratio), exponent * _LN2_LOW)
    return _multiply_add(float(exponent), _LN2_HIGH, small)


@kernel
def smaller(x: float, y: float) -> float:
    """Return `min(x, y)`, for a loop that stores it in the place of `x`.

    LLVM would compile that loop to masked stores, which are slow on AMD processors. Adding zero
    prevents it, and changes no number but -0.0.
    """
    return min(x, y) + 0.0


@kernel
def larger(x: float, y: float) -> float:
    """Return `max(x, y)`, for the same use as `smaller`."""
    return max(x, y) + 0.0


@kernel
def accumulate(totals: Floats, errors: Floats, values: Floats) -> None:
    """Add `values` to `totals` by Kahan summation, keeping the rounding errors in `errors`.

    Regret is a small difference of two long sums, so plain addition would lose its digits. All
    three arrays have the shape (rows, lanes).
    """
    for row in range(values.shape[0]):
        for lane in range(values.shape[1]):
            before = totals[row, lane]
            step = values[row, lane] - errors[row, lane]
            after = before + step
            errors[row, lane] = (after - before) - step
            totals[row, lane] = after


@kernel
def first_outside(values: Ints, count: int) -> int:
    """Return the first lane whose value is not from 0 to `count` - 1, or -1 if there is none."""
    largest = np.uint64(0)
    for lane in range(len(values)):  # this loop vectorizes; as unsigned, a negative value is huge
        largest = max(largest, np.uint64(values[lane]))
    for lane in range(len(values) if largest >= np.uint64(count) else 0):
        if not 0 <= values[lane] < count:
            return lane
    return -1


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
