"""The graph of a game: its players, their actions, and who observes whom."""

from __future__ import annotations

import contextlib
import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any

import networkx as nx
import numpy as np

from dag_env.compute.definitions import PickledByDefinition
from dag_env.errors import (
    UsageError,
    check_length,
    checked_name,
    limited_list,
    list_text,
    unknown_name_error,
    whole_number,
)
from dag_env.inputs import as_numpy, is_list

MAX_PLAYERS = 10_000
MAX_ACTIONS = 1_000_000  # of all players together
MAX_EDGES = 1_000_000


class Graph(PickledByDefinition):
    """The players of a game, their actions, and who observes whom.

    A player's *parents* are the players whose actions it observes. The *order of play* is a
    topological order, so parents act first. Among players that are free to act, the one whose name
    sorts first goes first (`p2` before `p10`), so the order does not depend on how the players were
    listed. An action is an integer from 0, which may have a label.

    A graph is immutable. Two are equal if they have the same players, actions and edges.

    Args:
        players: A mapping from each player's name to `{"actions": ..., "observes": [...]}`, where
            `actions` is a count or a list of labels, and `observes` optionally names the parents.
            Or a `networkx.DiGraph` whose nodes have an `actions` attribute, with an edge from each
            player to those that observe it. There `actions` may also be JSON text, which is how a
            file such as GraphML stores a list of labels.

    Raises:
        UsageError: If the graph has a cycle, an unknown parent, a player without actions or a
            repeated label, or if it has more than 10,000 players, 1,000,000 edges or 1,000,000
            actions in all.

    Example:
        >>> graph = Graph({"b": {"actions": 3, "observes": ["a"]}, "a": {"actions": ["no", "yes"]}})
        >>> graph.players, graph.parents["b"], graph.action_counts["a"]
        (('a', 'b'), ('a',), 2)
    """

    def __init__(self, players: Mapping[str, Mapping[str, Any]] | nx.DiGraph) -> None:
        entries = _checked_players(players)
        actions = {}
        total = 0
        for name, entry in entries.items():
            actions[name] = _actions(name, entry)
            total += len(actions[name])
            if total > MAX_ACTIONS:
                raise UsageError(
                    f"The players have at least {total:,} actions together, above the limit of "
                    f"{MAX_ACTIONS:,}. Give them fewer."
                )
        parents = {name: _parents(name, entries) for name in entries}
        self._players = _order_of_play(parents)
        self._positions = {name: index for index, name in enumerate(self._players)}
        self._actions = actions
        self._counts = {name: len(actions[name]) for name in self._players}
        self._parents = {name: self.in_order(parents[name]) for name in self._players}

    @property
    def players(self) -> tuple[str, ...]:
        """The players' names, in the order of play."""
        return self._players

    @property
    def parents(self) -> Mapping[str, tuple[str, ...]]:
        """The players that each player observes, by name. Both are in the order of play."""
        return MappingProxyType(self._parents)

    @property
    def action_counts(self) -> Mapping[str, int]:
        """Each player's number of actions, by name."""
        return MappingProxyType(self._counts)

    def position(self, player: str) -> int:
        """Find a player's seat, which is its position in the order of play.

        Args:
            player: A player's name.

        Returns:
            The player's index in `players`.

        Raises:
            UsageError: If there is no such player.
        """
        if player not in self._positions:
            raise unknown_name_error("player", player, self._players)
        return self._positions[player]

    def in_order(self, players: Iterable[str]) -> tuple[str, ...]:
        """Sort players into the order of play.

        Args:
            players: Players' names.

        Returns:
            The same names, with the first to act first.

        Raises:
            UsageError: If a player is unknown.
        """
        return tuple(sorted(players, key=self.position))

    def label(self, player: str, action: int) -> str:
        """Look up the label of an action.

        Args:
            player: A player's name.
            action: One of its actions, from 0.

        Returns:
            The label, or the action's number as text if the player's actions have no labels.
        """
        return str(self._actions[player][action])

    def labels(self, player: str) -> tuple[str, ...]:
        """List the labels of a player's actions.

        Args:
            player: A player's name.

        Returns:
            The `label` of each action, in order.
        """
        return tuple(map(str, self._actions[player]))

    def sizes(self, players: Iterable[str]) -> tuple[int, ...]:
        """List the action counts of some players.

        Args:
            players: Players' names.

        Returns:
            Each one's number of actions, in the order given. It is the shape of a table over them.
        """
        return tuple(self._counts[name] for name in players)

    def joint_actions(self, players: Iterable[str]) -> int:
        """Count the joint actions of some players.

        For a player's parents, this is that player's number of contexts.

        Args:
            players: Players' names.

        Returns:
            The product of their action counts, which is 1 for no players.
        """
        return math.prod(self.sizes(players))

    def is_clique(self, players: Iterable[str]) -> bool:
        """Check whether some players form a clique.

        Args:
            players: Players' names.

        Returns:
            Whether each of them observes all of the others that act before it.

        Raises:
            UsageError: If a player is unknown.
        """
        members = self.in_order(players)
        return all(set(members[:i]) <= set(self._parents[name]) for i, name in enumerate(members))

    def to_dict(self) -> dict[str, dict[str, Any]]:
        """Convert the graph to plain data, which can be edited or stored as JSON.

        Returns:
            A new dict, `{name: {"actions": ..., "observes": [...]}}`, in the order of play. `Graph`
            builds an equal graph from it.
        """
        players = {}
        for name in self._players:
            labels = self._actions[name]
            players[name] = {
                "actions": len(labels) if isinstance(labels, range) else list(labels),
                "observes": list(self._parents[name]),
            }
        return players

    def to_networkx(self) -> nx.DiGraph:
        """Convert the graph to networkx.

        Returns:
            A new `DiGraph` with an `actions` attribute on each node, and an edge from each player
            to those that observe it. `Graph` builds an equal graph from it, also after it has been
            written to GraphML and read back.
        """
        digraph = _WritableDiGraph(_digraph(self._parents))
        for name, entry in self.to_dict().items():
            digraph.nodes[name]["actions"] = entry["actions"]
        return digraph

    def _definition(self) -> dict[str, Any]:
        return {"players": self.to_dict()}

    def _restore(self, definition: dict[str, Any]) -> None:
        Graph.__init__(self, definition["players"])

    def _restore_attributes(self, attributes: dict[str, Any]) -> None:
        vars(self).update(attributes)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Graph) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash(self._players)

    def __deepcopy__(self, memo: dict[int, Any]) -> Graph:
        return self

    def __repr__(self) -> str:
        return f"Graph({self.to_dict()})"


