"""The windows of rounds over which recent reward is averaged. Each ends at a checkpoint."""

import functools
from typing import NamedTuple

import numpy as np

from agents.engine.recording import evenly_spaced_count
from dag_env.compute.jit import Ints


class Windows(NamedTuple):
    """A window for each checkpoint of a run.

    Attributes:
        starts: The round after which each window begins. It is 0 or an earlier checkpoint.
        drawn: The indices of those that a plot shows. The first few are too short, and so too
            noisy, to share an axis with the rest.
        text: Their length in a few words, for an axis label.
    """

    starts: Ints
    drawn: Ints
    text: str


def windows(checkpoints: Ints) -> Windows:
    """Return the windows of a run with these checkpoints.

    With evenly spaced checkpoints, a window begins at the last of those that is at least one
    spacing back. Without them, it begins at the last checkpoint that is at least a tenth of the
    rounds so far back. So two checkpoints that happen to be close never make a window.

    >>> from agents.engine.recording import checkpoints_up_to
    >>> [int(windows(checkpoints_up_to(1001, n)).starts[-1]) for n in (None, 10)]
    [794, 900]
    """
    return _windows(tuple(checkpoints.tolist()))


@functools.lru_cache(maxsize=8)  # finding the spacing of many checkpoints is slow
def _windows(checkpoints: tuple[int, ...]) -> Windows:
    ends, rounds = np.array(checkpoints), checkpoints[-1]
    if count := evenly_spaced_count(ends):
        edges, length = rounds * np.arange(count + 1) // count, max(rounds // count, 1)
        latest, is_drawn = np.maximum(ends - length, 0), np.isin(ends, edges)
        text = f"last {'~' * bool(rounds % count)}{length:,} round{'s' * (length > 1)}"
    else:
        edges, latest, is_drawn = np.append(0, ends), ends * 9 // 10, ends * 100 >= rounds
        text = "last ~20% of rounds"
    starts = edges[np.searchsorted(edges, latest, side="right") - 1]
    return Windows(starts, np.flatnonzero(is_drawn), text)
