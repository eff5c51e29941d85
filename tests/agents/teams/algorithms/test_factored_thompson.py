import copy
import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import agents
import dag_env
from agents.teams.algorithms.factored_thompson import model, posterior, steady
from agents.teams.algorithms.factored_thompson.posterior import solve_upper
from agents.teams.structure import Structure
from dag_env import Game, Term, UsageError
from dag_env.compute.rng import standard_normal, stream_keys
from tests.helpers import DATA, actions_played, table_games
from tests.helpers.references import model_of

NAME = "factored-thompson"


@given(table_games(), st.integers(0, 999))
def test_the_posterior_is_numpys_dense_solution(drawn, seed):
    game, rng, lanes = drawn[0], np.random.default_rng(seed), 3
    layout, features = model_of(game)
    size, sizes = int(layout[model.FEATURES]), game.graph.sizes(game.players)
    prior = np.diag([4 * layout[model.TABLES]] * (size - 1) + [4])
    state = np.zeros((posterior.posterior_rows(size), lanes))
    rows, targets, noise = [[] for _ in range(lanes)], [], np.full(lanes, 0.25)
    for _ in range(3):
        for rounds in rng.integers(1, 4, size=10).tolist():
            joint, y = (
                rng.integers(sizes, size=(lanes, len(sizes))),
                rng.random((rounds, lanes)) - 0.5,
            )
            targets += list(y)
            for lane, own in enumerate(y.T):
                selected, held = np.zeros(size), np.array([rounds, own.sum(), own @ own])
                posterior.select_features(layout, joint[lane].astype(float), selected)
                posterior.add_rounds(state, layout, lane, selected, held)
                rows[lane] += [features(joint[lane])] * rounds
        for lane in range(lanes):
            posterior.refresh(state, layout, lane, np.zeros(size * (size + 1)))
        _, mean, _, factor = posterior.posterior_arrays.py_func(state, layout)
        z = rng.normal(size=(size, lanes))
        solve_upper(factor, deviation := z.copy())
        for lane in range(lanes):
            x, y = np.array(rows[lane]), np.array(targets)[:, lane]
            precision = x.T @ x / noise[lane] + prior
            expected = np.linalg.solve(precision, x.T @ y / noise[lane])
            np.testing.assert_allclose(mean[:, lane], expected, atol=1e-10)
            upper = np.linalg.cholesky(precision).T
            np.testing.assert_allclose(
                deviation[:, lane], np.linalg.solve(upper, z[:, lane]), atol=1e-10
            )
            dimension = size - np.trace(prior @ np.linalg.inv(precision))
            noise[lane] = (((y - x @ expected) ** 2).sum() + 0.25) / (len(y) - dimension + 1)
        np.testing.assert_allclose(state[posterior.NOISE], noise, rtol=1e-9)


@given(table_games(most_players=6), st.sampled_from([1, 1000]), st.integers(0, 999))
def test_the_chosen_joint_action_is_the_best_by_brute_force(drawn, max_cells, seed):
    game = drawn[0]
    layout, features = model_of(game, max_cells)
    values = np.random.default_rng(seed).normal(size=int(layout[model.ALL_CELLS]))
    theta, joint = values[: int(layout[model.FEATURES])].copy(), np.full(len(game.players), 7.0)
    model.maximize(layout, values, joint)
    everything = itertools.product(*map(range, game.graph.sizes(game.players)))
    best = max(features(other) @ theta for other in everything)
    assert features(joint.astype(int)) @ theta == pytest.approx(best, abs=1e-12)


def test_a_player_learns_from_exactly_the_rounds_played():
    game = dag_env.load_game("0101-chain", players=4)
    team, (layout, features) = agents.make_team(NAME, game), model_of(game)
    turns = list(agents.collect(dag_env.env(game, 2500), team, seed=0))
    x = np.array([features(joint) for joint in np.reshape([t.action for t in turns], (-1, 4))])
    y = np.array([turn.reward for turn in turns[::4]]) - 0.5
    _, state = steady.split_state.py_func(team["player_3"]._policy.bandit.state(()), layout)
    rounds = int(state[posterior.ROUNDS, 0])
    assert 2500 - 3 < rounds <= 2500  # the last decision may still be held
    x, y = x[:rounds], y[:rounds]
    targets, _, gram, _ = posterior.posterior_arrays.py_func(state, layout)
    np.testing.assert_allclose(targets[:, 0], x.T @ y)
    np.testing.assert_array_equal(gram[:, 0], (x.T @ x)[np.tril_indices(x.shape[1])])
    assert state[posterior.SQUARES, 0] == pytest.approx(y @ y)


def test_the_normal_draws_are_normal():
    draws = [standard_normal(key) for key in stream_keys(range(5000), "test")]
    assert stats.kstest(draws, "norm").pvalue > 0.01


