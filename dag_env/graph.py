"""The graph of a game: its players and chance nodes, and who observes whom."""

from __future__ import annotations

import contextlib
import functools
import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Any

import networkx as nx
import numpy as np

from dag_env.compute.definitions import PickledByDefinition
from dag_env.compute.jit import Floats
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
MAX_PROBABILITIES = 10_000_000  # of all chance nodes together
UNIFORM = object()  # as a chance node's probabilities
_PLAYER_KEYS, _CHANCE_KEYS = ("actions", "observes"), ("values", "given", "probabilities")


class Graph(PickledByDefinition):
    """The players of a game, their actions, and who observes whom.

    A player's *parents* are the players whose actions it observes. The *order of play* is a
    topological order, so parents act first. Among players that are free to act, the one whose name
    sorts first goes first (`p2` before `p10`), so the order does not depend on how the players were
    listed. An action is an integer from 0, which may have a label.

    A *chance node* is a move of nature, which draws its value in every round, as soon as the nodes
    that it depends on have moved. Players may observe it as they observe each other. Methods that
    take a player's name, and speak of its actions, also take a chance node, with its values.

    A graph is immutable. Two are equal if they have the same nodes, actions and edges.

    Args:
        players: A mapping from each player's name to `{"actions": ..., "observes": [...]}`, where
            `actions` is a count or a list of labels, and `observes` optionally names the parents.
            Or a `networkx.DiGraph` whose nodes have an `actions` attribute, with an edge from each
            player to those that observe it. There `actions` may also be JSON text, which is how a
            file such as GraphML stores a list of labels. A chance node has the keys or attributes
            that `Game` describes under `chance`, with probabilities as plain numbers.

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
        entries = node_entries(players)
        self._actions: dict[str, Sequence[int | str]] = {}
        total = 0
        for name, entry in entries.items():
            self._actions[name] = _actions(name, entry)
            total += len(self._actions[name])
            if total > MAX_ACTIONS:
                raise UsageError(
                    f"The players have at least {total:,} actions together, above the limit of "
                    f"{MAX_ACTIONS:,}. Give them fewer."
                )
        parents = {name: _parents(name, entries) for name in entries}
        self._nodes = _order_of_play(parents, entries)
        self._players = tuple(name for name in self._nodes if not is_chance(entries[name]))
        chance = [name for name in self._nodes if is_chance(entries[name])]
        self._ranks = {name: index for index, name in enumerate(self._nodes)}
        self._positions = {name: index for index, name in enumerate([*self._players, *chance])}
        self._counts = {name: len(self._actions[name]) for name in self._players}
        self._parents = {name: self.in_order(parents[name]) for name in self._nodes}
        size = sum(self.joint_actions([*parents[name], name]) for name in chance)
        whole_number("The number of the chance nodes' probabilities", size, most=MAX_PROBABILITIES)
        self._chance = {}
        for name in chance:
            table = self._checked_probabilities(name, parents[name], entries[name])
            self._chance[name] = tuple(parents[name]), table

    def _checked_probabilities(
        self, name: str, given: Sequence[str], entry: Mapping[str, Any]
    ) -> Floats:
        """Return a chance node's table, with each row scaled to a sum of 1."""
        key, shape = f"chance.{name}.probabilities", self.sizes([*given, name])
        if given and "probabilities" not in entry:
            raise UsageError(f"{key} is missing. Give a row for each case of {list_text(given)}.")
        if (table := entry.get("probabilities", UNIFORM)) is UNIFORM:
            table = np.full(shape, 1 / shape[-1])
        try:
            table = np.array(table if is_list(table) else None, np.float64)
        except (TypeError, ValueError):
            table = np.zeros(0)
        if table.shape != shape:
            raise UsageError(
                f"{key} must be nested lists or an array of the shape {shape}: an axis for each of "
                f"{list_text([*given, name])}. Give a table with labels to Game, and not to Graph."
            )
        sums = table.sum(axis=-1, keepdims=True)
        for row in np.argwhere(~are_distributions(table)):
            own = table[*row]
            case = ", ".join(f"{n}={self.label(n, v)}" for n, v in zip(given, row, strict=True))
            raise UsageError(
                f"{key}{''.join(f'[{index}]' for index in row)}{case and f', for {case},'} is "
                f"[{list_text(own.tolist())}], with the sum {own.sum():g}. Give a probability of "
                f"at least 0 for each value of {name!r}, and make them sum to 1."
            )
        table /= np.where(abs(sums - 1) > 1e-12, sums, 1)  # so that a stored table stays as it is
        table.flags.writeable = False
        return table

    @property
    def players(self) -> tuple[str, ...]:
        """The players' names, in the order of play."""
        return self._players

    @property
    def nodes(self) -> tuple[str, ...]:
        """The players and the chance nodes, in the order in which they move."""
        return self._nodes

    @property
    def chance_nodes(self) -> tuple[str, ...]:
        """The chance nodes, in the order in which nature draws them."""
        return tuple(self._chance)

    @property
    def public_nodes(self) -> tuple[str, ...]:
        """The chance nodes that every player observes. No player can influence those."""
        seen = [self._parents[player] for player in self._players]
        return tuple(name for name in self._chance if all(name in own for own in seen))

    @property
    def positions(self) -> Mapping[str, int]:
        """Each node's place in arrays of joint actions: the players, and then the chance nodes."""
        return MappingProxyType(self._positions)

    @property
    def parents(self) -> Mapping[str, tuple[str, ...]]:
        """What each player observes, and each chance node depends on, in the order of `nodes`."""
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
            The player's index in `players`. The chance nodes are numbered after the players.

        Raises:
            UsageError: If there is no such player.
        """
        if player not in self._positions:
            raise unknown_name_error("player", player, self._nodes)
        return self._positions[player]

    def distribution(self, node: str) -> tuple[tuple[str, ...], Floats]:
        """Look up the probabilities of a chance node's values.

        Args:
            node: A chance node's name.

        Returns:
            The nodes that it depends on, and an array with an axis for each of those, in that
            order, and a last one for its values.

        Raises:
            UsageError: If there is no such chance node.
        """
        if node not in self._chance:
            raise unknown_name_error("chance node", node, self._chance)
        return self._chance[node]

    def in_order(self, players: Iterable[str]) -> tuple[str, ...]:
        """Sort players into the order of play.

        Args:
            players: Players' names.

        Returns:
            The same names, with the first to act first.

        Raises:
            UsageError: If a player is unknown.
        """
        names = list(players)
        for name in set(names).difference(self._ranks):
            raise unknown_name_error("player", name, self._nodes)
        return tuple(sorted(names, key=self._ranks.__getitem__))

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
        return tuple(len(self._actions[name]) for name in players)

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
            A new dict, `{name: {"actions": ..., "observes": [...]}}`, in the order of play. A
            chance node has `values`, `given` and `probabilities`. `Graph` builds an equal graph
            from it.
        """
        entries: dict[str, dict[str, Any]] = {}
        for name in self._nodes:
            labels = self._actions[name]
            actions = len(labels) if isinstance(labels, range) else list(labels)
            if name in self._chance:
                given, table = self._chance[name]
                own = {"values": actions, "given": list(given), "probabilities": table.tolist()}
            else:
                own = {"actions": actions, "observes": list(self._parents[name])}
            entries[name] = own
        return entries

    def to_networkx(self) -> nx.DiGraph:
        """Convert the graph to networkx.

        Returns:
            A new `DiGraph` with each node's entry of `to_dict` as its attributes, and an edge from
            each parent. `Graph` builds an equal graph from it, also after it has been
            written to GraphML and read back.
        """
        digraph = _WritableDiGraph(_digraph(self._parents))
        for name, entry in self.to_dict().items():
            entry.pop("observes", None)
            digraph.nodes[name].update(entry)
        return digraph

    @functools.cached_property
    def _one_hot_starts(self) -> dict[str, int]:
        """Where each node's block of a one-hot vector begins: a slot per action, and "unseen"."""
        sizes = np.add(self.sizes(self._positions), 1)
        return dict(zip(self._positions, (sizes.cumsum() - sizes).tolist(), strict=True))

    def _definition(self) -> dict[str, Any]:
        return {"players": self.to_dict()}

    def _restore(self, definition: dict[str, Any]) -> None:
        Graph.__init__(self, definition["players"])

    def _restore_attributes(self, attributes: dict[str, Any]) -> None:
        vars(self).update(attributes)
        self._nodes, self._ranks, self._chance = self._players, self._positions, {}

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


