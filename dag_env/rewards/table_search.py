"""The comparators of regret on a sum of tables: the best constant joint action, and each round's.

The work grows with the number of changes and horizons, and not with the number of rounds.
"""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from dag_env.compute.jit import Floats, Ints
from dag_env.errors import UsageError
from dag_env.graph import Graph
from dag_env.rewards import elimination
from dag_env.rewards.base import Hindsight, ProgressCallback
from dag_env.rewards.term import Table

_BATCH_ENTRIES = 4_000_000  # of all the tables that are maximized at once


class TableSearch:
    """Maximizes a weighted sum of tables over the joint actions, by variable elimination."""

    def __init__(self, graph: Graph, tables: Sequence[Table], weights: Sequence[float]) -> None:
        self._sizes = graph.sizes(graph.players)
        self._tables = tables
        self._weights = weights
        self._scopes = [[graph.position(name) for name in table.players] for table in tables]

    @functools.cached_property
    def _order(self) -> tuple[list[int], int]:
        return elimination.elimination_order(self._sizes, self._scopes)

    @functools.cached_property
    def is_feasible(self) -> bool:
        """Whether `check` passes."""
        try:
            self.check()
        except UsageError:
            return False
        return True

    def check(self) -> None:
        """Raise `UsageError` if variable elimination would need too large a table."""
        _ = self._order

    def change_rounds(self) -> Ints:
        """Return the increasing rounds in which a table with any weight differs from before."""
        rounds = [np.zeros(0, np.int64)]
        for table in self._tables:
            if table.weight > 0:
                cells = table.expected.reshape(len(table.starts), -1)
                rounds.append(table.starts[1:][(cells[1:] != cells[:-1]).any(axis=1)])
        return np.unique(np.concatenate(rounds))

    def best_constant(self, horizons: Ints, report_progress: ProgressCallback) -> Hindsight:
        """Find the constant joint action with the highest total up to each horizon."""
        totals = [_running_total(table.starts, table.expected) for table in self._tables]
        return self._maxima(
            horizons, lambda rounds: [total(rounds) for total in totals], report_progress
        )

    def best_of_each_round(self, horizons: Ints, report_progress: ProgressCallback) -> Floats:
        """Total each round's highest mean, up to each horizon."""
        changes = self.change_rounds()
        starts = np.array([1, *changes[changes <= horizons[-1]]])
        if len(starts) == 1:
            return self.best_constant(horizons, report_progress).totals
        distinct, repeats = self._distinct_rounds(starts)
        maxima = self._maxima(
            distinct,
            lambda rounds: [
                table.expected[phases_at(table.starts, rounds)] for table in self._tables
            ],
            report_progress,
        )
        totals = _running_total(starts, maxima.totals[repeats])(horizons)
        if (is_steady := horizons < starts[1]).any():  # so that the two agree to the last bit
            totals[is_steady] = self.best_constant(horizons[is_steady], lambda _: None).totals
        return totals

    def best_totals(self, totals: Floats) -> Floats:
        """Maximize each lane's own tables, given as one array of shape (all cells, lanes)."""
        shapes = [table.means.shape[1:] for table in self._tables]
        parts = np.split(totals.T, np.cumsum([math.prod(shape) for shape in shapes])[:-1], axis=1)
        tables = [part.reshape(-1, *shape) for part, shape in zip(parts, shapes, strict=True)]
        lanes = np.arange(totals.shape[1])
        return self._maxima(lanes, lambda some: [t[some] for t in tables], lambda _: None).totals

    def _maximum(self, tables: Sequence[Floats]) -> Hindsight:
        """Maximize the weighted sum of other tables, each of shape (batch, *its term's shape)."""
        factors = [
            (tuple(sorted(scope)), (weight * table).transpose(*(np.argsort(scope) + 1), 0))
            for table, weight, scope in zip(tables, self._weights, self._scopes, strict=True)
        ]
        return Hindsight(*elimination.maximise(self._sizes, factors, self._order[0]))

    def _maxima(
        self,
        rounds: Ints,
        tables_at: Callable[[Ints], list[Floats]],
        report_progress: ProgressCallback,
    ) -> Hindsight:
        """Maximize the tables of each of some rounds or lanes, in batches that fit in memory."""
        entries = self._order[1] + sum(table.means[0].size for table in self._tables)
        batch = max(1, _BATCH_ENTRIES // entries)
        parts = []
        for first in range(0, len(rounds), batch):
            report_progress(first / len(rounds))
            parts.append(self._maximum(tables_at(rounds[first : first + batch])))
        return Hindsight(np.concatenate([part.totals for part in parts]), parts[-1].actions)

    def _distinct_rounds(self, rounds: Ints) -> tuple[Ints, Ints]:
        """Return a round for each distinct combination of tables, and each round's index in those.

        Tables often recur, as they do with `switches` and `swing`, and are then maximized once.
        """
        repeats = np.zeros(len(rounds), np.int64)
        for table in self._tables:
            cells = table.expected.reshape(len(table.starts), -1)
            as_bytes = np.ascontiguousarray(cells).view(f"V{cells[0].nbytes}")[:, 0]
            versions = np.unique(as_bytes, return_inverse=True)[1][phases_at(table.starts, rounds)]
            combined = repeats * len(cells) + versions
            _, first, repeats = np.unique(combined, return_index=True, return_inverse=True)
        return rounds[first], repeats


def phases_at(starts: Ints, rounds: Ints | int) -> Ints:
    """Return the phase of each round, from 0, given the first round of each phase."""
    return np.searchsorted(starts, rounds, side="right") - 1


def _running_total(starts: Ints, values: Floats) -> Callable[[Ints], Floats]:
    """Return a function that totals, up to each horizon, a value that changes at `starts`."""

    def times(rounds: Ints, per_round: Floats) -> Floats:
        return rounds.reshape(-1, *[1] * (values.ndim - 1)) * per_round

    before = np.zeros_like(values)
    np.cumsum(times(np.diff(starts), values[:-1]), axis=0, out=before[1:])

    def total(horizons: Ints) -> Floats:
        phases = phases_at(starts, horizons)
        return before[phases] + times(horizons - starts[phases] + 1, values[phases])

    return total
