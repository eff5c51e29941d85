"""A reward that is a weighted sum of tables, as in the paper's equation (1).

A table may be noisy, and may change over time. A *phase* is a span of rounds with the same means.
"""

import math
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from dag_env.compute.arithmetic import clipped_means
from dag_env.compute.jit import Floats, Ints, Keys, kernel
from dag_env.compute.rng import random_bits, standard_normal, uniform
from dag_env.errors import UsageError
from dag_env.graph import Graph, refuse_chance
from dag_env.rewards.base import (
    BEST_TOTAL,
    EXPECTED,
    REALISED,
    CompiledReward,
    DefinedReward,
    Hindsight,
    ProgressCallback,
    Scope,
)
from dag_env.rewards.best_policy import BestPolicy, best_policy, constant_policy
from dag_env.rewards.policy_value import Diagram, Policy, policy_values
from dag_env.rewards.table_search import TableSearch, phases_at
from dag_env.rewards.term import NOISES, Table, Term

_BERNOULLI, _GAUSSIAN = NOISES.index("bernoulli"), NOISES.index("gaussian")
SCRATCH_ROWS = 2  # of `state`: the played cell's expected payoff, and its mean before clipping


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
    terms = layout[0]
    played, mean, unclipped = indices[0], state[0], state[1]
    payout[REALISED, :] = 0.0
    payout[EXPECTED, :] = 0.0
    cursor = 1
    for term in range(terms):
        cursor, _, noise, expected_at, means_at = find_cells(
            layout, cursor, round_number, actions, played
        )
        for lane in range(len(keys)):
            mean[lane] = values[np.uint64(expected_at + played[lane])]
        if noise == _GAUSSIAN:
            for lane in range(len(keys)):
                unclipped[lane] = values[np.uint64(means_at + played[lane])]
        add_term(values, terms, term, noise, mean, unclipped, keys, round_number, payout)


@kernel
def find_cells(
    layout: Ints, cursor: int, round_number: int, actions: Ints, played: Ints
) -> tuple[int, int, int, int, int]:
    """Read the term at `cursor`, and write the cell that each lane played to `played`.

    Returns:
        The next term's cursor, this term's number of cells and its kind of noise, and where this
        round's expected payoffs and its means before clipping begin in `values`.
    """
    expected_at, means_at, noise = layout[cursor], layout[cursor + 1], layout[cursor + 2]
    players, phases = layout[cursor + 3], layout[cursor + 4]
    cursor += 5
    phase = _phase(layout[cursor : cursor + phases], round_number)
    cursor += phases
    played[:] = 0
    cells = 1
    for _ in range(players):
        chosen, count = actions[layout[cursor]], layout[cursor + 1]
        cursor += 2
        cells *= count
        for lane in range(len(played)):
            played[lane] = played[lane] * count + chosen[lane]
    return cursor, cells, noise, expected_at + phase * cells, means_at + phase * cells


