"""Matching the axes of a pandas, Polars, Arrow or xarray table to the actions by their labels.

The tables are recognized by their attributes, so that none of those libraries is imported.
"""

import contextlib
import itertools
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from dag_env.errors import UsageError, list_text
from dag_env.graph import Graph
from dag_env.inputs import as_numpy

# The names that pandas, Polars and xarray give to an axis that the user has not named.
_DEFAULT_NAME = re.compile(r"|None|index|(dim_|level_|Unnamed: )\d+")


class _Axis(NamedTuple):
    name: Any
    labels: list[str]  # empty if the axis has none
    holds_integers: bool
    has_unsorted_numbers: bool

    @property
    def is_named(self) -> bool:
        """Whether the user has named the axis, which shows that its numbers are labels."""
        return not _DEFAULT_NAME.fullmatch(str(self.name))


class LabelMatcher:
    """Puts the labelled tables of one game in the order of the actions.

    An axis whose labels are exactly those of the actions is matched by label. Its type does not
    matter, since pandas makes a `RangeIndex` both for the labels 0, 1, 2 and for no labels. Any
    other axis is matched by position, unless its labels contradict that. Such an axis is refused,
    and so is one whose row numbers could be read in two ways.
    """

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._unlabelled_players = {
            name
            for name, entry in graph.to_dict().items()
            if isinstance(entry.get("actions", entry.get("values")), int)
        }
        # For players whose actions are a count: the labels that an earlier table gave them.
        self._table_labels: dict[str, list[str]] = {}

    def aligned(self, key: str, table: Any, players: Sequence[str]) -> Any:
        """Return a labelled table as an array in the actions' order, and anything else as it is.

        Args:
            key: How an error names the table.
            table: A table, or a part of a nested one.
            players: The players whose actions index it, outermost first.
        """
        if hasattr(table, "iloc"):  # pandas
            values, axes = as_numpy(table), [_axis(index.name, index) for index in table.axes]
        elif hasattr(table, "dims") and hasattr(table, "indexes"):  # xarray
            if set(table.dims) == set(players[: table.ndim]):
                table = table.transpose(*players[: table.ndim])
            values = as_numpy(table)
            axes = [_axis(name, table.indexes.get(name, ())) for name in table.dims]
        elif hasattr(table, "schema") and hasattr(table, "shape"):  # Polars or Arrow
            values, axes = _read_columns(table, players, self._graph.sizes(players))
        else:
            return table
        sizes = self._graph.sizes(players)
        if len(axes) == len(players) == 2 and values.shape not in (sizes, sizes[::-1]):
            raise UsageError(
                f"{key} has the shape {values.shape}, and the actions of {list_text(players)} need "
                f"{sizes}. If it was read as one column, give the file's separator, as in sep=';'. "
                "If a column labels the rows, read the file with index_col=0. Remove any totals."
            )
        if len(axes) <= len(players):
            self._check_axes(key, dict(zip(players, axes, strict=False)))
            for number, axis in enumerate(axes):
                if axis.labels and (order := self._action_positions(key, axis, players[number])):
                    values = values.take(order, axis=number)
        return values

    def _action_positions(self, key: str, axis: _Axis, player: str) -> list[int]:
        """Return each action's position on an axis, or an empty list to keep the axis as it is."""
        actions, labels = self._graph.labels(player), axis.labels
        if positions := _matching_positions(actions, labels):
            is_reordered = positions != sorted(positions) and not _are_default_labels(actions)
            are_row_numbers = set(map(_normalized, labels)) == set(range(len(labels)))
            if is_reordered and are_row_numbers and not axis.is_named:
                raise UsageError(
                    f"{key} is labelled {list_text(labels)}, which may be just row or column "
                    f"numbers, or may be the actions of {player!r}, {list_text(actions)}. To go by "
                    "label, put the table in the actions' order, or name the axis, as with "
                    ".rename_axis(). To go by position, pass .to_numpy()."
                )
            return positions
        is_count = player in self._unlabelled_players
        may_go_by_position = is_count or _holds_row_numbers(axis, actions)
        is_contradicted = has_moved_label(actions, labels) and len(labels) == len(actions)
        if may_go_by_position and is_contradicted and _are_increasing_numbers(labels):
            return []  # row numbers that happen to be actions' labels too
        if is_contradicted or not may_go_by_position:
            raise UsageError(
                f"{key} is labelled {list_text(labels)}, and the actions of {player!r} are "
                f"{list_text(actions)}. Make the two agree, or pass .to_numpy() to go by position."
            )
        if axis.has_unsorted_numbers and not (is_count and axis.is_named):
            raise UsageError(
                f"{key} is numbered {list_text(labels)}, as after sorting or joining tables, so "
                f"the actions of {player!r} may follow either those numbers or the present order. "
                "Call .sort_index() for the first, or pass .to_numpy() for the second."
            )
        if is_count:
            earlier = self._table_labels.setdefault(player, labels)
            if has_moved_label(earlier, labels):
                raise UsageError(
                    f"{key} labels the actions of {player!r} as {list_text(labels)}, and an "
                    f"earlier table as {list_text(earlier)}. Give the player these labels as its "
                    "actions, in place of a count, so that all tables are matched by them."
                )
        return []

    def _check_axes(self, key: str, axes: dict[str, _Axis]) -> None:
        """Refuse a table that has lost a label, or that has a player on another player's axis."""
        for player, axis in axes.items():
            lost = {"nan", "<NA>"}.intersection(axis.labels).difference(self._graph.labels(player))
            if lost and player not in self._unlabelled_players:
                raise UsageError(
                    f"{key} has a missing label among the actions of {player!r}. pandas reads "
                    "None, NA, null and the like as missing: to keep them, read the file with "
                    "keep_default_na=False. Remove any empty rows."
                )
        for (player, own), (other, axis) in itertools.permutations(axes.items(), 2):
            if axis.name == player or self._is_on_other_axis(player, own, axis):
                raise UsageError(
                    f"{key} has the actions of {player!r} where those of {other!r} belong. "
                    "Transpose it, or list the term's players in the order of its axes."
                )

    def _is_on_other_axis(self, player: str, own_axis: _Axis, other_axis: _Axis) -> bool:
        """Return whether a player's labels are on the other axis, and not on its own."""
        actions = self._table_labels.get(player) or self._graph.labels(player)
        if _are_default_labels(actions):  # any unlabelled axis of that length has these
            return False
        is_on_other = bool(_matching_positions(actions, other_axis.labels))
        return is_on_other and not _matching_positions(actions, own_axis.labels)


