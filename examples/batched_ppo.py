"""Train PPO at many seeds at once: a template for your own deep method. Needs torch.

This is independent PPO (Schulman et al., 2017, https://arxiv.org/abs/1707.06347) as an
`agents.TeamLearner`. Every player has its own actor-critic network in every seed. The seeds'
weights are stacked along axis 0, so one batched matrix product runs a layer for all of them.

Three rules keep the seeds independent. Your own method must follow them too:

1. All random numbers, including the initial weights, come from `dag_env.Streams`.
2. No mean, standard deviation or norm is taken over axis 0. So advantages are normalized and
   gradients are clipped for each seed: torch's `clip_grad_norm_` would take one norm over all.
3. The seeds' losses are summed, so each seed's weights get the gradient of their own loss.

The default hyperparameters were chosen over 3,200 rounds of games/relay.toml, `stackelberg`,
`penalty`, `qtran` with `diagonal=6`, and taxation with two workers and other rates.

From this folder it also runs as:
    dag-bandit compare climbing --agents batched_ppo:batched_ppo:lr=0.02 tsallis-inf --rounds 1e4
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn

import agents
import dag_env


class Settings(NamedTuple):
    lr: float = 0.05  # Adam's learning rate
    hidden: int = 16  # the width of the hidden layer
    every: int = 64  # the rounds in a rollout
    epochs: int = 4  # gradient steps on each rollout
    clip: float = 0.2  # how far the probability ratio may move from 1
    entropy: float = 0.03  # the weight of the entropy bonus
    value_weight: float = 0.5  # the weight of the value loss
    max_grad_norm: float = 0.5


class BatchedLinear(nn.Module):
    """A linear layer for each seed, from (seeds, rounds, inputs) to (seeds, rounds, outputs)."""

    def __init__(self, streams: dag_env.Streams, inputs: int, outputs: int, gain: float) -> None:
        super().__init__()
        weight = streams.normal(scale=gain / inputs**0.5, size=(outputs, inputs))
        self.weight = nn.Parameter(torch.tensor(weight, dtype=torch.float32))
        self.bias = nn.Parameter(torch.zeros(len(streams), 1, outputs))

    def forward(self, x: Tensor) -> Tensor:
        return torch.bmm(x, self.weight.mT) + self.bias


class PPO:
    """One player, in all seeds."""

    def __init__(self, game: dag_env.Game, name: str, seeds: list[int], settings: Settings) -> None:
        self.settings, self.streams = settings, dag_env.Streams(seeds, name)
        (inputs,) = dag_env.env(game).observation_space(name).shape
        outputs = game.graph.action_counts[name] + 1  # a logit for each action, then the value
        self.network = nn.Sequential(
            BatchedLinear(self.streams, inputs, settings.hidden, gain=2**0.5),
            nn.ReLU(),
            BatchedLinear(self.streams, settings.hidden, outputs, gain=0.01),  # near-uniform play
        )
        # Adam treats each weight separately, so one optimizer serves all seeds.
        self.optimizer = torch.optim.Adam(self.network.parameters(), settings.lr, eps=1e-5)

    def evaluate(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        """Return the log-policy, (seeds, actions, rounds), and the values, (seeds, rounds)."""
        outputs = self.network(observations).mT  # softmax is slow along a short last axis
        return outputs[:, :-1].log_softmax(dim=1), outputs[:, -1]

    def learn(self, observations: Tensor, actions: Tensor, rewards: Tensor) -> Tensor:
        """Take PPO's gradient steps on a rollout, and return each seed's entropy."""
        settings = self.settings
        with torch.no_grad():  # the network has not changed since the rollout began
            old_log_policy, old_values = self.evaluate(observations)
        # An episode is one round, so the return is the reward, with no discounting or GAE.
        advantages = rewards - old_values
        advantages -= advantages.mean(dim=1, keepdim=True)
        advantages /= advantages.std(dim=1, keepdim=True) + 1e-8

        for _ in range(settings.epochs):
            log_policy, values = self.evaluate(observations)
            ratios = (log_policy - old_log_policy).gather(1, actions[:, None])[:, 0].exp()
            clipped = ratios.clamp(1 - settings.clip, 1 + settings.clip)
            policy_loss = -torch.minimum(ratios * advantages, clipped * advantages)
            value_loss = (values - rewards) ** 2
            entropy = -(log_policy.exp() * log_policy).sum(dim=1)
            loss = policy_loss + settings.value_weight * value_loss - settings.entropy * entropy

            self.optimizer.zero_grad()
            loss.mean(dim=1).sum().backward()  # the mean over rounds, and the sum over seeds
            gradients = [parameter.grad for parameter in self.network.parameters()]
            norms = torch.cat([gradient.flatten(1) for gradient in gradients], dim=1).norm(dim=1)
            for gradient in gradients:
                gradient *= (settings.max_grad_norm / (norms + 1e-6)).clamp(max=1)[:, None, None]
            self.optimizer.step()
        return entropy.detach().mean(dim=1)


class batched_ppo(agents.TeamLearner):
    """The team. Its keywords are the fields of `Settings`, which a sweep can tune."""

    observation = "one-hot"

    def __init__(self, game: dag_env.Game, seeds: list[int], **hyperparameters: float) -> None:
        settings = Settings(**hyperparameters)
        if settings.every < 2:
            raise ValueError("every must be at least 2, to normalize the advantages.")
        self.every, self.latest = settings.every, {}
        self.players = {name: PPO(game, name, seeds, settings) for name in game.players}

    @torch.no_grad()
    def strategy(self, player, observations):
        return self.players[player].evaluate(torch.from_numpy(observations))[0].exp().mT

    def act(self, player, observations):
        cumulative = self.strategy(player, observations).numpy().cumsum(axis=2)
        draws = self.players[player].streams.random((self.every, 1))
        return (cumulative[..., :-1] < draws).sum(axis=2)

    def learn(self, rollout: agents.Rollout) -> None:
        rewards = torch.tensor(rollout.rewards, dtype=torch.float32)
        entropy = 0
        for name, player in self.players.items():
            played = map(torch.from_numpy, (rollout.observations[name], rollout.actions[name]))
            entropy += player.learn(*played, rewards)
        self.latest = {"entropy": entropy / len(self.players)}

    def metrics(self):
        return self.latest


if __name__ == "__main__":
    print(agents.compare("penalty", [batched_ppo, "tsallis-inf"], rounds=2000, seeds=50, workers=1))