def are_distributions(table: Floats) -> Any:
    """Return whether each row along the last axis holds probabilities, but for rounding."""
    rounding = min(0.00051 * table.shape[-1], 0.01)  # as of thirds that are typed as 0.333
    return (table >= 0).all(axis=-1) & (abs(table.sum(axis=-1) - 1) <= rounding)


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
    if graph.chance_nodes:
        return "the game has chance nodes"
    covered: set[str] = set()
    for scope in scopes:
        if not graph.is_clique(scope):
            return f"the players of a reward term ({list_text(scope)}) are not a clique"
        if shared := covered.intersection(scope):
            return f"reward terms overlap in {list_text(graph.in_order(shared))}"
        covered.update(scope)
    return None


def refuse_chance(graph: Graph, feature: str) -> None:
    """Raise if a graph has chance nodes, under which regret would be unknown with this feature."""
    if graph.chance_nodes:
        raise UsageError(
            f"{feature} cannot be used in a game with chance nodes ({list_text(graph.chance_nodes)}"
            "), whose regret is against one best policy on fixed tables. Leave it out."
        )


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


def is_chance(entry: Mapping[str, Any]) -> bool:
    """Say whether a node's entry is that of a chance node."""
    return "values" in entry


def _key(name: str, entry: Mapping[str, Any], part: int) -> tuple[str, str]:
    """Return the key of a node's actions (0) or parents (1), and its full name for messages."""
    section, keys = ("chance", _CHANCE_KEYS) if is_chance(entry) else ("players", _PLAYER_KEYS)
    return keys[part], f"{section}.{name}.{keys[part]}"


