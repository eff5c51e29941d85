"""Three Q-learners for a team, which differ in how the players' values predict the reward.

IQL: Tan (1993), "Multi-agent reinforcement learning: independent vs. cooperative agents".
VDN: Sunehag et al. (2017), https://arxiv.org/abs/1706.05296.
QMIX: Rashid et al. (2018), https://arxiv.org/abs/1803.11485.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from scipy.special import entr
from torch import Tensor

from agents.engine.team_learner import Rollout, TeamLearner
from agents.learners.batched.networks import Networks, Weights, joint_actions, minimize, of_actions
from dag_env import Game, Graph, Streams
from dag_env.compute.jit import Floats, Ints


def terms(values: Tensor, actions: Tensor, has_parents: Tensor) -> Tensor:
    """Return what each player adds to the team's value, of shape (seeds, players, rounds).

    A player with parents adds its value minus its best value in that context. Otherwise it could
    absorb its parents' values, and their greedy actions would mean nothing. With that subtracted,
    greedy play maximizes the total on any graph.

    Args:
        values: The players' Q-values, of shape (seeds, players, actions, rounds).
        actions: Their actions, of shape (seeds, players, rounds).
        has_parents: 1 for each player that has parents and else 0, of shape (players, 1).
    """
    return of_actions(values, actions) - has_parents * values.amax(dim=2)


def monotonic_mix(terms: Tensor, weights: Tensor) -> Tensor:
    """Return QMIX's value of the team, (seeds, 1, rounds), which never falls as a term rises.

    A round has no state, so plain weights take the place of QMIX's hypernetworks.

    Args:
        terms: The players' terms, of shape (seeds, players, rounds).
        weights: For each seed and hidden unit, a weight for each player, the unit's bias, its
            output's weight, and its share of the output's bias: (seeds, hidden, players + 3).
    """
    first, bias, second, last_bias = weights.split([terms.shape[1], 1, 1, 1], dim=2)
    hidden = torch.nn.functional.elu(torch.bmm(first.abs(), terms) + bias)
    return (second.abs() * hidden + last_bias).mean(dim=1, keepdim=True)


def squared_error(predictions: Tensor, rewards: Tensor) -> Tensor:
    """Return the loss of each seed's n predictions, given (seeds, n, rounds) and the rewards."""
    return (predictions - rewards[:, None]).square().mean(dim=-1)


class ReplayBuffer:
    """The joint actions and rewards of each seed's latest rounds."""

    def __init__(self, graph: Graph, seeds: Sequence[int], size: int) -> None:
        action_type = np.min_scalar_type(max(graph.action_counts.values()))
        self.actions = np.zeros((len(seeds), size, len(graph.players)), action_type)
        self.rewards = np.zeros((len(seeds), size), np.float32)
        self.streams = Streams(seeds, "replay")
        self.size, self.added = size, 0

    def add(self, rollout: Rollout) -> None:
        """Store a rollout, in place of the oldest rounds if the buffer is full."""
        rounds = rollout.rewards.shape[1]
        places = (self.added + np.arange(rounds)) % self.size
        self.actions[:, places] = joint_actions(rollout).mT
        self.rewards[:, places] = rollout.rewards
        self.added += rounds

    def sample(self, rounds: int) -> tuple[Tensor, Tensor]:
        """Draw each seed's own rounds: actions (seeds, players, rounds) and their rewards."""
        places = self.streams.integers(min(self.added, self.size), size=rounds)
        rows = np.arange(len(places))[:, None]
        actions = self.actions[rows, places].mT.astype(np.int64, order="C")
        return torch.from_numpy(actions), torch.from_numpy(self.rewards[rows, places])


