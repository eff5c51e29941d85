"""One player's action probabilities under a distribution on a junction tree, given others'."""

from collections.abc import Mapping, Sequence

import numpy as np

from agents.junction_tree import Bag, cell_count, link
from dag_env.compute.jit import Floats


def marginal(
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
