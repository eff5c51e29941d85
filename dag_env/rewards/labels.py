"""Matching a DataFrame's rows and columns, or a Series, to the actions by their labels."""

import contextlib
import warnings
from collections.abc import Sequence
from typing import Any

from dag_env.errors import UsageError, list_text
from dag_env.graph import Graph
from dag_env.inputs import as_numpy


class LabelMatcher:
    """Puts the pandas tables of one game in the order of the actions.

    An axis whose labels are exactly those of the actions is matched by label. Its type does not
    matter, since pandas makes a `RangeIndex` both for the labels 0, 1, 2 and for no labels. Any
    other axis is matched by position, unless its labels contradict that, and then it is refused.
    """

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._unlabelled_players = {
            player for player, entry in graph.to_dict().items() if isinstance(entry["actions"], int)
        }
        # For players whose actions are a count: the labels that an earlier table gave them.
        self._table_labels: dict[str, list[str]] = {}

    def aligned(self, key: str, table: Any, players: Sequence[str]) -> Any:
        """Return a DataFrame or Series in the order of the actions, and anything else as it is.

        Args:
            key: How an error names the table.
            table: A table, or a part of a nested one.
            players: The players whose actions index it, outermost first.
        """
        if not hasattr(table, "iloc") or table.ndim > len(players):
            return table
        if table.ndim == 2:
            self._check_layout(key, table, *players[:2])
        for number, axis in enumerate(table.axes):
            if positions := self._action_positions(key, axis, players[number]):
                table = table.take(positions, axis=number)
        return table

    def _action_positions(self, key: str, axis: Any, player: str) -> list[int]:
        """Return each action's position on an axis, or an empty list to keep the axis as it is."""
        actions = self._graph.labels(player)
        labels = _axis_labels(axis)
        if positions := _matching_positions(actions, labels):
            if axis.name is None and _are_default_labels(labels) and positions != sorted(positions):
                warnings.warn(
                    f"{key} is matched to the actions of {player!r}, {list_text(actions)}, by its "
                    f"labels {list_text(labels)}, which may be just pandas' default. To confirm "
                    "that, name the axis with .rename_axis(). To go by position, pass .to_numpy().",
                    stacklevel=1,
                )
            return positions
        is_count = player in self._unlabelled_players
        may_go_by_position = is_count or _holds_row_numbers(axis, actions)
        is_contradicted = _disagree(actions, labels) and len(labels) == len(actions)
        if may_go_by_position and is_contradicted and _are_increasing_numbers(labels):
            return []  # row numbers that happen to be actions' labels too
        if is_contradicted or not may_go_by_position:
            raise UsageError(
                f"{key} is labelled {list_text(labels)}, and the actions of {player!r} are "
                f"{list_text(actions)}. Make the two agree, or pass .to_numpy() to go by position."
            )
        if is_count:
            earlier = self._table_labels.setdefault(player, labels)
            if _disagree(earlier, labels):
                raise UsageError(
                    f"{key} labels the actions of {player!r} as {list_text(labels)}, and an "
                    f"earlier table as {list_text(earlier)}. Give the player these labels as its "
                    "actions, in place of a count, so that all tables are matched by them."
                )
        return []

    def _check_layout(self, key: str, table: Any, row_player: str, column_player: str) -> None:
        """Refuse a DataFrame that is transposed, or that has its row labels in a column."""
        if _has_label_column(table, self._graph.action_counts[column_player]):
            raise UsageError(
                f"{key} has one column too many. If the first, {table.columns[0]!r}, labels the "
                "rows, read the file with index_col=0, or make it the index with .set_index()."
            )
        rows, columns = table.axes
        if (
            rows.name == column_player
            or columns.name == row_player
            or self._is_on_other_axis(row_player, rows, columns)
            or self._is_on_other_axis(column_player, columns, rows)
        ):
            raise UsageError(
                f"{key} has the actions of {column_player!r} as its rows. Transpose it, with .T, "
                "or list the term's players the other way round."
            )

    def _is_on_other_axis(self, player: str, own_axis: Any, other_axis: Any) -> bool:
        """Return whether a player's labels are on the other axis, and not on its own."""
        actions = self._table_labels.get(player) or self._graph.labels(player)
        if _are_default_labels(actions):  # any unlabelled axis of that length has these
            return False
        is_on_other = bool(_matching_positions(actions, _axis_labels(other_axis)))
        return is_on_other and not _matching_positions(actions, _axis_labels(own_axis))


def _axis_labels(axis: Any) -> list[str]:
    return [str(label) for label in as_numpy(axis)]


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


def _disagree(first: Sequence[str], second: Sequence[str]) -> bool:
    """Return whether matching by position would pair a shared label with a different one."""
    first_forms, second_forms = list(map(_normalized, first)), list(map(_normalized, second))
    shared = set(first_forms) & set(second_forms)
    pairs = zip(first_forms, second_forms, strict=False)
    return any(one != other and (one in shared or other in shared) for one, other in pairs)


def _are_default_labels(labels: Sequence[str]) -> bool:
    """Return whether labels are 0, 1, 2, ..., which `to_csv` writes for an axis that has none."""
    return all(label.strip() == str(position) for position, label in enumerate(labels))


def _are_increasing_numbers(labels: Sequence[str]) -> bool:
    numbers = [form for form in map(_normalized, labels) if isinstance(form, float)]
    return len(numbers) == len(labels) and numbers == sorted(set(numbers))


def _holds_row_numbers(axis: Any, actions: Sequence[str]) -> bool:
    """Return whether an axis holds mere row numbers, such as those left by sorting or filtering.

    Integers other than 0, 1, 2, ... count as row numbers only if the actions are not numbers too.
    """
    are_numbers = all(isinstance(_normalized(label), float) for label in actions)
    return _are_default_labels(_axis_labels(axis)) or (axis.dtype.kind in "iu" and not are_numbers)


def _has_label_column(table: Any, actions: int) -> bool:
    """Return whether a DataFrame has one extra column, which looks like the rows' labels."""
    if table.shape[1] != actions + 1 or not _are_default_labels(_axis_labels(table.index)):
        return False
    return table.dtypes.iloc[0].kind not in "biuf" or str(table.columns[0]).startswith("Unnamed")
