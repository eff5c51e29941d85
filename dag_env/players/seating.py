"""Validating a team, and wrapping functions, constant actions and models as players."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from dag_env.errors import UsageError, list_text, unknown_name_error
from dag_env.game import Game
from dag_env.graph import Graph
from dag_env.players.base import Player, Team
from dag_env.players.models import LiveModel, is_model
from dag_env.players.sb3_models import recurrent_model_error
from dag_env.players.seat import Seat

_TRAINED_SEATS = "_dag_env_seats"  # the attribute in which a user's player keeps them


class FixedPolicy:
    """A player that does not learn.

    Args:
        policy: A constant action, or a function from an observation to an action.
    """

    learns = False

    def __init__(self, policy: Any) -> None:
        self.policy = policy

    def act(self, observation: Any) -> Any:
        """Return the policy's action for this observation."""
        return self.policy(observation) if callable(self.policy) else self.policy

    def update(self, reward: Any) -> None:
        """Ignore the reward."""

    def replicated(self, copies: int, memo: dict[int, Any]) -> "FixedPolicy | None":
        """Return a constant action vectorized over `copies`, or None for any other policy."""
        if not isinstance(self.policy, numbers.Integral):
            return None
        return FixedPolicy(np.full(copies, self.policy))


class _Predictor(FixedPolicy):
    """A player backed by any object with a Stable-Baselines3-style `predict` method."""

    def act(self, observation: Any) -> Any:
        action, state = self.policy.predict(observation, deterministic=True)
        if state is not None:
            raise recurrent_model_error()
        return action

    def __deepcopy__(self, memo: dict[int, Any]) -> "_Predictor":
        return _Predictor(self.policy)  # share the model: it is large, and play leaves it as is


def checked_team(
    team: Team,
    players: Sequence[str],
    game: Game | None,
    needed: Iterable[str] | None = None,
    observation: str | None = None,
) -> dict[str, Player]:
    """Validate a team, and convert each of its entries to a `Player`.

    Args:
        team: Maps seats to players, functions, constant actions or trained models.
        players: The names of all the game's players.
        game: The game. Without it, a trained model is given its observations unconverted.
        needed: The seats that must be filled. By default, all of them.
        observation: The encoding that the players will be shown, if it is known.

    Returns:
        A player for each needed seat.

    Raises:
        UsageError: If the team is not a mapping, names an unknown player, leaves a needed seat
            empty, holds something that cannot play, or holds a player of other actions.
    """
    if not isinstance(team, Mapping):
        raise UsageError(
            f"A team is a mapping from each player's name to a player, as agents.make_team "
            f"returns, not a {type(team).__name__}."
        )
    names = dict.fromkeys(players)
    needed = list(players if needed is None else needed)
    for name in team:
        if name not in names:
            raise unknown_name_error("player", name, names)
    missing = [name for name in needed if name not in team]
    if missing:
        raise UsageError(f"The team has nobody for {list_text(missing)}. Fill every seat.")
    seated: dict[str, Any] = {name: _as_player(name, team[name], game) for name in needed}
    for name, player in seated.items():
        if game and hasattr(type(player), "check_seat"):  # it knows the game that it was made for
            player.check_seat(game.graph, name, observation)
        elif game and (seats := getattr(player, "__dict__", {}).get(_TRAINED_SEATS)):
            seats.get(name, next(iter(seats.values()))).check(game.graph, name)
    return seated


def remember_seat(player: Any, graph: Graph, name: str) -> None:
    """Note on a user's own player where it was trained, so that `checked_team` can compare."""
    if hasattr(player, "__dict__"):
        vars(player).setdefault(_TRAINED_SEATS, {})[name] = Seat(graph, name, needs_parents=False)


def _as_player(name: str, player: Any, game: Game | None) -> Player:
    """Return `player` itself if it has `act` and `update`, and otherwise wrap it."""
    if not isinstance(player, type):
        if hasattr(player, "act"):
            if hasattr(player, "update"):
                return player
        elif game and is_model(player):
            return LiveModel(player, game, name)
        elif hasattr(player, "predict"):
            return _Predictor(player)
        elif callable(player) or isinstance(player, numbers.Integral):
            return FixedPolicy(player)
    raise UsageError(
        f"{player!r} cannot play as {name!r}. Give an object with act(observation) and "
        "update(reward), a function of the observation, or a constant action."
    )
