"""A sweep's grid: checking its values, and listing its points as JSON data."""

import itertools
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import networkx as nx
import numpy as np

from dag_env import UsageError
from dag_env.errors import whole_number
from dag_env.games.observes import graph_parents
from dag_env.graph import Graph
from dag_env.inputs import as_numpy

MAX_POINTS = 1_000
_MAX_RANGE = 1_000_000  # items of a range that is one parameter's value


def grid_points(grid: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    """Return every combination of the grid's values. The last key varies fastest."""
    if not grid:
        raise UsageError("The grid is empty. Give one such as {'workers': [1, 2, 3]}.")
    whole_number("The number of points", math.prod(map(len, grid.values())), most=MAX_POINTS)
    axes = map(normalized, grid.values())
    return [dict(zip(grid, values, strict=True)) for values in itertools.product(*axes)]


def checked_values(key: str, values: Any) -> list[Any]:
    """Return the values of one key of the grid, which must be distinct and at least one."""
    if not isinstance(key, str):
        raise UsageError(f"A key of the grid must be a parameter's name, not {key!r}.")
    listed = []
    if isinstance(values, Iterable) and not isinstance(values, str | nx.Graph):
        given = limited_list(MAX_POINTS, values, f"values of {key}")
        listed = [as_numpy(value) for value in given]
    distinct = {json.dumps(value, sort_keys=True) for value in normalized(listed)}
    if not listed or len(distinct) < len(listed):
        raise UsageError(f"The sweep of {key} needs a list of values, each given once.")
    return [value.item() if isinstance(value, np.generic) else value for value in listed]


def limited_list(limit: int, items: Iterable[Any], what: str) -> list[Any]:
    """List the items. Refuse more than `limit`, without exhausting an endless iterable."""
    listed = list(itertools.islice(items, limit + 1))
    if len(listed) > limit:
        raise UsageError(f"A sweep takes at most {limit:,} {what}, and was given more. Give fewer.")
    return listed


def normalized(value: Any) -> Any:
    """Return a value as JSON would give it back, with 1.0 as 1 so that both name one point."""
    try:
        text = json.dumps(value, default=_as_json)
        return json.loads(text, parse_float=_int_if_whole)
    except UsageError:
        raise
    except (TypeError, ValueError):
        raise UsageError(f"Parameters must be numbers, text or lists, unlike {value!r}.") from None


def _int_if_whole(text: str) -> int | float:
    number = float(text)
    return int(number) if number.is_integer() else number


def _as_json(value: Any) -> Any:
    """Convert a graph, range, array or tensor for `json.dumps`. Raise `TypeError` for the rest."""
    if isinstance(value, Graph | nx.Graph):
        return graph_parents(value)
    if isinstance(value, range):
        return limited_list(_MAX_RANGE, value, "items in one parameter's value")
    if isinstance(value, Mapping):
        return dict(value)
    array = np.asarray(as_numpy(value))
    if array.dtype == object and not array.ndim:
        raise TypeError
    return array.tolist()
