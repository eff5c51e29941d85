"""The built-in games of two players, whose reward is one payoff matrix.

The `leader` picks the row. The `follower` observes that, and picks the column.

The first line of each game's docstring is its description in `dag_env.list_games`.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dag_env.compute.rng import game_rng
from dag_env.errors import real_number, whole_number
from dag_env.game import Game
from dag_env.games.modifiers import growing_phases
from dag_env.graph import checked_action_count
from dag_env.rewards.term import Term, check_table_size


def stackelberg(
    *, leader_actions: int = 3, follower_actions: int = 3, seed: int = 0, noise: str = "bernoulli"
) -> Game:
    """A leader and a follower, with a table of random means.

    This is the two-player setting of Östman, Gattami and Gillblad (2023),
    https://arxiv.org/abs/2301.11802. Each mean is drawn uniformly from [0, 1).

    Args:
        leader_actions: The leader's number of actions.
        follower_actions: The follower's number of actions.
        seed: Chooses the means. It is separate from the seed of an episode.
        noise: `"bernoulli"` pays 1 with the mean as its probability, else 0. `"none"` pays the
            mean.

    Returns:
        A game of the players `leader` and `follower`.
    """
    shape = (
        checked_action_count("leader_actions", leader_actions),
        checked_action_count("follower_actions", follower_actions),
    )
    check_table_size(math.prod(shape))
    return _matrix_game("stackelberg", game_rng(seed).uniform(size=shape), noise=noise)


def climbing(*, noise: str = "bernoulli") -> Game:
    """Claus and Boutilier's game, whose best joint action lies between heavy penalties.

    It is the standard test of relative overgeneralization, from Claus and Boutilier (1998), "The
    Dynamics of Reinforcement Learning in Cooperative Multiagent Systems". The payoffs, which are
    rescaled from [-30, 11] to [0, 1], are::

         11  -30    0
        -30    7    6
          0    0    5

    The leader picks the row, and the follower the column. Some libraries use the transpose.

    Args:
        noise: `"bernoulli"` pays 1 with the mean as its probability, else 0. `"none"` pays the
            mean.

    Returns:
        A game of the players `leader` and `follower`.
    """
    payoffs = [[11, -30, 0], [-30, 7, 6], [0, 0, 5]]
    return _matrix_game("climbing", payoffs, noise=noise, range=(-30, 11))


def penalty(*, k: float = -100, noise: str = "bernoulli") -> Game:
    """Claus and Boutilier's game with two optima, and a penalty k for mixing them.

    It is the standard test of miscoordination, from Claus and Boutilier (1998), "The Dynamics of
    Reinforcement Learning in Cooperative Multiagent Systems". The payoffs, which are rescaled from
    [k, 10] to [0, 1], are::

        10   0   k
         0   2   0
         k   0  10

    The leader picks the row, and the follower the column. Some libraries use the transpose, which
    for this symmetric matrix is the same game.

    Args:
        k: The payoff when the players aim for different optima. At most 0.
        noise: `"bernoulli"` pays 1 with the mean as its probability, else 0. `"none"` pays the
            mean.

    Returns:
        A game of the players `leader` and `follower`.
    """
    k = real_number("k", k, most=0)
    payoffs = np.array([[10, 0, k], [0, 2, 0], [k, 0, 10]])
    return _matrix_game("penalty", payoffs, noise=noise, range=(k, 10))


def qtran(*, diagonal: float = 0, noise: str = "bernoulli") -> Game:
    """The matrix game that a monotonic factorization of values, such as QMIX, gets wrong.

    It is from the QTRAN paper, Son et al. (2019), https://arxiv.org/abs/1905.05408. The leader
    picks the row. The payoffs, which are rescaled from [-12, 8] to [0, 1], are::

          8  -12       -12
        -12  diagonal    0
        -12    0       diagonal

    Args:
        diagonal: The payoff in the two later diagonal cells, from -12 to 8. With 6, this is the
            harder game of the QPLEX paper.
        noise: `"bernoulli"` pays 1 with the mean as its probability, else 0. `"none"` pays the
            mean.

    Returns:
        A game of the players `leader` and `follower`.
    """
    diagonal = real_number("diagonal", diagonal, -12, 8)
    payoffs = np.array([[8, -12, -12], [-12, diagonal, 0], [-12, 0, diagonal]])
    return _matrix_game("qtran", payoffs, noise=noise, range=(-12, 8))


def alternating(*, actions: int = 3, gap: float = 0.125, noise: str = "bernoulli") -> Game:
    """All means swing between high and low in ever longer phases; one joint action stays best.

    It follows the stochastically constrained adversary of Zimmert and Seldin (2021),
    https://arxiv.org/abs/1807.07623. The best joint action is both players' last action. Its mean
    and that of all others alternate between (1, 1 - gap) and (gap, 0). Each phase is 1.6 times as
    long as the one before.

    Args:
        actions: Each player's number of actions.
        gap: How much more the best joint action pays than the others, from 0 to 1.
        noise: `"bernoulli"` pays 1 with the mean as its probability, else 0. `"none"` pays the
            mean.

    Returns:
        A game of the players `leader` and `follower`.
    """
    actions = checked_action_count("actions", actions)
    gap = real_number("gap", gap, 0, 1)
    starts = growing_phases()
    check_table_size(actions**2 * len(starts))

    high = np.full((actions, actions), 1 - gap)
    high[-1, -1] = 1
    low = np.zeros((actions, actions))
    low[-1, -1] = gap
    changes = {start: low if phase % 2 else high for phase, start in enumerate(starts) if phase > 0}
    return _matrix_game("alternating", high, noise=noise, changes=changes)


def needle(*, actions: int = 50, safe: float = 0.7, noise: str = "bernoulli") -> Game:
    """The leader's risky action pays only if the follower finds one action in many.

    The leader's action `safe` has the same mean whatever the follower does. Its action `risky` has
    the mean 1 with the follower's last action, and 0 with any other. So the leader must keep
    exploring while the follower learns. The game is original to this library.

    Args:
        actions: The follower's number of actions.
        safe: The mean of the leader's safe action, from 0 to 1.
        noise: `"bernoulli"` pays 1 with the mean as its probability, else 0. `"none"` pays the
            mean.

    Returns:
        A game of the players `leader` and `follower`.
    """
    means = np.zeros((2, checked_action_count("actions", actions)))
    means[0] = real_number("safe", safe, 0, 1)
    means[1, -1] = 1
    return _matrix_game("needle", means, leader_labels=["safe", "risky"], noise=noise)


def late_bloomer(*, change: int = 10_001, noise: str = "bernoulli") -> Game:
    """The worst joint action becomes the best from round `change` on.

    The means are those of an experiment in Hou (2024), on multi-stage systems with end-to-end
    bandit feedback. The leader picks the row::

        before       after
        0.0  0.4     1.0  0.4
        0.6  0.8     0.6  0.8

    Args:
        change: The first round with the new means, counting from 1.
        noise: `"bernoulli"` pays 1 with the mean as its probability, else 0. `"none"` pays the
            mean.

    Returns:
        A game of the players `leader` and `follower`.
    """
    changes = {whole_number("change", change, 1): [[1.0, 0.4], [0.6, 0.8]]}
    return _matrix_game("late-bloomer", [[0.0, 0.4], [0.6, 0.8]], noise=noise, changes=changes)


def _matrix_game(
    name: str, means: ArrayLike, leader_labels: Sequence[str] = (), **term_options: Any
) -> Game:
    """Return the game in which a leader picks a row of `means`, and then a follower a column."""
    rows, columns = np.shape(means)
    players = {
        "leader": {"actions": leader_labels or rows},
        "follower": {"actions": columns, "observes": ["leader"]},
    }
    return Game(players, [Term(["leader", "follower"], means, **term_options)], name=name)