class IQL(TeamLearner):
    """Epsilon-greedy play with a replay buffer. Each player's own value is fit to the reward."""

    observation = "actions"

    def __init__(
        self,
        game: Game,
        seeds: Sequence[int],
        *,
        lr: float,
        hidden: int,
        every: int,
        updates: int,
        batch: int,
        buffer: int,
        explore: int,
        epsilon: float,
    ) -> None:
        graph = self.graph = game.graph
        self.every, self.updates, self.batch = every, updates, batch
        self.explore, self.final_epsilon = explore, epsilon
        self.streams = Streams(seeds, "values")
        sizes = graph.sizes(graph.players)
        self.values = Networks(graph, graph.parents, sizes, hidden, lr, self.streams)
        self.has_parents = torch.tensor([[bool(own)] for own in graph.parents.values()]).float()
        self.replay = ReplayBuffer(graph, seeds, buffer)
        self.weights = [self.values.weights]
        self.latest: dict[str, Any] = {}

    def predictions(self, values: Tensor, actions: Tensor) -> Tensor:
        """Return what is regressed on the reward, of shape (seeds, any number, rounds)."""
        return of_actions(values, actions)

    def epsilon(self, played: Any) -> Floats:
        """Return the probability of a random action after some rounds. It falls linearly."""
        return np.interp(played, [0, self.explore], [1, self.final_epsilon])

    def greedy(self, player: str, observations: Ints) -> Ints:
        """Return the actions with the highest values, of shape (seeds, rounds)."""
        values = self.values.outputs_of(self.graph.position(player), observations)
        return values[:, : self.graph.action_counts[player]].numpy().argmax(axis=1)

    def act(self, player: str, observations: Ints) -> Ints:
        """Play at random with the probability epsilon, and else greedily."""
        epsilon = self.epsilon(self.replay.added + np.arange(self.every))
        explores = self.streams.random(self.every) < epsilon
        at_random = self.streams.integers(self.graph.action_counts[player], size=self.every)
        return np.where(explores, at_random, self.greedy(player, observations))

    def strategy(self, player: str, observations: Ints) -> Floats:
        """Return the greedy policy, without exploration."""
        actions = np.arange(self.graph.action_counts[player])
        return 1.0 * (self.greedy(player, observations)[..., None] == actions)

    def learn(self, rollout: Rollout) -> None:
        """Store the rollout, and take gradient steps on samples from the buffer."""
        self.replay.add(rollout)
        for _ in range(self.updates):
            actions, rewards = self.replay.sample(self.batch)
            values = self.values(self.values.inputs(actions))
            loss = squared_error(self.predictions(values, actions), rewards)
            minimize(loss, *self.weights)
        self.latest = {"value_loss": loss.detach().mean(dim=1)}

    def metrics(self) -> dict[str, Any]:
        """Return the last loss, and the entropy of epsilon-greedy play, as a mean over players."""
        sizes = np.array(self.graph.sizes(self.graph.players))
        other = self.epsilon(self.replay.added) / sizes  # the probability of each other action
        entropy = entr(1 - (sizes - 1) * other) + (sizes - 1) * entr(other)
        return {"entropy": np.full(len(self.streams), entropy.mean())} | self.latest


class VDN(IQL):
    """The sum of the players' terms is fit to the reward."""

    def predictions(self, values: Tensor, actions: Tensor) -> Tensor:
        """Return the team's value, of shape (seeds, 1, rounds)."""
        return terms(values, actions, self.has_parents).sum(dim=1, keepdim=True)


class QMIX(IQL):
    """A monotonic network of the players' terms is fit to the reward."""

    def __init__(
        self, game: Game, seeds: Sequence[int], *, lr: float, hidden: int, **others: Any
    ) -> None:
        super().__init__(game, seeds, lr=lr, hidden=hidden, **others)
        players = len(game.players)
        # On average the mixer begins as VDN's sum, with its units bending at different places.
        means, deviations = [1] * players + [0, 1, 0], [0.3] * players + [0.3, 0.3, 0]
        self.mixer = Weights(
            self.streams.normal(size=(hidden, players + 3)) * deviations + means, lr
        )
        self.weights.append(self.mixer)

    def predictions(self, values: Tensor, actions: Tensor) -> Tensor:
        """Return the team's value, of shape (seeds, 1, rounds)."""
        return monotonic_mix(terms(values, actions, self.has_parents), self.mixer.values)
