"""`TeamLearner`, the interface of a method that trains all players on whole rollouts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dag_env import Game, UsageError
from dag_env.compute.jit import Floats, Ints
from dag_env.inputs import as_numpy


class _RolloutFields(NamedTuple):
    observations: dict[str, NDArray[Any]]
    actions: dict[str, Ints]
    rewards: Floats


class Rollout(_RolloutFields):
    """The rounds that were played since the last update, as `TeamLearner.learn` gets them.

    Axis 0 of every array is the seed, and axis 1 the round. The dicts are in the order of play.
    The arrays are new for each rollout, so you may keep or change them. It is a named tuple of its
    first three attributes.

    Attributes:
        observations: For each player's name, what its `act` was given.
        actions: For each player's name, the integers that it played, of shape (seeds, every).
        rewards: The reward that all players shared in each round, of shape (seeds, every).
        chance: For each chance node's name, the values that nature drew, of shape (seeds, every).
            Hidden ones are there too, for a centralized critic. `act` never sees those.
    """

    chance: Mapping[str, Ints] = MappingProxyType({})


class TeamLearner:
    """The base class of a method that trains all players together, at many seeds at once.

    Use it for deep MARL with centralized training and decentralized execution, in any framework.
    It is given NumPy arrays, and may return arrays or tensors. Axis 0 is always the seed.

    Give `compare` or `sweep` the class itself, a `functools.partial` of it, or its name as
    `"module:Class:lr=0.1"`. It is built once for each block of up to 128 seeds. The constructor's
    keywords after `game` and `seeds` are its hyperparameters.

    Play goes in *rollouts* of `every` rounds. First `act` is called once for each player, in the
    order of play, for all of those rounds. Then the game pays the rounds in order, and `learn`
    gets them. The policy cannot change in between, so this equals playing round by round, even if
    rewards depend on history. In the last rollout `act` still gets `every` rounds, so that shapes
    never change. Those beyond the horizon are not played, and a partial rollout is not learned.

    Two more methods are optional:

    - `strategy(player, observations)` takes any number n of observations for each seed, and
      returns probabilities of shape (seeds, n, actions). The players from `Results.team` draw
      their actions from it, and `policy_table` shows it. Without it they call `act`. Their torch
      modules are in evaluation mode. Its most probable actions are the greedy policy, so test
      return and cross-play need it. For those it is called on a copy of the learner.
    - `metrics()` returns a dict from names, such as `"entropy"`, to arrays of shape (seeds,). It is
      called at each checkpoint, after `learn` if a rollout ends there. `TeamResult.metrics` has
      the values.

    Keep the seeds independent: take no mean or norm over axis 0, and draw all random numbers,
    the initial weights too, from `dag_env.Streams` or from another generator for each seed.

    Args:
        game: The game. Its `graph` has the players, their action counts and their parents.
        seeds: The seeds, in the order of axis 0.

    Attributes:
        observation: How the parents' actions are encoded. `"context"`, the default, numbers their
            joint action, and has the shape (seeds, every). `"actions"` adds an axis with an integer
            for each parent, and `"one-hot"` adds one of float32 numbers.
        every: The number of rounds in a rollout, 64 by default. It is read once, before round 1.

    Example:
        >>> import agents, dag_env, numpy as np
        >>> class ExploreThenCommit(agents.TeamLearner):
        ...     def __init__(self, game, seeds, every=9):
        ...         self.every = every
        ...         tries = np.tile(np.arange(every), (len(seeds), 1))
        ...         self.plan = {"leader": tries // 3 % 3, "follower": tries % 3}
        ...
        ...     def act(self, player, observations):
        ...         return self.plan[player]
        ...
        ...     def learn(self, rollout):
        ...         best = rollout.rewards.argmax(axis=1)[:, None].repeat(self.every, axis=1)
        ...         for player, actions in rollout.actions.items():
        ...             self.plan[player] = np.take_along_axis(actions, best, axis=1)
        >>> game = dag_env.load_game("climbing", noise="none")
        >>> results = agents.compare(game, [ExploreThenCommit], rounds=100, seeds=2)
        >>> results["ExploreThenCommit"].final_actions.tolist()
        [[0, 0], [0, 0]]
    """

    observation: str = "context"
    every: int = 64

    def __init__(self, game: Game | None = None, seeds: Sequence[int] | None = None) -> None:
        super().__init__()  # a subclass may also be a torch module

    def act(self, player: str, observations: NDArray[Any]) -> ArrayLike:
        """Choose one player's actions for a whole rollout.

        To keep execution decentralized, use only these observations, and not the actions that
        earlier calls returned for other players.

        Args:
            player: The player's name.
            observations: Its parents' actions in each seed and round, of shape (seeds, every, ...).

        Returns:
            Integer actions, of shape (seeds, every).
        """
        raise NotImplementedError

    def learn(self, rollout: Rollout) -> None:
        """Update the policies from the rollout that has just been played.

        Args:
            rollout: All players' observations and actions, and the rewards.
        """
        raise NotImplementedError


class DivergenceError(UsageError):
    """Training has diverged, as when a loss is NaN. A learner of your own may raise it too.

    `compare` stops with this error. A sweep marks the team's setting as diverged, and goes on.
    """


def checked_actions(
    learner: TeamLearner, player: str, observations: NDArray[Any], count: int
) -> NDArray[Any]:
    """Call a learner's `act`, and refuse anything but an action below `count` for each round."""
    shape = observations.shape[:2]
    returned = as_numpy(learner.act(player, observations))
    try:
        actions = np.asarray(returned)
    except ValueError:  # rows of unequal lengths
        actions = np.array(None)
    if actions.shape != shape:
        problem = f"the shape {actions.shape}" if actions.ndim else f"a {type(returned).__name__}"
    elif actions.dtype.kind not in "iu":
        problem = f"values of the type {actions.dtype}"
    elif actions.min() < 0 or actions.max() >= count:
        problem = f"the action {actions[(actions < 0) | (actions >= count)][0]}"
    else:
        return actions
    raise UsageError(
        f"{type(learner).__name__}.act returned {problem} for {player!r}. It must return integers "
        f"from 0 to {count - 1}, of the shape (seeds, every) = {shape}."
    )
