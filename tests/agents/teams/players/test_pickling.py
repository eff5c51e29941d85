"""A pickled or copied team goes on exactly, and its seats share what they shared before."""

import copy
import dataclasses
import pickle
import warnings

import numpy as np
import pytest

import agents
import dag_env
from agents.rules import RULES, register_rule
from agents.teams.players.single import unbatched_players
from tests.helpers import TEAMS

GAME = dag_env.load_game("climbing")
FORMS = [name for name in TEAMS if name.endswith(("tsallis-inf", "thompson", "restart"))]


def pickled(value):
    return pickle.loads(pickle.dumps(value))


def finish_round_and_episode(env, team):
    env.step(team["follower"].act(env.observe("follower")))
    for player in team.values():
        player.update(env.reward)
    return agents.play(env, team, reset=False).tolist()


@pytest.mark.parametrize("name", FORMS)
def test_a_batched_team_goes_on_from_the_middle_of_a_round(name):
    env, team = dag_env.batch(GAME, 3, 150), agents.make_team(name, GAME, seeds=3)
    agents.play(env, team, rounds=100)
    env.step(team["leader"].act(env.observe("leader")))
    twins = [pickled((env, team)), copy.deepcopy((env, team))]
    expected = finish_round_and_episode(env, team)
    assert [finish_round_and_episode(*twin) for twin in twins] == [expected] * 2


def test_lanes_keep_their_own_contexts_among_very_many():
    game = dag_env.load_game("taxation", workers=7)
    env, team = dag_env.batch(game, 4, 400), agents.make_team("ucb", game, seeds=4)
    agents.play(env, team, rounds=200)
    twin = pickled((env, team))
    assert np.array_equal(agents.play(*twin, reset=False), agents.play(env, team, reset=False))


def test_lanes_that_have_fallen_back_stay_so():
    team = agents.make_team("synchronized", GAME, seeds=2)
    env = dag_env.batch(GAME, 2, 200)
    agents.play(env, team, rounds=100)
    with pytest.warns(UserWarning, match="does not follow"):
        agents.play(env, team | {"leader": lambda _: np.array([2, 1])}, rounds=20, reset=False)
    twin = pickled((env, team))
    with warnings.catch_warnings(action="error"):
        assert np.array_equal(agents.play(*twin, reset=False), agents.play(env, team, reset=False))


@pytest.mark.parametrize("clone", [pickled, copy.deepcopy])
def test_only_the_seats_of_one_centralized_team_share_a_bandit(clone):
    team = agents.make_team("centralized-ucb", GAME)
    first, second = clone([team, copy.deepcopy(team)])
    agents.play(dag_env.env(GAME, 50), {"leader": first["leader"], "follower": 0}, seed=0)
    assert first["follower"].strategy().max() > 0.4
    assert second["follower"].strategy() == pytest.approx([1 / 3] * 3)


def test_numbered_rounds_survive():
    player = agents.make_team("exp3", GAME)["follower"]
    for number in range(3):
        player.act([1], round_number=number)
    player.update(0.5, round_number=1)
    twin = pickled(player)
    for each in (player, twin):
        each.update(0.0, round_number=0)
    assert twin.strategy([1]).tolist() == player.strategy([1]).tolist()
    with pytest.raises(dag_env.UsageError, match="already has the reward of round 1"):
        twin.update(0.5, round_number=1)


def test_a_users_rule_needs_no_registration_to_load():
    register_rule(dataclasses.replace(RULES["exp3"], name="mine"))
    try:
        team = agents.make_team("centralized-mine", GAME)
        agents.play(dag_env.env(GAME, 20), team, seed=0)
        content = pickle.dumps(team)
    finally:
        del RULES["mine"]
    first, second = (
        agents.play(dag_env.env(GAME, 20), each, seed=1) for each in (team, pickle.loads(content))
    )
    assert first.tolist() == second.tolist()


@pytest.mark.filterwarnings("ignore:.*(does not follow|did not play)")
@pytest.mark.parametrize("name", FORMS)
@pytest.mark.parametrize("others", [{}, {"leader": 2}], ids=["whole", "mixed"])
def test_one_seed_of_a_batched_team_goes_on_as_if_it_had_played_alone(name, others):
    batched, alone = agents.make_team(name, GAME, seeds=[3, 7]), agents.make_team(name, GAME, 7)
    agents.play(dag_env.batch(GAME, [3, 7], 150), batched | others)
    agents.play(dag_env.env(GAME, 150), alone | others, seed=7)
    first, second = (
        agents.play(dag_env.env(GAME, 50), team | others, seed=0)
        for team in (unbatched_players(batched, 1), alone)
    )
    assert first.tolist() == second.tolist()
