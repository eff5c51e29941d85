"""A junction tree as the one array of floats in which kernels get their constants.

It holds, in this order:

1. The header, whose entries are named below.
2. A record for each bag, whose fields are named below. A bag comes after its parent.
3. The lists to which the records point.

All bags' cells are numbered one after another. Within a bag, those that agree on the separator are
adjacent, and are called a *group*. A root has one group.
"""

import math
from collections.abc import Sequence

import numpy as np

from agents.junction_tree import Bag, cell_count, link, unknown_counts
from dag_env.compute.jit import Floats, kernel

# The header. RANGE is the D of the docs, and SOLVER_FLOATS the size of all bags' linear systems.
PLAYERS, BAGS, CELLS, RANGE, SOLVER_FLOATS, _RECORDS = range(6)

# A bag's record.
FIRST_CELL = 0
GROUPS = 1  # the joint actions of its separator
GROUP_SIZE = 2  # the joint actions of its own players
PARENT = 3  # or -1 in a root
LINK = 4  # a list: for each cell of the parent, the group that agrees with it
OWN, OWN_END = 5, 6  # a list: the position and action count of each own player, last one first
CHILDREN, CHILDREN_END = 7, 8  # a list of bags
SYSTEM = 9  # where its linear system begins, in the solver's scratch space
UNKNOWNS = 10  # of that system: one for each group of each child, then for each of its own
SLOT = 11  # where its groups begin among the unknowns of its parent
_FIELDS = 12


@kernel
def field(tree: Floats, bag: int, name: int) -> int:
    """Return a field of a bag's record."""
    return int(tree[np.uint64(_RECORDS + _FIELDS * bag + name)])


@kernel
def bag_cells(tree: Floats, bag: int) -> tuple[int, int, int]:
    """Return a bag's first cell, its number of groups, and their size."""
    return field(tree, bag, FIRST_CELL), field(tree, bag, GROUPS), field(tree, bag, GROUP_SIZE)


def layout(sizes: Sequence[int], bags: Sequence[Bag]) -> tuple[float, ...]:
    """Write a tree as the module's docstring describes, given each player's action count."""
    children: list[list[int]] = [[] for _ in bags]
    for number, bag in enumerate(bags):
        if bag.parent is not None:
            children[bag.parent].append(number)

    records = np.zeros((len(bags), _FIELDS), np.int64)
    lists: list[int] = []

    def add_list(items: Sequence[int]) -> tuple[int, int]:
        begin = _RECORDS + records.size + len(lists)
        lists.extend(items)
        return begin, begin + len(items)

    counts = [cell_count(sizes, bag.players) for bag in bags]
    records[:, FIRST_CELL] = np.cumsum(counts) - counts
    records[:, UNKNOWNS] = unknown_counts(sizes, bags)
    floats = records[:, UNKNOWNS] * (records[:, UNKNOWNS] + 1)
    records[:, SYSTEM] = np.cumsum(floats) - floats
    records[:, GROUPS] = [cell_count(sizes, bag.separator) for bag in bags]
    records[:, GROUP_SIZE] = [cell_count(sizes, bag.own) for bag in bags]
    for record, bag, own_children in zip(records, bags, children, strict=True):
        record[PARENT] = -1
        if bag.parent is not None:
            record[PARENT] = bag.parent
            record[LINK], _ = add_list(link(sizes, bags[bag.parent], bag).tolist())
        own = [number for player in reversed(bag.own) for number in (player, sizes[player])]
        record[[OWN, OWN_END]] = add_list(own)
        record[[CHILDREN, CHILDREN_END]] = add_list(own_children)
        groups = records[own_children, GROUPS]
        records[own_children, SLOT] = np.cumsum(groups) - groups

    entropy_range = 2 * math.fsum(math.sqrt(count) - 1 for count in counts)
    header = len(sizes), len(bags), sum(counts), entropy_range, int(floats.sum())
    return (*header, *records.ravel().tolist(), *lists)
