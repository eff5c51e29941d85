"""PettingZoo's wrappers may end an episode early, or go on into another."""

import io
import sys

import pytest
from pettingzoo.utils.wrappers import MultiEpisodeEnv, TerminateIllegalWrapper

import agents
import dag_env
from dag_env import Game, Term
from dag_env.adapters import JointActionEnv, SingleSeatEnv
from tests.helpers import RELAY, Spy

BEST = {"first": 2, "second": 1, "third": 1}


def strict():
    return TerminateIllegalWrapper(dag_env.env(RELAY, 9, padded=True), illegal_reward=-1)


def illegal_in_round(number):
    moves = iter([2] * (number - 1) + [3])
    return lambda observation: next(moves)


def steps(env, action):
    env.reset(seed=0)
    outcomes = [env.step(action)[1:4]]
    while not any(outcomes[-1][1:]):
        outcomes.append(env.step(action)[1:4])
    return outcomes


def test_play_stops_at_an_illegal_move_and_pays_only_those_who_acted():
    env, spy = strict(), Spy(1)
    rewards = agents.play(env, BEST | {"first": illegal_in_round(3), "third": spy})
    assert rewards.tolist() == [1, 1, -1]
    assert (spy.rewards, len(spy.seen), env.agents) == ([1, 1], 2, [])


def test_a_seat_is_terminated_by_its_own_illegal_move_or_a_teammates():
    assert steps(SingleSeatEnv(strict(), "first", BEST), 3) == [(-1, True, True)]
    assert steps(SingleSeatEnv(strict(), "second", BEST | {"third": 3}), 1) == [(0, True, True)]
    assert steps(SingleSeatEnv(strict(), "second", BEST | {"first": 3}), 1) == [(0, True, True)]
    late = SingleSeatEnv(strict(), "third", BEST | {"first": illegal_in_round(3)})
    assert steps(late, 1) == [(1, False, False), (1, True, True)]


def test_play_and_the_views_go_on_through_several_episodes():
    def thrice():
        return MultiEpisodeEnv(dag_env.env(RELAY, 2), 3)

    expected = [(1, False, False)] * 5 + [(1, False, True)]
    assert agents.play(thrice(), BEST).tolist() == [1] * 6
    assert steps(SingleSeatEnv(thrice(), "second", BEST), 1) == expected
    assert steps(JointActionEnv(thrice()), [2, 1, 1]) == expected


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_a_narrow_console_is_shown_escapes(encoding, monkeypatch):
    game = Game({"追": {"actions": ["да"]}}, [Term(["追"], [1])])
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(shown := io.BytesIO(), encoding))
    assert agents.play(dag_env.env(game, 1, render_mode="human"), {"追": 0}).tolist() == [1]
    sys.stdout.flush()
    assert rb"\u8ffd  \u0434\u0430" in shown.getvalue()
