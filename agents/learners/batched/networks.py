"""A network for every seed and player, evaluated by batched matrix products, and its optimizer."""

import copy
import math
from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np
import torch
from torch import Tensor

from agents.engine.team_learner import DivergenceError, Rollout
from dag_env import Graph, Streams
from dag_env.compute.jit import Floats, Ints

_IMPOSSIBLE = -30.0  # the output for an action that a player lacks; exp is slow on far lower ones
_DIVERGED = 1e12  # a loss above this has no meaning, since rewards lie in [0, 1]
_BETAS, _EPSILON = (0.9, 0.999), 1e-5  # Adam's
_TINY = 1e-15  # added to gradients, or idle weights' moments decay to slow, subnormal numbers


class Weights:
    """A tensor of weights whose axis 0 is the seed, with the state of Adam.

    Adam treats each weight separately, so one step serves all seeds. It is written out because
    HAPPO steps another player in each seed, which `torch.optim` cannot do.
    """

    def __init__(self, initial: Floats, lr: float) -> None:
        self.values = torch.tensor(initial, dtype=torch.float32, requires_grad=True)
        self.moments = torch.zeros(2, *initial.shape, dtype=torch.float32)
        self.lr, self.steps = lr, 0

    def step(self, gradient: Tensor) -> None:
        """Take one step of Adam."""
        self.steps += 1
        mean, square = self.moments
        gradient = gradient + _TINY
        mean.lerp_(gradient, 1 - _BETAS[0])
        square.mul_(_BETAS[1]).addcmul_(gradient, gradient, value=1 - _BETAS[1])
        first, second = 1 - _BETAS[0] ** self.steps, math.sqrt(1 - _BETAS[1] ** self.steps)
        scale = square.sqrt().add_(_EPSILON * second)
        self.values.detach().addcdiv_(mean, scale, value=-self.lr * second / first)

    def of_players(self, players: Tensor) -> Self:
        """Copy one player's weights in each seed. `players` has the shape (seeds, 1)."""
        rows, part = torch.arange(len(players))[:, None], copy.copy(self)
        part.values = self.values.detach()[rows, players].requires_grad_()
        part.moments = self.moments[:, rows, players]
        return part

    def put_back(self, players: Tensor, part: Self) -> None:
        """Overwrite the weights that `of_players` copied. The count of steps is left as it is."""
        rows = torch.arange(len(players))[:, None]
        self.values.detach()[rows, players] = part.values.detach()
        self.moments[:, rows, players] = part.moments


def minimize(losses: Tensor, *weights: Weights) -> None:
    """Take a gradient step on the sum of the losses, so that each seed follows its own."""
    if not (worst := losses.detach().abs().max().item()) < _DIVERGED:
        raise DivergenceError(
            f"Training has diverged: a loss is {worst:.3g} after {weights[0].steps:,} gradient "
            f"steps with lr={weights[0].lr:g}. Use a lower learning rate."
        )
    gradients = torch.autograd.grad(losses.sum(), [each.values for each in weights])
    for each, gradient in zip(weights, gradients, strict=True):
        each.step(gradient)


class Networks:
    """A network with one hidden layer for each seed and player. No weights are shared.

    A network's input is a constant 1, which gives the hidden layer its bias, and then the one-hot
    action of each player that it sees. All are padded to one shape, so that they can be stacked.

    Args:
        graph: The game's graph.
        sees: For each player, the players whose actions are its network's input.
        outputs: Each network's number of outputs, in the order of play.
        hidden: The width of the hidden layer.
        lr: Adam's learning rate.
        streams: The source of the initial weights.
    """

    def __init__(
        self,
        graph: Graph,
        sees: Mapping[str, Sequence[str]],
        outputs: Sequence[int],
        hidden: int,
        lr: float,
        streams: Streams,
    ) -> None:
        players, slots = len(graph.players), max(1, *map(len, sees.values()))
        self._seen = torch.zeros(players, slots, dtype=torch.int64)  # each seen player's position
        self._starts = torch.zeros(players, slots, 1, dtype=torch.int64)  # its first input, or 0
        for position, player in enumerate(graph.players):
            seen = sees[player]
            self._seen[position, : len(seen)] = torch.tensor([graph.position(p) for p in seen])
            starts = np.cumsum([1, *graph.sizes(seen)])[:-1]
            self._starts[position, : len(seen), 0] = torch.from_numpy(starts)
        self._width = 1 + max(sum(graph.sizes(seen)) for seen in sees.values())
        self._shapes = [(hidden, self._width), (max(outputs), hidden), (max(outputs), 1)]

        ones = np.array([[1 + len(sees[player])] for player in graph.players])  # in each input
        first = streams.normal(size=(players, hidden * self._width)) * np.sqrt(2 / ones)
        second = streams.normal(size=(players, max(outputs) * hidden)) * 0.01 / math.sqrt(hidden)
        bias = np.where(np.arange(max(outputs)) < np.array(outputs)[:, None], 0, _IMPOSSIBLE)
        bias = np.broadcast_to(bias, (len(streams), *bias.shape))
        self.weights = Weights(np.concatenate([first, second, bias], axis=2), lr)

    def inputs(self, actions: Tensor) -> Tensor:
        """Turn joint actions (seeds, players, rounds) into (seeds, players, inputs, rounds)."""
        return self._one_hot(actions[:, self._seen], self._starts)

    def __call__(self, inputs: Tensor, weights: Tensor | None = None) -> Tensor:
        """Return the outputs, (seeds, players, outputs, rounds), by default of all players."""
        weights = self.weights.values if weights is None else weights
        parts = weights.flatten(0, 1).split([rows * columns for rows, columns in self._shapes], 1)
        first, second, bias = (
            part.unflatten(1, shape) for part, shape in zip(parts, self._shapes, strict=True)
        )
        hidden = torch.bmm(first, inputs.flatten(0, 1)).relu_()
        return torch.bmm(second, hidden).add_(bias).unflatten(0, inputs.shape[:2])

    def outputs_of(self, position: int, observations: Ints) -> Tensor:
        """Return one player's outputs, (seeds, outputs, rounds), for its parents' actions."""
        seen, own = torch.tensor(observations).mT[:, None], slice(position, position + 1)
        inputs = self._one_hot(seen, self._starts[own, : seen.shape[2]])
        return self(inputs, self.weights.values.detach()[:, own])[:, 0]

    def _one_hot(self, seen: Tensor, starts: Tensor) -> Tensor:
        seeds, players, _, rounds = seen.shape
        inputs = torch.zeros(seeds, players, self._width, rounds, dtype=torch.float32)
        inputs[:, :, 0] = 1
        return inputs.scatter_(2, (seen + starts) * (starts > 0), 1.0)


def joint_actions(rollout: Rollout) -> Ints:
    """Return a rollout's actions as one array, of shape (seeds, players, rounds)."""
    return np.stack(list(rollout.actions.values()), axis=1)


def of_actions(outputs: Tensor, actions: Tensor) -> Tensor:
    """Select each round's action from (seeds, players, actions, rounds), and drop that axis."""
    return outputs.gather(2, actions[:, :, None]).squeeze(2)
