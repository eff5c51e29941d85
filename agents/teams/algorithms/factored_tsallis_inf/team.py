"""The team `factored-tsallis-inf`: its one bandit, and the strategies that its players show."""

import functools
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from agents.junction_tree import CELLS, SOLVER_FLOATS, Bag, cell_count, junction_tree, layout, link
from agents.rules.base import Rule
from agents.teams.algorithms.factored_tsallis_inf import algorithm
from agents.teams.plan import BanditSpec
from agents.teams.policies.private_copy import PrivateCopyPolicy
from agents.teams.structure import Structure
from dag_env.compute.jit import Floats


def bandits(rule: Rule, structure: Structure, parameters: Mapping[str, float]) -> list[BanditSpec]:
    """Return the one bandit, which decides for all players and has no context."""
    graph, bags = structure.graph, junction_tree(structure.graph, structure.scopes)
    tree = layout(graph.sizes(graph.players), bags)
    cells = int(tree[CELLS])
    spec = BanditSpec(
        members=graph.players,
        context=(),
        parameters=tree,
        state_rows=algorithm.SCALARS + algorithm.ARRAYS * cells,
        policy_rows=len(graph.players) + len(bags),
        scratch=3 * cells + int(tree[SOLVER_FLOATS]),
        is_factored=True,
    )
    return [spec]


class _MarginalPolicy(PrivateCopyPolicy):
    """Shows the distribution from which the team draws, rather than its next draw."""

    @functools.cached_property
    def _bags(self) -> list[Bag]:
        return junction_tree(self._plan.graph, self._plan.structure.scopes)

    def replies(self, cases: Iterable[Mapping[str, int]]) -> list[Floats]:
        graph, bandit = self._plan.graph, self._after_next_choice()
        sizes, bags = graph.sizes(graph.players), self._bags
        *_, conditional = algorithm.cell_arrays.py_func(bandit.state(()), bandit.parameters)
        by_position = ({graph.position(name): seen[name] for name in seen} for seen in cases)
        return [_marginal(sizes, bags, conditional[:, 0], self._row, seen) for seen in by_position]


policies = _MarginalPolicy.for_team


def _marginal(
    sizes: Sequence[int],
    bags: Sequence[Bag],
    conditional: Floats,
    player: int,
    seen: Mapping[int, int],
) -> Floats:
    """Return a player's probabilities, by passing messages up the tree and then down.

    Args:
        sizes: Each player's action count.
        bags: The tree.
        conditional: Each cell's probability given its separator, bag after bag. All are positive.
        player: The player's position. If it is in no bag, it plays action 0.
        seen: The actions of some other players, by position.
    """
    ends = np.cumsum([cell_count(sizes, bag.players) for bag in bags], dtype=np.int64)
    tables = []  # of shape (the separator's joint actions, the own players' joint actions)
    for bag, cells in zip(bags, np.split(conditional, ends), strict=False):
        table = cells.reshape(-1, *(sizes[own] for own in bag.own))
        for axis, own in enumerate(bag.own, start=1):
            if own in seen:
                is_seen = np.arange(sizes[own]) == seen[own]
                table = (table.swapaxes(axis, -1) * is_seen).swapaxes(axis, -1)
        tables.append(table.reshape(len(table), -1).copy())

    for bag, table in zip(reversed(bags), reversed(tables), strict=True):
        likelihood = table.sum(axis=1)
        table /= likelihood[:, None]
        if bag.parent is not None:
            message = (likelihood / likelihood.max())[link(sizes, bags[bag.parent], bag)]
            tables[bag.parent] *= message.reshape(tables[bag.parent].shape)

    for bag, table in zip(bags, tables, strict=True):
        if bag.parent is not None:
            groups = link(sizes, bags[bag.parent], bag)
            table *= np.bincount(groups, tables[bag.parent].ravel())[:, None]
        if player in bag.own:
            joint = table.sum(axis=0).reshape([sizes[own] for own in bag.own])
            return np.moveaxis(joint, bag.own.index(player), 0).reshape(sizes[player], -1).sum(1)
    return (np.arange(sizes[player]) == 0).astype(np.float64)
