import copy
import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import dag_env
from dag_env import Game, Streams, Term, UsageError
from tests.helpers import PAIR, table_games

MODES = [{}, {"observation": "actions"}, {"observation": "context"}, {"padded": True}]
SEEDS = [5, 0, 2**64, 5, *range(10, 17)]


def own(values, index):
    return {k: v[index] for k, v in values.items()} if isinstance(values, dict) else values[index]


def assert_copies_are_environments(game, mode):
    batch = dag_env.batch(game, SEEDS, 4, render_mode="ansi", **mode)
    envs = {i: dag_env.env(game, 4, render_mode="ansi", **mode) for i in (0, 2, len(SEEDS) - 1)}
    rng = np.random.default_rng(0)
    for episode in range(2):
        batch.reset()
        for index, env in envs.items():
            env.reset(seed=None if episode else SEEDS[index])
        while not batch.truncated:
            player = batch.agent_selection
            batch.step(actions := rng.integers(batch.action_space(player).n, size=len(SEEDS)))
            for index, env in envs.items():
                env.step(actions[index])
                for name in env.possible_agents:
                    np.testing.assert_equal(
                        seen := own(batch.observe(name), index), env.observe(name)
                    )
                    assert batch.observation_space(name).contains(seen)
                np.testing.assert_equal(batch.state()[index], env.state())
                np.testing.assert_equal(own(batch.readings(), index), env.readings())
                assert batch.render(index) == env.render()
                assert batch.truncated == env.truncations[player]
                if player == env.possible_agents[-1]:
                    assert batch.reward[index] == env.rewards[player]
            batch = pickle.loads(pickle.dumps(batch)) if batch.rounds_played == 2 else batch


def moody(round_number, actions, rng, history):
    return rng.random() * (not history or history[-1] != actions)


@pytest.mark.parametrize("mode", MODES, ids=str)
@pytest.mark.parametrize("game", ["taxation", "needle", Game(PAIR, moody)], ids=str)
def test_each_copy_is_the_environment_under_its_seed(game, mode):
    assert_copies_are_environments(game, mode)


@given(table_games(4), st.sampled_from(MODES))
def test_it_is_on_any_game(drawn, mode):
    assert_copies_are_environments(drawn[0], mode)


def test_a_context_numbers_the_parents_actions_with_the_first_slowest():
    batch = dag_env.batch("taxation", 2, observation="context")
    batch.reset()
    assert batch.observe("planner").tolist() == [0, 0]
    for actions in ([8, 1], [0, 2], [1, 1]):
        batch.step(actions)
    contexts = np.ravel_multi_index([[8, 1], [0, 2], [1, 1]], (9, 3, 3))
    assert batch.observe("worker_3").tolist() == contexts.tolist()
    assert batch.observation_space("worker_3").n == 81
    reader = dag_env.ObservationReader(batch.game.graph)
    assert reader.read("worker_3", contexts[0]) == {"planner": 8, "worker_1": 0, "worker_2": 1}


@pytest.mark.parametrize("build", [dag_env.env, dag_env.batch])
def test_too_many_contexts_are_refused(build):
    with pytest.raises(UsageError, match=r"too many .* observation='actions'"):
        build("taxation", workers=39, observation="context")
    build("taxation", workers=38, observation="context")


@pytest.mark.parametrize(
    ("actions", "message"),
    [
        ([0, 1], r"'follower' have the shape \(2,\).*\(3,\)"),
        (1, r"'follower' have the shape \(\)"),
        (np.zeros((3, 1), int), r"'follower' have the shape \(3, 1\)"),
        (np.array([0, 1.5, 0]), r"copy 0: The action 0.0 .* 'follower'"),
        (np.ones(3), r"copy 0: The action 1.0 .* 'follower'"),
        ([0, 0, 1.0], r"copy 2: The action 1.0 .* 'follower'"),
        ([0, None, 1], r"copy 1: The action None .* 'follower'"),
        (np.array([0, 0, 3]), r"copy 2: The action 3 .* 'follower'"),
        (np.array([0, -1, 3], np.int8), r"copy 1: The action -1 .* 'follower'"),
        ([0, 2, 1], r"Copy 1: In round 1.*must be a number in \[0, 1\]"),
    ],
)
def test_a_bad_step_is_named_and_changes_nothing(actions, message):
    def reward(round_number, actions, rng, history):
        return rng.random() / (1 + len(history)) + (actions["follower"] == 2)

    batch = dag_env.batch(Game(PAIR, reward), 3)
    batch.reset()
    batch.step([0, 1, 2])
    untouched = copy.deepcopy(batch)
    with pytest.raises(UsageError, match=message):
        batch.step(actions)
    np.testing.assert_equal(batch.state(), untouched.state())
    for each in (batch, untouched):
        each.step([1, 1, 1])
    assert (batch.reward.tolist(), batch.rounds_played) == (untouched.reward.tolist(), 1)


