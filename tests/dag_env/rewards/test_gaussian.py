import numpy as np
import pytest
from scipy import integrate, stats

import agents
import dag_env
from dag_env import Game, Term, UsageError, load_game
from dag_env.compute.arithmetic import clipped_means
from dag_env.games.serialization import game_from_record, game_to_record
from tests.helpers import PAIR

TERM = Term(["leader"], [-1, 4, 8], range=(-2, 8), noise="gaussian", sd=2, changes={30: [8, 0, 0]})
MIXED = Game(PAIR, [Term(["follower"], [0.2, 0.5, 0.9], noise="bernoulli"), TERM, TERM])


def clipped_mean(mean, sd):
    """A variable in [0, 1] has the integral of its survival function as its mean."""
    points = np.clip(mean + sd * np.array([-8, 0, 8]), 0, 1)
    return integrate.quad(stats.norm(mean, sd).sf, 0, 1, points=points, epsabs=1e-14)[0]


@pytest.mark.parametrize("sd", [1e-6, 0.01, 0.06, 0.2, 1, 30, 1000])
def test_the_clipped_mean_agrees_with_scipy(sd):
    means = np.array([0, 1e-6, 0.03, 0.4, 0.5, 0.9, 1])
    expected = [clipped_mean(mean, sd) for mean in means]
    assert clipped_means(means, sd) == pytest.approx(expected, rel=0, abs=1e-12)


def test_rewards_are_normal_and_clipped_to_the_range():
    env = dag_env.batch(Game(PAIR, TERM), 1000, 10)
    rewards = agents.play(env, {"leader": 0, "follower": 0}).ravel()
    normal = stats.norm(0.1, 0.2)
    assert (rewards.min(), rewards.max() <= 1) == (0, True)
    assert (rewards == 0).mean() == pytest.approx(normal.cdf(0), abs=0.015)
    positive = stats.truncnorm(-0.5, np.inf, 0.1, 0.2)
    assert stats.kstest(rewards[rewards > 0], positive.cdf).pvalue > 0.001


def test_each_term_has_its_own_noise():
    term = Term(["leader"], [0.5] * 3, noise="gaussian", sd=0.1)
    env = dag_env.batch(Game(PAIR, [term] * 4), 1000, 5)
    assert agents.play(env, {"leader": 0, "follower": 0}).std() == pytest.approx(0.05, rel=0.04)


def test_regret_uses_the_mean_after_clipping():
    results = agents.compare(Game(PAIR, TERM), {"still": {"leader": 0, "follower": 0}}, 20, 1)
    gap = clipped_mean(1, 0.2) - clipped_mean(0.1, 0.2)
    assert results["still"].regret[0] == pytest.approx(gap * results.checkpoints)


def test_every_engine_pays_the_same_bits():
    compiled, stepped = (
        agents.compare(MIXED, ["exp3"], 50, 3, engine=engine, workers=1)["exp3"]
        for engine in ("compiled", "environment")
    )
    assert np.array_equal(compiled.reward, stepped.reward)
    assert np.array_equal(compiled.regret, stepped.regret)


@pytest.mark.parametrize(
    "rebuild",
    [
        lambda game: Game(PAIR, game.reward.terms()),
        lambda game: game_from_record(game_to_record(game)),
        lambda game: load_game(game, observes={"leader": ["follower"]}),
        lambda game: load_game(game, switches=1, period=100, swing=0),
    ],
)
def test_a_rebuilt_game_is_not_clipped_twice(rebuild):
    def outcome(game):
        rewards = agents.play(dag_env.env(game, 40), {"leader": 0, "follower": 2}, seed=1)
        return rewards.tolist(), game.best_joint_action(40).total

    assert outcome(rebuild(MIXED)) == outcome(MIXED)


def test_a_game_file_may_have_gaussian_noise(tmp_path):
    (tmp_path / "game.toml").write_text(
        '[players.a]\nactions = 2\n[[rewards]]\nplayers = ["a"]\nmeans = [1, 9]\n'
        'range = [0, 10]\nnoise = "gaussian"\nsd = 2\n'
    )
    best = load_game(tmp_path / "game.toml").best_joint_action(1)
    assert best.total == pytest.approx(clipped_mean(0.9, 0.2))


def test_noise_of_zero_pays_the_mean():
    game = Game(PAIR, Term(["leader"], [0, 0.3, 1], noise="gaussian", sd=0))
    assert agents.play(dag_env.env(game, 2), {"leader": 1, "follower": 0}).tolist() == [0.3, 0.3]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise": "gaussian"}, "needs sd"),
        ({"sd": 0.1}, 'sd is for noise = "gaussian"'),
        ({"noise": "gaussian", "sd": -1}, r"rewards\[1\].sd must lie in"),
        ({"noise": "gaussian", "sd": "0.1"}, "finite number"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(UsageError, match=message):
        Game(PAIR, Term(["leader"], [0, 0, 1], **options))
