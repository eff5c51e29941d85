"""Short descriptions of a game's graph and of a sweep's points, for tables and messages."""

from collections.abc import Mapping, Sequence
from typing import Any

from agents import files
from agents.analysis.points import point_text, value_text
from dag_env.graph import Graph

_MAX_EDGES_LENGTH = 40  # characters; edges that need more are only counted


def graph_text(graph: Graph) -> str:
    """Describe a graph in a few words. An arrow points from a player to one that observes it.

    The words "chain" and "complete" refer to the order of play.

    >>> graph_text(Graph({"a": {"actions": 2, "observes": ["b"]}, "b": {"actions": 2}}))
    'b -> a'
    """
    players = graph.players
    count = sum(map(len, graph.parents.values()))
    if count == 0:
        return "no edges"
    if count > 1:  # a single edge is both a chain and complete, so it is written out
        if count == len(players) * (len(players) - 1) // 2:
            return "complete"
        if all(graph.parents[name] == players[:seat][-1:] for seat, name in enumerate(players)):
            return "chain"
    return _listed_edges(graph.parents) or _counted_edges(graph.parents)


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
    text = "no edges"
    if any(value.values()):
        text = _listed_edges(value) or f"{_counted_edges(value)} #{files.digest(value)[:4]}"
    return f"{{{text}}}"


def _listed_edges(parents: Mapping[str, Sequence[str]]) -> str:
    """List the edges, or return an empty string if the list would be long."""
    text = ", ".join(f"{parent} -> {name}" for name in parents for parent in parents[name])
    return text if len(text) <= _MAX_EDGES_LENGTH else ""


def _counted_edges(parents: Mapping[str, Sequence[str]]) -> str:
    count = sum(map(len, parents.values()))
    return "1 edge" if count == 1 else f"{count:,} edges"
