"""The Q-learners, against least squares and enumeration."""

import numpy as np
import pytest
import torch
from hypothesis import given
from scipy import stats

import dag_env
from agents.learners.batched.value_factorization import ReplayBuffer, monotonic_mix
from tests.helpers import table_games
from tests.helpers.engines import trained_learner
from tests.helpers.learners import builder, every_joint_action, rollout_of, seen_by

UNIFORM = {"epsilon": 1, "lr": 0.003, "batch": 256, "buffer": 8000}


def predictions(learner, game):
    """Return the predictions for every joint action, of shape (seeds, n, joint actions)."""
    actions = torch.tensor(every_joint_action(game)).expand(len(learner.streams), -1, -1)
    return learner.predictions(learner.values(learner.values.inputs(actions)), actions).detach()


def greedy_actions(learner, game):
    actions = np.zeros((len(learner.streams), len(game.players), 1), int)
    for position, player in enumerate(game.players):
        actions[:, position] = learner.greedy(player, seen_by(game, player, actions))
    return actions[..., 0]


def test_without_edges_vdn_finds_the_least_squares_fit_and_misses_the_optimum():
    game = dag_env.load_game("qtran", observes="none", noise="none")
    learner = trained_learner(builder("vdn", **UNIFORM), game, list(range(8)), 8000)
    payoffs = game.reward.tables[0].means.ravel()
    design = np.hstack(np.eye(3)[every_joint_action(game)[0]])
    fit = design @ np.linalg.lstsq(design, payoffs)[0]
    np.testing.assert_allclose(predictions(learner, game).mean(dim=0)[0], fit, atol=0.02)
    assert payoffs.argmax() == 0
    assert (greedy_actions(learner, game) != 0).any(axis=1).mean() > 0.7


def test_iql_finds_each_players_conditional_mean():
    game = dag_env.load_game("qtran", noise="none")
    learner = trained_learner(builder("iql", **UNIFORM), game, list(range(4)), 8000)
    payoffs = game.reward.tables[0].means[0]
    leader, follower = predictions(learner, game).mean(dim=0).reshape(2, 3, 3)
    np.testing.assert_allclose(leader[:, 0], payoffs.mean(axis=1), atol=0.03)
    np.testing.assert_allclose(follower, payoffs, atol=0.03)


@pytest.mark.parametrize("name", ["vdn", "qmix"])
def test_with_the_edge_a_factorization_finds_the_optimum(name):
    game = dag_env.load_game("qtran", noise="none")
    learner = trained_learner(builder(name, **UNIFORM), game, list(range(4)), 8000)
    assert not greedy_actions(learner, game).any()


@pytest.mark.parametrize("name", ["vdn", "qmix"])
@given(table_games(most_players=4))
def test_greedy_play_maximizes_the_teams_value_on_any_graph(name, drawn):
    game = drawn[0]
    learner = builder(name, buffer=64)(game, [0])
    values = learner.values.weights.values.detach()
    values += 0.2 * torch.randn(values.shape, generator=torch.Generator().manual_seed(0))
    team_values = predictions(learner, game).reshape(game.graph.sizes(game.players))
    assert team_values[tuple(greedy_actions(learner, game)[0])] >= team_values.max() - 1e-6


def test_the_mix_is_monotonic_whatever_its_weights():
    generator = torch.Generator().manual_seed(0)
    terms = torch.randn(5, 3, 50, generator=generator, requires_grad=True)
    monotonic_mix(terms, torch.randn(5, 8, 6, generator=generator)).sum().backward()
    assert (terms.grad > 0).all()


def test_the_buffer_samples_each_seeds_latest_rounds_with_its_own_draws():
    game = dag_env.load_game("stackelberg", leader_actions=300)
    buffer = ReplayBuffer(game.graph, [0, 1], 10)
    for first in range(280, 296, 4):
        rounds = np.arange(first, first + 4) * np.ones((2, 1), int)
        buffer.add(rollout_of(game, np.stack([rounds, rounds % 2], axis=1), rounds / 512))
    actions, rewards = buffer.sample(3000)
    assert torch.equal(actions[:, 0], (rewards * 512).long())
    assert not torch.equal(actions[0], actions[1])
    assert actions[:, 0].unique().tolist() == list(range(286, 296))
    assert stats.chisquare(np.bincount(actions[0, 0] - 286)).pvalue > 0.01


def test_exploration_falls_linearly_and_sets_the_entropy():
    game = dag_env.load_game("climbing")
    learner = builder("iql", every=300, explore=200, epsilon=0.3)(game, list(range(400)))
    seen = np.zeros((400, 300, 1), int)
    is_greedy = learner.act("leader", seen) == learner.greedy("leader", seen)
    epsilons = np.maximum(1 - 0.7 * np.arange(300) / 200, 0.3)
    shares = (is_greedy - (1 - epsilons * 2 / 3)).reshape(400, 6, 50).mean(axis=(0, 2))
    np.testing.assert_allclose(shares, 0, atol=0.015)
    assert learner.metrics()["entropy"] == pytest.approx(np.log(3))
