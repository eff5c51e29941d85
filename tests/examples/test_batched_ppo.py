"""The batched PPO example is PPO, it learns, and its seeds are independent."""

import itertools

import numpy as np
import pytest
from scipy import stats

import agents
import dag_env
from tests.helpers import RELAY
from tests.helpers.engines import trained_learner

torch = pytest.importorskip("torch")

from examples.batched_ppo import batched_ppo  # noqa: E402


def trained_weights(game, seeds, seed):
    learner = trained_learner(batched_ppo, game, seeds, rounds=128)
    weights = [own.network.parameters() for own in learner.players.values()]
    return [weight[seeds.index(seed)] for weight in itertools.chain(*weights)]


def test_it_learns_the_best_joint_action():
    results = agents.compare(RELAY, [batched_ppo, "random"], rounds=1500, seeds=8, workers=1)
    late = np.searchsorted(results.checkpoints, 1200)
    learned, uniform = (run.regret[:, -1] - run.regret[:, late] for run in results.values())
    assert np.median(learned) < 0.05 * np.median(uniform)


@pytest.mark.parametrize("game", ["taxation", RELAY], ids=["taxation", "relay"])
def test_a_seed_has_the_same_weights_alone_as_in_a_block(game):
    game = dag_env.load_game(game)
    alone = trained_weights(game, [6], 6)
    assert all(map(torch.equal, trained_weights(game, [3, 4, 5, 6, 7], 6), alone))
    assert not any(map(torch.equal, trained_weights(game, [3, 4, 5, 6, 7], 5), alone))


def test_actions_are_drawn_from_the_softmax_of_the_logits():
    game, seeds = dag_env.load_game("climbing"), list(range(50))
    learner = batched_ppo(game, seeds)
    player = learner.players["leader"]
    probabilities = np.array([0.1, 0.3, 0.6])
    with torch.no_grad():
        player.network[-1].weight.zero_()
        player.network[-1].bias[:, 0, :3] = torch.tensor(np.log(probabilities))
    counts = np.bincount(learner.act("leader", np.zeros((50, 64, 8), np.float32)).ravel())
    assert stats.chisquare(counts, 50 * 64 * probabilities).pvalue > 0.01


def test_an_update_equals_that_of_an_ordinary_ppo_for_one_seed():
    # With these settings, both the ratio and the gradient norm are clipped.
    settings = {"lr": 0.05, "epochs": 4, "clip": 0.1, "entropy": 0.03, "max_grad_norm": 0.05}
    player = batched_ppo(dag_env.load_game("climbing"), [0, 1, 2], **settings).players["follower"]
    hidden, inputs = player.network[0].weight.shape[1:]
    rng = np.random.default_rng(0)
    observations = torch.tensor(rng.random((3, 64, inputs)), dtype=torch.float32)
    actions = torch.tensor(rng.integers(3, size=(3, 64)))
    rewards = torch.tensor(rng.random((3, 64)), dtype=torch.float32)

    nn = torch.nn
    network = nn.Sequential(nn.Linear(inputs, hidden), nn.ReLU(), nn.Linear(hidden, 4))
    pairs = list(zip(network.parameters(), player.network.parameters(), strict=True))
    for own, batched in pairs:
        own.data = batched.data[1].reshape(own.shape).clone()

    def evaluate():
        outputs = network(observations[1])
        policy = torch.distributions.Categorical(logits=outputs[:, :3])
        return policy.log_prob(actions[1]), policy.entropy(), outputs[:, 3]

    with torch.no_grad():
        old_log_probs, _, old_values = evaluate()
    advantages = rewards[1] - old_values
    advantages = (advantages - advantages.mean()) / advantages.std()
    optimizer = torch.optim.Adam(network.parameters(), 0.05, eps=1e-5)
    for _ in range(4):
        log_probs, entropy, values = evaluate()
        ratios = (log_probs - old_log_probs).exp()
        objective = torch.min(ratios * advantages, ratios.clamp(0.9, 1.1) * advantages).mean()
        value_loss = nn.functional.mse_loss(values, rewards[1])
        optimizer.zero_grad()
        (-objective + 0.5 * value_loss - 0.03 * entropy.mean()).backward()
        assert nn.utils.clip_grad_norm_(network.parameters(), 0.05) > 0.05
        optimizer.step()
    assert (ratios - 1).abs().max() > 0.1

    player.learn(observations, actions, rewards)
    for own, batched in pairs:
        torch.testing.assert_close(batched[1].reshape(own.shape), own, atol=1e-4, rtol=0)


def test_a_rollout_of_one_round_is_refused():
    with pytest.raises(ValueError, match="every must be at least 2"):
        batched_ppo(dag_env.load_game("climbing"), [0], every=1)
