"""The `observes` parameter, which puts any game on another graph."""

from collections.abc import Mapping, Sequence

import networkx as nx

from dag_env.errors import UsageError, unknown_name_error, whole_number
from dag_env.game import Game
from dag_env.graph import MAX_EDGES, Graph, networkx_parents
from dag_env.rewards.tax_schedule import PLANNER

_PATTERNS = {  # which of the players before it a player observes
    "all": slice(None),
    PLANNER: slice(1),  # only in a game that begins with the planner
    "previous": slice(-1, None),
    "none": slice(0),
}


def with_parents(game: Game, observes: object) -> Game:
    """Return the game on the graph that `observes` describes. Payoffs follow the players' names."""
    parents = parents_from(observes, game.players)
    players = {
        name: {"actions": entry["actions"], "observes": parents.get(name, ())}
        for name, entry in game.graph.to_dict().items()
    }
    return Game(players, game.reward, name=game.name)


def parents_from(observes: object, players: Sequence[str]) -> Mapping[str, Sequence[str]]:
    """Return the parents that `observes` gives to players who act in this order.

    A player that is missing from the result observes nobody.
    """
    if isinstance(observes, str):
        return _pattern(observes, players)
    if isinstance(observes, Graph | nx.Graph):
        observes = graph_parents(observes)
    if not isinstance(observes, Mapping):
        raise UsageError(
            "observes must be 'none', 'previous', 'all', a mapping from players to those that they "
            f"observe, or a networkx.DiGraph, not {observes!r}. "
            "Omit it for the game's own graph."
        )
    known = set(players)
    for name in observes:
        if name not in known:
            raise UsageError(f"observes: {unknown_name_error('player', name, players)}")
    return observes


def graph_parents(graph: Graph | nx.Graph) -> dict[str, list[str]]:
    """Return the parents of each node of a graph, as a value of `observes` that JSON can hold."""
    if isinstance(graph, Graph):
        return {name: list(parents) for name, parents in graph.parents.items()}
    if not graph.is_directed():
        raise UsageError(
            "observes is an undirected graph, so it does not say who acts first. Give a "
            "networkx.DiGraph with an edge from each player to those that observe it."
        )
    return networkx_parents(graph)


def _pattern(name: str, players: Sequence[str]) -> dict[str, Sequence[str]]:
    known = [pattern for pattern in _PATTERNS if pattern != PLANNER or players[0] == PLANNER]
    if name not in known:
        raise UsageError(
            f"{unknown_name_error('value of observes', name, known)} Or give a mapping, which in "
            'the command is JSON with its quotes: {"follower": ["leader"]}.'
        )
    if name == "all":  # before the edges are listed, which could fill the memory
        whole_number("The number of edges", len(players) * (len(players) - 1) // 2, most=MAX_EDGES)
    return {player: players[:index][_PATTERNS[name]] for index, player in enumerate(players)}
