"""Reading the parents' actions back out of an observation."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dag_env.compute.arithmetic import first_outside
from dag_env.compute.jit import Ints
from dag_env.errors import UsageError, list_text
from dag_env.graph import Graph
from dag_env.inputs import as_numpy
from dag_env.observations.encodings import OneHot, joint_parts


class ObservationReader:
    """Decodes an observation into the actions of a player's parents.

    It reads every encoding of the environments (`"one-hot"`, `"actions"`, `"context"` and padded),
    which it tells apart by their shapes. So a player that uses it works with any of them.

    Args:
        graph: The game's graph.

    Attributes:
        graph: The game's graph.

    Example:
        >>> graph = Graph({"a": {"actions": 2}, "b": {"actions": 2, "observes": ["a"]}})
        >>> reader = ObservationReader(graph)
        >>> reader.read("b", [0, 1, 0, 0, 0, 1]), reader.read("b", [1])
        ({'a': 1}, {'a': 1})
        >>> reader.read("b", {"a": 1})
        {'a': 1}
    """

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self._layout = OneHot(graph)

    def read(self, player: str, observation: ArrayLike | Mapping[str, Any]) -> dict[str, int]:
        """Decode one observation.

        Args:
            player: The name of the player that got the observation.
            observation: What the environment showed that player on its own turn. Or a mapping from
                each parent's name to its action, where text is a label and an integer is an
                action's number. Other entries are ignored.

        Returns:
            Each parent's action, by name, in the order of play. It is empty without parents.

        Raises:
            UsageError: If the observation fits no encoding of this graph, or shows no valid action
                of a parent, as when that parent has not acted yet.
        """
        if isinstance(observation, Mapping) and self._names_players(observation):
            return self._read_named(player, observation)
        values = _as_array(observation)
        return self._read(player, values.shape, values)

    def read_all(
        self, player: str, observations: ArrayLike | Mapping[str, ArrayLike]
    ) -> dict[str, Ints]:
        """Decode a batch of observations, such as a `BatchEnv` returns.

        Args:
            player: The name of the player that got the observations.
            observations: One observation for each copy, along the first axis.

        Returns:
            Each parent's actions, of shape (copies,), by name, in the order of play.

        Raises:
            UsageError: If `read` would refuse any of the observations.
        """
        values = _as_array(observations)
        return self._read(player, values.shape[1:], values)

    def _names_players(self, observation: Mapping[str, Any]) -> bool:
        """Tell actions by name from a padded observation, though a player may have its key."""
        if "observation" not in observation:
            return True
        return "observation" in self.graph.parents and np.ndim(observation["observation"]) == 0

    def _read_named(self, player: str, observation: Mapping[str, Any]) -> dict[str, int]:
        actions = {str(name): action for name, action in observation.items()}  # as Graph has them
        self.graph.position(player)  # raises for an unknown player
        parents = self.graph.parents[player]
        if missing := [parent for parent in parents if parent not in actions]:
            raise UsageError(
                f"{player!r} was given no action of {list_text(missing)}. Give that of each of its "
                f"parents: {list_text(parents)}."
            )
        return {parent: self._action_number(parent, actions[parent]) for parent in parents}

    def _action_number(self, player: str, action: Any) -> int:
        """Return the number of an action that is given by its number or its label."""
        action, count = as_numpy(action), self.graph.joint_actions([player])
        if isinstance(action, int | float | np.number) and action in range(count):
            return int(action)
        labels = self.graph.labels(player)
        if isinstance(action, str) and action in labels:
            return labels.index(action)
        raise UsageError(
            f"{action!r} is not an action of {player!r}. Give its number, from 0 to {count - 1}, "
            f"or its label as text: {list_text(map(repr, labels))}."
        )

    def _read(self, player: str, shape: tuple[int, ...], values: NDArray[Any]) -> dict[str, Any]:
        """Decode one observation of the given shape, or a batch of them.

        A single one is read as Python numbers, which is much faster than as arrays.
        """
        graph = self.graph
        one_hot_size = self._layout.size
        graph.position(player)  # raises for an unknown player
        parents = graph.parents[player]
        sizes = graph.sizes(parents)
        is_single = shape == values.shape
        numeric_shape = shape if values.dtype.kind in "biuf" else None
        if numeric_shape in ((one_hot_size,), (one_hot_size + len(graph.players),)):  # or padded
            found = [self._read_one_hot(values, parent) for parent in parents]
        elif numeric_shape in ((len(parents),), (max(len(parents), 1),)):  # "actions"
            columns = values.tolist() if is_single else list(values.T)
            found = columns[: len(parents)]
        elif numeric_shape == ():  # "context"; the product widens a small integer type
            context = values.item() if is_single else values * np.int64(1)
            found = joint_parts(context, sizes)
        else:
            raise UsageError(
                f"{player!r} cannot read an observation of shape {shape}. Give it what the "
                f"environment of the same game returns: {one_hot_size} one-hot numbers, one "
                "action per parent, or the index of its context."
            )
        checked = dict(zip(parents, map(_valid_actions, found, sizes), strict=True))
        invalid = [parent for parent, actions in checked.items() if actions is None]
        if invalid:
            raise UsageError(
                f"The observation given to {player!r} shows no valid action of "
                f"{list_text(invalid)}. Give each player its own observation, taken on its own "
                "turn."
            )
        return checked

    def _read_one_hot(self, values: NDArray[Any], player: str) -> Any:
        """Return which slot of a player's block is set, or -1 unless exactly one is."""
        start = self._layout.starts[self.graph.position(player)]
        block = values[..., start : start + self.graph.joint_actions([player]) + 1]
        if block.ndim == 1:
            (hot,) = block.nonzero()
            return int(hot[0]) if len(hot) == 1 else -1
        return np.where((block != 0).sum(axis=1) == 1, (block != 0).argmax(axis=1), -1)

    def __deepcopy__(self, memo: dict[int, Any]) -> ObservationReader:
        return self


def _as_array(observation: Any) -> NDArray[Any]:
    """Return an observation as an array, without the action mask of a padded one."""
    if isinstance(observation, Mapping):
        observation = observation.get("observation")
    return np.asarray(observation)


def _valid_actions(actions: Any, count: int) -> Any:
    """Return one action, or an array of them, as integers; None if any is not an action."""
    if not isinstance(actions, np.ndarray):
        return int(actions) if actions % 1 == 0 and 0 <= actions < count else None
    if actions.dtype.kind == "f" and not np.isin(actions, np.arange(count)).all():
        return None
    whole = actions.astype(np.int64)
    return whole if first_outside(whole, count) < 0 else None
