"""Random numbers for a batched player: a stream for each seed."""

import math
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from dag_env.compute.jit import Floats, Ints
from dag_env.compute.streams import checked_seeds, fill_uniform, stream_keys
from dag_env.compute.writable import OwnsArrays
from dag_env.errors import UsageError, plain_name
from dag_env.inputs import plain_array

Size: TypeAlias = int | tuple[int, ...] | None


class Streams(OwnsArrays):
    """Draws a number for each seed, which is the same whatever other seeds are drawn for.

    Axis 0 of every result is the seed, and `size` adds axes after it. A parameter is one number,
    or an array whose axis 0 is the seed too.

    Every call advances all the streams. So draw in every round and select with `np.where`: a draw
    inside `if explore.any():` would make one seed's numbers depend on the others.

    Args:
        seeds: The seeds.
        owner: Any name, such as the player's. Streams with different owners are unrelated.

    >>> Streams([7, 8, 9], "planner").random()[1] == Streams([8], "planner").random()[0]
    np.True_
    """

    def __init__(self, seeds: Iterable[int] | int, owner: str) -> None:
        owner = plain_name("The owner of the streams", owner)
        self._keys = stream_keys(checked_seeds(seeds), f"streams/{owner}")
        self._drawn = 0

    def random(self, size: Size = None) -> Floats:
        """Draw uniformly from (0, 1)."""
        shape = () if size is None else size if isinstance(size, tuple | list) else (size,)
        numbers = np.empty((len(self._keys), math.prod(shape)))
        fill_uniform(self._keys, self._drawn + 1, numbers)
        self._drawn += numbers.shape[1]
        return numbers.reshape(len(numbers), *shape)

    def integers(self, low: Any, high: Any = None, size: Size = None) -> Ints:
        """Draw integers from `low` up to but not including `high`, or from 0 up to `low`."""
        count = low if high is None else high - low
        if not (0 < count <= 2**40 if type(count) is int else _are_counts(count)):
            raise UsageError("integers() needs whole numbers with low < high <= low + 2**40.")
        if high is None and type(count) is int:
            return (self.random(size) * count).astype(np.int64)
        numbers, first, count = self._for_each(size, 0 if high is None else low, count)
        return first + (numbers * count).astype(np.int64)

    def choice(self, weights: ArrayLike) -> Ints:
        """Draw an index for each seed, in proportion to its row of `weights`, or to one for all."""
        weights = np.asarray(plain_array(weights), np.float64)
        if weights.shape[:-1] not in ((), (len(self._keys),)) or not weights.shape:
            raise UsageError(
                f"choice() takes weights of shape ({len(self._keys)}, choices), a row for each "
                f"seed, not {weights.shape}. To draw uniformly, use integers()."
            )
        edges = weights.cumsum(axis=-1)
        totals = edges[..., -1]
        if not (weights.min() >= 0 and totals.min() > 0 and totals.max() < np.inf):
            raise UsageError("choice() needs finite weights of at least 0, with one above 0.")
        return (edges < (self.random() * totals)[:, None]).sum(axis=-1)

    def normal(self, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0, size: Size = None) -> Floats:
        """Draw from normal distributions."""
        from scipy.special import ndtri  # slow to import

        numbers, loc, scale = self._for_each(size, loc, scale)
        return ndtri(numbers) * scale + loc

    def beta(self, a: ArrayLike, b: ArrayLike, size: Size = None) -> Floats:
        """Draw from Beta distributions, as Thompson sampling does."""
        from scipy.special import betaincinv

        numbers, a, b = self._for_each(size, a, b)
        return betaincinv(a, b, numbers)

    def __len__(self) -> int:
        return len(self._keys)

    def _for_each(self, size: Size, *parameters: ArrayLike) -> tuple[Any, ...]:
        """Return a uniform number for each entry of the result, and the parameters to match."""
        arrays = [np.asarray(plain_array(parameter)) for parameter in parameters]
        if any(array.shape[:1] not in ((), (1,), (len(self),)) for array in arrays):
            raise UsageError(
                f"Axis 0 of a parameter is the seed, of which there are {len(self)}, unlike in the "
                f"shapes {[array.shape for array in arrays]}. For one row for all, add [None]."
            )
        if size is None:
            size = np.broadcast_shapes(*(array.shape[1:] for array in arrays))
        numbers = self.random(size)
        return numbers, *(
            a.reshape(len(a), *[1] * (numbers.ndim - a.ndim), *a.shape[1:]) if a.ndim else a
            for a in arrays
        )


def _are_counts(counts: Any) -> bool:
    counts = np.asarray(counts)
    return counts.dtype.kind in "iu" and counts.min() > 0 and counts.max() <= 2**40
