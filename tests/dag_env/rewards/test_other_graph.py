"""`Game(other_graph, game.reward)` pays the same as `game`, by player name."""

import itertools

import numpy as np
import pytest

import agents
import dag_env
from dag_env import Game, Term, UsageError
from dag_env.games.serialization import game_from_record, game_to_record

PLAYERS = {
    "a": {"actions": ["x", "y"]},
    "b": {"actions": 3, "observes": ["a"]},
    "c": {"actions": 4, "observes": ["a", "b"]},
}
TABLE = np.random.default_rng(0).random((2, 3, 4))
TERMS = [
    Term(["a", "b", "c"], TABLE, noise="bernoulli", changes={3: 1 - TABLE}),
    Term(["c"], [3, 0, 1, 2], weight=0.3, range=(0, 7)),
]


def mean(round_number, actions):
    return TABLE[tuple(actions.values())]  # which relies on the order of the keys


def noisy(round_number, actions, rng, history):
    return rng.random() * mean(round_number, history[-1] if history else actions)


GAMES = {
    "tables": Game(PLAYERS, TERMS),
    "taxation": dag_env.load_game("taxation", workers=2, rates=[0.1, 0.5]),
    "means-function": Game(PLAYERS, noisy, means=mean),
    "means-terms": Game(PLAYERS, noisy, means=TERMS),
}


def chained(game, order):
    """Return the game on a chain, whose order of play is `order`."""
    players = game.graph.to_dict()
    for index, name in enumerate(order):
        players[name]["observes"] = order[:index][-1:]
    return Game(players, game.reward)


def payouts(game, team):
    """Return the realised and expected rewards of four rounds."""
    episode, rounds = game.reward.start(5), []
    for round_number in range(1, 5):
        episode.pay(round_number, [team[name] for name in game.players])
        rounds.append(episode.payout.tolist())
    return rounds


@pytest.mark.parametrize("game", GAMES.values(), ids=GAMES)
def test_payoffs_follow_the_names_in_every_order_of_play(game):
    best = game.best_joint_action(6)
    for order in itertools.permutations(game.players):
        other = chained(chained(game, game.players[::-1]), order)
        assert other.players == order
        for joint in itertools.product(*map(range, game.graph.sizes(game.players))):
            team = dict(zip(game.players, joint, strict=True))
            assert payouts(other, team) == payouts(game, team)
        assert other.best_joint_action(6).actions == best.actions
        assert other.best_joint_action(6).total == pytest.approx(best.total)
        assert other.reward.scopes[0].players == order


def test_climbing_without_its_edge():
    game = dag_env.load_game("climbing", noise="none")
    graph = game.graph.to_networkx()
    graph.remove_edge("leader", "follower")
    cut = dag_env.env(Game(graph, game.reward), max_cycles=1)
    assert agents.play(cut, {"leader": 1, "follower": 2})[0] == pytest.approx(36 / 41)


@pytest.mark.parametrize("game", GAMES.values(), ids=GAMES)
def test_a_loaded_game_moves_to_another_graph_too(game):
    order = game.players[::-1]
    loaded = chained(game_from_record(game_to_record(game)), order)
    assert game_to_record(loaded) == game_to_record(chained(game, order))
    assert loaded.reward.scopes == chained(game, order).reward.scopes


@pytest.mark.parametrize("kind", ["tables", "means-function"])
@pytest.mark.parametrize(
    ("players", "message"),
    [
        ({**PLAYERS, "d": {"actions": 2}}, "only one of them has d"),
        ({"a": PLAYERS["a"], "b": PLAYERS["b"]}, "only one of them has c"),
        ({**PLAYERS, "b": {"actions": 4}}, "3 actions 0, 1, 2 of 'b'.* 4 actions"),
        ({**PLAYERS, "a": {"actions": ["y", "x"]}}, "x, y of 'a'.* y, x"),
        ({**PLAYERS, "b": {"actions": [2, 1, 0]}}, "0, 1, 2 of 'b'.* 2, 1, 0"),
    ],
)
def test_other_players_or_actions_are_refused(kind, players, message):
    with pytest.raises(UsageError, match=message):
        Game(players, GAMES[kind].reward)


def test_a_count_stands_for_labelled_actions():
    game = GAMES["tables"]
    counted = Game({**game.graph.to_dict(), "a": {"actions": 2}}, game.reward)
    assert counted.best_joint_action(50) == game.best_joint_action(50)


def test_a_metered_game_on_another_graph_is_the_same_history():
    game, team = GAMES["tables"], {"a": 1, "b": 0, "c": 3}

    def train(metered, seed):
        other = chained(metered, ("c", "a", "b"))
        assert other.best_joint_action(5).actions == game.best_joint_action(5).actions
        agents.play(dag_env.env(other.unmetered, 50), {"a": 0, "b": 0, "c": 0})  # spends nothing
        for each in itertools.cycle([other, metered]):
            agents.play(dag_env.env(each, 3), team)

    teams = {"online": agents.online(train), "constant": team}
    results = agents.compare(game, teams, rounds=10, seeds=1, workers=1)
    np.testing.assert_allclose(results["online"].reward, results["constant"].reward)
    np.testing.assert_allclose(results["online"].regret, results["constant"].regret)
    assert results["online"].final_actions.tolist() == [[1, 0, 3]]