class _Attributes(dict[str, Any]):
    """A node's attributes, whose `items` shows a list as JSON text.

    GraphML cannot store a list of labels, and networkx's writers read attributes through `items`.
    """

    def items(self) -> Any:
        return [
            (key, json.dumps(value, ensure_ascii=False) if isinstance(value, list) else value)
            for key, value in super().items()
        ]


class _WritableDiGraph(nx.DiGraph):
    """A `DiGraph` that networkx can write to a file even if its actions have labels."""

    node_attr_dict_factory = _Attributes


def checked_action_count(name: str, count: int) -> int:
    """Return a number of actions as an int, or raise an error that names the parameter."""
    return whole_number(name, count, 1, MAX_ACTIONS)


def are_same_actions(first: tuple[str, ...], second: tuple[str, ...]) -> bool:
    """Return whether two lists of labels can name the same actions.

    Actions given as a count have the labels 0, 1, 2, ... They match any labels of the same length,
    unless those use one of these numbers, which could then mean two different actions.
    """
    if first == second:
        return True
    is_count = tuple(map(str, range(len(first)))) in (first, second)
    return is_count and len(first) == len(second) and set(first).isdisjoint(second)


def why_not_disjoint_cliques(graph: Graph, scopes: Iterable[Sequence[str]]) -> str | None:
    """Return why the players of a reward's terms are not disjoint cliques, or None if they are."""
    covered: set[str] = set()
    for scope in scopes:
        if not graph.is_clique(scope):
            return f"the players of a reward term ({list_text(scope)}) are not a clique"
        if shared := covered.intersection(scope):
            return f"reward terms overlap in {list_text(graph.in_order(shared))}"
        covered.update(scope)
    return None


def graph_parents(graph: Graph | nx.Graph) -> dict[str, list[str]]:
    """Return the parents of each player or node, as text, in a form that JSON can hold."""
    if isinstance(graph, Graph):
        return {name: list(parents) for name, parents in graph.parents.items()}
    if not graph.is_directed():
        raise UsageError(
            "The graph is undirected, so it does not say who acts first and who observes. Make a "
            "networkx.DiGraph with an edge from each player to those that observe it, as in "
            "nx.DiGraph(sorted(edge) for edge in graph.edges)."
        )
    if len({str(node) for node in graph}) < len(graph):
        raise UsageError("Two nodes have the same name when written as text. Rename one.")
    return {str(node): [str(parent) for parent in graph.pred[node]] for node in graph}


