"""The Q-learners, against least squares and enumeration."""

import numpy as np
import pytest
from scipy import stats

import agents
import dag_env
from agents.learners.batched import value_factorization
from agents.learners.batched.engine import _policies
from tests.helpers.learners import (
    every_joint_action,
    inputs_of,
    new_team,
    outputs_of,
    trained_team,
)

UNIFORM = {"epsilon": 1, "lr": 0.003, "batch": 256, "buffer": 8000, "anneal": 8000}


def learned_values(method, game):
    """Return each player's Q-value of every joint action, as a mean over some seeds."""
    graph, actions = game.graph, every_joint_action(game)
    policies = _policies(trained_team(method, game, range(8), 8000, **UNIFORM), graph)
    values = np.zeros(actions.shape)
    for seat, parents in enumerate(graph.parents.values()):
        for layers in zip(*policies.layers[seat], strict=True):
            outputs = outputs_of(layers, inputs_of(graph, parents, actions))
            values[seat] += outputs[range(len(outputs)), actions[seat]] / 8
    return values


def test_without_edges_vdn_finds_the_least_squares_fit_and_misses_the_optimum():
    game = dag_env.load_game("qtran", observes="none", noise="none")
    payoffs = game.reward.tables[0].means.ravel()
    design = np.hstack(np.eye(3)[every_joint_action(game)])
    sums = learned_values("vdn", game).sum(axis=0)
    np.testing.assert_allclose(sums, design @ np.linalg.lstsq(design, payoffs)[0], atol=0.02)
    assert payoffs.argmax() == 0 != sums.argmax()


def test_iql_finds_each_players_conditional_mean():
    game = dag_env.load_game("qtran", noise="none")
    payoffs = game.reward.tables[0].means[0]
    leader, follower = learned_values("iql", game).reshape(2, 3, 3)
    np.testing.assert_allclose(leader[:, 0], payoffs.mean(axis=1), atol=0.03)
    np.testing.assert_allclose(follower, payoffs, atol=0.03)


@pytest.mark.parametrize("name", ["vdn", "qmix"])
def test_with_the_edge_a_factorization_finds_the_optimum(name):
    game = dag_env.load_game("qtran", noise="none")
    label = f"batched-{name}:" + ",".join(f"{key}={value}" for key, value in UNIFORM.items())
    results = agents.compare(game, [label], 8000, 4)
    for seed in range(4):
        assert agents.play(dag_env.env(game, 3), results.team(label, seed)).tolist() == [1] * 3


def test_the_buffer_keeps_the_latest_rounds_and_is_sampled_uniformly():
    game = dag_env.load_game("stackelberg", leader_actions=300)
    team = new_team("iql", game, [0], every=4, buffer=10, batch=3000)
    for played in range(0, 16, 4):
        rounds = 280 + played + np.arange(4)
        value_factorization.learn(
            team, np.array([[rounds, rounds % 2]]), rounds[None] / 512, played
        )
    cases = team.batch.actions[0, :10]
    assert sorted(cases) == list(range(286, 296))
    np.testing.assert_allclose(team.batch.rewards[:10], cases / 512)
    assert stats.chisquare(np.round(3000 * team.batch.shares[:10])).pvalue > 0.01