@kernel
def add_term(
    values: Floats,
    terms: int,
    term: int,
    noise: int,
    mean: Floats,
    unclipped: Floats,
    keys: Keys,
    round_number: int,
    payout: Floats,
) -> None:
    """Draw a term's payoff in each lane, and add its share of the reward to `payout`."""
    realised, expected = payout[REALISED], payout[EXPECTED]
    weight, sd = values[term], values[terms + term]
    draw = round_number * terms + term
    if noise == _GAUSSIAN:
        for lane in range(len(keys)):
            error = sd * standard_normal(random_bits(keys[lane], draw))
            paid = min(max(unclipped[lane] + error, 0.0), 1.0)
            _add(realised, expected, lane, weight * paid, weight * mean[lane])
        return
    for lane in range(len(keys)):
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

    The kernel's `values` are the terms' weights, their standard deviations, and their flattened
    tables of expected payoffs. For each term with Gaussian noise there follows its table of means
    before clipping. Its `layout` is the number of terms, and then for each term:

    - the offsets in `values` of its expected payoffs and of its means, which differ only with
      Gaussian noise
    - its kind of noise, and its numbers of players and phases
    - the first round of each phase
    - each player's position and action count

    A subclass must take all of this constructor's arguments, and may take further ones. `observes`,
    `switches`, `swing` and `jam` keep its class and those, since they change it through `replaced`.

    Attributes:
        tables: The checked terms.
        search: Finds their best joint actions.
        recipe: If set, a short description of how the tables are made, for `describe` to return.
        switches: The number and the period of each series of switches that the tables have had.
        swing: By how much all their means rise and fall together.
        own_changes: The rounds in which they changed before any switches or swing were added.
    """

    pay = _pay
    _state_rows = SCRATCH_ROWS

    def __init__(
        self,
        graph: Graph,
        tables: Sequence[Table],
        recipe: dict[str, Any] | None = None,
        switches: Sequence[Sequence[int]] = (),
        swing: float = 0.0,
        own_changes: Sequence[int] = (),
    ) -> None:
        self.graph, self.recipe = graph, recipe
        self.switches, self.swing, self.own_changes = switches, swing, own_changes
        self.tables = list(tables)
        total = math.fsum(table.weight for table in tables)
        self.scopes = tuple(
            Scope(graph.in_order(table.players), table.weight / total) for table in tables
        )
        weights = [scope.weight for scope in self.scopes]
        self.search = TableSearch(graph, self.tables, weights)

        layout: list[ArrayLike] = [[len(tables)]]
        values: list[ArrayLike] = [weights, [table.sd for table in tables]]
        values += [table.expected.ravel() for table in tables]
        offset = 2 * len(tables)
        end = offset + sum(table.means.size for table in tables)
        self._gaussian_terms = []  # the offsets of their two tables in `values`
        for table in tables:
            noise, unclipped = NOISES.index(table.noise), offset
            if noise == _GAUSSIAN:
                unclipped, end = end, end + table.means.size
                self._gaussian_terms.append((table, offset, unclipped))
                values += [table.means.ravel()]
            layout += [[offset, unclipped, noise, len(table.players), len(table.starts)]]
            layout += [table.starts]
            layout += list(
                zip(map(graph.position, table.players), table.means.shape[1:], strict=True)
            )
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
        expected = values[2 * len(self.tables) :][: len(means)]
        expected[:] = means
        for table, offset, unclipped in self._gaussian_terms:
            own = values[offset:][: table.means.size]
            values[unclipped:][: len(own)] = own
            own[:] = clipped_means(own, table.sd)
        return expected

    def best_total(self, totals: Floats) -> dict[str, Floats]:
        """Return an adaptive model's readings, given each cell's total as (cells, lanes).

        There are none if the search is too costly. Only rewards can then be compared.
        """
        return {BEST_TOTAL: self.search.best_totals(totals)} if self.search.is_feasible else {}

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

    def mean_tables(self, purpose: str = "") -> "TableReward":
        """Return this model."""
        return self

    def policy_values(self, policy: Policy, round_number: int | None = None) -> Floats:
        """Return the exact mean rewards of a batch of policies, which are not checked.

        Args:
            policy: Each player's actions, as integers of shape (..., contexts), or its
                probabilities, as floats of shape (..., contexts, actions). The leading axes
                broadcast against each other, to the shape of the result.
            round_number: The round whose means apply, from 1. None refuses means that change.
        """
        return policy_values(self._diagram(round_number), policy)

    def best_policy(self) -> BestPolicy:
        """Find the policy with the highest mean reward, as `Game.best_policy` describes."""
        diagram = self._diagram(None)
        if self.graph.chance_nodes:
            return best_policy(diagram)
        return constant_policy(diagram, self.hindsight(np.array([1]), lambda _: None).actions)

    def _diagram(self, round_number: int | None) -> Diagram:
        if round_number is None and len(changes := self.change_rounds()):
            raise UsageError(
                f"The game's means change in round {changes[0]:,}, so a policy has no single "
                "value, and none is the best. Leave out changes, switches and swing."
            )
        terms = [
            (own.players, scope.weight * own.expected[phases_at(own.starts, round_number or 1)])
            for own, scope in zip(self.tables, self.scopes, strict=True)
            if scope.weight > 0
        ]
        return Diagram(self.graph, terms)

    def check_hindsight(self, rounds: int) -> None:
        """Raise `UsageError` if the comparator for regret would be too costly to find."""
        if self.graph.chance_nodes:
            self.best_policy()
        else:
            self.search.check()

    def hindsight(self, horizons: Ints, report_progress: ProgressCallback) -> Hindsight:
        """Find the best joint action at each horizon, by variable elimination."""
        if self.graph.chance_nodes:
            raise UsageError(
                "In a game with chance nodes, the best action depends on what a player observes, "
                "so regret is not against one joint action. Use game.best_policy()."
            )
        return self.search.best_constant(horizons, report_progress)

    def check_dynamic_hindsight(self) -> None:
        """Raise `UsageError` if there are chance nodes, or the search would be too costly."""
        refuse_chance(self.graph, "Dynamic regret")
        self.search.check()

    def dynamic_hindsight(
        self, horizons: Ints, report_progress: ProgressCallback = lambda _: None
    ) -> Floats:
        """Total each round's best mean, by variable elimination in each phase."""
        self.check_dynamic_hindsight()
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


class AdaptiveTables(DefinedReward):
    """The base of the models whose tables depend on play, so that each seed has its own regret.

    Attributes:
        terms: Gives the terms' players, weights, ranges and noise.
    """

    is_adaptive = True
    terms: TableReward

    def check_hindsight(self, rounds: int) -> None:
        """Raise `UsageError` if a seed's best joint action would be too costly to find."""
        self.terms.check_hindsight(rounds)

    def hindsight(self, horizons: Ints, report_progress: ProgressCallback) -> NoReturn:
        """Raise `UsageError`, since the best joint action depends on how the game is played."""
        raise UsageError(
            "An adversary's tables depend on play, so each episode has its own best joint action. "
            f"agents.compare gives each seed's regret, and env.readings()[{BEST_TOTAL!r}] the best "
            "total so far."
        )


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
