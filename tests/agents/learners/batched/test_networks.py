"""The networks and their sampling, against NumPy and SciPy."""

import numpy as np
import pytest
from hypothesis import given, strategies
from scipy import special, stats

import dag_env
from agents.learners.batched import policy_gradient
from agents.learners.batched.engine import _policies
from agents.learners.batched.networks import group, hashed
from agents.learners.batched.policies import act
from tests.helpers import table_games
from tests.helpers.games import clique
from tests.helpers.learners import every_joint_action, inputs_of, new_team, outputs_of


@pytest.mark.parametrize("hidden", [5, 40])
@given(table_games(most_players=4))
def test_each_is_an_ordinary_network_of_its_parents_actions_alone(hidden, drawn):
    game, graph = drawn[0], drawn[0].graph
    policies = _policies(new_team("ippo", game, [0, 1], noise=0.2, hidden=hidden), graph)
    actions = every_joint_action(game)
    for layers, (player, parents) in zip(policies.layers, graph.parents.items(), strict=True):
        seen = actions[list(map(graph.position, parents))].T
        logits = outputs_of([layer[1] for layer in layers], inputs_of(graph, parents, actions))
        found = policies.strategy(player, np.stack([seen, seen]))[1]
        np.testing.assert_allclose(found, special.softmax(logits, axis=1), atol=1e-5)


@given(strategies.lists(strategies.integers(0, 40), min_size=1, max_size=32))
def test_equal_keys_form_a_group(numbers):
    keys = np.array([hashed(np.uint64(0), number) for number in numbers], np.uint64)
    groups, examples = np.zeros((2, len(keys)), np.int64)
    count = group(keys, np.zeros(64, np.int64), groups, examples)
    distinct = list(dict.fromkeys(numbers))
    assert groups.tolist() == list(map(distinct.index, numbers))
    assert examples[:count].tolist() == list(map(numbers.index, distinct))


def test_joint_actions_are_drawn_from_the_strategies():
    game = dag_env.load_game(clique(3, 18))
    team = new_team("ippo", game, [0], noise=0.1, every=20_001)
    actions = np.zeros((1, 2, 20_001), np.int64)
    act(team, actions, 0)
    policies = _policies(team, game.graph)
    first = policies.strategy("p0", np.zeros((1, 1, 0), int))[0, 0]
    joint = first[:, None] * policies.strategy("p1", np.arange(3).reshape(1, 3, 1))[0]
    counts = np.bincount(18 * actions[0, 0] + actions[0, 1], minlength=54)
    assert stats.chisquare(counts, 20_001 * joint.ravel() / joint.sum()).pvalue > 0.01


def test_exploration_falls_linearly():
    game = dag_env.load_game("climbing")
    team = new_team("iql", game, range(400), every=300, explore=200, epsilon=0.3)
    actions = np.zeros((400, 2, 300), np.int64)
    act(team, actions, 0)
    greedy = _policies(team, game.graph).strategy("leader", np.zeros((400, 1, 0), int)).argmax(2)
    epsilons = np.maximum(1 - 0.7 * np.arange(300) / 200, 0.3)
    errors = (actions[:, 0] == greedy) - (1 - epsilons * 2 / 3)
    np.testing.assert_allclose(errors.reshape(400, 6, 50).mean(axis=(0, 2)), 0, atol=0.015)


def test_happos_orders_are_uniform():
    order, seen = np.zeros(3, np.int64), []
    for update in range(3000):
        policy_gradient._shuffle(order, np.uint64(1), 3 * update)
        seen.append(order @ [9, 3, 1])
    counts = np.unique(seen, return_counts=True)[1]
    assert len(counts) == 6
    assert stats.chisquare(counts).pvalue > 0.01
