"""What the teams in which each player runs a private copy of one learner have in common."""

import warnings

import numpy as np
import pytest

import agents
import dag_env
from tests.helpers import DATA, actions_played

ROUNDING = ["factored-tsallis-inf", "factored-thompson-restart"]  # rewards, to float32
FACTORED = [*ROUNDING, "factored-thompson"]
CHAIN = dag_env.load_game("0101-chain", players=4, switches=1, period=300)


def play(team, rounds, told=lambda number, seat, reward: reward):
    """Play CHAIN with its first tables. `told` gives a seat's reward, or None to lose it."""
    rng, history = np.random.default_rng(0), []
    for number in range(rounds):
        joint = {}
        for seat, player in team.items():
            joint[seat] = player.act(joint)
        reward = (np.mean(np.diff(list(joint.values())) != 0) + rng.random()) / 2
        for seat, player in team.items():
            if (own := told(number, seat, reward)) is not None:
                player.update(own)
        history.append(list(joint.values()))
    return history


@pytest.mark.parametrize("name", FACTORED)
def test_one_lost_reward_gets_one_warning(name):
    def told(number, seat, reward):
        return None if (number, seat) == (30, "player_2") else reward

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        play(agents.make_team(name, CHAIN), 200)
        assert not caught
        play(agents.make_team(name, CHAIN), 200, told)
    assert ["did not play the action" in str(each.message) for each in caught] == [True]


@pytest.mark.parametrize("name", FACTORED)
def test_seats_from_different_seeds_get_the_warning(name):
    team = {
        seat: agents.make_team(name, CHAIN, seed)[seat] for seed, seat in enumerate(CHAIN.players)
    }
    with pytest.warns(UserWarning, match="Build all seats with the same seed"):
        play(team, 20)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ROUNDING)
def test_copies_agree_whichever_precision_carries_the_reward(name):
    def told(number, seat, reward):
        return np.float32(reward) if seat == "player_2" else reward

    team = agents.make_team(name, CHAIN)
    assert play(team, 300, told) == play(agents.make_team(name, CHAIN), 300)
    first, *others = (player._policy.bandit.state(()) for player in team.values())
    assert all(np.array_equal(first, other) for other in others)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", FACTORED)
def test_a_team_from_the_engine_or_a_file_goes_on_as_in_one_run(name, tmp_path):
    env, whole = dag_env.env(CHAIN, 700), agents.make_team(name, CHAIN, 5)
    agents.play(env, whole, seed=5, rounds=310)
    agents.save_team(whole, tmp_path / "team.npz")
    trained = agents.compare(CHAIN, [name], 310, 2, seed=4).team(name, seed=5)
    first, *others = (
        actions_played(CHAIN, team, 200)
        for team in (whole, trained, agents.load_team(tmp_path / "team.npz"))
    )
    assert all(np.array_equal(first, other) for other in others)


@pytest.mark.parametrize("name", FACTORED)
def test_the_policy_table_shows_what_was_learned(name):
    team = agents.compare("climbing", [name], 5000, 1).team(name, seed=0)
    assert team["leader"].strategy()[0] > 0.9
    assert team["follower"].strategy({"leader": 0})[0] > 0.9
    assert "follower" in str(agents.policy_table("climbing", team, "follower"))


def test_teams_that_were_saved_in_mid_run_go_on_as_they_did():
    team = agents.load_team(DATA / "team-v1-junction-restart.npz")
    found = {}
    for name in ROUNDING:
        own = {seat: team[f"{name} {seat}"] for seat in CHAIN.players}
        found[name] = " ".join("".join(map(str, joint)) for joint in play(own, 8))
    assert found == {
        "factored-tsallis-inf": "1010 0000 0101 1010 0100 1101 1101 1010",
        "factored-thompson-restart": "0101 0101 0101 0101 0001 0101 0100 1101",
    }
