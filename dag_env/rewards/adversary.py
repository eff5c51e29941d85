"""A reward whose tables an adaptive adversary chooses in each round."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from dag_env.compute.arithmetic import accumulate
from dag_env.compute.definitions import PickledByDefinition
from dag_env.compute.jit import Floats, Ints, kernel
from dag_env.compute.rng import stream_keys
from dag_env.errors import UsageError
from dag_env.graph import Graph
from dag_env.inputs import as_numpy, is_list
from dag_env.rewards.base import REALISED, RewardState
from dag_env.rewards.function import PythonReward, by_name, check_call
from dag_env.rewards.labels import LabelMatcher
from dag_env.rewards.tables import AdaptiveTables, TableReward
from dag_env.rewards.term import checked_shape, rescaled
from dag_env.user_code.pickling import callable_name

Adversary: TypeAlias = Callable[
    [int, Mapping[str, int] | None, np.random.Generator], Sequence[ArrayLike]
]
"""A function `adversary(round, previous, rng)` that returns a table of means for each term."""

_FLOAT = np.dtype(np.float64)


class AdversaryReward(AdaptiveTables, PythonReward):
    """A sum of terms whose means `function(round, previous, rng)` chooses. `Game` describes it.

    The means of `terms` are not used.
    """

    _role = "adversary"
    _why_no_tables = "an adversary chooses its tables during play. Only regret is known"

    def __init__(
        self,
        graph: Graph,
        terms: TableReward,
        function: Adversary,
        order: Sequence[str] | None = None,
    ) -> None:
        super().__init__(graph, function, order)
        for number, table in enumerate(terms.tables, start=1):
            if len(table.starts) > 1:
                raise UsageError(
                    f"rewards[{number}] has changes, but the adversary chooses every round's "
                    "means. Leave them out: it can read the round number."
                )
        self.terms = terms.on_graph(graph)
        self.scopes = self.terms.scopes

    def start(self, seed: int) -> RewardState:
        """Start playing under one seed, with a copy of the adversary and of its closure."""
        return _AdversaryState(self, seed)

    def describe(self) -> dict[str, Any]:
        """Return the adversary's name and the terms as JSON data. Code is not stored."""
        ranges = [table.range for table in self.terms.tables]  # the terms' own means are rescaled
        own = {"kind": "adversary", "name": callable_name(self.function), "ranges": ranges}
        return TableReward(self.graph, self.terms.tables).describe() | own


