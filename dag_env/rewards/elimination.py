"""The exact maximum of a sum of tables, by variable elimination."""

import heapq
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from dag_env.compute.jit import Floats, Ints
from dag_env.errors import UsageError

MAX_WIDTH = 20_000_000  # entries of one intermediate table
MAX_TOTAL = 1_000_000_000  # entries of all intermediate tables, in an order other than the first
_MAX_NEIGHBOURS = 64  # a variable with more waits, since ranking it would be slow

Factor = tuple[tuple[int, ...], Floats]
"""Increasing variable numbers, and a table of shape (*their sizes, batch)."""

_Links = dict[int, set[int]]  # for each variable, those that share a table with it, and itself
_Priority = Callable[[_Links, int], Any]  # the variable with the lowest is eliminated next


def greedy_order(
    sizes: Sequence[int], scopes: Sequence[Sequence[int]], max_width: int = MAX_WIDTH
) -> tuple[list[int], int] | None:
    """Order the variables smallest table first. Seeded teams' actions depend on this order.

    Returns:
        The order and the total size of its tables, or None if one has over `max_width` entries.
    """
    return _order_by(sizes, scopes, lambda links, v: _width(sizes, links[v]), max_width)


def elimination_order(
    sizes: Sequence[int], scopes: Sequence[Sequence[int]], max_width: int = MAX_WIDTH
) -> tuple[list[int], int]:
    """Return an order in which to eliminate the variables, and the total size of its tables.

    It is `greedy_order`, unless that needs a table of more than `max_width` entries. Then it is the
    cheaper of the min-fill and the reverse Cuthill-McKee order.

    Raises:
        UsageError: If every order that is tried needs too large a table.
    """
    if greedy := greedy_order(sizes, scopes, max_width):
        return greedy
    orders = [found for found in _other_orders(sizes, scopes, max_width) if found[1] <= MAX_TOTAL]
    if not orders:
        raise UsageError(
            "The reward's terms overlap too widely to find the best joint action exactly: variable "
            f"elimination is limited to {max_width:,} entries in one table, and {MAX_TOTAL:,} in "
            "all. Use fewer overlapping terms or fewer actions."
        )
    return min(orders, key=lambda found: found[1])


def _other_orders(
    sizes: Sequence[int], scopes: Sequence[Sequence[int]], max_width: int
) -> Iterator[tuple[list[int], int]]:
    """Yield the min-fill and the reverse Cuthill-McKee order, if they are narrow enough.

    Variables of size 1 widen no table. They go last, where they link no others.
    """
    fixed = sorted({variable for scope in scopes for variable in scope if sizes[variable] == 1})
    scopes = [[variable for variable in scope if sizes[variable] > 1] for scope in scopes]
    graph = nx.Graph({v: sorted(linked - {v}) for v, linked in sorted(_links(scopes).items())})
    ranks = {v: rank for rank, v in enumerate(nx.utils.reverse_cuthill_mckee_ordering(graph))}
    for priority in (_fill_in, lambda _, variable: ranks[variable]):
        if found := _order_by(sizes, scopes, priority, max_width):
            yield found[0] + fixed, found[1] + len(fixed)


def _order_by(
    sizes: Sequence[int], scopes: Sequence[Sequence[int]], priority: _Priority, max_width: int
) -> tuple[list[int], int] | None:
    """Eliminate by priority. Return the order and its total size, or None if it gets too wide."""
    links = _links(scopes)
    current = {variable: priority(links, variable) for variable in links}
    queue = sorted((value, variable) for variable, value in current.items())
    order, total = [], 0
    while queue:
        value, variable = heapq.heappop(queue)
        if variable not in links or value != current[variable]:
            continue  # a newer entry has replaced this one
        entries = _width(sizes, links[variable])
        if entries > max_width:
            return None
        order.append(variable)
        total += entries
        for other in _eliminate(links, variable):
            current[other] = priority(links, other)
            heapq.heappush(queue, (current[other], other))
    return order, total


