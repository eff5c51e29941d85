"""Each method against torch's autograd and optimizer, written for one seed and every round."""

import numpy as np
import pytest

from agents.learners.batched import policy_gradient, value_factorization
from agents.learners.batched.networks import MEAN, WEIGHTS
from dag_env import Game, Term
from tests.helpers.learners import inputs_of, new_team, outputs_of

torch = pytest.importorskip("torch")

GAME = Game(
    {
        "a": {"actions": 2, "observes": ["seen"]},
        "b": {"actions": 19},  # whose outputs take two vectors
        "c": {"actions": 3, "observes": ["b"]},
    },
    Term(["a"], [0, 1]),
    chance={"seen": {"values": 2}, "hidden": {"values": 2}},
)
GRAPH, PLAYERS, EVERY = GAME.graph, GAME.players, 48
METHODS = ["ippo", "mappo", "happo", "iql", "vdn", "qmix"]


def parts(team, flat):
    """Return the views of every layer in one seed's weights, and then those of any mixer."""
    layout = team.layout
    found = [layout.layers(flat, network) for network in range(len(layout.networks))]
    if len(mixer := flat[layout.size :]):
        rows = mixer[:-16].reshape(-1, layout.width)[:, : layout.hidden]
        found.append((rows[:-2], rows[-2], rows[-1], mixer[-16:-15]))
    return found


class Reference:
    def __init__(self, method, team):
        self.method, self.settings, self.played = method, team.settings, 0
        self.networks = [
            [torch.tensor(layer, dtype=torch.float64, requires_grad=True) for layer in layers]
            for layers in parts(team, team.state[-1, WEIGHTS])
        ]
        self.optimizers = []
        for layers in self.networks:
            scales = [1, 16 / team.layout.hidden, 1] if len(layers) == 3 else [1] * 4
            groups = [{"params": [p], "scale": s} for p, s in zip(layers, scales, strict=True)]
            self.optimizers.append(torch.optim.Adam(groups, eps=1e-5, amsgrad=True))

    def left(self):
        return 1 - self.played / self.settings.anneal

    def outputs(self, network, seen, actions):
        return outputs_of(self.networks[network], torch.tensor(inputs_of(GRAPH, seen, actions)))

    def step(self, loss, *networks):
        for network in networks:
            self.optimizers[network].zero_grad()
        loss.backward()
        for network in networks:
            for group in self.optimizers[network].param_groups:
                group["lr"] = self.settings.lr * group["scale"] * self.left()
            self.optimizers[network].step()

    def policy(self, seat, actions):
        logits = self.outputs(seat, GRAPH.parents[PLAYERS[seat]], actions)
        return torch.distributions.Categorical(logits=logits)

    def ppo(self, actions, rewards, order):
        def normalized(values):
            scale = max(values.std(correction=0), rewards.std(correction=0), 0.01)
            return ((values - values.mean()) / scale).detach()

        def fit(critic, seen):
            for epoch in range(settings.steps):
                errors = rewards - self.outputs(critic, seen, actions)[:, 0]
                if epoch == 0:
                    first = normalized(errors)
                self.step(errors.square().mean(), critic)
            return first, errors.square().mean().item()

        settings, measured = self.settings, np.zeros((3, 3))
        if self.method == "happo":
            advantages, measured[:, 2] = fit(3, GRAPH.chance_nodes)
        for seat in order if self.method == "happo" else range(3):
            if self.method == "ippo":
                advantages, measured[seat, 2] = fit(3 + seat, GRAPH.parents[PLAYERS[seat]])
            if self.method == "mappo":
                advantages, measured[seat, 2] = fit(3 + seat, GRAPH.nodes[: 2 + seat])
            own = torch.tensor(actions[seat])
            old = self.policy(seat, actions).log_prob(own).detach()
            for _ in range(settings.steps):
                new = self.policy(seat, actions)
                ratios = (new.log_prob(own) - old).exp()
                clipped = ratios.clamp(1 - settings.clip, 1 + settings.clip)
                loss = -torch.min(ratios * advantages, clipped * advantages).mean()
                bonus = settings.entropy * self.left() * new.entropy().mean()
                barrier = settings.barrier / (self.played + EVERY) * new.logits.mean()
                measured[seat, :2] = new.entropy().mean().item(), loss.item()
                self.step(loss - bonus - barrier, seat)
            advantages = (
                advantages * (self.policy(seat, actions).log_prob(own) - old).exp().detach()
            )
            advantages = advantages / advantages.square().mean().sqrt().clamp(1)
        return measured.mean(axis=0)

    def q_learning(self, actions, rewards):
        terms = []
        for seat, parents in enumerate(map(GRAPH.parents.get, PLAYERS)):
            values = self.outputs(seat, parents, actions)
            best = values.amax(dim=1) if parents and self.method != "iql" else 0
            terms.append(values[range(len(rewards)), actions[seat]] - best)
        if self.method != "iql":
            terms.append(self.outputs(3, GRAPH.chance_nodes, actions)[:, 0])
        predictions = torch.stack(terms, dim=1)
        if self.method == "vdn":
            predictions = predictions.sum(dim=1, keepdim=True)
        if self.method == "qmix":
            first, bias, second, last = self.networks[-1]
            hidden = torch.nn.functional.elu(predictions @ first.abs() + bias)
            predictions = (hidden * second.abs()).mean(dim=1, keepdim=True) + last
        losses = (predictions - rewards[:, None]).square().mean(dim=0)
        self.step(losses.sum(), *range(len(self.networks)))
        return [0, 0, losses.mean().item()]


