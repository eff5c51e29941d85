"""Regret bounds: those that the paper states, and those proved for two other teams.

The paper is Östman, Gattami and Gillblad, "Decentralized Online Bandit Optimization on Directed
Graphs with Regret Bounds" (https://arxiv.org/abs/2301.11802). Its Theorem 1 is proved. Its
Theorems 2 to 4 do not hold for its algorithm, so they are reference curves and not guarantees.
docs/theory/ has the counterexample, and the proofs for `certified-tsallis-inf` and
`factored-tsallis-inf`.

Every bound is on the expected cumulative regret after T rounds, with rewards in [0, 1]. A *clique*
is a group of players in which each observes all those before it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from agents.junction_tree import cell_count, junction_tree
from dag_env import UsageError, load_game
from dag_env.compute.jit import Floats
from dag_env.errors import whole_number
from dag_env.games import GameLike
from dag_env.rewards.tables import TableReward

__all__ = [
    "certified",
    "clique",
    "decentralization_penalty",
    "factored",
    "factored_bound",
    "proved_bound",
    "single_player",
    "stated_bound",
    "two_players",
    "unweighted_bound",
]

# A float if `rounds` is a number, and an array if it is an array. A union of the two would make
# every caller narrow the type.
FloatOrArray: TypeAlias = Any


def single_player(actions: int, rounds: ArrayLike) -> FloatOrArray:
    """Return Theorem 1's bound for one Tsallis-INF player with A actions: `4 sqrt(A T) + 1`.

    Zimmert and Seldin (2021) prove it: https://arxiv.org/abs/1807.07623.

    Args:
        actions: The number of actions, A.
        rounds: The horizon T, as a number or an array.

    Returns:
        The bound: a float, or an array in the shape of `rounds`.

    Raises:
        UsageError: If an action count is not a positive whole number, or `rounds` is negative.

    Example:
        >>> float(single_player(4, 100))
        81.0
    """
    return clique([actions], rounds)


def two_players(leader_actions: int, follower_actions: int, rounds: ArrayLike) -> FloatOrArray:
    """Return Theorem 2's stated bound for a leader and a follower.

    It is `4 sqrt(A1 A2 T) + 4 sqrt(A1 T) + A1 + 1`.

    Args:
        leader_actions: The leader's number of actions, A1.
        follower_actions: The follower's number of actions, A2.
        rounds: The horizon T, as a number or an array.

    Returns:
        The bound: a float, or an array in the shape of `rounds`.

    Raises:
        UsageError: If an action count is not a positive whole number, or `rounds` is negative.
    """
    return clique([leader_actions, follower_actions], rounds)


def clique(action_counts: Sequence[int], rounds: ArrayLike) -> FloatOrArray:
    """Return Theorem 3's stated bound for one clique of m players.

    With `J_i` the number of joint actions of the first i players, it is
    `4 sqrt(T) (sqrt(J_1) + ... + sqrt(J_m)) + J_1 + ... + J_(m-1) + 1`.

    Args:
        action_counts: Each player's number of actions, in the order of play.
        rounds: The horizon T, as a number or an array.

    Returns:
        The bound: a float, or an array in the shape of `rounds`.

    Raises:
        UsageError: If an action count is not a positive whole number, or `rounds` is negative.

    Example:
        >>> round(float(clique([9, 3, 3, 3], 10**6)), 1)
        131256.4
    """
    counts, horizons = _checked_arguments(action_counts, rounds)
    with np.errstate(over="ignore"):
        joint = np.cumprod(np.array(counts, np.float64))
        return 4 * np.sqrt(horizons) * np.sqrt(joint).sum() + joint[:-1].sum() + 1


def decentralization_penalty(action_counts: Sequence[int], rounds: ArrayLike) -> FloatOrArray:
    """Return how far a clique's stated bound exceeds that of one centralized player.

    This is Theorem 3's bound, minus Theorem 1's for a player that chooses the joint action.

    Args:
        action_counts: Each player's number of actions, in the order of play.
        rounds: The horizon T, as a number or an array.

    Returns:
        The difference: a float, or an array in the shape of `rounds`.

    Raises:
        UsageError: If an action count is not a positive whole number, or `rounds` is negative.
    """
    return clique(action_counts, rounds) - single_player(math.prod(action_counts), rounds)


def stated_bound(game: GameLike, rounds: ArrayLike) -> FloatOrArray:
    """Return Theorem 4's stated bound for a game: the weighted sum of its cliques' bounds.

    Each clique's bound is Theorem 3's, and its weight is that of its reward term. This is the curve
    that figures and `Results.bound` show. It is not a guarantee.

    Args:
        game: A `Game`, a built-in game's name or a game file's path.
        rounds: The horizon T, as a number or an array.

    Returns:
        The bound: a float, or an array in the shape of `rounds`. None if the game is outside the
        paper's model, in which the reward is a weighted sum over disjoint cliques.

    Raises:
        UsageError: If the game cannot be loaded, or `rounds` is negative.
    """
    return _sum_over_cliques(game, rounds, weighted=True)


def unweighted_bound(game: GameLike, rounds: ArrayLike) -> FloatOrArray:
    """Return the sum of Theorem 3's bounds over a game's cliques, without their weights.

    Theorem 4's argument supports only this sum, and not the smaller `stated_bound`.

    Args:
        game: A `Game`, a built-in game's name or a game file's path.
        rounds: The horizon T, as a number or an array.

    Returns:
        The bound: a float, or an array in the shape of `rounds`. None if the game is outside the
        paper's model, in which the reward is a weighted sum over disjoint cliques.

    Raises:
        UsageError: If the game cannot be loaded, or `rounds` is negative.
    """
    return _sum_over_cliques(game, rounds, weighted=False)


def certified(action_counts: Sequence[int], rounds: ArrayLike) -> FloatOrArray:
    """Return the proved bound of `certified-tsallis-inf` on one clique: `C_1 sqrt(T)`.

    For m players with `K_1, ..., K_m` actions, `C_(m+1) = 0` and
    `C_i = 4 sqrt(K_i) - 2 + sqrt(K_i) C_(i+1)`. The bound is below Theorem 3's. It holds for the
    team's default `scale=1`.

    Args:
        action_counts: Each player's number of actions, in the order of play.
        rounds: The horizon T, as a number or an array.

    Returns:
        The bound: a float, or an array in the shape of `rounds`.

    Raises:
        UsageError: If an action count is not a positive whole number, or `rounds` is negative.

    Example:
        >>> round(float(certified([3, 3], 10**6)))
        13464
    """
    counts, horizons = _checked_arguments(action_counts, rounds)
    return certified_constants(counts)[0] * np.sqrt(horizons)


def proved_bound(game: GameLike, rounds: ArrayLike) -> FloatOrArray:
    """Return the proved bound of `certified-tsallis-inf` on a game.

    It is the sum of `certified` over the game's cliques, without their weights.

    Args:
        game: A `Game`, a built-in game's name or a game file's path.
        rounds: The horizon T, as a number or an array.

    Returns:
        The bound: a float, or an array in the shape of `rounds`. None unless the reward is a sum of
        payoff tables on disjoint cliques, since other rewards may depend on the history of play.

    Raises:
        UsageError: If the game cannot be loaded, or `rounds` is negative.
    """
    game = load_game(game)
    if game.cliques is None or not isinstance(game.reward, TableReward):
        return None
    return sum(certified(game.graph.sizes(players), rounds) for players, _ in game.cliques)


def factored(cell_counts: Sequence[int], rounds: ArrayLike) -> FloatOrArray:
    """Return the proved bound of `factored-tsallis-inf` on a junction tree.

    It is `5 C sqrt(T) + N (1.5 ln T + 13) + 1`. If the tree's bags have `K_1, ..., K_k` joint
    actions, or *cells*, then N is the sum of the `K_j`, and C the sum of their square roots.

    Args:
        cell_counts: Each bag's number of cells.
        rounds: The horizon T, as a number or an array.

    Returns:
        The bound: a float, or an array in the shape of `rounds`.

    Raises:
        UsageError: If a count is not a positive whole number, or `rounds` is negative.

    Example:
        >>> round(float(factored([4] * 7, 10**6)))  # a chain of 8 players with two actions
        70945
    """
    counts, horizons = _checked_arguments(cell_counts, rounds)
    roots, cells = sum(map(math.sqrt, counts)), float(sum(counts))
    return 5 * roots * np.sqrt(horizons) + cells * (1.5 * np.log(np.maximum(horizons, 1)) + 13) + 1


def factored_bound(game: GameLike, rounds: ArrayLike) -> FloatOrArray:
    """Return the proved bound of `factored-tsallis-inf` on a game: `factored` for the team's tree.

    Args:
        game: A `Game`, a built-in game's name or a game file's path.
        rounds: The horizon T, as a number or an array.

    Returns:
        The bound: a float, or an array in the shape of `rounds`. None if the tree is too large for
        the team, the game has chance nodes, or the reward is not a sum of tables that are fixed in
        advance. Against an `adversary`, the theorem holds for each fixed joint action, but
        `compare` measures each seed against its own best one, which can give more regret.

    Raises:
        UsageError: If the game cannot be loaded, or `rounds` is negative.
    """
    game = load_game(game)
    if game.graph.chance_nodes or not isinstance(game.reward, TableReward):
        return None
    try:
        bags = junction_tree(game.graph, [scope.players for scope in game.reward.scopes])
    except UsageError:
        return None
    sizes = game.graph.sizes(game.players)
    return factored([cell_count(sizes, bag.players) for bag in bags] or [1], rounds)


def certified_constants(action_counts: Sequence[int]) -> list[float]:
    """Return the constants `C_1` to `C_(m+1)` that `certified` defines."""
    constants = [0.0]
    for root in map(math.sqrt, reversed(action_counts)):
        constants.append(4 * root - 2 + root * constants[-1])
    return constants[::-1]


def _checked_arguments(action_counts: Sequence[int], rounds: ArrayLike) -> tuple[list[int], Floats]:
    horizons = np.asarray(rounds, np.float64)
    if not len(action_counts) or not (horizons >= 0).all():
        raise UsageError("A bound needs at least one action count, and rounds of at least 0.")
    return [whole_number("An action count", n, 1, 10**300) for n in action_counts], horizons


def _sum_over_cliques(game: GameLike, rounds: ArrayLike, weighted: bool) -> FloatOrArray:
    game = load_game(game)
    if game.cliques is None:
        return None
    return sum(
        (weight if weighted else 1.0) * clique(game.graph.sizes(players), rounds)
        for players, weight in game.cliques
    )
