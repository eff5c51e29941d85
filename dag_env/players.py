"""What a player is, and the simple things that may stand in for one."""

import numbers
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Protocol

from dag_env.compute.streams import checked_seed, player_keys, uniform
from dag_env.errors import UsageError, listing, unknown
from dag_env.graph import Graph


class Player(Protocol):
    """Anything with these two methods.

    A player that draws random numbers may also have `reseed(seed)`, which `SingleSeatEnv` and
    `compare` call so that copies of it differ and a seed repeats exactly.
    """

    def act(self, observation: Any, /) -> Any:
        """Return an action, given the parents' actions of this round."""

    def update(self, reward: float, /) -> None:
        """Learn from the joint reward of the round in which the player last acted."""


class RandomPlayer:
    """Plays uniformly at random, from a stream of its own."""

    def __init__(self, name: str, actions: int) -> None:
        self.name, self._count = name, actions
        self.reseed(0)

    def reseed(self, seed: int) -> None:
        """Restart the random stream."""
        self._key, self._turn = player_keys([checked_seed(seed)], self.name)[0], 0

    def act(self, observation: Any) -> int:
        return int(self._uniform() * self._count)

    def update(self, reward: float) -> None:
        pass

    def _uniform(self) -> float:
        self._turn += 1
        return uniform(self._key, self._turn)


def random_team(graph: Graph) -> dict[str, Player]:
    """Return a `RandomPlayer` for every seat."""
    return {name: RandomPlayer(name, count) for name, count in graph.action_counts.items()}


class _FixedPolicy:
    """A constant action, a model's `predict` or a function of the observation, as a player."""

    def __init__(self, policy: Any) -> None:
        self._policy = policy

    def act(self, observation: Any) -> Any:
        if hasattr(self._policy, "predict"):
            return self._policy.predict(observation, deterministic=True)[0]
        return self._policy(observation) if callable(self._policy) else self._policy

    def update(self, reward: float) -> None:
        pass


Team = Mapping[str, Player | Callable[[Any], Any] | int]


def seated(team: Team, players: Iterable[str], needed: Iterable[str]) -> dict[str, Player]:
    """Check a team against a game's `players`, and return a `Player` for each `needed` seat."""
    if not isinstance(team, Mapping):
        raise UsageError(
            f"A team is a mapping from each player's name to a player, as agents.make_team "
            f"returns, not a {type(team).__name__}."
        )
    names, needed = dict.fromkeys(players), list(needed)
    for name in team:
        if name not in names:
            raise unknown("player", name, names)
    if missing := [name for name in needed if name not in team]:
        raise UsageError(f"The team has nobody for {listing(missing)}. Fill every seat.")
    return {name: _as_player(name, team[name]) for name in needed}


def reseed(team: Mapping[str, Player], seed: int) -> None:
    """Reseed the players that can be."""
    for player in team.values():
        if hasattr(player, "reseed"):
            player.reseed(seed)


def _as_player(name: str, player: Any) -> Player:
    methods = [hasattr(player, "act"), hasattr(player, "update")]
    is_policy = (
        callable(player) or hasattr(player, "predict") or isinstance(player, numbers.Integral)
    )
    if not isinstance(player, type):
        if all(methods):
            return player
        if is_policy and not methods[0]:
            return _FixedPolicy(player)
    raise UsageError(
        f"{player!r} cannot play as {name!r}. Give an object with act(observation) and "
        "update(reward), a function of the observation, or a constant action."
    )
