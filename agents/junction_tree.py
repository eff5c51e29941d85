"""A junction tree of a reward's tables: small groups of players that cover every table.

`factored-tsallis-inf` learns on this tree, and `bounds` computes its regret bound from it. The tree
decides that team's actions under a seed, so the way it is built may never change.

Kernels get their constants as one array of floats, so `layout` writes the tree as one:

1. The header, whose entries are named below.
2. A record for each bag, whose fields are named below. A bag comes after its parent.
3. The lists to which the records point.

All bags' cells are numbered one after another. Within a bag, those that agree on the separator are
adjacent, and are called a *group*. A root has one group.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from dag_env import Graph, UsageError
from dag_env.compute.jit import Floats, Ints, kernel
from dag_env.rewards.elimination import elimination_steps, greedy_order

MAX_CELLS = 100_000  # of all bags
MAX_SEPARATOR = 256  # joint actions: a solve takes time in their cube
MAX_UNKNOWNS = 2_048  # the joint actions of all separators around one bag, likewise
_TOO_MANY_CELLS = f"more than the limit of {MAX_CELLS:,} cells"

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


class Bag(NamedTuple):
    """A node of the tree. Players are given by their positions in the order of play.

    Attributes:
        parent: The number of an earlier bag, or None in a root.
        separator: The players that it shares with its parent.
        own: Its other players, which no earlier bag holds.
    """

    parent: int | None
    separator: tuple[int, ...]
    own: tuple[int, ...]

    @property
    def players(self) -> tuple[int, ...]:
        """All its players. A *cell* is a joint action of these, and the last varies fastest."""
        return self.separator + self.own


def junction_tree(graph: Graph, scopes: Iterable[Sequence[str]]) -> list[Bag]:
    """Return the bags, each after its parent. A player with one action, or in no scope, is in none.

    Raises:
        UsageError: If the tree is past one of the limits.
    """
    sizes = graph.sizes(graph.players)
    positions = ([graph.position(name) for name in scope] for scope in scopes)
    tables = [[player for player in table if sizes[player] > 1] for table in positions]
    tables = [table for table in tables if table]
    found = greedy_order(sizes, tables, MAX_CELLS)
    if found is None:
        raise _refusal(_TOO_MANY_CELLS)

    bags: list[Bag] = []
    holders: dict[int, list[int]] = defaultdict(list)  # the bags that hold each player
    for player, neighbours, _ in reversed(elimination_steps(tables, found[0])):
        candidates = min((holders[other] for other in neighbours), key=len, default=[])
        holding = (n for n in reversed(candidates) if set(neighbours) <= set(bags[n].players))
        latest = next(holding, None)
        if latest is not None and len(neighbours) == len(bags[latest].players):
            bags[latest] = bags[latest]._replace(own=(*bags[latest].own, player))
            holders[player].append(latest)
        else:
            bags.append(Bag(latest, neighbours, (player,)))
            for member in bags[-1].players:
                holders[member].append(len(bags) - 1)
    _check_limits(sizes, bags)
    return bags


def _check_limits(sizes: Sequence[int], bags: Sequence[Bag]) -> None:
    if sum(cell_count(sizes, bag.players) for bag in bags) > MAX_CELLS:
        raise _refusal(_TOO_MANY_CELLS)
    if any(cell_count(sizes, bag.separator) > MAX_SEPARATOR for bag in bags):
        raise _refusal(f"a separator with more than the limit of {MAX_SEPARATOR} joint actions")
    if any(count > MAX_UNKNOWNS for count in _unknown_counts(sizes, bags)):
        raise _refusal(f"a bag with over the limit of {MAX_UNKNOWNS:,} cells in its separators")


def _refusal(problem: str) -> UsageError:
    return UsageError(
        "The game is too large for factored-tsallis-inf: the junction tree of its reward's terms "
        f"has {problem}. Use smaller terms that overlap less, or another team, such as "
        "'tsallis-inf'."
    )


def _unknown_counts(sizes: Sequence[int], bags: Sequence[Bag]) -> list[int]:
    """Return, for each bag, the joint actions of its own separator plus those of its children's."""
    unknowns = [cell_count(sizes, bag.separator) for bag in bags]
    for bag in bags:
        if bag.parent is not None:
            unknowns[bag.parent] += cell_count(sizes, bag.separator)
    return unknowns


def cell_count(sizes: Sequence[int], players: Iterable[int]) -> int:
    """Return the number of joint actions of some players, given everyone's action counts."""
    return math.prod(sizes[player] for player in players)


def link(sizes: Sequence[int], parent: Bag, child: Bag) -> Ints:
    """Return, for each cell of a parent, the number of its joint action on a child's separator."""
    shape = [sizes[player] for player in parent.players]
    actions = np.unravel_index(np.arange(math.prod(shape)), shape)
    shared = [actions[parent.players.index(player)] for player in child.separator]
    return np.asarray(np.ravel_multi_index(shared, [sizes[player] for player in child.separator]))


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
    records[:, UNKNOWNS] = _unknown_counts(sizes, bags)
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
