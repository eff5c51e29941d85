"""Random numbers for a player that is vectorized over seeds, with one stream per seed."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dag_env.compute.definitions import OwnsArrays
from dag_env.compute.jit import Floats, Ints
from dag_env.compute.rng import checked_seeds, fill_uniform, stream_keys
from dag_env.errors import UsageError, checked_name
from dag_env.inputs import as_numpy
from dag_env.user_code.snapshot import RandomGenerator

Size: TypeAlias = int | tuple[int, ...] | None

_MAX_COUNT = 2**40
_BAD_INTEGER_BOUNDS = "integers() needs 64-bit integers with low < high <= low + 2**40."


@RandomGenerator.register
class Streams(OwnsArrays):
    """A random generator with an independent, reproducible stream for each seed.

    Use it in an `agents.batched` team. A seed's numbers do not depend on which other seeds are in
    the batch, so its result is the same however the seeds are split into blocks.

    The methods resemble those of `numpy.random.Generator`. Axis 0 of every result is the seed, and
    `size` adds axes after it. A distribution's parameter is either one number, or an array whose
    axis 0 is the seed (or has length 1, to apply to all seeds). `len(streams)` is the number of
    seeds.

    Every call advances all the streams. So draw in every round and select with `np.where`: a draw
    inside `if explore.any():` would make one seed's numbers depend on the others.

    A call that NumPy would reject, or answer with NaN, raises `UsageError` and does not advance
    the streams.

    Args:
        seeds: The seeds, one for each stream. An integer `n` stands for the seeds 0 to `n - 1`.
            The limit is 10,000,000 seeds.
        owner: Any name, such as the player's. Streams with different owners are independent.

    Raises:
        UsageError: If a seed or the owner's name is invalid.

    Example:
        >>> streams = Streams([7, 8, 9], "planner")
        >>> streams.random()[1] == Streams([8], "planner").random()[0]
        np.True_
        >>> streams.normal(size=5).shape
        (3, 5)
    """

    def __init__(self, seeds: Iterable[int] | int, owner: str) -> None:
        owner = checked_name("The owner of the streams", owner)
        self._keys = stream_keys(checked_seeds(seeds), f"streams/{owner}")
        self._drawn = 0

    def random(self, size: Size = None) -> Floats:
        """Sample uniformly from the open interval (0, 1).

        Args:
            size: The shape of each seed's sample, as an integer or a tuple. By default, a scalar.

        Returns:
            Floats of shape `(seeds, *size)`.

        Raises:
            UsageError: If `size` is not a valid shape.
        """
        return self._uniform(_shape(size))

    def integers(self, low: ArrayLike, high: ArrayLike | None = None, size: Size = None) -> Ints:
        """Sample integers uniformly from `low` (inclusive) to `high` (exclusive).

        Args:
            low: The lowest value. If `high` is omitted, the range is from 0 to `low` instead.
            high: One more than the highest value.
            size: The shape of each seed's sample, as an integer or a tuple. By default, the shape
                of the bounds after axis 0.

        Returns:
            64-bit integers of shape `(seeds, *size)`.

        Raises:
            UsageError: If the bounds are not integers with `low < high <= low + 2**40`, or the
                shapes do not broadcast.
        """
        if high is None:
            if type(low) is int and 0 < low <= _MAX_COUNT:  # the usual call
                return (self.random(size) * low).astype(np.int64)
            low, high = 0, low
        shape, (low, high) = self._aligned(size, _integer_array(low), _integer_array(high))
        count = np.subtract(high, low)  # negative if it overflows
        if not _all((low < high) & (count > 0) & (count <= _MAX_COUNT)):
            raise UsageError(_BAD_INTEGER_BOUNDS)
        return low + (self._uniform(shape) * count).astype(np.int64)

    def choice(self, weights: ArrayLike) -> Ints:
        """Sample one index per seed from a categorical distribution.

        Unlike NumPy's `choice`, this takes weights and not a population.

        Args:
            weights: Non-negative weights, which need not sum to 1. The shape is
                `(seeds, choices)`, or `(choices,)` to use the same weights for all seeds.

        Returns:
            Indices of shape `(seeds,)`.

        Raises:
            UsageError: If the shape is wrong, a weight is negative or not finite, or a seed's
                weights are all 0.

        Example:
            >>> Streams([0, 1], "leader").choice([[0, 0, 5], [1, 0, 0]])
            array([2, 0])
        """
        weights = _real_array("weights", weights).astype(np.float64, copy=False)
        if weights.shape[:-1] not in ((), (len(self),)) or not weights.ndim or not weights.size:
            raise UsageError(
                f"choice() takes weights of shape ({len(self._keys)}, choices), a row for each "
                f"seed, not {weights.shape}. To draw uniformly, use integers()."
            )
        cumulative = weights.cumsum(axis=-1)
        totals = cumulative[..., -1]
        if not (_all(weights >= 0) and _all((totals > 0) & (totals < np.inf))):
            raise UsageError("choice() needs finite weights of at least 0, with one above 0.")
        return (cumulative < (self._uniform(()) * totals)[:, None]).sum(axis=-1)

    def normal(self, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0, size: Size = None) -> Floats:
        """Sample from normal distributions.

        Args:
            loc: The mean: a number, or an array whose axis 0 is the seed.
            scale: The standard deviation, in the same form.
            size: The shape of each seed's sample, as an integer or a tuple. By default, the shape
                of the parameters after axis 0.

        Returns:
            Floats of shape `(seeds, *size)`.

        Raises:
            UsageError: If `scale` is negative, a parameter is NaN, both are infinite, or the
                shapes do not broadcast.
        """
        from scipy.special import ndtri  # slow to import

        shape, (loc, scale) = self._aligned(
            size, _real_array("loc", loc), _real_array("scale", scale)
        )
        if np.count_nonzero(np.signbit(scale)):
            raise UsageError("normal() needs a scale of at least 0, and one is negative.")
        if not _all(np.minimum(abs(loc), scale) < np.inf):
            raise UsageError("normal() needs a loc and a scale that are not NaN, or both infinite.")
        return ndtri(self._uniform(shape)) * scale + loc

    def beta(self, a: ArrayLike, b: ArrayLike, size: Size = None) -> Floats:
        """Sample from Beta distributions, as Thompson sampling does.

        Args:
            a: The first shape parameter: a number, or an array whose axis 0 is the seed.
            b: The second shape parameter, in the same form.
            size: The shape of each seed's sample, as an integer or a tuple. By default, the shape
                of the parameters after axis 0.

        Returns:
            Floats in [0, 1], of shape `(seeds, *size)`.

        Raises:
            UsageError: If a parameter is not finite and positive, or the shapes do not broadcast.
        """
        from scipy.special import betaincinv

        shape, (a, b) = self._aligned(size, _real_array("a", a), _real_array("b", b))
        if not _all((np.minimum(a, b) > 0) & (np.maximum(a, b) < np.inf)):
            raise UsageError(
                "beta() needs a and b that are finite and above 0. For counts that start at 0, add "
                "a prior, as in beta(1 + successes, 1 + failures)."
            )
        return betaincinv(a, b, self._uniform(shape))

    def __len__(self) -> int:
        return len(self._keys)

    def _uniform(self, shape: tuple[int, ...]) -> Floats:
        """Draw uniform numbers. Validate first, so that a rejected call consumes none."""
        numbers = np.empty((len(self._keys), math.prod(shape)))
        fill_uniform(self._keys, self._drawn + 1, numbers)
        self._drawn += numbers.shape[1]
        return numbers.reshape(len(numbers), *shape)

    def _aligned(self, size: Size, *arrays: Any) -> tuple[tuple[int, ...], list[Any]]:
        """Return the shape of one seed's sample, and the parameters reshaped to broadcast."""
        if any(array.shape[:1] not in ((), (1,), (len(self._keys),)) for array in arrays):
            raise UsageError(
                f"Axis 0 of a parameter is the seed, of which there are {len(self)}, unlike in the "
                f"shapes {[array.shape for array in arrays]}. For one row for all, add [None]."
            )
        size_shape = _shape(size)
        shape = _broadcast(size_shape, *(array.shape[1:] for array in arrays))
        if shape is None or (size is not None and shape != size_shape):
            raise UsageError(
                f"Parameters of the shapes {[array.shape for array in arrays]} do not fit each "
                f"other and size={size}. Their axes after the seed's must broadcast to that size."
            )
        aligned = []
        for array in arrays:
            if array.ndim:  # insert the missing axes after the seed axis
                new_axes = [1] * (len(shape) + 1 - array.ndim)
                array = array.reshape(len(array), *new_axes, *array.shape[1:])
            aligned.append(array)
        return shape, aligned


