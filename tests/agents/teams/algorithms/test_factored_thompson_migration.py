"""Players of the first revision of `factored-thompson`, which began with 16 random rounds."""

import pickle

import numpy as np
import pytest

import agents
import dag_env
from agents.teams.algorithms.factored_thompson import posterior, steady
from tests.helpers import DATA, actions_played

pytestmark = pytest.mark.filterwarnings("error")  # a player warns if its parents are out of step


def stored(name):
    return pickle.loads((DATA / "factored-thompson-revision-1.pkl").read_bytes())[name]


def reloaded(team, folder):
    agents.save_team(team, folder / "team.npz")
    return agents.load_team(folder / "team.npz")


def rounds_learned(team):
    """Return how many rounds the private copies have learned from, if they are all equal."""
    first, *others = (player._policy.bandit for player in team.values())
    assert all(np.array_equal(first.state(()), other.state(())) for other in others)
    return steady.split_state.py_func(first.state(()), first.parameters)[1][posterior.ROUNDS, 0]


def test_a_team_saved_in_its_random_rounds_learns_in_step(tmp_path):
    team = agents.load_team(DATA / "team-v1-factored-opening.npz")
    twins = [reloaded(team, tmp_path), pickle.loads(pickle.dumps(team))]
    actions = actions_played("seven-player", team, 600)
    assert rounds_learned(team) == 5 + 600 - 16
    assert all(np.array_equal(actions_played("seven-player", t, 600), actions) for t in twins)

    game = dag_env.load_game("seven-player", noise="none")
    best = game.best_joint_action(1).total
    assert agents.play(dag_env.env(game, 100), team).mean() > 0.95 * best


def test_a_team_pickled_in_the_middle_of_a_random_round_learns_only_from_later_ones():
    env, team = stored("mid-round")
    for seat in env.possible_agents[3:]:
        env.step(team[seat].act(env.observe(seat)))
    for seat, player in team.items():
        player.update(env.rewards[seat])
    agents.play(env, team, reset=False)
    assert rounds_learned(team) == 40 - 16


def test_a_team_that_had_been_reseeded_keeps_what_it_had_learned():
    team = stored("reseeded")
    assert rounds_learned(team) == 300 - 16
    actions_played("seven-player", team, 50)
    assert rounds_learned(team) == 300 - 16 + 50 - 16


def test_the_seeds_of_a_team_that_had_not_played_are_independent():
    team = stored("new")
    rewards = agents.play(
        dag_env.batch(dag_env.load_game("seven-player", noise="none"), 4, 40), team
    )
    assert len(np.unique(rewards, axis=0)) == 4
    assert rounds_learned(team) == 40 - 16


def test_a_batched_team_and_a_single_player_go_on_as_they_did():
    expected, (game, alone) = stored("next rewards"), stored("alone")
    rewards = agents.play(dag_env.batch("seven-player", 4, 30), stored("batched"))
    assert rewards.tolist() == expected["batched"]
    assert agents.play(dag_env.env(game, 30), alone, 1).tolist() == expected["alone"]


def test_a_team_of_release_0_4_can_be_reseeded_and_saved_again(tmp_path):
    team = pickle.loads((DATA / "pickles-0.4" / "teams.pkl").read_bytes())["factored-thompson"]
    for seed in (1, 2):
        twin = reloaded(team, tmp_path)
        expected = actions_played("seven-player", team, 30)
        np.testing.assert_array_equal(actions_played("seven-player", twin, 30), expected)
        for player in team.values():
            player.reseed(seed)
