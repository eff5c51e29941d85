"""The best joint action of each round, which follows from a game and is never stored."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from agents import files
from dag_env import Game, UsageError
from dag_env.compute.jit import Floats, Ints
from dag_env.rewards.base import RewardModel
from dag_env.rewards.jam import unjammed
from dag_env.rewards.tables import TableReward

MAX_MARKED_CHANGES = 50  # a figure over rounds marks each change, if there are no more
_MAX_REMEMBERED = 1000  # as many games as a sweep can have
# By a digest of the tables and checkpoints: each point of a sweep, and each report, has its own
# copy of a game.
_remembered: dict[str, Floats] = {}


class DynamicBest:
    """The expected total reward of each round's best joint action, found when it is first needed.

    Args:
        game: The game, or a function that rebuilds it.
        checkpoints: The rounds up to which to total.
        constant_best: The totals of the best constant joint action, or None if they are unknown.
    """

    def __init__(
        self, game: Game | Callable[[], Game], checkpoints: Ints, constant_best: Floats | None
    ) -> None:
        self.game = game
        self._checkpoints = checkpoints
        self._constant_best = constant_best

    @functools.cached_property
    def totals(self) -> Floats | None:
        """The total up to each checkpoint, or None if it is unknown."""
        if self._constant_best is None:
            return None
        game = self.game if isinstance(self.game, Game) else self.game()
        try:
            game.reward.check_dynamic_hindsight()
        except UsageError:
            return None
        if not len(changes_until(game, self._checkpoints[-1])):
            return self._constant_best
        return _search(game.reward, self._checkpoints)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, DynamicBest):
            return NotImplemented
        return np.array_equal(np.asarray(self.totals), np.asarray(other.totals))

    def __getstate__(self) -> dict[str, Any]:
        return {"totals": self.totals}  # a game may hold a user's code, which may not be picklable


def scheduled_tables(game: Game) -> TableReward | None:
    """Return the tables that are fixed in advance, as they are before any jammer lowers them."""
    try:
        return unjammed(game.reward).mean_tables()
    except UsageError:
        return None


def changes_until(game: Game, last_round: int) -> Ints:
    """Return the rounds of a run in which the game's tables change by their schedule."""
    rounds = (scheduled_tables(game) or game.reward).change_rounds()
    return rounds[rounds <= last_round]


def _search(reward: RewardModel, checkpoints: Ints) -> Floats:
    if not reward.is_built_in:  # its description does not show its tables
        return reward.dynamic_hindsight(checkpoints)
    key = files.digest([reward.describe(), checkpoints.tolist()])
    if key not in _remembered:
        if len(_remembered) >= _MAX_REMEMBERED:
            _remembered.clear()
        _remembered[key] = reward.dynamic_hindsight(checkpoints)
    return _remembered[key]
