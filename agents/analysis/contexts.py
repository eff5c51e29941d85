"""Which of its contexts each player can meet under a policy."""

from collections.abc import Mapping

import networkx as nx
import numpy as np

from dag_env import Graph
from dag_env.compute.jit import Ints

_MAX_CASES = 100_000


def contexts_met(graph: Graph, actions: Mapping[str, Ints]) -> dict[str, Ints]:
    """Return the contexts that have a probability above 0, by player in the order of play.

    It follows every *case*: a possible combination of the values that later nodes need. If there
    are too many, it stops, and the later players are left out.

    Args:
        graph: The game's graph.
        actions: Each player's action in each of its contexts.
    """
    needs = nx.DiGraph({node: graph.parents[node] for node in graph.positions})
    order = list(nx.dfs_postorder_nodes(needs))  # nature moves only when a player needs it
    last_use = {parent: step for step, node in enumerate(order) for parent in needs[node]}
    cases, size, met = dict[str, Ints](), 1, {}
    for step, node in enumerate(order):
        given = graph.parents[node] if node in actions else graph.distribution(node)[0]
        contexts = np.zeros(size, np.int64)
        for parent, count in zip(given, graph.sizes(given), strict=True):
            contexts = contexts * count + cases[parent]
        if node in actions:
            met[node] = np.unique(contexts)
            rows, values = np.arange(size), actions[node][contexts]
        elif size * (count := graph.joint_actions([node])) > _MAX_CASES:
            break
        else:
            rows, values = graph.distribution(node)[1].reshape(-1, count)[contexts].nonzero()
        kept = {name: own[rows] for name, own in cases.items() if last_use.get(name, 0) > step}
        distinct = np.unique([*kept.values(), values], axis=1)
        cases, size = dict(zip([*kept, node], distinct, strict=True)), distinct.shape[1]
    return met
