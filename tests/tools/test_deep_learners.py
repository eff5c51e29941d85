"""What the deep learners learn. `make test-tools` runs this in the development environment."""

import numpy as np
import pytest

import agents
import dag_env
from agents.learners.benchmarl import experiment
from dag_env import Game, Term
from dag_env.adapters.marl import MarlBatch
from tests.helpers import RELAY
from tests.helpers.learners import hyperparameters

pytestmark = pytest.mark.filterwarnings("ignore")
LEARNERS = ["ppo", "dqn", "ippo", "mappo", "vdn", "qmix"]
GAME = dag_env.load_game(RELAY)


def replies(team):
    """Return each follower's likeliest reply to each action of its parent."""
    tables = [agents.policy_table(GAME, team, player) for player in ("second", "third")]
    return [table.to_numpy().argmax(axis=1).tolist() for table in tables]


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("name", ["vdn", "vdn:epsilon=1", "qmix:epsilon=1"])
def test_every_reply_is_learnt(name, seed):
    team = agents.compare(GAME, [name], 4000, 1, seed=seed, workers=1).team(name)
    assert replies(team) == [[2, 3, 1], [0, 1, 0, 1]]


@pytest.mark.parametrize("name", LEARNERS)
def test_a_trained_team_is_frozen_and_plays_the_best_joint_action(name):
    team = agents.compare(GAME, [name], 2000, 1, seed=1, workers=1).team(name)
    before = agents.policy_table(GAME, team, "second")
    assert agents.play(dag_env.env(GAME, 200), team).mean() > 0.95
    assert agents.policy_table(GAME, team, "second").equals(before)
    mixed = agents.make_team("exp3", GAME) | {"second": team["second"]}
    results = agents.compare(GAME, {"frozen": team, "mixed": mixed}, 200, 2, workers=1)
    assert results["frozen"].regret[:, -1].max() < 10
    assert results["mixed"].action_counts["second"][:, -1].argmax(axis=1).tolist() == [1, 1]


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("name", ["ippo", "mappo"])
def test_followers_follow_a_leader_that_is_forced_to_play_at_random(name, seed, tmp_path):
    rng, step = np.random.default_rng(seed), MarlBatch.step

    def forced(self, actions):
        return step(self, actions if self.turn else rng.integers(3, size=len(actions)))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(MarlBatch, "step", forced)
        parameters = hyperparameters(name)
        running = experiment(name, GAME, 6000, seed, parameters, tmp_path)
        running.run()
    second, third = replies(dict.fromkeys(GAME.players, running))
    assert second == [2, 3, 1]
    assert third[1:] == [1, 0, 1]  # the second player has no use for its action 0


def three_players(seed, observed):
    """Games that played no part in choosing the defaults: a clique, and a chain."""
    rng, names = np.random.default_rng(seed), ["a", "b", "c"]
    players = {p: {"actions": 3, "observes": names[:i][-observed:]} for i, p in enumerate(names)}
    scopes = [names] if observed == 2 else [names[:2], names[1:]]
    return Game(players, [Term(s, rng.random([3] * len(s)), noise="bernoulli") for s in scopes])


@pytest.mark.parametrize(
    "game", [three_players(10, 2), three_players(11, 1)], ids=["clique", "chain"]
)
@pytest.mark.parametrize("name", LEARNERS)
def test_a_learner_has_under_half_of_randoms_regret(name, game):
    ours, chance = agents.compare(game, [name, "random"], 5000, 2, workers=1).values()
    assert ours.regret[:, -1].mean() < chance.regret[:, -1].mean() / 2


@pytest.mark.parametrize("name", LEARNERS)
def test_a_learner_uses_its_private_signals(name):
    ours, blind = agents.compare("sensors", [name, "random"], 5000, 1, workers=1).values()
    assert ours.regret[0, -1] < blind.regret[0, -1] / 2
