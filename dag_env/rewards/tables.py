"""A reward that is a weighted sum of tables, as in the paper's equation (1).

A table may be noisy, and may change over time. A *phase* is a span of rounds with the same means.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dag_env.compute.jit import Floats, Ints, Keys, kernel
from dag_env.compute.rng import random_bits, standard_normal, uniform
from dag_env.graph import Graph
from dag_env.rewards.base import (
    EXPECTED,
    REALISED,
    CompiledReward,
    Hindsight,
    ProgressCallback,
    Scope,
)
from dag_env.rewards.gaussian import clipped_means
from dag_env.rewards.table_search import TableSearch
from dag_env.rewards.term import NOISES, Table, Term

_BERNOULLI, _GAUSSIAN = NOISES.index("bernoulli"), NOISES.index("gaussian")


@kernel
def _pay(
    layout: Ints,
    values: Floats,
    state: Floats,
    indices: Ints,
    keys: Keys,
    payout: Floats,
    round_number: int,
    actions: Ints,
) -> None:
    """Write each lane's reward to `payout`. `TableReward` describes `layout` and `values`."""
    lanes = len(keys)
    terms = layout[0]
    cell = indices[0]  # each lane's index into the current term's flattened table
    realised, expected = payout[REALISED], payout[EXPECTED]
    realised[:] = 0.0
    expected[:] = 0.0
    cursor = 1
    for term in range(terms):
        offset = layout[cursor]
        noise = layout[cursor + 1]
        players = layout[cursor + 2]
        phases = layout[cursor + 3]
        gaussian = layout[cursor + 4]
        cursor += 5
        cell[:] = _phase(layout[cursor : cursor + phases], round_number)
        cursor += phases
        for _ in range(players):
            chosen, count = actions[layout[cursor]], layout[cursor + 1]
            cursor += 2
            for lane in range(lanes):
                cell[lane] = cell[lane] * count + chosen[lane]
        weight = values[term]
        mean = state[0]
        for lane in range(lanes):
            mean[lane] = values[np.uint64(offset + cell[lane])]
        draw = round_number * terms + term
        if noise == _GAUSSIAN:
            for lane in range(lanes):
                error = values[gaussian] * standard_normal(random_bits(keys[lane], draw))
                paid = min(max(values[gaussian + 1 + cell[lane]] + error, 0.0), 1.0)
                _add(realised, expected, lane, weight * paid, weight * mean[lane])
            continue
        for lane in range(lanes):
            sample = 1.0 if uniform(keys[lane], draw) < mean[lane] else 0.0
            paid = sample if noise == _BERNOULLI else mean[lane]
            _add(realised, expected, lane, weight * paid, weight * mean[lane])


@kernel
def _add(realised: Floats, expected: Floats, lane: int, paid: float, mean: float) -> None:
    realised[lane] = min(realised[lane] + paid, 1.0)  # rounding may exceed 1
    expected[lane] = min(expected[lane] + mean, 1.0)


@kernel
def _phase(starts: Ints, round_number: int) -> int:
    """Return the last phase that has started, by bisection."""
    low, high = 0, len(starts)
    while high - low > 1:
        middle = (low + high) // 2
        if starts[middle] <= round_number:
            low = middle
        else:
            high = middle
    return low


