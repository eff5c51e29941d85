"""Checkpoints hold pickled games and players, so those of a release keep working."""

import json
import pickle

import pytest

import agents
import dag_env
from tests.helpers import DATA

FOLDER = DATA / "pickles-0.4"
REWARDS = json.loads((FOLDER / "rewards.json").read_text())


def stored(name):
    return pickle.loads((FOLDER / f"{name}.pkl").read_bytes())


@pytest.mark.parametrize("name", ["tables", "taxation"])
def test_an_environment_and_a_mixed_team_go_on_as_they_did(name):
    rewards = agents.play(stored(f"{name}-env"), stored(f"{name}-team"), reset=False)
    assert rewards.tolist() == REWARDS[name]


@pytest.mark.parametrize(
    ("name", "game"),
    [
        ("tables", dag_env.load_game("seven-player", switches=2, period=40)),
        ("taxation", dag_env.load_game("taxation")),
    ],
)
def test_a_game_pays_as_a_new_one_does(name, game):
    old, new = (
        agents.compare(each, "ucb", 100, 2)["ucb"] for each in (stored(f"{name}-game"), game)
    )
    assert old.reward.tolist() == new.reward.tolist()
    assert old.regret.tolist() == new.regret.tolist()


def test_whole_teams_go_on_as_they_did():
    for name, team in stored("teams").items():
        assert agents.play(dag_env.env("seven-player", 40), team, 2).tolist() == REWARDS[name]


def test_a_batched_team_goes_on_as_it_did():
    rewards = agents.play(dag_env.batch("seven-player", [2, 3], 40), stored("batched-team"))
    assert rewards.tolist() == REWARDS["batched"]