def test_a_rewards_memory_stays_within_its_copy():
    calls = []

    def tiring(round_number, actions, rng):
        calls.append(round_number)
        return 1 / len(calls)

    batch = dag_env.batch(Game({"a": {"actions": 1}}, tiring), 3, max_cycles=2)
    with pytest.raises(UsageError, match="not begun"):
        batch.step([0] * 3)
    batch.reset()
    for _ in range(2):
        batch.step([0] * 3)
    assert batch.reward.tolist() == [0.5] * 3
    with pytest.raises(UsageError, match="episode is over"):
        batch.step([0] * 3)


def test_memory_is_flat_in_rounds_and_linear_in_copies():
    def peak(copies, rounds):
        tracemalloc.start()
        batch = dag_env.batch(Game({"a": {"actions": 2}}, Term(["a"], [0, 1])), copies, rounds)
        batch.reset()
        while not batch.truncated:
            batch.step(np.ones(copies, int))
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(1, 1)
    assert peak(500, 2000) < 1.1 * peak(500, 20)
    assert peak(5000, 20) < 11 * peak(500, 20)


def draws(streams):
    ones = np.ones((len(streams), 2))
    return [
        streams.random(),
        streams.integers(2, 9, size=(2, 3)),
        streams.choice([1, 0, 3]),
        streams.normal(ones, 2),
        streams.beta(2 * ones, 5),
    ]


def test_a_seeds_draws_do_not_depend_on_its_block():
    together, alone = draws(Streams(range(20), "a")), draws(Streams([13], "a"))
    np.testing.assert_equal([each[13] for each in together], [each[0] for each in alone])
    assert Streams([13], "b").random() != alone[0]


def test_axis_0_of_a_parameter_is_the_seed():
    counts = np.array([1, 10**6, 10**6])
    for drawn in (
        Streams(3, "a").integers(counts, size=3),
        Streams(3, "a").integers(np.tile(counts[:, None], 3)),
    ):
        assert drawn[0].tolist() == [0, 0, 0]
        assert len(set(drawn[1:].ravel())) == 6


def test_draws_have_their_distributions():
    uniform, whole, chosen, normal, beta = draws(Streams(4000, "a"))
    for sample, law in [
        (uniform, stats.uniform),
        (normal, stats.norm(1, 2)),
        (beta, stats.beta(2, 5)),
    ]:
        assert stats.kstest(sample.ravel(), law.cdf).pvalue > 0.001
    assert stats.chisquare(np.bincount(whole.ravel() - 2, minlength=7)).pvalue > 0.001
    assert 1 not in chosen
    assert stats.binomtest(int((chosen == 0).sum()), 4000, 0.25).pvalue > 0.001
    assert abs(np.corrcoef(*normal.T)[0, 1]) < 0.06


@pytest.mark.parametrize(
    "draw",
    [
        lambda s: s.integers(0),
        lambda s: s.integers(2.5),
        lambda s: s.beta(np.ones(3), 1),
        lambda s: s.choice(3),
        lambda s: s.choice([[1, np.nan], [1, 1]]),
        lambda s: s.choice([[0, 0], [1, 1]]),
    ],
)
def test_an_impossible_draw_is_refused(draw):
    with pytest.raises(UsageError):
        draw(Streams(2, "a"))