def _axis(name: Any, labels: Any) -> _Axis:
    array = np.asarray(as_numpy(labels))
    texts = [str(label) for label in array]
    return _Axis(name, texts, array.dtype.kind in "iu", _has_unsorted_numbers(array))


def _has_unsorted_numbers(labels: Iterable[Any]) -> bool:
    """Return whether labels, or a level of a MultiIndex, are whole numbers that do not increase."""
    rows = [label if isinstance(label, tuple) else (label,) for label in labels]
    ranks: list[Sequence[Any]] = []
    has_numbers = False
    for level in zip(*rows, strict=False):
        forms = [_normalized(str(part)) for part in level]
        if all(isinstance(form, float) and form >= 0 and form.is_integer() for form in forms):
            has_numbers = True
            ranks.append(forms)
        else:  # any order of these will do
            places = {form: place for place, form in enumerate(dict.fromkeys(forms))}
            ranks.append([places[form] for form in forms])
    pairs = itertools.pairwise(zip(*ranks, strict=True))
    return has_numbers and any(first >= second for first, second in pairs)


def _read_columns(
    table: Any, players: Sequence[str], sizes: Sequence[int]
) -> tuple[Any, list[_Axis]]:
    """Return the values and axes of a table without an index. An extra column may label rows."""
    names = list(table.column_names if hasattr(table, "column_names") else table.columns)
    columns = {name: as_numpy(table[name]) for name in names}
    rows = _axis(None, ())
    if len(players) > 1 and len(names) == sizes[1] + 1:
        for name in names:
            if name in ("", players[0]) or all(isinstance(cell, str) for cell in columns[name]):
                rows = _axis(name, columns.pop(name))
                break
    values = np.array(list(columns.values()), ndmin=2).T
    if all(re.fullmatch(r"column_\d+", name) for name in columns):  # Polars' default names
        numbered = _axis(None, [name.removeprefix("column_") for name in columns])
        return values, [rows, numbered if numbered.has_unsorted_numbers else _axis(None, ())]
    return values, [rows, _axis(None, list(columns))]


def _normalized(label: str) -> str | float:
    """Return a label in a form for comparing: a CSV file may add spaces, or write 0.1 as 0.10."""
    with contextlib.suppress(ValueError):
        return float(label)
    return label.strip()


def _matching_positions(actions: Sequence[str], labels: Sequence[str]) -> list[int]:
    """Return each action's position in `labels`, or an empty list if the two sets differ."""
    for form in (str, _normalized):
        positions = {form(label): place for place, label in enumerate(labels)}
        if len(positions) == len(labels) == len(actions) and positions.keys() == set(
            map(form, actions)
        ):
            return [positions[form(label)] for label in actions]
    return []


def has_moved_label(first: Sequence[str], second: Sequence[str]) -> bool:
    """Return whether matching by position would pair a shared label with a different one."""
    for form in (str, _normalized):
        first_forms, second_forms = list(map(form, first)), list(map(form, second))
        shared = set(first_forms) & set(second_forms)
        pairs = zip(first_forms, second_forms, strict=False)
        if any(one != other and (one in shared or other in shared) for one, other in pairs):
            return True
    return False


def _are_default_labels(labels: Sequence[str]) -> bool:
    """Return whether labels are 0, 1, 2, ..., which `to_csv` writes for an axis that has none."""
    return all(label.strip() == str(position) for position, label in enumerate(labels))


def _are_increasing_numbers(labels: Sequence[str]) -> bool:
    numbers = [form for form in map(_normalized, labels) if isinstance(form, float)]
    return len(numbers) == len(labels) and numbers == sorted(set(numbers))


def _holds_row_numbers(axis: _Axis, actions: Sequence[str]) -> bool:
    """Return whether an axis holds mere row numbers, such as those left by sorting or filtering.

    Integers other than 0, 1, 2, ... count as row numbers only if the actions are not numbers too.
    """
    are_numbers = all(isinstance(_normalized(label), float) for label in actions)
    return _are_default_labels(axis.labels) or (axis.holds_integers and not are_numbers)
