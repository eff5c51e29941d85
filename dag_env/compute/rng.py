"""Counter-based random streams.

A stream is identified by a 64-bit key. Its n-th number is a pure function of the key and n
(SplitMix64, by Steele, Lea and Flood, 2014). This has three benefits:

- Draws are reproducible: they do not depend on the block of seeds, the thread or the machine.
- A block of seeds draws its numbers with vector instructions.
- A generator's whole state is two integers.
"""

import hashlib
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from dag_env.compute.arithmetic import log
from dag_env.compute.jit import Floats, Keys, kernel
from dag_env.errors import UsageError, check_length, limited_list, whole_number

MAX_SEEDS = 10_000_000


def checked_seed(seed: object) -> int:
    """Return a user's seed as an int, or raise `UsageError`."""
    return whole_number("The seed", seed, most=2**64)


def checked_seeds(seeds: Any) -> list[int]:
    """Return a user's seeds as a list of ints. A count n means the seeds 0 to n - 1."""
    if not isinstance(seeds, Iterable) or isinstance(seeds, str):
        seeds = range(whole_number("seeds, unless it is a list of them,", seeds, 1, MAX_SEEDS))
    check_length("seeds", seeds, MAX_SEEDS)
    if hasattr(seeds, "tolist"):
        seeds = seeds.tolist()
    found = [checked_seed(seed) for seed in limited_list("seeds", seeds, MAX_SEEDS)]
    if not found:
        raise UsageError("There are no seeds. Give at least one, as in range(100).")
    return found


def game_rng(seed: int) -> np.random.RandomState:
    """Return the generator from which a random game is drawn.

    It is NumPy's legacy generator, whose output is frozen, so a seed gives the same game in every
    version of NumPy.
    """
    return np.random.RandomState(whole_number("seed", seed, most=2**32 - 1))


def stream_keys(seeds: Sequence[int], owner: str) -> Keys:
    """Return, for each seed, the key of the stream that belongs to `owner`, such as "game"."""
    digests = (hashlib.sha256(f"{seed}/{owner}".encode()).digest() for seed in seeds)
    return np.array([int.from_bytes(digest[:8], "little") for digest in digests], np.uint64)


def player_keys(seeds: Sequence[int], player: str) -> Keys:
    """Return, for each seed, the key of a player's own stream."""
    return stream_keys(seeds, f"player/{player}")


@kernel
def random_bits(key: np.uint64, index: int) -> np.uint64:
    """Return the stream's `index`-th 64 bits. They can serve as the key of a further stream."""
    bits = key + np.uint64(index) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@kernel
def uniform(key: np.uint64, index: int) -> float:
    """Return one number of a counter-based random stream.

    The same key and index always give the same number, so use a new index for each draw.

    Args:
        key: The stream's key, a `numpy.uint64`.
        index: Which number of the stream to return.

    Returns:
        A number that is uniform on (0, 1), and never exactly 0 or 1.
    """
    return (float(np.int64(random_bits(key, index) >> np.uint64(12))) + 0.5) * 2.0**-52


@kernel
def fill_uniform(keys: Keys, first: int, numbers: Floats) -> None:
    """Fill each row of `numbers` from that row's stream, starting at the index `first`."""
    for column in range(numbers.shape[1]):
        for row in range(len(keys)):
            numbers[row, column] = uniform(keys[row], first + column)


@kernel
def polar_attempt(key: np.uint64, index: int) -> float:
    """Return a standard normal number by Marsaglia's polar method, or NaN if it rejects the try."""
    x, y = 2.0 * uniform(key, index) - 1.0, 2.0 * uniform(key, index + 1) - 1.0
    radius = x * x + y * y
    if radius >= 1.0:
        return math.nan
    return x * math.sqrt(-2.0 * log(radius) / radius)


@kernel
def standard_normal(key: np.uint64) -> float:
    """Draw from the standard normal distribution, using up the stream `key`."""
    index, normal = 1, math.nan
    while math.isnan(normal):
        normal = polar_attempt(key, index)
        index += 2
    return normal