class _AdversaryState(PickledByDefinition):
    """The `RewardState` of an `AdversaryReward`.

    A round's tables are kept as *cells*: all terms' means in one flat array, rescaled to [0, 1].
    """

    def __init__(self, model: AdversaryReward, seed: int) -> None:
        self._prepare(model.terms, model._positions, seed)
        self._adversary = model._episodes_function()
        self._rng = np.random.default_rng(stream_keys([seed], "adversary"))  # not the noise's
        self._previous: dict[str, int] | None = None

    def _prepare(self, terms: TableReward, positions: dict[str, int], seed: int) -> None:
        """Set up the arrays, as they are before the first round."""
        self._terms, self._positions = terms, positions
        self._matcher = LabelMatcher(terms.graph)
        arrays = terms.arrays([seed])
        self._arrays = arrays._replace(values=arrays.values.copy())
        sizes = [table.means.size for table in terms.tables]
        self._error_keys = [f"rewards[{number}].means" for number in range(1, len(sizes) + 1)]
        self._shapes = [table.means.shape[1:] for table in terms.tables]
        self._ranges = np.repeat([table.range for table in terms.tables], sizes, axis=0)
        self._sums = np.zeros((2, 1, sum(sizes)))  # each cell's total, and its rounding error

    def _definition(self) -> dict[str, Any]:
        names = ("terms", "positions", "adversary", "rng", "previous", "sums")
        return {name: getattr(self, f"_{name}") for name in names} | self._arrays.progress()

    def _restore(self, definition: dict[str, Any]) -> None:
        self._prepare(definition["terms"], definition["positions"], seed=0)
        self._adversary, self._rng = definition["adversary"], definition["rng"]
        self._previous, self._sums[:] = definition["previous"], definition["sums"]
        self._arrays.resume(definition)

    def _restore_attributes(self, attributes: dict[str, Any]) -> None:
        vars(self).update(attributes)
        self._restore(self._definition())

    @property
    def payout(self) -> Floats:
        return self._arrays.payout

    def pay(self, round_number: int, actions: Sequence[int]) -> float:
        self._before = self._rng.bit_generator.state, self._previous, self._sums
        try:
            previous = None if self._previous is None else dict(self._previous)
            cells = self._cells(self._adversary(round_number, previous, self._rng), round_number)
        except BaseException:
            self.undo_payment()
            raise
        expected = self._terms.write_means(self._arrays.values, cells)
        TableReward.pay(*self._arrays, round_number, np.array(actions, np.int64).reshape(-1, 1))
        self._sums = self._sums.copy()
        accumulate(*self._sums, expected[None])
        self._previous = by_name(self._positions, actions)
        return self.payout.item(REALISED)

    def expected(self, round_number: int, actions: Ints) -> Floats:
        return np.array([np.nan])  # asking the adversary could change what it does

    def undo_payment(self) -> None:
        """Undo the last `pay`, except for any state that the adversary itself keeps."""
        self._rng.bit_generator.state, self._previous, self._sums = self._before

    def readings(self) -> dict[str, Floats]:
        return self._terms.best_total(self._sums[0].T)

    def _cells(self, chosen: Any, round_number: int) -> Floats:
        """Check what the adversary returned, and convert it to cells."""
        try:
            given = chosen if self._is_plain(chosen) else self._checked_tables(chosen)
            cells = np.concatenate(given, axis=None, dtype=np.float64)
            if _rescale(cells, self._ranges):
                return cells
            parts = zip(self._error_keys, given, self._terms.tables, strict=True)  # names the entry
            return np.concatenate([rescaled(k, m, *t.range) for k, m, t in parts], axis=None)
        except UsageError as error:
            raise UsageError(f"The adversary, in round {round_number:,}: {error}") from None

    def _is_plain(self, chosen: Any) -> bool:
        """Return whether it is a list of float arrays in the right shapes, as is usual."""
        return type(chosen) is list and self._shapes == [
            type(table) is np.ndarray and table.dtype == _FLOAT and table.shape for table in chosen
        ]

    def _checked_tables(self, chosen: Any) -> list[Any]:
        """Return tables of any other form as arrays, in the order of the actions."""
        graph, tables = self._terms.graph, self._terms.tables
        # The parts of a stacked DataArray keep their labels, which an array would lose.
        chosen = list(chosen) if getattr(chosen, "dims", None) else as_numpy(chosen)
        if not is_list(chosen) or len(chosen) != len(tables):
            found = f"{len(chosen):,} items" if is_list(chosen) else type(chosen).__name__
            raise UsageError(
                f"it returned {found}, but must return a list with one table for each term, "
                f"{len(tables):,} in all. For a single term, return [table]."
            )
        return [
            np.asarray(checked_shape(key, means, table.players, graph, self._matcher))
            for key, means, table in zip(self._error_keys, chosen, tables, strict=True)
        ]


@kernel
def _rescale(cells: Floats, ranges: Floats) -> bool:
    """Map each cell from its range to [0, 1], in place. Return False if one is outside it."""
    for cell in range(len(cells)):
        low, high = ranges[cell, 0], ranges[cell, 1]
        if not low <= cells[cell] <= high:
            return False
        cells[cell] = (cells[cell] - low) / (high - low)
    return True


def check_signature(adversary: Any) -> None:
    """Raise `UsageError` unless it can be called as `adversary(round, previous, rng)`."""
    expected = "An adversary is a function or an object that takes (round, previous, rng)"
    if not callable(adversary):
        raise UsageError(f"{expected}, not a {type(adversary).__name__}.")
    check_call(adversary, expected, 3)
