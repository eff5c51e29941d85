import itertools
import math

import networkx as nx
import numpy as np
import pytest
from networkx.algorithms.approximation import treewidth_min_fill_in

from dag_env import Game, Term, UsageError
from dag_env.rewards.elimination import elimination_order, elimination_steps


def grid(side):
    return nx.convert_node_labels_to_integers(nx.grid_2d_graph(side, side))


def widths(sizes, scopes, order):
    steps = elimination_steps(scopes, order)
    return [math.prod(sizes[v] for v in (step.variable, *step.others)) for step in steps]


def test_a_grid_that_is_too_wide_for_the_greedy_order_has_a_best_joint_action():
    graph = grid(17)
    planted = np.random.default_rng(0).integers(2, size=len(graph))
    terms = [
        Term([f"p{u}", f"p{v}"], np.outer(np.eye(2)[planted[u]], np.eye(2)[planted[v]]))
        for u, v in graph.edges
    ]
    best = Game({f"p{node}": {"actions": 2} for node in graph}, terms).best_joint_action(1)
    assert best.total == pytest.approx(1)
    assert best.actions == {f"p{node}": planted[node] for node in graph}


def test_whatever_networkx_min_fill_can_order_is_accepted():
    rescued = 0
    for seed in range(30):
        graph = nx.gnm_random_graph(50, 110, seed)
        sizes, scopes = [2] * 50, list(graph.edges)
        limit = 2 ** (treewidth_min_fill_in(graph)[0] + 1)
        order, total = elimination_order(sizes, scopes, limit)
        assert max(widths(sizes, scopes, order)) <= limit
        assert sum(widths(sizes, scopes, order)) == total
        greedy, _ = elimination_order(sizes, scopes)
        is_narrow = max(widths(sizes, scopes, greedy)) <= limit
        assert (order == greedy) == is_narrow
        rescued += not is_narrow
    assert rescued > 5


def test_a_grid_that_is_wide_in_every_order_is_refused():
    with pytest.raises(UsageError, match="overlap too widely"):
        elimination_order([2] * 900, list(grid(30).edges))


@pytest.mark.parametrize("count", [63, 500])
def test_a_player_may_be_linked_to_many_players_of_one_action(count):
    leaves = [f"leaf{i}" for i in range(count)]
    players = {"hub": {"actions": 2}} | {leaf: {"actions": 1} for leaf in leaves}
    game = Game(players, [Term(["hub", leaf], [[0.25], [0.75]]) for leaf in leaves])
    best = game.best_joint_action(1)
    assert (best.actions["hub"], best.total) == (1, pytest.approx(0.75))


def test_players_of_one_action_may_all_be_linked():
    players = {f"p{i}": {"actions": 1 if i else 2} for i in range(70)}
    terms = [
        Term(pair, [[0], [1]] if pair[0] == "p0" else [[1]])
        for pair in itertools.combinations(players, 2)
    ]
    assert Game(players, terms).best_joint_action(1).total == pytest.approx(1)
