"""Matching a DataFrame's rows and columns, or a Series, to the actions by their labels."""

import contextlib
from collections.abc import Sequence
from typing import Any

from dag_env.errors import UsageError, listing
from dag_env.graph import Graph
from dag_env.inputs import plain_array


def aligned(key: str, table: Any, players: Sequence[str], graph: Graph) -> Any:
    """Return a labelled table in the order of the actions. Any other goes by position."""
    if not hasattr(table, "iloc") or len(table.axes) != len(players):
        return table
    entries = graph.to_dict()
    actions = [entries[player]["actions"] for player in players]
    if len(players) == 2 and _has_label_column(table, graph.action_counts[players[1]]):
        raise UsageError(
            f"{key} has one column too many. If the first, {table.columns[0]!r}, labels the rows, "
            "read the file with index_col=0, or make it the index with .set_index()."
        )
    if len(players) == 2 and _is_transposed(table.axes, players, actions):
        raise UsageError(
            f"{key} has the actions of {players[1]!r} as its rows. Transpose it, with .T, or list "
            "the term's players the other way round."
        )
    for number, (player, own, axis) in enumerate(zip(players, actions, table.axes, strict=True)):
        if places := _places(own, axis):
            table = table.take(places, axis=number)
        elif isinstance(own, list) and not _holds_row_numbers(axis, own):
            raise UsageError(
                f"{key} is labelled {listing(axis)}, and the actions of {player!r} are "
                f"{listing(own)}. Make the two agree, or pass .to_numpy() to go by position."
            )
    return table


def _has_label_column(table: Any, actions: int) -> bool:
    if table.shape[1] != actions + 1 or not _is_default(table.index):
        return False
    return table.dtypes.iloc[0].kind not in "biuf" or str(table.columns[0]).startswith("Unnamed")


def _is_transposed(axes: Sequence[Any], players: Sequence[str], actions: Sequence[Any]) -> bool:
    if axes[0].name == players[1] or axes[1].name == players[0]:
        return True
    return any(
        isinstance(own, list) and _places(own, axes[1 - number]) and not _places(own, axes[number])
        for number, own in enumerate(actions)
    )


def _places(actions: int | list[str], axis: Any) -> list[int]:
    """Return where each action stands on an axis; nothing unless it bears just their labels."""
    if _is_default(axis):
        return []
    wanted = actions if isinstance(actions, list) else list(map(str, range(actions)))
    for form in (str, _loosely):
        places = {form(label): place for place, label in enumerate(plain_array(axis))}
        if len(places) == len(axis) == len(wanted) and places.keys() == set(map(form, wanted)):
            return [places[form(label)] for label in wanted]
    return []


def _loosely(label: Any) -> str | float:
    """A CSV file pads its header with spaces, and writes 0.1 as 0.10."""
    with contextlib.suppress(ValueError):
        return float(str(label))
    return str(label).strip()


def _is_default(axis: Any) -> bool:
    return (getattr(axis, "start", None), getattr(axis, "step", None)) == (0, 1)


def _holds_row_numbers(axis: Any, labels: Sequence[str]) -> bool:
    """Integers are left over from sorting or filtering, unless the labels are numbers too."""
    are_numbers = all(isinstance(_loosely(label), float) for label in labels)
    return _is_default(axis) or (axis.dtype.kind in "iu" and not are_numbers)
