import itertools

import numpy as np
import pytest
from hypothesis import given

import agents
import dag_env
from dag_env import Game, Term, UsageError
from tests.helpers import PAIR, joint_actions, mean_reward, table_games


@given(table_games())
def test_regret_at_every_checkpoint_matches_brute_force(drawn):
    game, terms = drawn
    results = agents.compare(game, ["random"], rounds=40, seeds=1, seed=3)
    turns = list(agents.collect(dag_env.env(game, 40), agents.make_team("random", game, 3), 3))
    n = len(game.players)
    played = [{turn.player: turn.action for turn in turns[t * n : t * n + n]} for t in range(40)]
    earned = np.cumsum([mean_reward(terms, t + 1, played[t]) for t in range(40)])
    constant = [
        [mean_reward(terms, t + 1, joint) for t in range(40)] for joint in joint_actions(game)
    ]
    best = np.cumsum(constant, axis=1).max(axis=0)

    assert results["random"].regret[0] == pytest.approx((best - earned)[results.checkpoints - 1])
    own = sum(mean_reward(terms, t + 1, results.best_actions) for t in range(40))
    assert own == pytest.approx(best[-1])


def test_each_bernoulli_term_is_drawn_on_its_own():
    terms = [
        Term(["leader"], [0.2] * 3, weight=1, noise="bernoulli"),
        Term(["follower"], [0.5] * 3, weight=3, noise="bernoulli"),
    ]
    rewards = agents.play(dag_env.env(Game(PAIR, terms), 10_000), {"leader": 0, "follower": 0}, 0)
    values, counts = np.unique(rewards, return_counts=True)
    assert values.tolist() == [0, 0.25, 0.75, 1]
    assert counts / 10_000 == pytest.approx([0.4, 0.1, 0.4, 0.1], abs=0.02)


def test_a_change_begins_at_its_round_and_is_rescaled():
    game = Game(PAIR, Term(["leader"], [-10, 0, 0], range=(-10, 30), changes={3: [20, 0, 0]}))
    rewards = agents.play(dag_env.env(game, 4), {"leader": 0, "follower": 0})
    assert rewards.tolist() == [0, 0, 0.75, 0.75]


def test_too_wide_an_elimination_is_refused_but_rewards_can_be_compared():
    players = {f"p{i}": {"actions": 2} for i in range(30)}
    game = Game(players, [Term(pair, np.eye(2)) for pair in itertools.combinations(players, 2)])
    with pytest.raises(UsageError, match=r"overlap too widely.*--rewards-only"):
        agents.compare(game, ["random"], 10, 1)
    assert agents.compare(game, ["random"], 10, 1, rewards_only=True)["random"].regret is None


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (Term(["leader"], [0, 1]), r"rewards\[1\].means has 2 entries.*list of 3"),
        (Term(["leader"], np.eye(3)), r"means\[0\] is a list, but should be a number"),
        (Term(["leader"], [0, 1, 2]), r"means\[2\] is 2.0, outside \[0, 1\].*range"),
        (Term(["leader"], np.array([0, np.nan, 1])), r"means\[1\] is nan"),
        (Term(["leader"], [0, "1", 1]), "finite number"),
        (Term(["leader", "leader"], np.eye(3)), "twice"),
        (Term(["leeder"], [0, 0, 1]), "Did you mean 'leader'"),
        (Term(["leader"], [0, 0, 1], weight=-1), "weight"),
        (Term(["leader"], [0, 0, 1], weight=0), "weight above 0"),
        (Term(["leader"], [0, 0, 1], noise="bernouli"), "Did you mean 'bernoulli'"),
        (Term(["leader"], [0, 0, 1], range=(1, 1)), "low < high"),
        (Term(["leader"], [0, 0, 1], changes={0: [0, 0, 0]}), r"changes\[1\].round"),
    ],
)
def test_mistakes_are_named(term, message):
    with pytest.raises(UsageError, match=message):
        Game(PAIR, [term])
