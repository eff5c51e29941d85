import math

import networkx as nx
import numpy as np
import pytest

import dag_env
from dag_env import UsageError
from tests.helpers import joint_actions


def mean(game, joint):
    return game.reward.start(0).pay(1, list(joint))


@pytest.mark.parametrize(
    ("topology", "players", "expected"),
    [
        ("chain", 6, nx.path_graph(6)),
        ("ring", 6, nx.cycle_graph(6)),
        ("ring", 2, nx.path_graph(2)),
        ("tree", 7, nx.balanced_tree(2, 2)),
        ("grid", 12, nx.grid_2d_graph(3, 4)),
        ("grid", 16, nx.grid_2d_graph(4, 4)),
    ],
)
def test_a_network_has_a_term_on_each_edge(topology, players, expected):
    game = dag_env.load_game("network", topology=topology, players=players)
    graph = game.graph.to_networkx()
    assert nx.is_isomorphic(graph.to_undirected(), expected)
    assert sorted(scope.players for scope in game.reward.scopes) == sorted(graph.edges)


@pytest.mark.parametrize(("villages", "seed"), [(1, 0), (4, 1), (5, 2)])
def test_gem_mining_pays_each_mine_by_its_workers(villages, seed):
    game = dag_env.load_game("gem-mining", villages=villages, seed=seed, noise="none")
    rng = np.random.RandomState(seed)  # the order of these draws defines a seed's instance
    workers, reaches = rng.randint(1, 6, villages), [*rng.randint(2, 5, villages - 1), 4]
    chances = rng.uniform(0, 0.5, villages + 3)
    assert list(game.graph.action_counts.values()) == reaches
    for joint in joint_actions(game):
        mines = np.arange(villages) + list(joint.values())
        sent = np.bincount(mines, workers, villages + 3)
        expected = np.where(sent > 0, chances * 1.03**sent, 0).mean()
        assert mean(game, joint.values()) == pytest.approx(expected)
    for later, name in enumerate(game.players):
        sharing = [game.players[v] for v in range(later) if v + reaches[v] > later]
        assert list(game.graph.parents[name]) == sharing


def test_permutation_pays_when_all_actions_differ():
    game = dag_env.load_game("permutation")
    paid = [tuple(j.values()) for j in joint_actions(game) if mean(game, j.values())]
    assert len(paid) == math.factorial(4)
    assert all(len(set(joint)) == 4 for joint in paid)
    assert len(game.cliques) == 1


@pytest.mark.parametrize("diagonal", [0, 6])
def test_qtran_has_the_published_payoffs(diagonal):
    game = dag_env.load_game("qtran", diagonal=diagonal, noise="none")
    payoffs = [20 * mean(game, joint.values()) - 12 for joint in joint_actions(game)]
    assert payoffs == pytest.approx([8, -12, -12, -12, diagonal, 0, -12, 0, diagonal])


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("network", {"topology": "rnig"}, "Did you mean 'ring'"),
        ("permutation", {"players": 8}, "limit of 7"),
        ("qtran", {"diagonal": 9}, r"\[-12, 8\]"),
    ],
)
def test_mistakes_are_named(name, parameters, message):
    with pytest.raises(UsageError, match=message):
        dag_env.load_game(name, **parameters)
