"""The built-in games whose reward is a sum of tables: first of two players, then of many.

In a game of two, the `leader` picks the row. The `follower` observes that, and picks the column.

The first line of each game's docstring is its description in `dag_env.list_games`.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dag_env.compute.rng import game_rng
from dag_env.errors import real_number, unknown_name_error, whole_number
from dag_env.game import Game
from dag_env.games.modifiers import growing_phases
from dag_env.graph import MAX_PLAYERS, Graph, checked_action_count
from dag_env.rewards.term import MAX_TERM_PLAYERS, Term, check_table_size

_TOPOLOGIES = ("chain", "ring", "tree", "grid")
_MOST_PERMUTED = 7  # the table of one more player would be above the limit on its size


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


def seven_player(*, actions: int = 2, seed: int = 0, noise: str = "bernoulli") -> Game:
    """The graph and four cliques of the paper's Figures 1 and 2, with random means.

    The paper is Östman, Gattami and Gillblad (2023), https://arxiv.org/abs/2301.11802. Its cliques
    are the players {2, 3, 4}, {1, 5}, {6} and {7}. It gives no payoffs, so each mean is drawn
    uniformly from [0, 1), and the cliques have equal weights.

    Args:
        actions: Each player's number of actions.
        seed: Chooses the means. It is separate from the seed of an episode.
        noise: With `"bernoulli"`, each term pays 1 with its mean as the probability, else 0. With
            `"none"` it pays its mean.

    Returns:
        A game of the players `player_1` to `player_7`.
    """
    parents = {1: [], 2: [1], 3: [2], 4: [2, 3], 5: [1], 6: [1, 5], 7: [6]}
    cliques = [[2, 3, 4], [1, 5], [6], [7]]
    return _game_with_random_means("seven-player", parents, cliques, actions, game_rng(seed), noise)


def chain_0101(*, players: int = 8, noise: str = "bernoulli") -> Game:
    """A chain with one term per edge, whose best joint action is 0, 1, 0, 1, ...

    It follows the 0101-Chain of Bargiacchi et al. (2018),
    https://proceedings.mlr.press/v80/bargiacchi18a.html. Each player has two actions, and observes
    the player before it. The first, third, ... edges have the means below, where the earlier player
    picks the row, and the other edges have their transpose::

        0.75  1.00
        0.25  0.90

    Neighbouring terms share a player, so with more than two players the game has no disjoint
    cliques, and no stated regret bound. The learners of Bargiacchi et al. see each term's reward,
    whereas players here see only the sum, so their curves are not comparable with ours.

    Args:
        players: The length of the chain. At least 2.
        noise: With `"bernoulli"`, each term pays 1 with its mean as the probability, else 0. With
            `"none"` it pays its mean.

    Returns:
        A game of the players `player_1`, `player_2`, and so on.
    """
    players = whole_number("players", players, 2, MAX_PLAYERS)
    parents = {1: [], **{number: [number - 1] for number in range(2, players + 1)}}
    graph = _numbered_graph(parents, actions=2)
    means = np.array([[0.75, 1.0], [0.25, 0.9]])
    terms = [
        Term(graph.players[edge : edge + 2], means.T if edge % 2 else means, noise=noise)
        for edge in range(players - 1)
    ]
    return Game(graph, terms, name="0101-chain")


def random_dag(
    *,
    players: int = 6,
    actions: int = 2,
    clique_size: int = 3,
    edge_probability: float = 0.3,
    seed: int = 0,
    noise: str = "bernoulli",
) -> Game:
    """Random disjoint cliques with random means, joined by random edges.

    It draws instances of the model of Östman, Gattami and Gillblad (2023),
    https://arxiv.org/abs/2301.11802. The players are shuffled and split into cliques. Each clique
    has a term of equal weight, whose means are drawn uniformly from [0, 1).

    Args:
        players: The number of players, up to 1,000.
        actions: Each player's number of actions.
        clique_size: The largest size of a clique. Each size is drawn uniformly from 1 to this.
        edge_probability: The probability that a player observes a given player with a lower number
            outside its own clique.
        seed: Chooses the graph and the means. It is separate from the seed of an episode.
        noise: With `"bernoulli"`, each term pays 1 with its mean as the probability, else 0. With
            `"none"` it pays its mean.

    Returns:
        A game of the players `player_1`, `player_2`, and so on.
    """
    players = whole_number("players", players, 1, 1_000)
    clique_size = whole_number("clique_size", clique_size, 1, MAX_TERM_PLAYERS)
    edge_probability = real_number("edge_probability", edge_probability, 0, 1)
    rng = game_rng(seed)

    cliques = []
    unassigned = (rng.permutation(players) + 1).tolist()
    while unassigned:
        size = rng.randint(1, clique_size + 1)
        cliques.append(sorted(unassigned[:size]))
        del unassigned[:size]

    parents = {}
    for clique in cliques:
        for index, player in enumerate(clique):
            random_parents = np.flatnonzero(rng.uniform(size=player - 1) < edge_probability) + 1
            parents[player] = sorted({*clique[:index], *random_parents.tolist()})
    return _game_with_random_means("random-dag", parents, cliques, actions, rng, noise)


def network(
    *,
    topology: str = "ring",
    players: int = 8,
    actions: int = 2,
    seed: int = 0,
    noise: str = "bernoulli",
) -> Game:
    """A table of random means on each edge of a chain, ring, tree or grid.

    This is the usual benchmark for coordination graphs. The later player of an edge observes the
    earlier. The edges have equal weights, and each mean is drawn uniformly from [0, 1).

    Args:
        topology: `"chain"`, `"ring"`, `"tree"` or `"grid"`. The tree is binary. The grid is filled
            row by row, and is as nearly square as `players` allows.
        players: The number of players. At least 2.
        actions: Each player's number of actions.
        seed: Chooses the means. It is separate from the seed of an episode.
        noise: With `"bernoulli"`, each term pays 1 with its mean as the probability, else 0. With
            `"none"` it pays its mean.

    Returns:
        A game of the players `player_1`, `player_2`, and so on.
    """
    if topology not in _TOPOLOGIES:
        raise unknown_name_error("topology", topology, _TOPOLOGIES)
    players = whole_number("players", players, 2, MAX_PLAYERS)
    parents = {n: _earlier_neighbours(topology, n, players) for n in range(1, players + 1)}
    edges = [[parent, player] for player in parents for parent in parents[player]]
    return _game_with_random_means("network", parents, edges, actions, game_rng(seed), noise)


def gem_mining(*, villages: int = 5, seed: int = 0, noise: str = "bernoulli") -> Game:
    """Each village sends its workers to a nearby mine, which pays more often with more workers.

    It follows the Gem Mining of Bargiacchi et al. (2018),
    https://proceedings.mlr.press/v80/bargiacchi18a.html. A village has 1 to 5 workers, and sends
    them all to one of 2 to 4 consecutive mines, starting at its own number. The last village
    reaches 4, so there are three more mines than villages. A mine with w > 0 workers has the mean
    `p * 1.03**w`, where p is drawn uniformly from [0, 0.5). Each mine is a term of equal weight,
    and villages that share a mine observe each other.

    Published learners see each mine's reward, and their curves scale the best joint action to 1, so
    those curves are not comparable with ours.

    Args:
        villages: The number of villages, which are the players.
        seed: Chooses the workers, the reaches and the mines. It is separate from the seed of an
            episode.
        noise: With `"bernoulli"`, each term pays 1 with its mean as the probability, else 0. With
            `"none"` it pays its mean.

    Returns:
        A game of the players `village_1`, `village_2`, and so on.
    """
    villages = whole_number("villages", villages, 1, MAX_PLAYERS)
    rng = game_rng(seed)
    workers = rng.randint(1, 6, size=villages).tolist()
    reaches = [*rng.randint(2, 5, size=villages - 1).tolist(), 4]
    chances = rng.uniform(0, 0.5, size=villages + 3).tolist()
    names = [f"village_{village + 1}" for village in range(villages)]
    mines = [range(village, village + reach) for village, reach in enumerate(reaches)]

    terms = []
    observed: list[set[str]] = [set() for _ in names]
    for mine, chance in enumerate(chances):
        nearby = [v for v in range(max(mine - 3, 0), min(mine + 1, villages)) if mine in mines[v]]
        means = np.zeros([reaches[village] for village in nearby])
        for joint in np.ndindex(means.shape):
            sent = sum(workers[v] for v, a in zip(nearby, joint, strict=True) if v + a == mine)
            if sent:  # a product, since the last bit of a power differs between machines
                means[joint] = chance * math.prod([1.03] * sent)
        terms.append(Term([names[village] for village in nearby], means, noise=noise))
        for place, village in enumerate(nearby):
            observed[village].update(names[earlier] for earlier in nearby[:place])

    players = {
        name: {"actions": [f"mine {mine + 1}" for mine in own], "observes": sorted(parents)}
        for name, own, parents in zip(names, mines, observed, strict=True)
    }
    return Game(players, terms, name="gem-mining")


def permutation(*, players: int = 4, noise: str = "bernoulli") -> Game:
    """Each of n players picks one of n actions, and the reward is 1 only if all differ.

    It is from Fu et al. (2022), https://arxiv.org/abs/2206.07505, on autoregressive policies. Each
    player observes all those before it. There are n! best joint actions.

    Args:
        players: The number of players, which is also each one's number of actions. From 2 to 7.
        noise: Has no effect, since every mean is 0 or 1.

    Returns:
        A game of the players `player_1`, `player_2`, and so on.
    """
    players = whole_number("players", players, 2, _MOST_PERMUTED)
    graph = _numbered_graph({n: range(1, n) for n in range(1, players + 1)}, actions=players)
    means = np.zeros([players] * players)
    for joint in itertools.permutations(range(players)):
        means[joint] = 1
    return Game(graph, [Term(graph.players, means, noise=noise)], name="permutation")


def _earlier_neighbours(topology: str, player: int, players: int) -> list[int]:
    """Return the players, numbered from 1, that have an edge to this one and act before it."""
    if player == 1:
        return []
    if topology == "tree":
        return [player // 2]
    if topology == "grid":
        width = math.isqrt(players - 1) + 1
        above = [player - width] if player > width else []
        left = [player - 1] if (player - 1) % width else []
        return above + left
    if topology == "ring" and player == players > 2:
        return [1, player - 1]
    return [player - 1]


def _player_names(numbers: Sequence[int]) -> list[str]:
    return [f"player_{number}" for number in numbers]


def _numbered_graph(parents: Mapping[int, Sequence[int]], actions: int) -> Graph:
    """Return a graph, given the numbers of each numbered player's parents."""
    return Graph(
        {
            f"player_{number}": {"actions": actions, "observes": _player_names(observed)}
            for number, observed in parents.items()
        }
    )


def _game_with_random_means(
    name: str,
    parents: Mapping[int, Sequence[int]],
    cliques: Sequence[Sequence[int]],
    actions: int,
    rng: np.random.RandomState,
    noise: str,
) -> Game:
    """Return a game of numbered players, with a table of uniform random means for each clique."""
    actions = checked_action_count("actions", actions)
    check_table_size(sum(actions ** len(clique) for clique in cliques))
    terms = [
        Term(_player_names(clique), rng.uniform(size=[actions] * len(clique)), noise=noise)
        for clique in cliques
    ]
    return Game(_numbered_graph(parents, actions), terms, name=name)