class TableReward(CompiledReward):
    """A reward that is a weighted sum of `Term` tables.

    The kernel's `values` are the terms' weights, and then their flattened tables of expected
    payoffs. For each term with Gaussian noise there follow its standard deviation, and its table of
    means before clipping. Its `layout` is the number of terms, and then for each term:

    - its table's offset in `values`, its kind of noise, its numbers of players and phases, and the
      offset of any standard deviation
    - the first round of each phase
    - each player's position and action count

    A subclass may take further arguments. `observes`, `switches`, `swing` and `jam` keep its class
    and those arguments, since they change a model through `replaced`.

    Attributes:
        tables: The checked terms.
        search: Finds their best joint actions.
        recipe: If set, a short description of how the tables are made, for `describe` to return.
    """

    pay = _pay
    _state_rows = 1

    def __init__(
        self, graph: Graph, tables: Sequence[Table], recipe: dict[str, Any] | None = None
    ) -> None:
        self.graph = graph
        self.recipe = recipe
        self.tables = list(tables)
        total = math.fsum(table.weight for table in tables)
        self.scopes = tuple(
            Scope(graph.in_order(table.players), table.weight / total) for table in tables
        )
        weights = [scope.weight for scope in self.scopes]
        self.search = TableSearch(graph, self.tables, weights)

        layout: list[ArrayLike] = [[len(tables)]]
        values: list[ArrayLike] = [weights, *(table.expected.ravel() for table in tables)]
        offset = len(tables)
        gaussian = offset + sum(table.means.size for table in tables)
        self._gaussian_terms = []  # the offsets of their two tables in `values`
        for table in tables:
            noise = NOISES.index(table.noise)
            layout += [[offset, noise, len(table.players), len(table.starts), gaussian]]
            layout += [table.starts]
            layout += [[graph.position(name), graph.action_counts[name]] for name in table.players]
            if noise == _GAUSSIAN:
                self._gaussian_terms.append((table, offset, gaussian + 1))
                values += [[table.sd], table.means.ravel()]
                gaussian += 1 + table.means.size
            offset += table.means.size
        self._layout = np.concatenate(layout, dtype=np.int64)
        self._values = np.concatenate(values)

    def _restore_attributes(self, attributes: dict[str, Any]) -> None:
        if "_tables" in attributes:  # release 0.3, whose tables had no Gaussian noise or range
            attributes["tables"] = [
                Table(
                    **vars(old) | {"sd": 0.0, "range": (0.0, 1.0), "starts": np.array(old.starts)}
                )
                for old in attributes["_tables"]
            ]
        super()._restore_attributes(attributes)

    def write_means(self, values: Floats, means: Floats) -> Floats:
        """Put other means in a copy of the kernel's `values`, and return their expected payoffs.

        Both are flat arrays with all the terms' cells, in order.
        """
        expected = values[len(self.tables) :][: len(means)]
        expected[:] = means
        for table, offset, unclipped in self._gaussian_terms:
            own = values[offset:][: table.means.size]
            values[unclipped:][: len(own)] = own
            own[:] = clipped_means(own, table.sd)
        return expected

    def terms(self) -> list[Term]:
        """Return terms that define an equal model, with their means rescaled to [0, 1]."""
        return [
            Term(
                table.players,
                table.means[0],
                weight=table.weight,
                noise=table.noise,
                sd=table.sd if table.noise == "gaussian" else None,
                changes=dict(zip(table.starts[1:].tolist(), table.means[1:], strict=True)),
            )
            for table in self.tables
        ]

    def check_hindsight(self, rounds: int) -> None:
        """Raise `UsageError` if variable elimination would need too large a table."""
        self.search.check()

    def hindsight(self, horizons: Ints, report_progress: ProgressCallback) -> Hindsight:
        """Find the best joint action at each horizon, by variable elimination."""
        return self.search.best_constant(horizons, report_progress)

    def check_dynamic_hindsight(self) -> None:
        """Raise `UsageError` if variable elimination would need too large a table."""
        self.search.check()

    def dynamic_hindsight(
        self, horizons: Ints, report_progress: ProgressCallback = lambda _: None
    ) -> Floats:
        """Total each round's best mean, by variable elimination in each phase."""
        return self.search.best_of_each_round(np.asarray(horizons), report_progress)

    def change_rounds(self) -> Ints:
        """Return the rounds in which any table changes."""
        return self.search.change_rounds()

    def may_change(self, rounds: int) -> bool:
        """Return whether any table changes within this many rounds."""
        return bool((self.change_rounds() <= rounds).any())

    def describe(self) -> dict[str, Any]:
        """Return the terms as JSON data."""
        return self.recipe or {
            "kind": "tables",
            "terms": [_described(table) for table in self.tables],
        }


def _described(table: Table) -> dict[str, Any]:
    """Return a term as JSON data, with the keys of a game file."""
    changes = zip(table.starts[1:].tolist(), table.means[1:].tolist(), strict=True)
    return {
        "players": list(table.players),
        "weight": table.weight,
        "noise": table.noise,
        **({"sd": table.sd} if table.noise == "gaussian" else {}),
        "means": table.means[0].tolist(),
        "changes": [{"round": start, "means": means} for start, means in changes],
    }
