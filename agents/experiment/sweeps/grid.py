"""A sweep's grid: checking its values, and listing its points."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import networkx as nx
import numpy as np

from agents.analysis.points import Point, is_team_key, normalized
from dag_env import UsageError
from dag_env.errors import limited_list
from dag_env.inputs import as_numpy

MAX_POINTS = 1_000


class Grid:
    """The values of each key of a sweep, which must be distinct and at least one.

    Args:
        values: The values of every key, whether it is from the grid or from `tune`.
        crossed: Lists of keys. The values of each list are crossed with each other.

    Attributes:
        points: The combinations of each list in turn. The last key varies fastest.
    """

    def __init__(self, values: Mapping[str, Any], crossed: Sequence[Sequence[str]]) -> None:
        if not values:
            raise UsageError("The grid is empty. Give one such as {'workers': [1, 2, 3]}.")
        axes = {key: _axis(key, own) for key, own in values.items()}
        count = sum(math.prod(len(axes[key]) for key in keys) for keys in crossed)
        if count > MAX_POINTS:
            advice = "Give fewer values."
            if any(sum(map(is_team_key, keys)) > 1 for keys in crossed):
                advice += (
                    " A grid crosses every team's keys with every other's. Under --tune (tune=), "
                    "each team runs only its own settings."
                )
            raise UsageError(
                f"The number of points must be at most {MAX_POINTS:,}, not {count:,}. {advice}"
            )
        self._given = {part: value for axis in axes.values() for part, value in axis.items()}
        self.points = [
            Point({key: part[key] for key, part in zip(keys, parts, strict=True)})
            for keys in crossed
            for parts in itertools.product(*(axes[key] for key in keys))
        ]

    def as_given(self, point: Point) -> dict[str, Any]:
        """Return a point's values as the user gave them, such as 1.0 where the point has 1.

        A value from an earlier run's grid stays as it was stored.
        """
        return {key: self._given.get(point.only([key]), value) for key, value in point.items()}


def _axis(key: str, values: Any) -> dict[Point, Any]:
    """Return one key's values, each under the part of a point that stands for it."""
    if not isinstance(key, str):
        raise UsageError(f"A key of the grid must be a parameter's name, not {key!r}.")
    listed = []
    if isinstance(values, Iterable) and not isinstance(values, str | nx.Graph):
        listed = list(map(as_numpy, limited_list(f"values of {key}", values, MAX_POINTS)))
    axis = {
        Point({key: normalized(value)}): value.item() if isinstance(value, np.generic) else value
        for value in listed
    }
    if not listed or len(axis) < len(listed):
        raise UsageError(f"The sweep of {key} needs a list of values, each given once.")
    return axis
