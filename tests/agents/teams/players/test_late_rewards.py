"""Rewards that come late, out of order or never, to players that are given `round_number`."""

import pickle
from collections import defaultdict

import numpy as np
import pytest

import agents
import dag_env
from dag_env import UsageError
from tests.helpers import DATA, PAIR, TEAMS
from tests.helpers.references import by_bracketing

IN_STEP = ("centralized", "synchronized", "certified", "optimistic", "factored")
OVERLAPPING = [name for name in TEAMS if not name.startswith(IN_STEP)]
PAYOFFS = np.array([[0.1, 0.3, 0.2], [0.2, 0.1, 0.9], [0.4, 0.3, 0.1]])


def play(team, numbers, delay, owed=None):
    """Play some rounds, whose rewards come `delay` rounds late. None leaves out the numbers."""
    owed, history = {} if owed is None else owed, []
    for number in numbers:
        keywords = {} if delay is None else {"round_number": number}
        first = team["leader"].act({}, **keywords)
        history.append((first, team["follower"].act({"leader": first}, **keywords)))
        owed[number] = PAYOFFS[history[-1]]
        if (due := number - (delay or 0)) in owed:
            reward = owed.pop(due)
            for player in team.values():
                player.update(reward, **keywords and {"round_number": due})
    return history


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", TEAMS)
def test_numbers_change_nothing_while_rewards_are_prompt(name):
    numbered, plain = (play(agents.make_team(name, PAIR), range(90), delay) for delay in (0, None))
    assert numbered == plain


def test_a_late_reward_goes_to_its_own_context_action_and_probability():
    player, rng = agents.make_team("tsallis-inf", PAIR)["follower"], np.random.default_rng(0)
    losses, visits, waiting = defaultdict(lambda: np.zeros(3)), defaultdict(int), {}
    for number in rng.permutation(300).tolist():
        context = int(rng.integers(3))
        expected = by_bracketing(losses[context], visits[context] + 1)
        assert player.strategy({"leader": context}) == pytest.approx(expected, abs=1e-9)
        action = player.act({"leader": context}, round_number=number)
        waiting[number] = context, action, expected[action]
        for due in [due for due in rng.permutation(list(waiting)) if rng.random() < 0.1]:
            context, action, probability = waiting.pop(due)
            if rng.random() < 0.8:  # the others never come
                player.update(reward := rng.random(), round_number=due)
                losses[context][action] += (1 - reward) / probability
                visits[context] += 1


def test_thompson_sampling_flips_a_coin_for_each_late_reward():
    player = agents.make_team("thompson", {"solo": {"actions": 1}})["solo"]
    for number in range(400):
        player.act({}, round_number=number)
    for number in range(400):
        player.update(0.5, round_number=number)
    _, successes, failures = player._policy.bandit.state(())[:, 0]
    assert successes + failures == 400
    assert abs(successes - 200) < 30


@pytest.mark.parametrize("name", ["tsallis-inf", "exp3", "ucb", "thompson", "discounted-ucb"])
def test_a_delay_costs_little(name):
    history = play(agents.make_team(name, PAIR), range(3000), delay=3)
    assert np.mean([PAYOFFS[joint] for joint in history[-500:]]) > 0.8


@pytest.mark.parametrize("name", TEAMS)
def test_only_players_with_their_own_bandits_let_rounds_overlap(name):
    team = agents.make_team(name, PAIR)
    if name in OVERLAPPING:
        assert len(play(team, range(5), delay=2)) == 5
        return
    play(team, [1], delay=1)
    before = pickle.dumps(team)
    for player in team.values():
        with pytest.raises(UsageError, match=r"reward of round 1.*contextual.*independent"):
            player.act({"leader": 0}, round_number=2)
    assert pickle.dumps(team) == before


def test_mistakes_are_named_and_lose_nothing():
    player = agents.make_team("exp3", PAIR)["follower"]
    for number in (1, 2):
        player.act({"leader": 0}, round_number=number)
    player.update(0.5, round_number=1)
    before = pickle.dumps(player)
    for method, argument, number, message in [
        (player.act, {"leader": 0}, 1, "already acted in round 1"),
        (player.act, {"leader": 0}, 2, "already acted in round 2"),
        (player.act, {"leader": 7}, 3, "not an action"),
        (player.act, {"leader": 0}, 2.5, "round_number must be a whole number"),
        (player.update, 0.5, 1, "already has the reward of round 1"),
        (player.update, 0.5, 3, "no record of round 3"),
        (player.update, 1.5, 2, r"in \[0, 1\]"),
        (player.update, 0.5, None, r"Give it to update\(\) too"),
    ]:
        with pytest.raises(UsageError, match=message):
            method(argument, round_number=number)
    assert pickle.dumps(player) == before


def test_a_late_reward_leaves_an_unnumbered_round_as_it_was():
    mixed, numbered = (agents.make_team("exp3", PAIR, seed=1)["leader"] for _ in range(2))
    for player, second in [(mixed, None), (numbered, 2)]:
        assert player.act({}, round_number=1) != player.act({}, round_number=second)
        player.update(0.2, round_number=1)
        player.update(0.7, round_number=second)
    assert mixed.strategy().tolist() == numbered.strategy().tolist()


def test_only_the_latest_rounds_are_remembered():
    player = agents.make_team("ucb", PAIR)["leader"]
    for number in range(10_001):
        player.act({}, round_number=number)
    player.update(1.0, round_number=1)
    with pytest.raises(UsageError, match=r"no record of round 0.*latest 10,000"):
        player.update(1.0, round_number=0)


@pytest.mark.parametrize("name", ["tsallis-inf", "thompson", "centralized", "factored-thompson"])
def test_waiting_rounds_are_saved(name, tmp_path):
    team, owed, delay = agents.make_team(name, PAIR), {}, 4 if name in OVERLAPPING else 0
    play(team, range(30), delay, owed)
    team["follower"].act({"leader": team["leader"].act({}, round_number=99)}, round_number=99)
    agents.save_team(team, tmp_path / "team.npz")
    futures = []
    for each in (team, agents.load_team(tmp_path / "team.npz")):
        for player in each.values():
            player.update(0.3, round_number=99)
        futures.append(play(each, range(30, 90), delay, dict(owed)))
    assert futures[0] == futures[1]


def test_a_player_that_has_fallen_back_is_saved_with_its_waiting_round(tmp_path):
    player = agents.make_team("synchronized", "climbing")["follower"]
    with pytest.warns(UserWarning, match="does not follow"):
        agents.play(dag_env.env("climbing", 80), {"leader": 0, "follower": player})
    player.act({"leader": 0}, round_number=81)
    agents.save_team({"follower": player}, tmp_path / "team.npz")
    loaded = agents.load_team(tmp_path / "team.npz")["follower"]
    for each in (player, loaded):
        each.update(0.1, round_number=81)
    assert loaded.strategy([0]).tolist() == player.strategy([0]).tolist()


def test_a_file_of_version_2_goes_on_as_it_did_when_it_was_written():
    owed = {7: 0.1, 8: 0.9, 9: 0.4}
    history = play(agents.load_team(DATA / "team-v2.npz"), range(10, 20), 3, owed)
    assert (
        " ".join(f"{first}{second}" for first, second in history) == "10 11 10 00 11 12 00 11 21 02"
    )
