import copy
import pickle

import pytest

import agents
import dag_env
from agents.files import read_archive, write_archive
from dag_env import UsageError
from tests.helpers import DATA, TEAMS, Spy, actions_played


def finish(env, team, pending):
    """End the round in progress, and play on."""
    for name in env.possible_agents[pending:]:
        env.step(team[name].act(env.observe(name)))
    for player in team.values():
        player.update(env.rewards["planner"])
    return agents.play(env, team, reset=False).tolist()


@pytest.mark.parametrize("name", [*TEAMS, "ucb:c=0.3"])
@pytest.mark.parametrize("rounds", [9, 60], ids=["in an opening", "later"])
def test_a_team_saved_mid_round_goes_on_exactly(name, rounds, tmp_path):
    env, team = dag_env.env("taxation", 120), agents.make_team(name, "taxation", seed=5)
    agents.play(env, team, seed=0, rounds=rounds)
    for seat in env.possible_agents[:2]:
        env.step(team[seat].act(env.observe(seat)))
    agents.save_team(team, tmp_path / "team")
    twins = [agents.load_team(tmp_path / "team"), pickle.loads(pickle.dumps(team)), team]
    futures = [finish(copy.deepcopy(env), twin, pending=2) for twin in twins]
    assert futures[0] == futures[1] == futures[2]


def test_a_version_1_team_goes_on_as_it_did_when_it_was_written():
    team = agents.load_team(DATA / "team-v1.npz")
    assert actions_played("taxation", team, 4).tolist() == [
        [5, 0, 2, 2],
        [2, 0, 0, 2],
        [3, 0, 2, 0],
        [7, 1, 0, 2],
    ]


@pytest.mark.filterwarnings("error")
def test_a_team_saved_in_its_opening_goes_on_as_it_did_when_it_was_written():
    team = agents.load_team(DATA / "team-v1-scripted.npz")
    assert actions_played("seven-player", team, 5).tolist() == [
        [0, 1, 0, 1, 0, 0, 0],
        [1, 1, 1, 1, 1, 0, 0],
        [0, 0, 1, 0, 0, 0, 1],
        [1, 1, 0, 1, 1, 1, 1],
        [0, 1, 0, 1, 0, 1, 0],
    ]


def test_mistakes_are_named(tmp_path):
    path, team = tmp_path / "team.npz", agents.make_team("exp3", "climbing")
    agents.save_team(team, path)
    with pytest.raises(UsageError, match="'leader' is not a built-in"):
        agents.save_team(team | {"leader": Spy()}, path)
    header, arrays = read_archive(path)
    write_archive(path, header | {"version": 4}, arrays)
    with pytest.raises(UsageError, match="Upgrade"):
        agents.load_team(path)
    path.write_bytes(pickle.dumps(team))
    with pytest.raises(UsageError, match="damaged"):
        agents.load_team(path)
