"""The regret bounds that the paper states.

Theorem 1 is proved. Theorems 2 to 4 do not hold for the paper's algorithm: see docs/paper.md.
`rounds` may be a number or an array.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dag_env import UsageError, load_game
from dag_env.errors import whole_number
from dag_env.games import GameLike

__all__ = [
    "clique",
    "decentralization_penalty",
    "single_player",
    "stated_bound",
    "two_players",
    "unweighted_bound",
]


def single_player(actions: int, rounds: ArrayLike) -> Any:
    """Theorem 1: 4 sqrt(A T) + 1.

    >>> float(single_player(4, 100))
    81.0
    """
    return clique([actions], rounds)


def two_players(leader_actions: int, follower_actions: int, rounds: ArrayLike) -> Any:
    """Theorem 2: 4 sqrt(A1 A2 T) + 4 sqrt(A1 T) + A1 + 1."""
    return clique([leader_actions, follower_actions], rounds)


def clique(action_counts: Sequence[int], rounds: ArrayLike) -> Any:
    """Theorem 3, for one clique with these action counts in the order of play.

    >>> round(float(clique([9, 3, 3, 3], 10**6)), 1)
    131256.4
    """
    horizons = np.asarray(rounds, np.float64)
    if not len(action_counts) or not (horizons >= 0).all():
        raise UsageError("A bound needs at least one action count, and rounds of at least 0.")
    counts = [whole_number("An action count", count, 1, 10**300) for count in action_counts]
    with np.errstate(over="ignore"):
        joint = np.cumprod(np.array(counts, np.float64))
        return 4 * np.sqrt(horizons) * np.sqrt(joint).sum() + joint[:-1].sum() + 1


def decentralization_penalty(action_counts: Sequence[int], rounds: ArrayLike) -> Any:
    """Theorem 3 minus Theorem 1 on the clique's joint actions."""
    return clique(action_counts, rounds) - single_player(math.prod(action_counts), rounds)


def stated_bound(game: GameLike, rounds: ArrayLike) -> Any:
    """Theorem 4: Theorem 3 summed with the cliques' weights. None outside the paper's model."""
    return _sum_over_cliques(game, rounds, weighted=True)


def unweighted_bound(game: GameLike, rounds: ArrayLike) -> Any:
    """The plain sum, which is all that Theorem 4's argument supports. None outside the model."""
    return _sum_over_cliques(game, rounds, weighted=False)


def _sum_over_cliques(game: GameLike, rounds: ArrayLike, weighted: bool) -> Any:
    game = load_game(game)
    if (cliques := game.cliques) is None:
        return None
    return sum(
        (weight if weighted else 1.0) * clique(game.graph.sizes(players), rounds)
        for players, weight in cliques
    )