def _from_networkx(graph: nx.Graph, chance: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Convert a networkx graph to a mapping. `chance` adds attributes to some of its nodes."""
    parents = graph_parents(graph)
    entries = {}
    defaults = graph.graph.get("node_default", {})  # where GraphML keeps them
    for node, attributes in graph.nodes(data=True):
        name, own = str(node), {**attributes, **chance.get(str(node), {})}
        keys = _CHANCE_KEYS if is_chance(own) else ["actions"]
        entry = entries[name] = {k: _from_text(v) for k, v in (defaults | own).items() if k in keys}
        if not entry:
            raise UsageError(
                f"The node {node!r} has no `actions` attribute. Give each node a count or a list "
                "of labels, as in nx.set_node_attributes(graph, 2, 'actions')."
            )
        if "probabilities" in own and not is_chance(own):
            raise UsageError(
                f"The node {name!r} has `probabilities` and `actions`. If it is a chance node, "
                "give it `values` in place of `actions`. If not, remove its `probabilities`."
            )
        others = own.keys() - _CHANCE_KEYS
        if is_chance(own) and others and "probabilities" not in entry:  # one may be misspelt
            raise UsageError(
                f"The chance node {name!r} has the attributes {list_text(sorted(map(str, others)))}"
                ", and no `probabilities`. Give it those, even if they are equal."
            )
        if not is_chance(own):
            entry["observes"] = parents[name]
            continue
        given = entry.setdefault("given", parents[name][:1])
        if not is_list(given) or set(map(str, given)) != set(parents[name]):
            raise UsageError(
                f"The chance node {name!r} has edges from {list_text(parents[name]) or 'no node'}. "
                "Its `given` must list just those, in the order of the axes of its probabilities."
            )
        entry["given"] = list(map(str, given))
    return entries


def _from_text(value: Any) -> Any:
    """Read a count or a list that a graph file stores as JSON text."""
    with contextlib.suppress(ValueError, RecursionError):
        return json.loads(value) if isinstance(value, str) else value
    return value


def node_entries(players: Any, chance: Any = None) -> dict[str, Mapping[str, Any]]:
    """Return the players and chance nodes as one mapping, after checking their names and keys."""
    chance = {} if chance is None else chance
    if not isinstance(chance, Mapping):
        raise UsageError("chance must be a mapping such as {'coin': {'values': 2}}.")
    for name, entry in chance.items():
        _check_entry("chance." + checked_name("A chance node's name", name), entry, _CHANCE_KEYS)
        if "values" not in entry:
            raise UsageError(f"chance.{name}.values is missing. Give a count, or a list of labels.")
    if isinstance(players, nx.Graph):
        players = _from_networkx(players, chance)
        chance = {name: entry for name, entry in chance.items() if name not in players}
    if not isinstance(players, Mapping):
        players = {}
    whole_number("The number of players", len(players) + len(chance), most=MAX_PLAYERS)
    for name, entry in players.items():
        keys = _CHANCE_KEYS if isinstance(entry, Mapping) and is_chance(entry) else _PLAYER_KEYS
        _check_entry("players." + checked_name("A player's name", name), entry, keys)
        if name in chance:
            raise UsageError(f"{name!r} is both a player and a chance node. Rename one of them.")
    if all(map(is_chance, players.values())):
        raise UsageError(
            "A game needs players: a mapping such as {'leader': {'actions': 2}, 'follower': "
            "{'actions': 2, 'observes': ['leader']}}, or a networkx.DiGraph."
        )
    return {name: _read_once(name, entry) for name, entry in {**players, **chance}.items()}


def _read_once(name: str, entry: Mapping[str, Any]) -> dict[str, Any]:
    """Return a node's entry with lists for its iterators, which can be read only once."""
    return {
        key: limited_list(f"items in {name}.{key}", own, MAX_ACTIONS)
        if isinstance(own, Iterator)
        else own
        for key, own in entry.items()
    }


def _check_entry(section: str, entry: Any, keys: Sequence[str]) -> None:
    if not isinstance(entry, Mapping):
        raise UsageError(f"{section} must be a mapping such as {{{keys[0]!r}: 2}}.")
    for key in entry:
        if key not in keys:
            raise UsageError(f"{section}: {unknown_name_error('key', key, keys)}")


def _actions(name: str, entry: Mapping[str, Any]) -> Sequence[int | str]:
    """Return a player's checked labels, or a range if its actions are given as a count."""
    own, key = _key(name, entry, 0)
    check_length(f"labels in {key}", entry.get(own), MAX_ACTIONS)
    actions = as_numpy(entry.get(own))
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
    own, key = _key(name, entries[name], 1)
    observed = entries[name].get(own, ())
    if isinstance(observed, str) or not isinstance(observed, Iterable):
        raise UsageError(f"{key} must be a list of players, such as [{observed!r}].")
    if own == "given" and isinstance(observed, set | frozenset):
        raise UsageError(f"{key} is a set. Give a list, in the order of the probabilities' axes.")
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


def _order_of_play(
    parents: Mapping[str, Sequence[str]], entries: Mapping[str, Mapping[str, Any]]
) -> tuple[str, ...]:
    """Sort the nodes topologically. Nature moves as soon as it can, and other ties go by name."""

    def priority(name: str) -> tuple[bool, tuple[str, str]]:
        return not is_chance(entries[name]), _natural_key(name)

    whole_number("The number of edges", sum(map(len, parents.values())), most=MAX_EDGES)
    digraph = _digraph(parents)
    try:
        return tuple(nx.lexicographical_topological_sort(digraph, key=priority))
    except nx.NetworkXUnfeasible:
        cycle = [parent for parent, _ in nx.find_cycle(digraph)]
        _, key = _key(cycle[0], entries[cycle[0]], 1)
        raise UsageError(
            f"The players observe each other in a cycle: {' -> '.join([*cycle, cycle[0]])}. "
            f"Remove one link, such as {cycle[-1]!r} from {key}."
        ) from None


def _natural_key(name: str) -> tuple[str, str]:
    """Return a sort key that compares digits as numbers, so that `p2` comes before `p10`."""
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), name), name
