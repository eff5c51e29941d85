"""The built-in games whose rewards are tables. docs/games.md gives their sources."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dag_env.errors import real_number, whole_number
from dag_env.game import MAX_ROUNDS, Game
from dag_env.graph import MAX_ACTIONS, MAX_PLAYERS, Graph
from dag_env.rewards.term import MAX_TERM_PLAYERS, Term, check_table_size


def stackelberg(
    *, leader_actions: int = 3, follower_actions: int = 3, seed: int = 0, noise: str = "bernoulli"
) -> Game:
    """A leader and a follower, with a table of random means."""
    shape = (
        _actions("leader_actions", leader_actions),
        _actions("follower_actions", follower_actions),
    )
    check_table_size(math.prod(shape))
    return _two_players("stackelberg", _generator(seed).uniform(size=shape), noise=noise)


def seven_player(*, actions: int = 2, seed: int = 0, noise: str = "bernoulli") -> Game:
    """The graph and four cliques of the paper's Figures 1 and 2, with random means."""
    parents = {1: [], 2: [1], 3: [2], 4: [2, 3], 5: [1], 6: [1, 5], 7: [6]}
    cliques = [[2, 3, 4], [1, 5], [6], [7]]
    return _random_tables("seven-player", parents, cliques, actions, _generator(seed), noise)


def climbing(*, noise: str = "bernoulli") -> Game:
    """Claus and Boutilier's game, whose best joint action lies between heavy penalties."""
    payoffs = [[11, -30, 0], [-30, 7, 6], [0, 0, 5]]
    return _two_players("climbing", payoffs, noise=noise, range=(-30, 11))


def penalty(*, k: float = -100, noise: str = "bernoulli") -> Game:
    """Claus and Boutilier's game with two optima, and a penalty k for mixing them."""
    k = real_number("k", k, most=0)
    payoffs = np.array([[10, 0, k], [0, 2, 0], [k, 0, 10]])
    return _two_players("penalty", payoffs, noise=noise, range=(k, 10))


def chain_0101(*, players: int = 8, noise: str = "bernoulli") -> Game:
    """A chain with one term per edge, whose best joint action is 0, 1, 0, 1, ..."""
    players = whole_number("players", players, 2, MAX_PLAYERS)
    graph = _numbered_graph({i: [i - 1] if i > 1 else [] for i in range(1, players + 1)}, 2)
    even = np.array([[0.75, 1.0], [0.25, 0.9]])
    terms = [
        Term(graph.players[edge : edge + 2], even.T if edge % 2 else even, noise=noise)
        for edge in range(players - 1)
    ]
    return Game(graph, terms, name="0101-chain")


def alternating(*, actions: int = 3, gap: float = 0.125, noise: str = "bernoulli") -> Game:
    """All means swing between high and low in ever longer phases; one joint action stays best."""
    actions, gap = _actions("actions", actions), real_number("gap", gap, 0, 1)
    starts, length = [1], 1.0
    while starts[-1] < MAX_ROUNDS:
        starts.append(starts[-1] + round(length))
        length *= 1.6
    check_table_size(actions**2 * len(starts))
    high, low = np.full((actions, actions), 1 - gap), np.zeros((actions, actions))
    high[-1, -1], low[-1, -1] = 1, gap
    changes = {start: low if phase % 2 else high for phase, start in enumerate(starts) if phase}
    return _two_players("alternating", high, noise=noise, changes=changes)


def needle(*, actions: int = 50, safe: float = 0.7, noise: str = "bernoulli") -> Game:
    """The leader's risky action pays only if the follower finds one action in many."""
    means = np.zeros((2, _actions("actions", actions)))
    means[0], means[1, -1] = real_number("safe", safe, 0, 1), 1
    return _two_players("needle", means, labels=["safe", "risky"], noise=noise)


def late_bloomer(*, change: int = 10_001, noise: str = "bernoulli") -> Game:
    """The worst joint action becomes the best from round `change` on."""
    changes = {whole_number("change", change, 1): [[1.0, 0.4], [0.6, 0.8]]}
    return _two_players("late-bloomer", [[0.0, 0.4], [0.6, 0.8]], noise=noise, changes=changes)


def random_dag(
    *,
    players: int = 6,
    actions: int = 2,
    clique_size: int = 3,
    edge_probability: float = 0.3,
    seed: int = 0,
    noise: str = "bernoulli",
) -> Game:
    """Random disjoint cliques with random means, joined by random edges."""
    players = whole_number("players", players, 1, 1_000)
    clique_size = whole_number("clique_size", clique_size, 1, MAX_TERM_PLAYERS)
    edge_probability = real_number("edge_probability", edge_probability, 0, 1)
    rng = _generator(seed)
    cliques, waiting = [], (rng.permutation(players) + 1).tolist()
    while waiting:
        size = rng.randint(1, clique_size + 1)
        cliques.append(sorted(waiting[:size]))
        del waiting[:size]
    parents = {}
    for clique in cliques:
        for index, player in enumerate(clique):
            by_chance = np.flatnonzero(rng.uniform(size=player - 1) < edge_probability) + 1
            parents[player] = sorted({*clique[:index], *by_chance.tolist()})
    return _random_tables("random-dag", parents, cliques, actions, rng, noise)


def _actions(what: str, count: int) -> int:
    return whole_number(what, count, 1, MAX_ACTIONS)


def _generator(seed: int) -> np.random.RandomState:
    """Return NumPy's legacy generator, which is frozen, so a seed names one game for good."""
    return np.random.RandomState(whole_number("seed", seed, most=2**32 - 1))


def _two_players(name: str, means: ArrayLike, labels: Sequence[str] = (), **term: Any) -> Game:
    rows, columns = np.shape(means)
    players = {
        "leader": {"actions": labels or rows},
        "follower": {"actions": columns, "observes": ["leader"]},
    }
    return Game(players, [Term(["leader", "follower"], means, **term)], name=name)


def _numbered_graph(parents: Mapping[int, Sequence[int]], actions: int) -> Graph:
    return Graph(
        {
            f"player_{number}": {"actions": actions, "observes": [f"player_{p}" for p in observed]}
            for number, observed in parents.items()
        }
    )


def _random_tables(
    name: str,
    parents: Mapping[int, Sequence[int]],
    cliques: Sequence[Sequence[int]],
    actions: int,
    rng: np.random.RandomState,
    noise: str,
) -> Game:
    actions = _actions("actions", actions)
    check_table_size(sum(actions ** len(clique) for clique in cliques))
    terms = [
        Term(
            [f"player_{p}" for p in clique], rng.uniform(size=[actions] * len(clique)), noise=noise
        )
        for clique in cliques
    ]
    return Game(_numbered_graph(parents, actions), terms, name=name)
