"""The `Player` protocol, a uniformly random player, and helpers that act on a whole team."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from dag_env.compute.jit import Floats, Ints
from dag_env.compute.rng import checked_seed, fill_uniform, player_keys, uniform
from dag_env.graph import Graph


class Player(Protocol):
    """One decision maker: any object with an `act` and an `update` method.

    There is no need to subclass this protocol. In each round, `act` is called once on the player's
    turn, and `update` once with that round's reward, before the next `act`.

    A player that draws random numbers should also have a `reseed(seed)` method. `SingleSeatEnv`
    and `agents.compare` call it, so that copies of the player differ and each seed is
    reproducible. A player that never learns may set the attribute `learns = False`.

    Example:
        >>> class WinStayLoseShift:
        ...     action = 0
        ...
        ...     def act(self, observation):
        ...         return self.action
        ...
        ...     def update(self, reward):
        ...         if reward < 0.8:
        ...             self.action = (self.action + 1) % 3
        >>> player = WinStayLoseShift()
        >>> player.update(0.5)
        >>> player.act(None)
        1
    """

    def act(self, observation: Any, /) -> Any:
        """Choose the action for this round.

        Args:
            observation: The actions that the player's parents took in this round, in the
                environment's observation encoding.

        Returns:
            The index of an action, from 0 to the player's number of actions minus 1.
        """

    def update(self, reward: float, /) -> None:
        """Learn from the round in which the player last acted.

        Args:
            reward: That round's reward, in [0, 1]. All players receive the same one.
        """


class RandomPlayer:
    """A player that acts uniformly at random, using its own random stream.

    Args:
        name: The player's name. Together with the seed, it determines the stream.
        actions: The number of actions.

    Attributes:
        name: The player's name.
        learns: Always False.
    """

    learns = False

    def __init__(self, name: str, actions: int) -> None:
        self.name = name
        self._count = actions
        self.reseed(0)

    def reseed(self, seed: int) -> None:
        """Restart the player's random stream.

        Args:
            seed: The new seed. A new player starts with seed 0.

        Raises:
            UsageError: If `seed` is not a valid seed.
        """
        self._key = player_keys([checked_seed(seed)], self.name)[0]
        self._turn = 0

    def act(self, observation: Any) -> int:
        """Sample an action uniformly at random.

        Args:
            observation: Ignored.

        Returns:
            The index of the action.
        """
        return int(self._uniform() * self._count)

    def update(self, reward: float) -> None:
        """Do nothing, because this player does not learn.

        Args:
            reward: Ignored.
        """

    def replicated(self, copies: int, memo: dict[int, Any]) -> _RandomPlayers | None:
        """Return a version of this player that is vectorized over copies of an environment.

        Vectorized environments call this, and reseed the result before they use it.

        Args:
            copies: The number of copies.
            memo: The objects replicated so far, by id, as in `copy.deepcopy`.

        Returns:
            The vectorized player. Subclasses such as `ModelPlayer` have none, and return None.
        """
        if type(self) is not RandomPlayer:
            return None
        return _RandomPlayers(self.name, self._count)

    def _sample(self, weights: Floats) -> int:
        """Draw an action with a probability in proportion to its weight."""
        cumulative = weights.cumsum()
        return int(cumulative.searchsorted(self._uniform() * cumulative[-1]))

    def _uniform(self) -> float:
        self._turn += 1
        return uniform(self._key, self._turn)


class _RandomPlayers:
    """A `RandomPlayer` vectorized over seeds. Call `reseed` before `act`."""

    def __init__(self, name: str, actions: int) -> None:
        self.name = name
        self._count = actions

    def reseed(self, seeds: Sequence[int]) -> None:
        self._keys = player_keys(seeds, self.name)
        self._turn = 0

    def act(self, observations: Any) -> Ints:
        self._turn += 1
        numbers = np.empty((len(self._keys), 1))
        fill_uniform(self._keys, self._turn, numbers)
        return (numbers[:, 0] * self._count).astype(np.int64)

    def update(self, rewards: Any) -> None:
        pass


def random_team(graph: Graph) -> dict[str, Player]:
    """Return a `RandomPlayer` for every seat."""
    return {name: RandomPlayer(name, count) for name, count in graph.action_counts.items()}


Team = Mapping[str, Player | Callable[[Any], Any] | int]
"""Maps each seat to a player, a function of the observation, or a constant action."""


def reseed(team: Mapping[str, Any], seed: Any) -> None:
    """Call `reseed(seed)` on every player that has that method."""
    for player in team.values():
        if hasattr(player, "reseed"):
            player.reseed(seed)


def learning_seats(team: Mapping[str, Any]) -> list[str]:
    """Return the seats whose players may learn: all except those with `learns = False`."""
    return [name for name, player in team.items() if getattr(player, "learns", True)]
