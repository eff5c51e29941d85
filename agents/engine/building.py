"""Calling a user's factory, and checking the team that it returns."""

from collections.abc import Callable, Mapping
from numbers import Integral

from agents.teams.players.batched import BatchedPlayer
from agents.teams.players.single import BanditPlayer
from dag_env import Game, UsageError
from dag_env.players.base import Player, RandomPlayer, Team
from dag_env.players.seating import FixedPolicy, checked_team

BATCHED_ADVICE = (
    "A lambda or another wrapper around a batched factory hides its mark. Set parameters with "
    "functools.partial(factory, ...), or mark the wrapper too: "
    "agents.batched(lambda game, seeds: ...)."
)


def call_factory(
    factory: Callable[..., Team], game: Game, seeds: int | list[int]
) -> dict[str, Player]:
    """Return a factory's players for one seed, or a batched factory's for a list of seeds."""
    team = factory(game, seeds)
    if not isinstance(team, Mapping):
        raise UsageError(
            f"The factory returned a {type(team).__name__}, and a team is a mapping from each "
            "player's name to a player. If it is a training loop, enter it as agents.online(train)."
            " Enter a TeamLearner as its class, or as a functools.partial of that."
        )
    players = checked_team(team, game.players, game)
    is_batched = any(isinstance(player, BatchedPlayer) for player in players.values())
    if is_batched and not isinstance(seeds, list):
        raise UsageError(
            "The factory returned batched players, but it is not marked with @agents.batched, so "
            f"it is given one seed at a time. {BATCHED_ADVICE}"
        )
    return players


def is_encoding_free(player: Player) -> bool:
    """Return whether a player is known to play one seed alike in every observation encoding."""
    if isinstance(player, FixedPolicy):
        return isinstance(player.policy, Integral)
    return isinstance(player, BanditPlayer | RandomPlayer)  # the latter includes trained models
