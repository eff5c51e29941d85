"""A reward function's `means` are checked against the rewards that it paid."""

import warnings

import numpy as np
import pytest

import agents
from agents.engine.recording import Curves, checkpoints_up_to
from agents.experiment.means_check import contradiction
from dag_env import Game, Term, UsageError
from tests.helpers import PAIR

MARKS = checkpoints_up_to(1000)


def record(rewards, means):
    totals = (np.broadcast_to(x, rewards.shape).cumsum(1)[:, MARKS - 1] for x in (rewards, means))
    return Curves(*totals, np.zeros(0), np.zeros(0), {})


def test_wrong_means_are_refused_also_on_resuming_and_store_no_regret(tmp_path, computed):
    game = Game(PAIR, lambda *_: 0.001, means=[Term(["leader"], [1, 0, 0.5])])
    team = {"still": dict.fromkeys(PAIR, 0)}
    agents.compare(game, team, 20, 2, out=tmp_path, rewards_only=True)
    for options in ({"trust": True}, {}):
        with pytest.raises(UsageError, match=r"means=.*'still' received 0\.001 .* give 1\."):
            agents.compare(game, team, 20, 2, out=tmp_path, **options)
        assert agents.load_results(tmp_path)["still"].regret is None


def test_right_means_are_not_reported_for_a_team_that_learns():
    def means(round_number, actions):
        return [0, 0.3, 1][sum(actions.values()) % 3]

    game = Game(PAIR, lambda t, actions, rng: rng.random() < means(t, actions), means=means)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        agents.compare(game, ["ucb", "random"], 300, 3, workers=1)


@pytest.mark.parametrize("mean", [0, 0.001, 0.5, 0.98, 1])
def test_false_alarms_are_rarer_than_stated(mean):
    rng = np.random.default_rng(0)
    runs = (record(rng.random((2, 1000)) < mean, mean) for _ in range(100))
    assert sum(contradiction(MARKS, run, 0.05) is not None for run in runs) <= 5


@pytest.mark.parametrize(
    ("true", "stated"),
    [
        (0.45, 0.5),
        (0.01, 0.001),  # Hoeffding's bound would need an error of 0.03
        (np.where(np.arange(1000) < 794, 0.479, 0.581), 0.5),  # cancels over the rounds
        (np.resize([0.35, 0.65], (10, 1)), 0.5),  # cancels over the seeds
    ],
)
def test_small_and_cancelling_errors_are_found(true, stated):
    rewards = np.random.default_rng(0).random((10, 1000)) < true
    assert contradiction(MARKS, record(rewards, stated), 1e-6)
