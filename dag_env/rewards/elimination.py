"""The exact maximum of a sum of tables, by variable elimination."""

import heapq
import math
from collections.abc import Sequence

import numpy as np

from dag_env.compute.jit import Floats, Ints
from dag_env.errors import UsageError, count_text

MAX_WIDTH = 20_000_000  # entries of one intermediate table

Factor = tuple[tuple[int, ...], Floats]
"""Increasing variable numbers, and a table of shape (batch, *their sizes)."""


def elimination_order(
    sizes: Sequence[int], scopes: Sequence[Sequence[int]]
) -> tuple[list[int], int]:
    """Order the variables greedily, smallest table first. Also return the tables' total size."""
    linked: dict[int, set[int]] = {}
    for scope in scopes:
        for variable in scope:
            linked.setdefault(variable, set()).update(scope)

    def width(variable: int) -> int:
        neighbours = linked[variable]
        return 2**64 if len(neighbours) > 64 else math.prod(sizes[v] for v in neighbours)

    queue = [(width(variable), variable) for variable in linked]
    heapq.heapify(queue)
    order, total = [], 0
    while queue:
        entries, variable = heapq.heappop(queue)
        if variable not in linked or entries != width(variable):
            continue  # a newer entry has replaced this one
        if entries > MAX_WIDTH:
            raise UsageError(
                "The reward's terms overlap too widely to find the best joint action exactly: "
                f"variable elimination needs a table of {count_text(entries)} entries or more, "
                f"above the limit of {MAX_WIDTH:,}. Use fewer overlapping terms or fewer actions."
            )
        order.append(variable)
        total += entries
        neighbours = linked.pop(variable) - {variable}
        for other in neighbours:
            linked[other] |= neighbours
            linked[other].discard(variable)
            heapq.heappush(queue, (width(other), other))
    return order, total


def maximise(
    sizes: Sequence[int], factors: Sequence[Factor], order: Sequence[int]
) -> tuple[Floats, tuple[int, ...]]:
    """Return the sum's maximum for each batch entry, and where the last entry reaches it."""
    rank = {variable: index for index, variable in enumerate(order)}
    buckets: list[list[Factor]] = [[] for _ in range(len(order) + 1)]  # the last holds constants

    def file(factor: Factor) -> None:
        buckets[min((rank[variable] for variable in factor[0]), default=-1)].append(factor)

    for factor in factors:
        file(factor)
    replies: list[tuple[int, tuple[int, ...], Ints]] = []
    for variable, bucket in zip(order, buckets, strict=False):
        scope = sorted({other for variables, _ in bucket for other in variables})
        joined = np.zeros(1)
        while bucket:
            variables, table = bucket.pop()
            joined = joined + table.reshape(-1, *(sizes[v] if v in variables else 1 for v in scope))
        axis = scope.index(variable)
        rest = tuple(other for other in scope if other != variable)
        replies.append((variable, rest, joined[-1].argmax(axis)))
        file((rest, joined.max(axis + 1)))

    best = [0] * len(sizes)
    for variable, rest, reply in reversed(replies):
        best[variable] = int(reply[tuple(best[other] for other in rest)])
    return np.sum([table for _, table in buckets[-1]], axis=0), tuple(best)
