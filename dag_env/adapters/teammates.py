"""The other players in a view of one seat, and what a reset does to them."""

import warnings
from collections.abc import Mapping
from typing import Any

from dag_env.errors import listing
from dag_env.game import Game
from dag_env.seats.players import Player, Team, learners, random_team
from dag_env.seats.seating import seated

_ROUNDS_OF_A_CHECK = 2  # environment checkers play this many between seeded resets


def teammates(game: Game, seat: str, others: Team | None) -> dict[str, Player]:
    """Return a player for every other seat, random ones by default."""
    team = random_team(game.graph) if others is None else others
    return seated(team, game.players, game, (name for name in game.players if name != seat))


class Resets:
    """Decides whether a reset restores and reseeds the others, and warns of learning lost."""

    def __init__(self, others: Mapping[str, Any]) -> None:
        self.rounds = 0  # played since the others were as handed over
        self._learners, self._is_first = learners(others), True

    def decide(
        self, is_seeded: bool, options: Mapping[str, Any] | None, keep_learning: bool
    ) -> tuple[bool, bool]:
        """Return whether to restore the others, and whether to reseed them."""
        asked = (options or {}).get("keep_learning")
        keeps = keep_learning and not is_seeded if asked is None else asked
        is_unasked_loss = keep_learning and is_seeded and asked is None
        if is_unasked_loss and self._learners and self.rounds > _ROUNDS_OF_A_CHECK:
            warnings.warn(
                f"This seeded reset discards what {listing(self._learners)} learnt in "
                f"{self.rounds:,} rounds, so that the seed repeats. To go on training, pass "
                "options={'keep_learning': True}; after a Stable-Baselines3 load(), call "
                "model.get_env().set_options({'keep_learning': True}) before learn().",
                stacklevel=3,
            )
            self._learners = []  # once is enough
        was_first, self._is_first = self._is_first, False
        self.rounds = self.rounds if keeps else 0
        return not keeps and not was_first, is_seeded or not keeps or was_first
