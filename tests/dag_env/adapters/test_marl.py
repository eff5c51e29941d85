import numpy as np
import pettingzoo
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pettingzoo.test import parallel_api_test, parallel_seed_test

import agents
import dag_env
from dag_env import UsageError
from dag_env.adapters import MarlEnv
from tests.helpers import RELAY, table_games


def one_round(env, joint, seed=None):
    """Return what each step shows, from the reset on, and the last step."""
    shown = [env.reset(seed=seed)]
    for action in joint:
        step = env.step(dict.fromkeys(env.agents, action))
        shown.append((step[0], step[4]))
    return shown, step


@pytest.mark.parametrize("name", dag_env.list_games())
def test_it_passes_pettingzoos_tests(name):
    parallel_api_test(pettingzoo.make("parallel", f"dag_env/{name}-v0"), num_cycles=30)
    parallel_seed_test(lambda: pettingzoo.make("parallel", "dag_env/game-v0", game=name), 30)


@given(table_games(), st.data())
def test_a_non_parents_action_never_reaches_a_seat(drawn, data):
    graph, env = drawn[0].graph, MarlEnv(drawn[0])
    joint, other = (
        [data.draw(st.integers(0, count - 1)) for count in graph.sizes(graph.players)]
        for _ in range(2)
    )
    for seat, player in env.players.items():
        known = {player, *graph.parents[player]}
        mixed = [
            a if p in known else b for p, a, b in zip(graph.players, joint, other, strict=True)
        ]
        np.testing.assert_equal(
            *(
                [(seen[seat], infos[seat]) for seen, infos in one_round(env, each)[0]]
                for each in (joint, mixed)
            )
        )


def test_a_seat_sees_the_turn_and_its_own_action_and_is_masked_when_idle():
    env = MarlEnv(RELAY)
    shown, (_, rewards, terminations, truncations, _) = one_round(env, [1, 3, 1])
    second = [seen["seat_1"] for seen, _ in shown]
    # Blocks of 4, 5 and 3 for the players, then 3 for the turn and 3 for the seat.
    assert [np.flatnonzero(seen["observation"]).tolist() for seen in second] == [
        [3, 8, 11, 12, 16],
        [1, 8, 11, 13, 16],
        [1, 7, 11, 14, 16],
        [1, 7, 11, 16],
    ]
    assert [seen["action_mask"].sum() for seen in second] == [1, 4, 1, 1]
    assert all(env.observation_space("seat_1").contains(seen) for seen in second)
    assert np.flatnonzero(env.state()).tolist() == [1, 7, 10]
    assert rewards == pytest.approx(dict.fromkeys(env.possible_agents, 2.3 / 3))
    assert (set(terminations.values()), set(truncations.values()), env.agents) == (
        {True},
        {False},
        [],
    )
    with pytest.raises(UsageError, match=r"reset\(\)"):
        env.step({"seat_0": 0})


@pytest.mark.parametrize(("game", "joint"), [("taxation", [7, 0, 1, 2]), ("late-bloomer", [1, 0])])
def test_the_games_history_runs_on_through_resets(game, joint):
    env = MarlEnv(game)
    expected = agents.play(
        dag_env.env(game, 1100), dict(zip(env.game.players, joint, strict=True)), 3
    )
    found = []
    for number in range(1100):
        found.append(one_round(env, joint, None if number else 3)[1][1]["seat_0"])
        env.reset()
        env.step({"seat_0": 0})  # a round that is abandoned
    assert found == expected.tolist()
    assert one_round(env, joint, seed=3)[1][1]["seat_0"] == expected[0]