def _from_networkx(graph: nx.Graph) -> dict[str, dict[str, Any]]:
    """Convert a networkx graph to the mapping that `Graph` takes."""
    parents = graph_parents(graph)
    players = {}
    default = graph.graph.get("node_default", {}).get("actions")  # where GraphML keeps defaults
    for node, actions in graph.nodes(data="actions", default=default):
        if actions is None:
            raise UsageError(
                f"The node {node!r} has no `actions` attribute. Give each node a count or a list "
                "of labels, as in nx.set_node_attributes(graph, 2, 'actions')."
            )
        if isinstance(actions, str):  # a graph file stores a count or a list as JSON text
            with contextlib.suppress(ValueError, RecursionError):
                actions = json.loads(actions)
        players[str(node)] = {"actions": actions, "observes": parents[str(node)]}
    return players


def _checked_players(players: Any) -> Mapping[str, Mapping[str, Any]]:
    """Return the players as a mapping, after checking their names and each entry's keys."""
    if isinstance(players, nx.Graph):
        players = _from_networkx(players)
    if not isinstance(players, Mapping) or not players:
        raise UsageError(
            "A game needs players: a mapping such as {'leader': {'actions': 2}, 'follower': "
            "{'actions': 2, 'observes': ['leader']}}, or a networkx.DiGraph."
        )
    whole_number("The number of players", len(players), most=MAX_PLAYERS)
    for name, entry in players.items():
        checked_name("A player's name", name)
        if not isinstance(entry, Mapping):
            raise UsageError(f"players.{name} must be a mapping such as {{'actions': 2}}.")
        for key in entry:
            if key not in ("actions", "observes"):
                raise UsageError(
                    f"players.{name}: {unknown_name_error('key', key, ['actions', 'observes'])}"
                )
    return players


def _actions(name: str, entry: Mapping[str, Any]) -> Sequence[int | str]:
    """Return a player's checked labels, or a range if its actions are given as a count."""
    key = f"players.{name}.actions"
    check_length(f"labels in {key}", entry.get("actions"), MAX_ACTIONS)
    actions = as_numpy(entry.get("actions"))
    if actions is None:
        raise UsageError(f"{key} is missing. Give a count of at least 1, or a list of labels.")
    labels: Sequence[int | str]
    if is_list(actions):
        labels = tuple(_checked_label(key, label) for label in actions)
        if len(set(labels)) < len(labels):
            raise UsageError(f"{key}: two actions have the same label. Make the labels differ.")
    elif actions == 0:
        labels = ()
    else:
        labels = range(checked_action_count(key, actions))
    if not labels:
        raise UsageError(
            f"{key}: the action set is empty. Give a count of at least 1, or a list of labels. "
            "If they come from a CSV file, check its separator, as in read_csv(..., sep=';')."
        )
    return labels


def _checked_label(key: str, label: Any) -> str:
    if isinstance(label, float | np.floating) and math.isnan(label):
        raise UsageError(
            f"{key}: a label is missing (NaN). Remove the table's empty rows. If an action is "
            "named None or NA, read the file with read_csv(..., keep_default_na=False)."
        )
    return checked_name(f"{key}: a label", str(label))


def _parents(name: str, entries: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """Return the checked names of the players that a player observes."""
    key = f"players.{name}.observes"
    observed = entries[name].get("observes", ())
    if isinstance(observed, str) or not isinstance(observed, Iterable):
        raise UsageError(f"{key} must be a list of players, such as [{observed!r}].")
    parents = limited_list(f"players in {key}", observed, MAX_PLAYERS)
    for parent in parents:
        if not isinstance(parent, str) or parent not in entries:
            raise UsageError(f"{key}: {unknown_name_error('parent', parent, entries)}")
    if len(set(parents)) < len(parents):
        raise UsageError(f"{key} names a player twice. List each once.")
    return parents


def _digraph(parents: Mapping[str, Sequence[str]]) -> nx.DiGraph:
    digraph = nx.DiGraph()
    digraph.add_nodes_from(parents)
    digraph.add_edges_from((parent, name) for name in parents for parent in parents[name])
    return digraph


def _order_of_play(parents: Mapping[str, Sequence[str]]) -> tuple[str, ...]:
    """Sort the players topologically, breaking ties by name."""
    whole_number("The number of edges", sum(map(len, parents.values())), most=MAX_EDGES)
    digraph = _digraph(parents)
    try:
        return tuple(nx.lexicographical_topological_sort(digraph, key=_natural_key))
    except nx.NetworkXUnfeasible:
        cycle = [parent for parent, _ in nx.find_cycle(digraph)]
        raise UsageError(
            f"The players observe each other in a cycle: {' -> '.join([*cycle, cycle[0]])}. "
            f"Remove one link, such as {cycle[-1]!r} from players.{cycle[0]}.observes."
        ) from None


def _natural_key(name: str) -> tuple[str, str]:
    """Return a sort key that compares digits as numbers, so that `p2` comes before `p10`."""
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), name), name
