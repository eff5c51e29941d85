"""A game of tables as an influence diagram: the form in which policies are valued and searched."""

from collections.abc import Iterable, Sequence

import numpy as np

from dag_env.compute.jit import Floats
from dag_env.graph import Graph

Factor = tuple[tuple[int, ...], np.ndarray]
"""Increasing numbers of nodes, and a table of shape (*their sizes, batch)."""


class Diagram:
    """The distributions and payoffs of one round, with the nodes numbered as in `graph.nodes`.

    A node with only one value is a constant, so it is nobody's parent and is in no factor.

    Attributes:
        sizes: Each node's number of values.
        parents: Each node's parents, in increasing order.
        chance: Each chance node's probabilities, over its parents and itself.
        terms: The terms' weighted means.
    """

    def __init__(self, graph: Graph, terms: Iterable[tuple[Sequence[str], Floats]]) -> None:
        self.graph, self.sizes = graph, graph.sizes(graph.nodes)
        self._numbers = {name: node for node, name in enumerate(graph.nodes)}
        self.parents = [self._varying(graph.parents[name]) for name in graph.nodes]
        self.terms = [self._named(*term) for term in terms]
        self.chance = {}
        for name in graph.chance_nodes:
            given, probabilities = graph.distribution(name)
            self.chance[self._numbers[name]] = self._named([*given, name], probabilities)

    def _varying(self, names: Iterable[str]) -> tuple[int, ...]:
        return tuple(node for name in names if self.sizes[node := self._numbers[name]] > 1)

    def _named(self, names: Sequence[str], table: Floats) -> Factor:
        return self.factor(self._varying(names), table)

    def shape(self, nodes: Iterable[int]) -> list[int]:
        """Return the shape of a table over some nodes."""
        return [self.sizes[node] for node in nodes]

    def factor(self, nodes: Sequence[int], table: np.ndarray) -> Factor:
        """Return the factor of a table whose entries go by these nodes, and then by any batch."""
        table = table.reshape(*self.shape(nodes), -1)
        return tuple(sorted(nodes)), table.transpose(*np.argsort(nodes), -1)

    def spread(self, factor: Factor, nodes: Sequence[int]) -> np.ndarray:
        """Give a factor's table an axis for each of these increasing nodes, to broadcast along."""
        own, table = factor
        return table.reshape(*(self.sizes[node] if node in own else 1 for node in nodes), -1)

    def ancestors(self, terms: Iterable[Factor]) -> list[int]:
        """List the nodes that can affect some terms, in increasing order."""
        found: set[int] = set()
        fresh = {node for nodes, _ in terms for node in nodes}
        while fresh:
            found |= fresh
            fresh = {parent for node in fresh for parent in self.parents[node]} - found
        return sorted(found)
