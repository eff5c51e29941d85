import copy
import functools
import pickle

import numpy as np
import pettingzoo
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pettingzoo import test as zoo
from pettingzoo.utils.conversions import aec_to_parallel

import dag_env
from dag_env import ObservationReader, UsageError
from dag_env.adapters import MarlEnv
from tests.helpers import run_python, table_games

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:pettingzoo")

MODES = [{}, {"observation": "actions"}, {"observation": "context"}, {"padded": True}]


def started(game="taxation", *actions, **options):
    env = dag_env.env(game, **options)
    env.reset(seed=0)
    for action in actions:
        env.step(action)
    return env


@pytest.mark.parametrize("mode", MODES, ids=str)
@pytest.mark.parametrize("name", dag_env.list_games())
def test_pettingzoos_own_tests(name, mode):
    make = functools.partial(pettingzoo.make, "aec", f"dag_env/{name}-v0", max_cycles=12, **mode)
    zoo.api_test(make(), num_cycles=20)
    zoo.seed_test(make, num_cycles=20)
    zoo.state_test(make(), MarlEnv(make()), num_cycles=20)


def test_pettingzoos_render_test():
    zoo.render_test(functools.partial(dag_env.env, "seven-player"))


@given(table_games(), st.sampled_from(MODES), st.data())
def test_a_non_parent_never_changes_what_a_player_is_given(drawn, mode, data):
    game = drawn[0]
    player = data.draw(st.sampled_from(game.players))
    first, second = started(game, max_cycles=3, **mode), started(game, max_cycles=3, **mode)
    for name in game.players * 3:
        actions = st.integers(0, game.graph.action_counts[name] - 1)
        first.step(action := data.draw(actions))
        second.step(action if name in game.graph.parents[player] else data.draw(actions))
        np.testing.assert_equal(first.observe(player), second.observe(player))
        assert first.infos[player] == second.infos[player] == {}


@given(table_games(), st.sampled_from(MODES), st.data())
def test_a_player_sees_its_parents_actions_of_this_round(drawn, mode, data):
    game = drawn[0]
    env, reader, taken = started(game, **mode), ObservationReader(game.graph), {}
    for name in game.players * 2:
        assert reader.read(name, env.observe(name)) == {
            p: taken[p] for p in game.graph.parents[name]
        }
        taken[name] = data.draw(st.integers(0, game.graph.action_counts[name] - 1))
        env.step(taken[name])


def test_the_encodings():
    env = started("climbing", 1)
    assert env.observe("follower").tolist() == env.state().tolist() == [0, 1, 0, 0, 0, 0, 0, 1]
    assert env.observe("leader").tolist() == [0, 0, 0, 1, 0, 0, 0, 1]
    env.step(0)
    assert env.observe("follower").tolist() == [0, 0, 0, 1, 0, 0, 0, 1]
    env = started("taxation", 7, observation="actions")
    assert [env.observe(p).tolist() for p in env.agents] == [[0], [7], [7, 3], [7, 3, 3]]


def test_last_reports_every_reward_once_and_the_final_one_with_truncation():
    env, reports, moves = started("climbing", max_cycles=2, noise="none"), [], [0, 0, 2, 2]
    for agent in env.agent_iter():
        _, reward, terminated, truncated, _ = env.last()
        reports.append((agent[0], round(reward * 41), terminated, truncated))
        env.step(None if truncated else moves.pop(0))
    expected = [(0, False), (41, False), (35, True)]
    assert reports == [(name, reward, False, end) for reward, end in expected for name in "lf"]
    assert env.observe("follower")[2] == 1


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("name", ["taxation", "seven-player"])
def test_a_copy_made_mid_round_goes_on_alone(name, clone):
    env = started(name, *[1] * 9, padded=True)
    futures = []
    for twin in (clone(env), env):
        futures.append([(twin.step(1), twin.last()[1]) for _ in range(100)])
    assert futures[0] == futures[1]
    assert len(set(futures[0])) > 2


def test_a_seed_fixes_later_episodes_too():
    def episode(env, seed):
        env.reset(seed=seed)
        return [(env.step(0), env.rewards["leader"]) for _ in range(100)]

    env = dag_env.env("needle")
    runs = [[episode(env, seed) for seed in (5, None)] for _ in range(2)]
    assert runs[0] == runs[1]
    assert runs[0][0] != runs[0][1]


@pytest.mark.parametrize("action", [9, -1, 1.0, None, "1", np.array([1, 2])], ids=repr)
def test_a_bad_action_is_refused_and_changes_nothing(action):
    env = started()
    before = pickle.dumps(env)
    with pytest.raises(
        UsageError, match=r"out of range for 'planner'. Give an integer from 0 to 8"
    ):
        env.step(action)
    assert pickle.dumps(env) == before


def test_numpy_actions_are_valid():
    assert started("taxation", np.int8(8), np.array(2)).state()[[8, 12]].tolist() == [1, 1]


def test_other_mistakes_are_named():
    with pytest.raises(UsageError, match=r"Call reset\(\) first"):
        dag_env.env().step(0)
    with pytest.raises(UsageError, match="must step with None"):
        started("climbing", 0, 0, 0, max_cycles=1)
    with pytest.raises(UsageError, match="episode is over"):
        started("climbing", 0, 0, None, None, None, max_cycles=1)
    with pytest.raises(UsageError, match="Did you mean 'worker_1'"):
        started().observe("worker 1")
    with pytest.raises(AssertionError, match="parallel"):
        aec_to_parallel(dag_env.env())


def test_rendering_shows_the_rounds_actions():
    text = started("taxation", 8, 0, render_mode="ansi").render().splitlines()
    assert text[0] == "taxation, round 1"
    assert text[2].split() == ["worker_1", "earn", "5", "<-", "planner"]
    assert "..." in text[3]
    assert "round 1: reward" in started("climbing", 0, 0, render_mode="ansi").render()
    images = [started("climbing", action, render_mode="rgb_array").render() for action in (0, 0, 1)]
    assert (images[0] == images[1]).all()
    assert (images[0] != images[2]).any()


def test_padding_is_masked_and_favours_no_action():
    env = started(padded=True, max_cycles=3000, incomes=[5, 10, 15, 20], workers=1)
    assert env.observation_space("planner") == env.observation_space("worker_1")
    assert env.observe("worker_1")["action_mask"].tolist() == [1] * 4 + [0] * 5
    assert env.observe("worker_1")["observation"][-2:].tolist() == [0, 1]
    earned = [0.0]
    for _ in range(3000):
        env.step(0)
        env.step(4)
        earned.append(env.readings()["income"].item())
    assert np.unique(np.diff(earned), return_counts=True)[1] == pytest.approx([750] * 4, abs=90)


def test_importing_dag_env_loads_nothing_heavy(tmp_path):
    code = (
        "import sys, dag_env.adapters; print({'agents', 'matplotlib', 'torch'} & set(sys.modules))"
    )
    assert run_python(["-c", code], tmp_path) == "set()\n"
