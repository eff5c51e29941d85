"""The other players of a `SingleSeatEnv`, and how a reset restores them."""

from collections.abc import Mapping
from typing import Any

from dag_env.errors import UsageError, list_text
from dag_env.players.base import Player, learning_seats
from dag_env.user_code.copying import isolated

_ENV_CHECKER_ROUNDS = 2  # environment checkers play this many between seeded resets


class Teammates:
    """Keeps the other players' initial state, and restores it when a reset calls for that.

    Attributes:
        players: The players in play, by name.
        rounds: The number of rounds played since they were last in their initial state.
    """

    def __init__(self, players: dict[str, Player]) -> None:
        self.players = players
        self.rounds = 0
        self._initial_players = isolated(players, closures=False)
        self._learners = learning_seats(players)
        self._is_first_reset = True

    def restore(
        self, is_seeded: bool, options: Mapping[str, Any] | None, keep_learning: bool
    ) -> bool:
        """Restore the players' initial state, unless this reset keeps their learning.

        Args:
            is_seeded: Whether the reset was given a seed.
            options: The reset's options, whose `"keep_learning"` overrides the other arguments.
            keep_learning: The environment's setting, which applies to unseeded resets.

        Returns:
            Whether the players are now in their initial state, as they are at the first reset.
        """
        should_keep = (options or {}).get("keep_learning")
        if should_keep is None:
            should_keep = keep_learning and not is_seeded
        if self._is_first_reset:
            self._is_first_reset = False
            return True
        if should_keep:
            return False
        self.rounds = 0
        for name, initial in isolated(self._initial_players, closures=False).items():
            if _has_all_state_in_dict(initial):
                # Restore in place, so that the caller's own objects stay in play.
                self.players[name].__dict__ = initial.__dict__
            else:
                self.players[name] = initial
        return True

    def check_reset(
        self, is_seeded: bool, options: Mapping[str, Any] | None, keep_learning: bool
    ) -> None:
        """Refuse a reset that would discard learning unasked. It takes `restore`'s arguments."""
        is_decided = (options or {}).get("keep_learning") is not None or not keep_learning
        if is_seeded and not is_decided and self._learners and self.rounds > _ENV_CHECKER_ROUNDS:
            raise UsageError(
                f"A seeded reset would discard what {list_text(self._learners)} learnt in "
                f"{self.rounds:,} rounds. Pass options={{'keep_learning': True}} to go on "
                "training, or False to repeat an episode. After a Stable-Baselines3 load(), call "
                "model.get_env().set_options({'keep_learning': True}) before learn()."
            )


def _has_all_state_in_dict(player: object) -> bool:
    """Return whether replacing a player's `__dict__` replaces all of its state."""
    if getattr(player, "__slots__", ()) or isinstance(player, dict | list | set):
        return False
    return hasattr(player, "__dict__")
