import pickle
import random

import numpy as np
import pytest

import agents
import dag_env
from dag_env import UsageError
from tests.helpers import RELAY

NO_EDGES = dag_env.load_game("climbing", observes="none")


class Noisy:
    """Copies the leader in three turns out of four, and counts its turns."""

    def __init__(self):
        self.turns, self.rng = 0, np.random.default_rng(0)

    def act(self, context):
        self.turns += 1
        return context if self.rng.random() < 0.5 or random.random() < 0.5 else 0

    def update(self, reward):
        raise AssertionError


def test_rows_are_the_strategies_in_context_order():
    game = dag_env.load_game("taxation")
    team = agents.make_team("tsallis-inf", game)
    agents.play(dag_env.env(game, 300), team, seed=0)
    before = pickle.dumps(team)
    table = agents.policy_table(game, team, "worker_2")
    assert pickle.dumps(team) == before
    expected = [team["worker_2"].strategy(np.int64(context)) for context in range(27)]
    np.testing.assert_array_equal(table, expected)
    assert table.index.names == ["planner", "worker_1"]
    assert table.index[5] == ("10%/30%", "earn 15")
    assert list(table.columns) == ["earn 5", "earn 10", "earn 15"]
    assert agents.policy_table(game, team, "planner").shape == (1, 9)


def test_a_player_without_a_strategy_is_sampled_on_a_copy():
    team, generator = {"follower": Noisy()}, random.getstate()
    table = agents.policy_table("climbing", team, "follower", observation="context")
    np.testing.assert_allclose(table, [[1, 0, 0], [0.25, 0.75, 0], [0.25, 0, 0.75]], atol=0.05)
    assert (team["follower"].turns, random.getstate()) == (0, generator)
    assert table.equals(agents.policy_table("climbing", team, "follower", observation="context"))


def test_a_constant_action_has_a_table():
    table = agents.policy_table(RELAY, {"second": 1}, "second", samples=1)
    assert (table.to_numpy().argmax(axis=1) == 1).all()
    assert table.index.name == "first"


class Unnormalized(Noisy):
    def strategy(self, observation):
        return [1, 1, 1]


@pytest.mark.parametrize(
    ("team", "player", "message"),
    [
        ({"follower": 0}, "folower", "Did you mean 'follower'"),
        ({"follower": 0}, "leader", "nobody for leader"),
        ({"follower": 3}, "follower", "out of range"),
        ({"follower": Unnormalized()}, "follower", "sum to 1"),
        ({"follower": lambda context: context}, "follower", "observation="),
        (agents.make_team("exp3", NO_EDGES), "follower", "another game.*observes nobody"),
        (agents.make_team("exp3", "climbing", seeds=2), "follower", "batched"),
    ],
)
def test_mistakes_are_named(team, player, message):
    with pytest.raises(UsageError, match=message):
        agents.policy_table("climbing", team, player)


def test_too_many_contexts_are_refused():
    game = dag_env.load_game("taxation", workers=60)
    with pytest.raises(UsageError, match="limit of 10,000"):
        agents.policy_table(game, {"worker_60": 0}, "worker_60")


def test_a_centralized_players_rows_are_conditioned_on_its_parents():
    game = dag_env.load_game(RELAY)
    team = agents.make_team("centralized-exp3", game)
    agents.play(dag_env.env(game, 50), team, seed=0)
    joint = team["third"]._policy.bandit.peek_policy(()).reshape(3, 4, 2)
    for player, pairs in [("second", joint.sum(axis=2)), ("third", joint.sum(axis=0))]:
        expected = pairs / pairs.sum(axis=1, keepdims=True)
        np.testing.assert_allclose(agents.policy_table(game, team, player), expected)


def test_a_chance_node_can_be_a_parent_but_not_the_player():
    game = dag_env.Game(
        {"a": {"actions": 3}, "b": {"actions": 6, "observes": ["a", "sky"]}},
        [dag_env.Term(["a"], [0, 0, 1])],
        chance={"sky": {"values": ["rain", "sun"]}},
    )
    table = agents.policy_table(game, {"b": lambda c: c}, "b", observation="context", samples=1)
    assert table.index.names == ["sky", "a"]
    assert table.loc["sun", "1"].idxmax() == "4"
    with pytest.raises(UsageError, match="'sky' is a chance node"):
        agents.policy_table(game, {}, "sky")


def test_a_trained_player_follows_what_it_sees_of_nature():
    game = dag_env.Game(
        {"guesser": {"actions": 2, "observes": ["coin"]}},
        [dag_env.Term(["coin", "guesser"], [[0, 1], [1, 0]])],
        chance={"coin": {"values": ["heads", "tails"]}},
    )
    team = agents.compare(game, ["tsallis-inf"], 2000, 1).team("tsallis-inf", 0)
    table = agents.policy_table(game, team, "guesser")
    assert table.loc["heads", "1"] > 0.9
    assert table.loc["tails", "0"] > 0.9


def test_a_strategy_must_sum_to_1_within_a_ten_thousandth():
    class NearlyNormalized(Unnormalized):
        def strategy(self, observation):
            return [0.5, 0.4995, 0]

    with pytest.raises(UsageError, match="sum to 1"):
        agents.policy_table("climbing", {"follower": NearlyNormalized()}, "follower")
