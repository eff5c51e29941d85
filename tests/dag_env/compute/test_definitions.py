"""Games and episodes are pickled as versioned definitions, without the kernels' constants."""

import pickle

import cloudpickle
import numpy as np
import pytest

import agents
import dag_env
from dag_env import Game, Term, UsageError, load_game
from dag_env.compute import definitions
from tests.helpers import PAIR
from tests.helpers.rewards import Grudge, coin

TERMS = [
    Term(["leader", "follower"], np.eye(3), range=(-5, 5), noise="gaussian", sd=1),
    Term(["follower"], [0.1, 0.5, 0.2], noise="bernoulli"),
]
GAMES = {
    "tables": load_game(Game(PAIR, TERMS), switches=600, period=2),
    "taxation": load_game("taxation"),
    "function": load_game(Game(PAIR, coin, means=TERMS), observes={"leader": ["follower"]}),
    "adversary": Game(PAIR, TERMS, adversary=Grudge()),
}


@pytest.mark.parametrize("game", GAMES.values(), ids=GAMES)
def test_an_episode_goes_on_from_a_pickle_without_internals(game):
    env, team = dag_env.env(game, 20), agents.make_team("exp3", game)
    agents.play(env, team, seed=1, rounds=7)
    content = pickle.dumps((env, team))
    for internal in (b"layout", b"_values", b"state_rows", b"RewardArrays", b"Bandit\x94"):
        assert internal not in content
    twin, twins = pickle.loads(content)
    assert twin.game.reward.describe() == game.reward.describe()
    rewards = agents.play(env, team, reset=False)
    assert agents.play(twin, twins, reset=False).tolist() == rewards.tolist()
    np.testing.assert_equal(twin.readings(), env.readings())


@pytest.mark.parametrize("value", [*GAMES.values(), agents.make_team("ucb", "climbing")])
def test_a_later_version_is_refused(value, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(definitions, "PICKLE_VERSION", definitions.PICKLE_VERSION + 1)
        content = pickle.dumps(value)
    with pytest.raises(UsageError, match="Upgrade dag-bandit"):
        pickle.loads(content)


def test_a_function_that_refers_to_its_own_game_can_be_pickled():
    def reward(round_number, actions, rng, scale=2):
        return len(game.players) / scale

    game = Game(PAIR, reward)
    assert cloudpickle.loads(cloudpickle.dumps(reward))(1, {}, None) == 1
