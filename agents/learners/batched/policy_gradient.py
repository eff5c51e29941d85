"""Three forms of PPO (Schulman et al., 2017, https://arxiv.org/abs/1707.06347) for a team.

IPPO: de Witt et al. (2020), https://arxiv.org/abs/2011.09533.
MAPPO: Yu et al. (2021), https://arxiv.org/abs/2103.01955.
HAPPO: Kuba et al. (2022), https://arxiv.org/abs/2109.11251.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor

from agents.engine.team_learner import Rollout, TeamLearner
from agents.learners.batched.networks import Networks, Weights, joint_actions, minimize, of_actions
from dag_env import Game, Graph, Streams
from dag_env.compute.jit import Ints


def clipped_loss(ratios: Tensor, advantages: Tensor, clip: float) -> Tensor:
    """Return PPO's loss for each seed and player, given (seeds, players, rounds) tensors."""
    clipped = ratios.clamp(1 - clip, 1 + clip)
    return -torch.minimum(ratios * advantages, clipped * advantages).mean(dim=-1)


def mean_entropy(log_policy: Tensor) -> Tensor:
    """Return each seed and player's entropy, given (seeds, players, actions, rounds)."""
    return -(log_policy.exp() * log_policy).sum(dim=2).mean(dim=-1)


def normalized(advantages: Tensor) -> Tensor:
    """Give each seed and player's advantages a mean of 0 and a deviation of 1 over the rounds."""
    centred = advantages - advantages.mean(dim=-1, keepdim=True)
    return centred / (_root_mean_square(centred) + 1e-5)


def _root_mean_square(values: Tensor) -> Tensor:
    return values.square().mean(dim=-1, keepdim=True).sqrt()


class _PPO(TeamLearner):
    """The actors, each of which sees its own parents. A subclass supplies the advantages."""

    observation = "actions"

    def __init__(
        self,
        game: Game,
        seeds: Sequence[int],
        *,
        lr: float,
        hidden: int,
        every: int,
        epochs: int,
        clip: float,
        entropy: float,
    ) -> None:
        graph = self.graph = game.graph
        self.every, self.epochs, self.clip, self.entropy_weight = every, epochs, clip, entropy
        self.streams = Streams(seeds, "actors")
        sizes = graph.sizes(graph.players)
        self.actors = Networks(graph, graph.parents, sizes, hidden, lr, self.streams)
        self.latest: dict[str, Tensor] = {}  # of the last update, each of shape (seeds, players)

    def strategy(self, player: str, observations: Ints) -> Tensor:
        logits = self.actors.outputs_of(self.graph.position(player), observations)
        return logits[:, : self.graph.action_counts[player]].softmax(dim=1).mT

    def act(self, player: str, observations: Ints) -> Tensor:
        cumulative = self.strategy(player, observations).mT.cumsum(dim=1)
        draws = torch.tensor(self.streams.random((1, self.every)), dtype=torch.float32)
        return (cumulative < draws * cumulative[:, -1:]).sum(dim=1)

    def metrics(self) -> dict[str, Tensor]:
        return {name: values.mean(dim=1) for name, values in self.latest.items()}

    def improve(
        self, weights: Weights, inputs: Tensor, actions: Tensor, advantages: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Take PPO's gradient steps on some actors, which played `actions` with these weights.

        Returns:
            The actions' log-probabilities as they were played, and the last loss and entropy.
        """
        for epoch in range(self.epochs):
            log_policy = self.actors(inputs, weights.values).log_softmax(dim=2)
            log_probabilities = of_actions(log_policy, actions)
            if epoch == 0:
                as_played = log_probabilities.detach()
            loss = clipped_loss((log_probabilities - as_played).exp(), advantages, self.clip)
            entropy = mean_entropy(log_policy)
            minimize(loss - self.entropy_weight * entropy, weights)
        return as_played, loss.detach(), entropy.detach()


class IPPO(_PPO):
    """Each player's advantage is the reward minus a critic that sees what the player sees."""

    def __init__(
        self, game: Game, seeds: Sequence[int], *, lr: float, hidden: int, **others: Any
    ) -> None:
        super().__init__(game, seeds, lr=lr, hidden=hidden, **others)
        sees, outputs = self.critics_see(game.graph), [1] * len(game.players)
        self.critics = Networks(game.graph, sees, outputs, hidden, lr, Streams(seeds, "critics"))

    @staticmethod
    def critics_see(graph: Graph) -> Mapping[str, Sequence[str]]:
        """Return the players whose actions each player's critic sees."""
        return graph.parents

    def learn(self, rollout: Rollout) -> None:
        """Fit the critics, and improve all actors at once."""
        actions = torch.from_numpy(joint_actions(rollout))
        rewards = torch.tensor(rollout.rewards, dtype=torch.float32)[:, None]
        critics_inputs = self.critics.inputs(actions)
        for epoch in range(self.epochs):
            errors = rewards - self.critics(critics_inputs).squeeze(2)
            if epoch == 0:  # the critics have not yet seen these rewards
                advantages = normalized(errors.detach())
            value_loss = errors.square().mean(dim=-1)
            minimize(value_loss, self.critics.weights)
        inputs = self.actors.inputs(actions)
        _, loss, entropy = self.improve(self.actors.weights, inputs, actions, advantages)
        self.latest = {"entropy": entropy, "policy_loss": loss, "value_loss": value_loss.detach()}


class MAPPO(IPPO):
    """IPPO with centralized critics."""

    @staticmethod
    def critics_see(graph: Graph) -> Mapping[str, Sequence[str]]:
        """Return all earlier players. Later actions depend on the player's, and would bias it."""
        return {player: graph.players[:position] for position, player in enumerate(graph.players)}


class HAPPO(_PPO):
    """The players share one advantage, and improve one at a time in a random order.

    A round has no state, so the team's value is a single number. Normalizing the advantages would
    cancel any estimate of it, so there is no critic: the baseline is the rollout's mean reward.
    """

    def learn(self, rollout: Rollout) -> None:
        """Improve each actor in turn, given the changes of those before it."""
        actions = torch.from_numpy(joint_actions(rollout))
        advantages = normalized(torch.tensor(rollout.rewards, dtype=torch.float32)[:, None])
        inputs, weights = self.actors.inputs(actions), self.actors.weights
        orders = torch.from_numpy(self.streams.random(len(self.graph.players)).argsort(axis=1))
        rows, losses, entropies = torch.arange(len(orders))[:, None], [], []
        for players in orders.split(1, dim=1):  # another player in each seed
            own_inputs, own_actions = inputs[rows, players], actions[rows, players]
            own = weights.of_players(players)
            as_played, loss, entropy = self.improve(own, own_inputs, own_actions, advantages)
            weights.put_back(players, own)
            log_policy = self.actors(own_inputs, own.values.detach()).log_softmax(dim=2)
            advantages = advantages * (of_actions(log_policy, own_actions) - as_played).exp()
            advantages /= _root_mean_square(advantages).clamp(min=1)  # or they could explode
            losses.append(loss)
            entropies.append(entropy)
        weights.steps += self.epochs
        self.latest = {"entropy": torch.hstack(entropies), "policy_loss": torch.hstack(losses)}
