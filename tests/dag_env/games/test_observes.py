import networkx as nx
import numpy as np
import pytest

import agents
import dag_env
from dag_env import Game, UsageError, load_game
from tests.helpers import PAIR, RELAY

GAMES = [*dag_env.list_games(), RELAY, Game(PAIR, lambda t, a, rng: a["leader"] / 3)]


@pytest.mark.parametrize("source", GAMES, ids=lambda game: getattr(game, "name", game))
def test_each_pattern_changes_the_edges_and_keeps_the_payoffs(source):
    game, rng = load_game(source), np.random.default_rng(0)
    order = game.players
    backwards = nx.DiGraph(nx.utils.pairwise(order[::-1]))
    natures = {edge for edge in game.graph.to_networkx().edges if not set(edge) <= set(order)}
    for observes, edges in [
        ("none", set()),
        ("previous", set(nx.utils.pairwise(order))),
        ("all", {(a, b) for i, a in enumerate(order) for b in order[i + 1 :]}),
        ({order[0]: [order[1]]}, {(order[1], order[0])}),
        (backwards, set(backwards.edges)),
        (game.graph, set(game.graph.to_networkx().edges)),
    ]:
        edges.update(natures)
        if not nx.is_directed_acyclic_graph(nx.DiGraph(list(edges))):  # through a chance node
            with pytest.raises(UsageError, match="cycle"):
                load_game(source, observes=observes)
            continue
        other = load_game(source, observes=observes)
        assert (other.name, set(other.graph.to_networkx().edges)) == (game.name, edges)
        team = {name: int(rng.integers(count)) for name, count in game.graph.action_counts.items()}
        rewards = [agents.play(dag_env.env(each, 5), team, seed=0) for each in (game, other)]
        np.testing.assert_allclose(*rewards, atol=1e-12)


def test_it_combines_with_a_games_own_parameters():
    env = dag_env.env("0101-chain", players=3, Observes="all")
    assert env.game.graph.parents["player_3"] == ("player_1", "player_2")
    star = load_game(load_game("taxation", workers=2), observes="planner")
    assert star.graph == load_game("taxation", workers=2, observes="planner").graph


def test_a_bound_is_stated_only_where_the_terms_are_still_cliques():
    assert agents.bounds.stated_bound(load_game("climbing", observes="none"), 100) is None
    swapped = load_game("needle", observes={"leader": ["follower"]})
    assert agents.bounds.stated_bound(swapped, 100) == agents.bounds.two_players(50, 2, 100)


@pytest.mark.parametrize(
    ("observes", "message"),
    [
        ("planner", "Choose from: all, previous, none"),
        (None, "must be 'none'.*own graph"),
        ({"folower": []}, "Did you mean 'follower'"),
        ({"follower": ["leder"]}, "Did you mean 'leader'"),
        ({"follower": "leader"}, "must be a list"),
        ({"follower": ["leader"], "leader": ["follower"]}, "cycle"),
        (nx.Graph([("leader", "follower")]), "undirected"),
        (nx.DiGraph([(0, 1)]), "Unknown player '0'"),
        (nx.DiGraph([(0, 1), (2, "1")]), "same name when written as text"),
    ],
)
def test_mistakes_are_named(observes, message):
    with pytest.raises(UsageError, match=message):
        load_game("climbing", observes=observes)


def test_too_many_edges_are_refused():
    with pytest.raises(UsageError, match="number of edges"):
        load_game("0101-chain", players=1500, observes="all")