def _all(conditions: Any) -> bool:
    """Do the same as `conditions.all()`, but several times faster on small arrays."""
    return np.count_nonzero(conditions) == conditions.size


def _broadcast(*shapes: tuple[int, ...]) -> tuple[int, ...] | None:
    """Return the shape to which `shapes` broadcast, or None if they do not."""
    distinct = set(shapes) - {()}
    if len(distinct) < 2:  # the usual case, for which NumPy's function is slow
        return max(shapes)
    try:
        return np.broadcast_shapes(*distinct)
    except ValueError:
        return None


def _shape(size: Any) -> tuple[int, ...]:
    """Validate a `size` argument, and return it as a tuple."""
    if size is None:
        return ()
    if type(size) is int and size >= 0:  # the usual case
        return (size,)
    try:
        return np.empty(size, bool).shape  # NumPy knows what a shape is
    except (TypeError, ValueError):
        raise UsageError(
            f"size must be an integer of at least 0, or a tuple of them, not {size!r}."
        ) from None


def _real_array(name: str, value: Any) -> NDArray[Any]:
    """Convert the parameter called `name` to an array of real numbers."""
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        array = np.asarray(as_numpy(value))
        if array.dtype.kind in "biuf":
            return array
        if array.dtype.kind == "O":
            return array.astype(np.float64)
    raise UsageError(f"{name} must be a real number, or an array of them, not {value!r}.")


def _integer_array(value: Any) -> Ints:
    """Convert a bound of `integers` to an array of 64-bit integers."""
    array = _real_array("A bound of integers()", value)
    if array.dtype.kind == "f" or (array.dtype == np.uint64 and not _all(array < 2**63)):
        raise UsageError(_BAD_INTEGER_BOUNDS)
    return array.astype(np.int64, copy=False)
