"""The contexts that a policy meets, against a list of every possible round."""

import itertools

import numpy as np
import pytest

from agents.analysis.learned import contexts_met
from dag_env import Graph


def random_graph(rng):
    nodes = {}
    for index in range(6):
        parents = [name for name in rng.permutation(list(nodes)).tolist() if rng.random() < 0.5]
        if index == 3 or rng.random() < 0.4:
            nodes[f"n{index}"] = {"actions": 3, "observes": parents}
        else:
            rows = np.array([[1, 0, 0], [0, 0.5, 0.5], [0, 0, 1], [0.5, 0.5, 0]])
            table = rows[rng.integers(4, size=[3] * len(parents))]
            nodes[f"n{index}"] = {"values": 3, "given": parents, "probabilities": table}
    return Graph(nodes)


@pytest.mark.parametrize("seed", range(20))
def test_the_contexts_are_those_of_the_possible_rounds(seed):
    rng = np.random.default_rng(seed)
    graph = random_graph(rng)
    actions = {p: rng.integers(3, size=3 ** len(graph.parents[p])) for p in graph.players}
    expected = {player: set() for player in graph.players}
    for values in itertools.product(range(3), repeat=6):
        at = dict(zip(graph.nodes, values, strict=True))
        seen = {p: int("0" + "".join(str(at[n]) for n in graph.parents[p]), 3) for p in actions}
        tables = {node: graph.distribution(node) for node in graph.chance_nodes}
        if all(actions[p][seen[p]] == at[p] for p in actions) and all(
            table[*map(at.get, given), at[node]] for node, (given, table) in tables.items()
        ):
            for player, context in seen.items():
                expected[player].add(context)
    met = contexts_met(graph, actions)
    assert [(p, met[p].tolist()) for p in met] == [(p, sorted(expected[p])) for p in expected]


def test_players_are_left_out_once_the_cases_are_too_many():
    coins = {f"coin_{index}": {"values": 2} for index in range(40)}
    graph = Graph({"a": {"actions": 2}, "b": {"actions": 2, "observes": ["a", *coins]}, **coins})
    actions = {"a": np.array([1]), "b": np.broadcast_to(0, 2**41)}
    assert list(contexts_met(graph, actions)) == ["a"]
