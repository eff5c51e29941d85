"""The PPOs, against exact gradients and a HAPPO that is written for one seed."""

import copy

import numpy as np
import pytest
import torch
from scipy import stats

import agents
import dag_env
from agents.learners.batched.networks import of_actions
from agents.learners.batched.policy_gradient import clipped_loss, mean_entropy, normalized
from tests.helpers.engines import assert_same
from tests.helpers.games import clique
from tests.helpers.learners import builder, every_joint_action, rollout_of, seen_by

CHAIN = dag_env.load_game(clique(2, 3, 2), observes="previous")


def with_random_weights(name, game, seeds, **changes):
    learner = builder(name, **changes)(game, seeds)
    values = learner.actors.weights.values.detach()
    values += 0.3 * torch.randn(values.shape, generator=torch.Generator().manual_seed(0))
    return learner


def log_probabilities(actors, actions, weights=None):
    return of_actions(actors(actors.inputs(actions), weights).log_softmax(dim=2), actions)


def test_the_losses_in_closed_form():
    ratios, advantages = torch.tensor([0.5, 0.5, 1.5, 1.5]), torch.tensor([1.0, -1, 1, -1])
    assert clipped_loss(ratios, advantages, 0.2) == pytest.approx(-(0.5 - 0.8 + 1.2 - 1.5) / 4)
    policy = np.array([[0.2, 0.5], [0.8, 0.5]])
    entropy = mean_entropy(torch.tensor(np.log(policy))[None, None]).item()
    assert entropy == pytest.approx(stats.entropy(policy).mean())
    rewards = np.random.default_rng(0).random((2, 3, 9))
    expected = stats.zscore(rewards, axis=2)
    np.testing.assert_allclose(normalized(torch.tensor(rewards)), expected, atol=1e-3)


@pytest.mark.parametrize("name", ["ippo", "mappo"])
def test_the_expected_gradient_is_that_of_the_mean_reward_whatever_the_critics_say(name):
    learner = with_random_weights(name, CHAIN, [0])
    learner.critics.weights.values.detach().normal_(generator=torch.Generator().manual_seed(1))
    actions, weights = torch.tensor(every_joint_action(CHAIN)), learner.actors.weights.values
    rewards = torch.tensor(CHAIN.reward.tables[0].means.ravel(), dtype=torch.float32)
    own = log_probabilities(learner.actors, actions)
    chances = own.sum(dim=1).exp()
    assert chances.sum().item() == pytest.approx(1)
    (exact,) = torch.autograd.grad(-(chances * rewards).sum(), weights, retain_graph=True)

    advantages = rewards - learner.critics(learner.critics.inputs(actions)).squeeze(2)
    weighted = (advantages * chances * len(rewards)).detach()  # as if sampled from the policy
    loss = clipped_loss((own - own.detach()).exp(), weighted, 0.2)
    assert exact.abs().max() > 0.01
    torch.testing.assert_close(
        torch.autograd.grad(loss.sum(), weights)[0], exact, atol=1e-5, rtol=0
    )


@pytest.mark.parametrize(("name", "sees_the_first"), [("ippo", False), ("mappo", True)])
def test_only_mappos_critic_sees_beyond_the_parents(name, sees_the_first):
    critics = builder(name)(CHAIN, [0]).critics
    last = critics(critics.inputs(torch.tensor(every_joint_action(CHAIN))))[0, 2].reshape(2, 3, 2)
    assert torch.equal(last[..., 0], last[..., 1])
    assert torch.equal(last[0], last[1]) != sees_the_first


def test_mappo_is_ippo_on_a_complete_graph():
    assert_same(*agents.compare("taxation", ["batched-ippo", "batched-mappo"], 300, 2).values())


def test_actions_are_drawn_from_the_strategy():
    learner = with_random_weights("ippo", CHAIN, [0], every=20_000)
    seen = seen_by(CHAIN, "p1", np.ones((1, 3, 20_000), int))
    counts = np.bincount(learner.act("p1", seen)[0])
    strategy = learner.strategy("p1", seen)[0, 0].double().numpy()
    assert stats.chisquare(counts, 20_000 * strategy / strategy.sum()).pvalue > 0.01


def test_happo_equals_one_seed_written_with_an_optimizer_for_each_player():
    seeds, settings = [0, 1, 2], {"lr": 0.05, "epochs": 3, "clip": 0.1, "entropy": 0.03}
    learner = with_random_weights("happo", CHAIN, seeds, **settings)
    start = learner.actors.weights.values.detach().clone()
    rng, orders, rollouts = np.random.default_rng(0), [], []
    for _ in range(2):
        actions, rewards = rng.integers([[2], [3], [2]], size=(3, 3, 32)), rng.random((3, 32))
        orders.append(copy.deepcopy(learner.streams).random(3).argsort(axis=1))
        learner.learn(rollout_of(CHAIN, actions, rewards))
        rollouts.append((torch.tensor(actions), torch.tensor(rewards, dtype=torch.float32)))
    assert len({tuple(order) for order in np.vstack(orders)}) > 2

    for seed in seeds:
        weights = [own.clone().requires_grad_() for own in start[seed]]
        optimizers = [torch.optim.Adam([own], 0.05, eps=1e-5) for own in weights]

        def policy(player, actions, weights=weights):
            inputs = learner.actors.inputs(actions[None])
            logits = learner.actors(inputs, torch.stack(weights)[None])[0, player]
            return torch.distributions.Categorical(logits=logits.T)

        for order, (actions, rewards) in zip(orders, rollouts, strict=True):
            played = actions[seed]
            advantages = (rewards[seed] - rewards[seed].mean()) / rewards[seed].std(correction=0)
            for player in order[seed]:
                old = policy(player, played).log_prob(played[player]).detach()
                for _ in range(3):
                    new = policy(player, played)
                    ratios = (new.log_prob(played[player]) - old).exp()
                    gain = torch.min(ratios * advantages, ratios.clamp(0.9, 1.1) * advantages)
                    optimizers[player].zero_grad()
                    (-gain - 0.03 * new.entropy()).mean().backward()
                    optimizers[player].step()
                change = policy(player, played).log_prob(played[player]).detach() - old
                advantages = advantages * change.exp()
                advantages = advantages / max(advantages.square().mean().sqrt(), 1)
        ours = learner.actors.weights.values[seed]
        torch.testing.assert_close(ours, torch.stack(weights), atol=2e-3, rtol=0)


def test_happos_advantages_stay_bounded_over_many_players():
    game = dag_env.load_game("0101-chain", players=150)
    team = agents.compare(game, ["batched-happo"], 128, 2, workers=1)["batched-happo"]
    assert np.abs(team.metrics["policy_loss"][:, -1]).max() < 2
