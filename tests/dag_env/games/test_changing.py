"""`switches`, `period` and `swing`, and the comparator for dynamic regret."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import agents
import dag_env
from dag_env import Game, Term, UsageError, load_game
from dag_env.games import game_parameters
from dag_env.games.serialization import game_from_record, game_to_record
from tests.helpers import PAIR, RELAY, joint_actions, mean_reward, table_games

ROUNDS = np.arange(1, 41)
SWINGS = [2, 4, 7, 11, 18, 28, 45]  # after phases of 1, 1.6, 2.56, ... rounds


def expected_rewards(game, joint):
    state = game.reward.start(0)
    rewards = []
    for round_number in ROUNDS:
        state.pay(round_number, [joint[player] for player in game.players])
        rewards.append(state.payout[1, 0])
    return rewards


def static(game, horizons):
    return game.reward.hindsight(horizons, lambda _: None).totals


@given(
    table_games(most_players=4),
    st.integers(0, 5),
    st.integers(1, 12),
    st.sampled_from([0, 0.3, 1]),
    st.sampled_from(["none", "all"]),
)
def test_changes_and_both_comparators_match_brute_force(drawn, switches, period, swing, observes):
    plain, terms = drawn
    game = load_game(plain, switches=switches, period=period, swing=swing, observes=observes)

    def mean(round_number, joint):
        shift = min((round_number - 1) // period, switches)
        source = {name: (a - shift) % game.graph.action_counts[name] for name, a in joint.items()}
        is_high = sum(start <= round_number for start in SWINGS) % 2 == 0
        return (1 - swing) * mean_reward(terms, round_number, source) + swing * is_high

    joints = joint_actions(game)
    means = np.array([[mean(t, joint) for t in ROUNDS] for joint in joints])
    assert expected_rewards(game, joints[-1]) == pytest.approx(means[-1])
    assert static(game, ROUNDS) == pytest.approx(means.cumsum(axis=1).max(axis=0))
    for copy in (game, game_from_record(game_to_record(game))):
        assert copy.reward.dynamic_hindsight(ROUNDS) == pytest.approx(means.max(axis=0).cumsum())
    changed = ROUNDS[1:][(np.abs(np.diff(means)) > 1e-12).any(axis=0)]
    assert set(changed) <= set(game.reward.change_rounds())


def test_a_switch_moves_the_best_joint_action_of_a_file():
    plain, game = load_game(RELAY), load_game(RELAY, Switches=1)
    for before, after in zip(plain.reward.terms(), game.reward.terms(), strict=True):
        axes = range(len(before.players))
        assert np.array_equal(after.changes[20_001], np.roll(before.means, 1, axes))


@pytest.mark.parametrize("nothing", [{"switches": 0}, {"switches": 0, "period": 5}, {"swing": 0}])
def test_no_change_gives_the_same_game(nothing):
    assert game_to_record(load_game("late-bloomer", **nothing)) == game_to_record(
        load_game("late-bloomer")
    )


def test_the_comparators_agree_while_the_best_joint_action_stays():
    horizons = np.array([1, 7, 10_000, 10**9])
    steady, late = load_game("network"), load_game("late-bloomer")
    assert np.array_equal(steady.reward.dynamic_hindsight(horizons), static(steady, horizons))
    assert np.array_equal(late.reward.dynamic_hindsight(horizons)[:3], static(late, horizons)[:3])
    swinging = load_game("network", swing=0.5)
    assert swinging.reward.dynamic_hindsight(horizons) == pytest.approx(
        static(swinging, horizons), rel=1e-13
    )
    assert swinging.best_joint_action(500).actions == steady.best_joint_action(1).actions


def test_thousands_of_switches_lose_nothing():
    best = load_game("network", players=30).best_joint_action(1).total
    game = load_game("network", players=30, switches=20_000, period=10**6)
    horizons = np.linspace(1, 10**11, 200).astype(int)
    assert game.reward.dynamic_hindsight(horizons) == pytest.approx(best * horizons, rel=1e-11)
    assert len(game.reward.change_rounds()) == 20_000


def test_many_switches_are_stored_briefly_and_rebuilt_exactly():
    game = load_game(load_game("network", switches=500, period=3, swing=0.2), observes="none")
    record = game_to_record(game)
    assert len(str(record)) < len(str(game_to_record(load_game("network", swing=0.2)))) + 100
    rebuilt = game_from_record(record)
    assert game_to_record(rebuilt) == record
    horizons = np.arange(1, 2000)
    assert np.array_equal(static(rebuilt, horizons), static(game, horizons))


def test_only_changes_that_matter_are_listed():
    terms = [
        Term(["leader"], [0, 0, 1], changes={3: [0, 0, 1], 9: [1, 0, 0]}),
        Term(["follower"], [0, 0, 1], changes={5: [0, 1, 0]}, weight=0),
    ]
    assert Game(PAIR, terms).reward.change_rounds().tolist() == [9]


def coin(round_number, actions, rng):
    return rng.random()


def test_the_means_of_a_python_reward_give_the_comparator_also_when_stored():
    game = Game(PAIR, coin, means=Term(["leader"], [0.5, 0, 0], changes={3: [0, 1, 0]}))
    for copy in (game, game_from_record(game_to_record(game))):
        reward = load_game(copy, observes="none").reward
        assert reward.dynamic_hindsight(np.array([2, 4])).tolist() == [1, 3]
        assert reward.change_rounds().tolist() == [3]


def too_wide():
    players = {f"p{i}": {"actions": 2} for i in range(30)}
    return Game(players, [Term(pair, np.eye(2)) for pair in itertools.combinations(players, 2)])


@pytest.mark.parametrize(
    ("make_game", "reason"),
    [
        (lambda: load_game("taxation"), "earlier play"),
        (lambda: Game(PAIR, coin), "Terms as means"),
        (lambda: Game(PAIR, coin, means=lambda t, actions: 0.5), "Terms as means"),
        (too_wide, "too widely"),
    ],
)
def test_an_unknown_comparator_is_refused_with_the_reason(make_game, reason):
    game = make_game()
    for copy in (game, game_from_record(game_to_record(game))):
        with pytest.raises(UsageError, match=reason):
            copy.reward.check_dynamic_hindsight()


@pytest.mark.parametrize(
    ("game", "parameters", "message"),
    [
        ("taxation", {"switches": 2}, "switches changes tables.*'taxation'"),
        (Game(PAIR, coin, means=Term(["leader"], [0, 0, 1])), {"swing": 0.5}, "swing changes"),
        ("climbing", {"period": 5}, "Set switches too"),
        ("climbing", {"switches": -1}, "switches must be a whole number"),
        ("climbing", {"switches": 1, "period": 0}, "period must be a whole number"),
        ("climbing", {"swing": 1.5}, r"swing must lie in \[0, 1\]"),
        ("climbing", {"switches": 10**12, "period": 1}, "above the limit.*switches"),
        ("climbing", {"switchs": 1}, "Did you mean 'switches'"),
    ],
)
def test_mistakes_are_named(game, parameters, message):
    with pytest.raises(UsageError, match=message):
        load_game(game, **parameters)


def test_an_environment_takes_the_parameters():
    env = dag_env.env("climbing", 4, noise="none", switches=1, period=2)
    assert agents.play(env, {"leader": 1, "follower": 1}).tolist() == [37 / 41, 37 / 41, 1, 1]


@pytest.mark.parametrize("name", ["taxation", "climbing"])
@pytest.mark.parametrize("is_built", [False, True])
def test_an_error_lists_only_the_parameters_that_the_game_takes(name, is_built):
    game = load_game(name) if is_built else name
    with pytest.raises(UsageError) as error:
        load_game(game, colour=1)
    listed = game_parameters(game)
    assert ", ".join(listed) in str(error.value)
    assert "observes" in listed
    for key in ("switches", "period", "swing", "jam", "memory"):
        assert (key in listed) == (key in str(error.value)) == (name == "climbing")
