"""The stacked networks and their Adam, against torch's own layers and optimizer."""

import numpy as np
import pytest
import torch
from hypothesis import given

from agents.learners.batched.networks import Networks, Weights, minimize
from dag_env import Streams, UsageError
from tests.helpers import table_games
from tests.helpers.learners import every_joint_action, seen_by


@given(table_games(most_players=4))
def test_each_is_an_ordinary_network_of_its_parents_actions_alone(drawn):
    game, graph = drawn[0], drawn[0].graph
    sizes = graph.sizes(graph.players)
    networks = Networks(graph, graph.parents, sizes, 5, 0.1, Streams([0, 1], "test"))
    actions = every_joint_action(game).repeat(2, axis=0)
    outputs = networks(networks.inputs(torch.tensor(actions))).detach().numpy()
    width = 1 + max(sum(graph.sizes(parents)) for parents in graph.parents.values())
    for position, (player, parents) in enumerate(graph.parents.items()):
        own = networks.weights.values[1, position].detach().numpy()
        first, second, bias = np.split(own, [5 * width, -max(sizes)])
        blocks = [np.eye(graph.action_counts[p])[actions[1, graph.position(p)]] for p in parents]
        inputs = np.hstack([np.ones((actions.shape[2], 1)), *blocks])
        hidden = np.maximum(inputs @ first.reshape(5, width).T[: inputs.shape[1]], 0)
        expected = (hidden @ second.reshape(-1, 5).T + bias).T
        alone = networks.outputs_of(position, seen_by(game, player, actions))
        np.testing.assert_allclose(outputs[1, position], expected, atol=1e-5)
        np.testing.assert_allclose(alone[1], expected, atol=1e-5)
        assert (alone.softmax(dim=1)[:, sizes[position] :] < 1e-12).all()


def test_the_steps_are_those_of_torchs_adam():
    start = np.random.default_rng(0).normal(size=(3, 2, 5))
    ours, theirs = Weights(start, 0.1), torch.tensor(start, dtype=torch.float32).requires_grad_()
    adam = torch.optim.Adam([theirs], 0.1, eps=1e-5)
    for _ in range(30):
        minimize(ours.values.sin(), ours)
        adam.zero_grad()
        theirs.sin().sum().backward()
        adam.step()
    torch.testing.assert_close(ours.values, theirs, atol=1e-4, rtol=0)


@pytest.mark.parametrize("loss", [np.nan, np.inf, -1e20])
def test_a_diverged_loss_is_refused(loss):
    weights = Weights(np.ones((2, 1)), 0.5)
    with pytest.raises(UsageError, match=r"diverged.*lr=0\.5.*lower learning rate"):
        minimize(weights.values * torch.tensor([[1.0], [loss]]), weights)