def learn_together(method, rollouts, **changes):
    """Give the same random rollouts to the last seed of a team, and to its reference."""
    settings = {"hidden": 20, "every": EVERY, "anneal": 400} | changes
    team = new_team(method, GAME, [3, 4], noise=0.15, **settings)
    reference, rng = Reference(method, team), np.random.default_rng(1)
    stored_actions, stored_rewards = np.zeros((5, 0), int), np.zeros(0)
    for _ in range(rollouts):
        actions = rng.integers([[2], [2], [3], [2], [2]], size=(2, 5, EVERY))
        actions[:, 1] *= 18
        rewards = rng.integers(3, size=(2, EVERY)) / 2  # so that rounds repeat
        if team.settings.is_greedy:
            value_factorization.learn(team, actions, rewards, reference.played)
            stored_actions = np.hstack([stored_actions, actions[-1]])
            stored_rewards = np.hstack([stored_rewards, rewards[-1]])
            places = team.batch.places[: team.settings.batch]
            sample = stored_actions[:, places], torch.tensor(stored_rewards[places])
            measured = reference.q_learning(*sample)
        else:
            policy_gradient.learn(team, actions, rewards, reference.played)
            measured = reference.ppo(actions[-1], torch.tensor(rewards[-1]), team.order)
        np.testing.assert_allclose(team.metrics[-1], measured, atol=2e-3)
        reference.played += EVERY
    return team, [layer for layers in reference.networks for layer in layers]


def flattened(team, row):
    return [layer for layers in parts(team, team.state[-1, row]) for layer in layers]


@pytest.mark.parametrize("method", METHODS)
def test_the_gradient_is_that_of_autograd(method):
    team, layers = learn_together(method, 1, **{"epochs" if "ppo" in method else "updates": 1})
    for mean, layer in zip(flattened(team, MEAN), layers, strict=True):
        assert layer.grad.abs().max() > 1e-4
        np.testing.assert_allclose(10 * mean, layer.grad, atol=2e-5, rtol=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_several_updates_give_torchs_weights(method):
    changes = {"epochs": 3, "clip": 0.1, "lr": 0.02} if "ppo" in method else {"updates": 1}
    team, layers = learn_together(method, 5, **changes)
    for ours, theirs in zip(flattened(team, WEIGHTS), layers, strict=True):
        np.testing.assert_allclose(ours, theirs.detach(), atol=1e-3)
