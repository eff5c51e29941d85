import pickle

import networkx as nx
import pytest
from hypothesis import given

from dag_env import Game, Graph, Term, UsageError
from tests.helpers import PAIR, table_games


@given(table_games(most_players=7))
def test_order_is_topological_and_ignores_how_players_were_listed(drawn):
    graph = drawn[0].graph
    for player, parents in graph.parents.items():
        assert all(graph.position(parent) < graph.position(player) for parent in parents)
    assert Graph(dict(reversed(graph.to_dict().items()))).players == graph.players
    assert Graph(graph.to_networkx()) == graph == pickle.loads(pickle.dumps(graph))


def test_numbers_in_names_sort_as_numbers():
    assert Graph({n: {"actions": 1} for n in ("p10", "p2", "p1")}).players == ("p1", "p2", "p10")


def test_a_digraph_may_have_numbers_for_nodes():
    digraph = nx.path_graph(3, nx.DiGraph)
    nx.set_node_attributes(digraph, 2, "actions")
    game = Game(digraph, [Term([0, 1], [[0, 0], [0, 1]])])
    assert game.best_joint_action(1).actions == {"0": 1, "1": 1, "2": 0}


@pytest.mark.parametrize(
    ("players", "message"),
    [
        (
            {**PAIR, "leader": {"actions": 2, "observes": ["follower"]}},
            "leader -> follower -> leader",
        ),
        ({"a": {"actions": 2, "observes": ["a"]}}, "cycle: a -> a"),
        ({**PAIR, "x": {"actions": 2, "observes": ["leadr"]}}, "parent 'leadr'.*mean 'leader'"),
        (
            {**PAIR, "x": {"actions": 2, "observes": "leader"}},
            r"list of players, such as \['leader",
        ),
        ({"a": {"actions": 0}}, "players.a.actions: the action set is empty"),
        ({"a": {"actions": []}}, "action set is empty"),
        ({"a": {"actions": 2.5}}, "whole number"),
        ({"a": {"actions": ["x", "x"]}}, "same label"),
        ({"a": {"action": 2}}, "Did you mean 'actions'"),
        ({"a": {"actions": 10**12}}, "above the limit"),
        ({"a\x1b[2J": {"actions": 2}}, r"control character\. Remove it\.$"),
        ({"a": {"actions": ["left\tright"]}}, r"with tabs, use sep='\\t'"),
        ({}, "needs players"),
    ],
)
def test_mistakes_are_named(players, message):
    with pytest.raises(UsageError, match=message):
        Graph(players)


def test_a_game_cannot_be_changed():
    table = [0.0, 0.5, 1.0]
    game = Game(PAIR, [Term(["leader"], table)])
    table[0] = 1.0
    assert game.best_joint_action(1).actions["leader"] == 2
    with pytest.raises(AttributeError):
        game.name = "other"
    with pytest.raises(TypeError):
        game.graph.parents["leader"] = ("follower",)
