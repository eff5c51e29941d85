"""`Point`: one combination of a sweep's values, what they choose, and how they are written."""

from __future__ import annotations

import json
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

import networkx as nx
import numpy as np

from agents import files
from agents.analysis.team_result import TeamDefinition
from dag_env import Graph, UsageError
from dag_env.games import OBSERVES
from dag_env.graph import graph_parents
from dag_env.inputs import as_numpy, canonical_name

GAME_KEY = "game"  # the key of a point that names its game, in a sweep over several
TEAM_PREFIX = "team."  # begins a key that sets a parameter of every team that has it
_MAX_EDGES_LENGTH = 40  # characters; edges that need more are only counted
_MAX_RANGE = 1_000_000  # items of a range that is one parameter's value


class Point(Mapping[str, Any]):
    """A read-only mapping from some keys of a grid to their values, which are `normalized`.

    Use it wherever points, or parts of points, are compared or looked up. Two are equal if their
    JSON is, in whatever order a mapping lists its keys, or a graph its edges. Users are given
    plain dicts.

    >>> Point({"k": 1, "ucb.c": 2}) == Point({"ucb.c": 2, "k": 1})
    True
    >>> Point({"k": 1}) == Point({"k": True})
    False
    """

    def __init__(self, values: Mapping[str, Any]) -> None:
        self._values = dict(values)
        compared = dict(values)
        if isinstance(graph := values.get(OBSERVES), dict):
            compared[OBSERVES] = {
                player: sorted(parents, key=str) if isinstance(parents, list) else parents
                for player, parents in graph.items()
            }
        self._identity = json.dumps(compared, sort_keys=True)

    @property
    def game(self) -> Point:
        """The part that chooses the game."""
        return self.only(key for key in self if not is_team_key(key))

    def setting(self, label: str, definition: TeamDefinition) -> Point:
        """Return the part that tunes the team with this label and definition.

        A sweep decides that before it runs, and this reads the decision back. Unless the definition
        lists other keys, they are `LABEL.KEY`, and `team.KEY` for each parameter that it shows.
        """
        if definition.swept is not None:
            return self.only(definition.swept)

        def tunes(key: str) -> bool:
            if not key.startswith(TEAM_PREFIX):
                return key.rpartition(".")[0] == label
            name = key.removeprefix(TEAM_PREFIX)
            is_argument = name in (definition.arguments or ())
            return is_argument or is_parameter(name, definition.parameters or ())

        return self.only(filter(tunes, self))

    def only(self, keys: Iterable[str]) -> Point:
        """Return the part that has these keys, in the point's own order."""
        kept = set(keys)
        return Point({key: value for key, value in self.items() if key in kept})

    def without(self, *keys: str) -> Point:
        """Return the part that has the other keys."""
        return self.only(self.keys() - keys)

    def __getitem__(self, key: str) -> Any:
        return self._values[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Point) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __repr__(self) -> str:
        return f"Point({self._values})"


def is_team_key(key: str) -> bool:
    """Say whether a key sets a team's parameter, as `team.KEY` and `LABEL.KEY` do."""
    return "." in key


def all_keys(points: Iterable[Mapping[str, Any]]) -> list[str]:
    """Return the keys that any of these points has. Under `tune`, no point need have them all."""
    return list(dict.fromkeys(key for point in points for key in point))


def is_parameter(name: str, parameters: Collection[str]) -> bool:
    """Say whether a swept name means one of these parameters, in any case and with `_` for `-`."""
    return canonical_name(name, parameters) in parameters


def point_text(point: Mapping[str, Any]) -> str:
    """Return a point as `key=value` text."""
    return ", ".join(f"{key}={value_text(value)}" for key, value in point.items())


def value_text(value: Any) -> str:
    """Return a point's value as text, without a float's rounding error."""
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def point_label(point: Mapping[str, Any]) -> str:
    """Return a point as `key=value` text, with a short form for a mapping under `observes`.

    >>> point_label({"k": 0, "observes": {"b": ["a"], "c": ["a"]}})
    'k=0, observes={a -> b, a -> c}'
    """
    return point_text({key: value_label(key, value) for key, value in point.items()})


def point_name(point: Mapping[str, Any]) -> str:
    """Name a point of a sweep. Under `tune` with no grid, one of them has no keys."""
    return point_label(point) or "untuned"


def value_label(key: str, value: Any) -> str:
    """Return a swept key's value as text. A mapping under `observes` is shown by its edges.

    A mapping that is too long to list is given a hash, which tells it from others of its size.
    """
    if key != "observes" or not isinstance(value, Mapping):
        return value_text(value)
    return "{" + _edges_text(value, f" #{files.digest(value)[:4]}") + "}"


def _edges_text(parents: Mapping[str, Sequence[str]], suffix: str = "") -> str:
    """List the edges, or else, if the list would be long, count them and add `suffix`."""
    edges = [f"{parent} -> {name}" for name in parents for parent in parents[name]]
    text = ", ".join(edges) or "no edges"
    count = "1 edge" if len(edges) == 1 else f"{len(edges):,} edges"
    return text if len(text) <= _MAX_EDGES_LENGTH else count + suffix


def graph_text(graph: Graph) -> str:
    """Describe a graph in a few words. An arrow points from a player to one that observes it.

    The words "chain" and "complete" refer to the order of play. Chance nodes are left out.

    >>> graph_text(Graph({"a": {"actions": 2, "observes": ["b"]}, "b": {"actions": 2}}))
    'b -> a'
    """
    players = graph.players
    nature = set(graph.chance_nodes)
    parents = {name: tuple(p for p in graph.parents[name] if p not in nature) for name in players}
    count = sum(map(len, parents.values()))
    if nature and not count:
        return "no edges between players"
    if count > 1:  # a single edge is both a chain and complete, so it is written out
        if count == len(players) * (len(players) - 1) // 2:
            return "complete"
        if all(parents[name] == players[:seat][-1:] for seat, name in enumerate(players)):
            return "chain"
    return _edges_text(parents)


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
        if value[_MAX_RANGE:]:
            raise UsageError(f"A parameter's value has at most {_MAX_RANGE:,} items. Give fewer.")
        return list(value)
    if isinstance(value, Mapping):
        return dict(value)
    array = np.asarray(as_numpy(value))
    if array.dtype == object and not array.ndim:
        raise TypeError
    return array.tolist()