def test_a_large_scope_becomes_pairs_with_its_first_player():
    structure = Structure.of(dag_env.load_game("taxation"))
    assert model.model_tables(structure, 243) == [(0, 1, 2, 3)]
    assert model.model_tables(structure, 242) == [(0, 1), (0, 2), (0, 3)]
    assert model.model_tables(Structure.of(dag_env.load_game("needle")), 1) == [(0, 1)]


def test_seats_that_are_built_apart_coordinate_without_edges():
    means = np.eye(4) * [0.6, 0.7, 0.95, 0.5]
    players = {name: {"actions": 4} for name in "abc"}
    game = Game(
        players, [Term(list(pair), means, noise="bernoulli") for pair in ("ab", "bc", "ac")]
    )
    team = {name: agents.make_team(NAME, game, seed=1)[name] for name in "abc"}
    assert (actions_played(game, team, 1500)[-300:] == 2).all(axis=1).mean() > 0.95


def test_it_adapts_to_a_foreign_teammate():
    game = dag_env.load_game("climbing")
    with pytest.warns(UserWarning, match="'leader' did not play"):
        actions = actions_played(game, agents.make_team(NAME, game) | {"leader": 2}, 1500)
    assert (actions[-300:, 1] == 2).mean() > 0.8  # the best reply to that leader


def test_copies_stay_equal_through_repeated_turns_and_reseeding():
    game = dag_env.load_game("0101-chain", players=3)
    team = agents.make_team(NAME, game)
    for rounds in (5, 16, 41, 1203):
        agents.play(dag_env.env(game, rounds), team, seed=rounds)
        team["player_1"].act([0])  # a round that is abandoned
        for player in team.values():
            player.reseed(rounds)
    agents.play(dag_env.env(game, 50), team, seed=0)
    first, *others = (player._policy.bandit.state(()) for player in team.values())
    assert all(np.array_equal(first, other) for other in others)


def test_a_strategy_is_what_the_player_does_next():
    env, team = dag_env.env("climbing", 100), agents.make_team(NAME, "climbing")
    env.reset(seed=0)
    for _ in range(20):
        expected = team["leader"].strategy().tolist()
        assert np.eye(3)[copy.deepcopy(team["leader"]).act([0])].tolist() == expected
        agents.play(env, team, rounds=1, reset=False)


def test_it_beats_the_papers_team_on_a_chain():
    game = dag_env.load_game("0101-chain", players=16)
    results = agents.compare(game, [NAME, "tsallis-inf"], 10_000, 8)
    assert results[NAME].regret[:, -1].max() < results["tsallis-inf"].regret[:, -1].min() / 5


@pytest.mark.parametrize(
    ("name", "game", "message"),
    [
        (f"{NAME}:max_cells=1e4", ("taxation", {"workers": 6}), "6,561 cells.*Lower max_cells"),
        (
            NAME,
            ("0101-chain", {"players": 2000}),
            "7,996 cells.*No value of max_cells.*another team",
        ),
        (NAME, ("network", {"topology": "grid", "players": 400}), "elimination.*another team"),
        (f"{NAME}:max_cells=2.5", ("climbing", {}), "a whole number"),
    ],
)
def test_a_game_past_the_limits_is_refused(name, game, message):
    with pytest.raises(UsageError, match=message):
        agents.compare(dag_env.load_game(game[0], **game[1]), [name], 10**6, 100)


def test_private_copies_that_cannot_fit_are_refused(monkeypatch):
    monkeypatch.setattr("agents.memory.available_bytes", lambda: 10**9)
    with pytest.raises(UsageError, match=r"private copy.*compare"):
        agents.make_team(NAME, dag_env.load_game("0101-chain", players=300))


def test_seeds_are_independent_even_if_no_reward_tells_them_apart():
    game = Game({"a": {"actions": 8}}, [Term(["a"], np.zeros(8))])
    team = agents.compare(game, [NAME], 100, 64, workers=1)[NAME]
    assert len(np.unique(team.action_counts["a"], axis=0)) == 64
    assert stats.chisquare(np.bincount(team.final_actions[:, 0], minlength=8)).pvalue > 0.01


def test_seeds_are_independent_on_sparse_rewards():
    game = dag_env.load_game("permutation", players=7)
    team = agents.compare(game, [NAME], 200, 8, workers=1)[NAME]
    assert len(np.unique(team.final_actions, axis=0)) == 8


def test_a_saved_team_goes_on_as_it_did_when_it_was_written():
    team = agents.load_team(DATA / "team-v1-factored.npz")
    actions = actions_played(dag_env.load_game("network", players=3), team, 8)
    assert (
        " ".join("".join(map(str, joint)) for joint in actions) == "101 111 100 100 000 100 000 100"
    )
