"""A sweep's grid: checking its values, and listing its points."""

import itertools
import math
from collections.abc import Iterable, Mapping
from typing import Any

import networkx as nx
import numpy as np

from agents.analysis.points import Point, normalized
from dag_env import UsageError
from dag_env.errors import limited_list, whole_number
from dag_env.inputs import as_numpy

MAX_POINTS = 1_000


class Grid:
    """The values of each key of a sweep, which must be distinct and at least one.

    Attributes:
        points: Every combination of the values. The last key varies fastest.
    """

    def __init__(self, grid: Mapping[str, Any]) -> None:
        if not grid:
            raise UsageError("The grid is empty. Give one such as {'workers': [1, 2, 3]}.")
        axes = [_axis(key, values) for key, values in grid.items()]
        whole_number("The number of points", math.prod(map(len, axes)), most=MAX_POINTS)
        self._given = {part: value for axis in axes for part, value in axis.items()}
        self.points = [
            Point({key: part[key] for key, part in zip(grid, parts, strict=True)})
            for parts in itertools.product(*axes)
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