def _links(scopes: Sequence[Sequence[int]]) -> _Links:
    links: _Links = {}
    for scope in scopes:
        for variable in scope:
            links.setdefault(variable, set()).update(scope)
    return links


def _eliminate(links: _Links, variable: int) -> set[int]:
    """Remove a variable and link its neighbours. Return those whose priority may have changed."""
    neighbours = links.pop(variable) - {variable}
    affected = set(neighbours)
    for one in neighbours:
        links[one].discard(variable)
        for other in neighbours - links[one]:
            affected |= links[one] & links[other]
        links[one] |= neighbours
    return affected


def _width(sizes: Sequence[int], variables: set[int]) -> int:
    """Return the entries of a table over some variables."""
    return 2**64 if len(variables) > _MAX_NEIGHBOURS else math.prod(sizes[v] for v in variables)


def _fill_in(links: _Links, variable: int) -> tuple[float, int]:
    """Rank a variable by the links that eliminating it adds, and then by its neighbours.

    This is the order of networkx's `treewidth_min_fill_in`. That function ranks all variables anew
    at each step and cannot stop early, so it would take minutes to refuse a large grid.
    """
    linked = links[variable]
    if len(linked) > _MAX_NEIGHBOURS:
        return math.inf, len(linked)
    return sum(len(linked - links[other]) for other in linked), len(linked)


class Step(NamedTuple):
    """One step of variable elimination: it adds up some tables, and maximizes over a variable.

    Tables are numbered from 0: first the given ones, then the result of each step.
    """

    variable: int
    others: tuple[int, ...]  # the variables of its result, in increasing order
    inputs: tuple[int, ...]  # the tables that it adds up


def elimination_steps(scopes: Sequence[Sequence[int]], order: Sequence[int]) -> list[Step]:
    """Return the steps that eliminate the variables of tables with these scopes, in this order."""
    rank = {variable: index for index, variable in enumerate(order)}
    tables = list(scopes)
    buckets: list[list[int]] = [[] for _ in order]  # a table waits for its first variable's step
    for number, scope in enumerate(tables):
        buckets[min(rank[variable] for variable in scope)].append(number)

    steps = []
    for variable, bucket in zip(order, buckets, strict=True):
        others = tuple(
            sorted({other for number in bucket for other in tables[number]} - {variable})
        )
        steps.append(Step(variable, others, tuple(reversed(bucket))))
        if others:
            buckets[min(rank[other] for other in others)].append(len(tables))
        tables.append(others)
    return steps


def maximise(
    sizes: Sequence[int], factors: Sequence[Factor], order: Sequence[int]
) -> tuple[Floats, tuple[int, ...]]:
    """Return the sum's maximum for each batch entry, and where the last entry reaches it."""
    steps = elimination_steps([variables for variables, _ in factors], order)
    unused = dict(enumerate(factors))
    replies: list[Ints] = []
    for number, (variable, others, inputs) in enumerate(steps, start=len(factors)):
        scope = sorted([variable, *(v for v in others if sizes[v] > 1)])  # NumPy allows 64 axes
        joined = np.zeros(1)
        for variables, table in map(unused.pop, inputs):
            shape = [sizes[v] if v in variables else 1 for v in scope]
            joined = joined + np.ascontiguousarray(table).reshape(*shape, -1)
        axis = scope.index(variable)
        replies.append(joined[..., -1].argmax(axis).astype(np.min_scalar_type(sizes[variable])))
        unused[number] = others, joined.max(axis)

    best = [0] * len(sizes)
    for step, reply in zip(reversed(steps), reversed(replies), strict=True):
        best[step.variable] = int(reply[tuple(best[v] for v in step.others if sizes[v] > 1)])
    return np.sum([constant for _, constant in unused.values()], axis=0), tuple(best)
