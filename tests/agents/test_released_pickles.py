"""Checkpoints hold pickled games and players, so those of a release keep working."""

import itertools
import json
import pickle

import gymnasium
import numpy as np
import pytest

import agents
import dag_env
from tests.helpers import DATA

FOLDER = DATA / "pickles-0.4"
REWARDS = json.loads((FOLDER / "rewards.json").read_text())


def stored(name, release="0.4"):
    return pickle.loads((DATA / f"pickles-{release}" / f"{name}.pkl").read_bytes())


def paid_by(release, name):
    return json.loads((DATA / f"pickles-{release}" / "episodes.json").read_text())[name]


def go_on(env, turns):
    paid = []
    for turn in range(turns):
        action = (env.rounds_played + turn // 2) % 3
        if isinstance(env, dag_env.BatchEnv):
            env.step([action, (action + 1) % 3])
            paid.append(env.reward)
        else:
            env.step(action)
            paid.append(env.rewards[env.agent_selection])
    return np.array(paid)


def exactly(values):
    return pytest.approx(np.array(values), rel=1e-12, abs=1e-12)


@pytest.mark.parametrize("is_pickled_again", [False, True])
@pytest.mark.parametrize(
    ("release", "name"),
    [
        *itertools.product(["0.3", "0.5"], ["tables", "taxation", "function"]),
        *itertools.product(["0.4", "0.5"], ["adversary"]),
        ("0.5", "jam"),
    ],
)
def test_episodes_go_on_from_the_middle_of_a_round(release, name, is_pickled_again):
    old, expected = stored(f"{name}-episodes", release), paid_by(release, name)
    if is_pickled_again:
        old = pickle.loads(pickle.dumps(old))
    assert go_on(old["env"], 24) == exactly(expected["env"])
    assert go_on(old["batch"], 24) == exactly(expected["batch"])
    action = np.ones(old["joint"].action_space.shape, int)[()]
    assert [old["joint"].step(action)[1] for _ in range(10)] == exactly(expected["joint"])
    for reading, values in expected["readings"].items():
        assert old["env"].readings()[reading] == exactly(values)
    results = agents.compare(old["game"], ["ucb"], 40, 2, workers=1)
    assert results["ucb"].regret[:, -1] == exactly(expected["regret"])


@pytest.mark.parametrize("name", ["one", "two", "taxation"])
def test_a_game_or_an_environment_of_release_0_3_pays_the_same(name):
    def last_reward(game):
        env = dag_env.env(game, 5) if isinstance(game, str | dag_env.Game) else game
        return agents.play(env, dict.fromkeys(env.game.players, 1), 0)[-1]

    expected = {"one": 0.8, "two": 0.4, "taxation": last_reward("taxation")}
    assert last_reward(stored(f"{name}-0.3", "0.3")) == pytest.approx(expected[name])


@pytest.mark.parametrize(
    ("release", "name"),
    [
        *itertools.product(["0.3", "0.5"], ["tsallis-inf", "centralized-ucb"]),
        *itertools.product(["0.5"], ["synchronized-thompson", "factored-thompson", "batched"]),
    ],
)
def test_players_go_on_as_they_did(release, name):
    env = dag_env.batch("climbing", 2, 30) if name == "batched" else dag_env.env("climbing", 30)
    rewards = agents.play(env, stored(name, release), None if name == "batched" else 2)
    assert rewards.tolist() == paid_by(release, name)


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


def test_results_and_sweeps_open_whole():
    pickled = [stored("results", "0.5"), *(own for _, own in stored("sweep", "0.5").points)]
    for old in pickled:
        team = next(iter(old.values()))
        teams = {
            label: ":".join([own["name"], *(f"{k}={v}" for k, v in own["parameters"].items())])
            for label, own in old.definitions.items()
        }
        new = agents.compare(old.game, teams, old.rounds, len(team.seeds))
        assert old.ranking()[0].label == new.ranking()[0].label
        assert old.rows() == new.rows()
    assert str(stored("sweep", "0.5"))


@pytest.mark.parametrize("name", ["batched-mappo", "batched-qmix"])
def test_frozen_deep_learners_play_the_same_policy(name, tmp_path):
    pytest.importorskip("torch")
    expected = json.loads((DATA / "pickles-0.5" / "learners.json").read_text())[name]
    team = stored(name, "0.5")
    agents.save_team(team, tmp_path / "team.npz")
    saved = agents.play(dag_env.env("seven-player", 30), agents.load_team(tmp_path / "team.npz"), 2)
    assert saved.tolist() == expected["rewards"]
    for player, policy in expected["policies"].items():
        table = agents.policy_table("seven-player", team, player)
        np.testing.assert_allclose(table, policy, atol=1e-6)
    assert agents.play(dag_env.env("seven-player", 30), team, 2).tolist() == expected["rewards"]


def test_vector_environments_go_on_and_their_specs_make_new_ones():
    vectors, specs, expected = stored("vectors", "0.5")
    for envs, rewards in zip(vectors, expected, strict=True):
        actions = np.full(envs.action_space.shape, 2)
        assert [envs.step(actions)[1].tolist() for _ in rewards] == rewards
    for spec in specs:
        assert gymnasium.make_vec(spec, 2).reset(seed=0)[0].shape[0] == 2


def test_a_parallel_environment_goes_on_from_the_middle_of_a_round():
    env, turns = stored("marl", "0.5")
    for turn, expected in enumerate(turns):
        if not env.agents:
            env.reset()
        observations, rewards, *_ = env.step(dict.fromkeys(env.agents, turn % 3))
        seen = [own["observation"].tolist() for own in observations.values()]
        assert (seen, exactly(rewards["seat_0"]), env.state().tolist()) == expected
