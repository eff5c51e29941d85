"""The encodings of an observation: how the parents' actions are shown to a player.

Every encoding has the methods `space`, `encode` and `encode_all`, with these arguments:

- `visible`: the positions, in the order of play, of the players whose actions are shown.
- `actions`: every player's action, indexed by position. For `encode_all` it has the shape
  (players, copies), and the result has the copy as its first axis.
- `seat`: the observing player's own position. Only `Padded` uses it.

A player that has not yet acted in this round has the action `count`, one past its last action.
That is the "unseen" value of the encodings.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from dag_env.compute.jit import Ints, kernel
from dag_env.errors import UsageError, count_text, list_text, unknown_name_error
from dag_env.graph import Graph

ByPosition: TypeAlias = Sequence[int] | Mapping[int, int]

MAX_CONTEXTS = 2**63 - 1


class OneHot:
    """A float32 vector with a block per node: a slot per action, then one for "unseen"."""

    def __init__(self, graph: Graph) -> None:
        self.starts = list(graph._one_hot_starts.values())
        self._counts = list(graph.sizes(graph.positions))
        unseen = np.add(self.starts, self._counts)
        self.size = int(unseen[-1]) + 1
        self._blank = np.zeros(self.size, np.float32)
        self._blank[unseen] = 1
        self._space = spaces.Box(0, 1, (self.size,), np.float32)

    def space(self, visible: Sequence[int]) -> spaces.Space[Any]:
        """Return the observation space, which is the same for every player."""
        return self._space

    def encode(self, visible: Sequence[int], actions: ByPosition, seat: int = 0) -> NDArray[Any]:
        """Return the observation of a player that sees the `visible` players."""
        observation = self._blank.copy()
        for position in visible:
            start = self.starts[position]
            observation[start + self._counts[position]] = 0
            observation[start + actions[position]] = 1
        return observation

    def encode_all(self, visible: Sequence[int], actions: Ints, seat: int = 0) -> NDArray[Any]:
        """Return that observation for each copy, of shape (copies, size)."""
        copies = np.arange(actions.shape[1])
        observations = np.empty((len(copies), self.size), np.float32)
        observations[:] = self._blank
        for position in visible:
            start = self.starts[position]
            observations[:, start + self._counts[position]] = 0
            observations[copies, start + actions[position]] = 1
        return observations


class ParentActions:
    """An integer per parent. A player without parents sees [0], as an empty space breaks tools."""

    def __init__(self, graph: Graph) -> None:
        self._counts = graph.sizes(graph.positions)

    def space(self, visible: Sequence[int]) -> spaces.Space[Any]:
        """Return the observation space of a player that sees the `visible` players."""
        return spaces.MultiDiscrete([self._counts[position] + 1 for position in visible] or [1])

    def encode(self, visible: Sequence[int], actions: ByPosition, seat: int = 0) -> NDArray[Any]:
        """Return the observation of a player that sees the `visible` players."""
        return np.array([actions[position] for position in visible] or [0], np.int64)

    def encode_all(self, visible: Sequence[int], actions: Ints, seat: int = 0) -> NDArray[Any]:
        """Return that observation for each copy, of shape (copies, parents)."""
        if not visible:
            return np.zeros((actions.shape[1], 1), np.int64)
        return np.ascontiguousarray(actions.take(visible, axis=0).T)


class ContextIndex:
    """One integer: the `joint_index` of the parents' actions. An unseen parent counts as 0."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._counts = graph.sizes(graph.positions)

    def space(self, visible: Sequence[int]) -> spaces.Space[Any]:
        """Return the observation space of a player that sees the `visible` players."""
        contexts = math.prod(self._counts[position] for position in visible)
        if contexts > MAX_CONTEXTS:
            parents = [name for name, at in self._graph.positions.items() if at in visible]
            raise UsageError(
                f"A player observes {list_text(parents)}, whose {count_text(contexts)} joint "
                "actions are too many to number with one integer. Use observation='actions'."
            )
        return spaces.Discrete(contexts)

    def encode(self, visible: Sequence[int], actions: ByPosition, seat: int = 0) -> np.int64:
        """Return the observation of a player that sees the `visible` players."""
        one_copy = np.zeros((len(self._counts), 1), np.int64)
        for position in visible:
            one_copy[position, 0] = actions[position]
        return self.encode_all(visible, one_copy)[0]

    def encode_all(self, visible: Sequence[int], actions: Ints, seat: int = 0) -> Ints:
        """Return that observation for each copy, of shape (copies,)."""
        contexts = np.zeros(actions.shape[1], np.int64)
        for position in visible:
            _append_digit(contexts, actions, position, self._counts[position])
        return contexts


@kernel
def _append_digit(contexts: Ints, actions: Ints, position: int, count: int) -> None:
    """Append one player's action to each lane's context, as a digit in base `count`."""
    for lane in range(len(contexts)):
        action = actions[position, lane]
        contexts[lane] = contexts[lane] * count + (action if action < count else 0)


class Padded:
    """A dict with the same space for every player, as parameter sharing needs.

    Its `observation` is the `OneHot` vector followed by the player's own seat, one-hot. Its
    `action_mask` has a 1 for each of the player's real actions.
    """

    def __init__(self, graph: Graph) -> None:
        self._one_hot = OneHot(graph)
        self._counts = graph.sizes(graph.players)
        self.width = max(self._counts)
        self._size = self._one_hot.size + len(self._counts)
        self._space = spaces.Dict(
            observation=spaces.Box(0, 1, (self._size,), np.float32),
            action_mask=spaces.Box(0, 1, (self.width,), np.int8),
        )

    def space(self, visible: Sequence[int]) -> spaces.Dict:
        """Return the observation space, which is the same for every player."""
        return self._space

    def encode(self, visible: Sequence[int], actions: ByPosition, seat: int) -> dict[str, Any]:
        """Return the observation of a player that sees the `visible` players."""
        return self._extended(self._one_hot.encode(visible, actions), seat)

    def encode_all(self, visible: Sequence[int], actions: Ints, seat: int) -> dict[str, Any]:
        """Return that observation for each copy, with the copy as each array's first axis."""
        return self._extended(self._one_hot.encode_all(visible, actions), seat)

    def _extended(self, one_hot: NDArray[Any], seat: int) -> dict[str, Any]:
        """Add the seat and the action mask to one or more one-hot vectors."""
        *copies, size = one_hot.shape
        extended = np.zeros((*copies, self._size), np.float32)
        extended[..., :size] = one_hot
        extended[..., size + seat] = 1
        mask = np.empty((*copies, self.width), np.int8)
        mask[:] = action_mask(self._counts[seat], self.width)
        return {"observation": extended, "action_mask": mask}


Encoding: TypeAlias = OneHot | ParentActions | ContextIndex | Padded
ENCODINGS: dict[str, type[Encoding]] = {
    "one-hot": OneHot,
    "actions": ParentActions,
    "context": ContextIndex,
}


def encoding_named(name: str) -> type[Encoding]:
    """Return the encoding that `observation=` names."""
    if name not in ENCODINGS:
        raise unknown_name_error("observation encoding", name, ENCODINGS)
    return ENCODINGS[name]


def joint_parts(index: Any, sizes: Sequence[int]) -> list[Any]:
    """Split the index of a joint action into each player's action. It inverts `joint_index`."""
    parts = []
    for size in sizes[:0:-1]:
        index, part = divmod(index, size)
        parts.append(part)
    return [index, *parts[::-1]] if sizes else []


def joint_index(actions: Iterable[Any], sizes: Iterable[int]) -> Any:
    """Return the index of a joint action, in which the first player's action varies slowest.

    The actions may be arrays, and then so is the result.

    >>> joint_index([1, 2], [2, 3])
    5
    """
    index = 0
    for action, size in zip(actions, sizes, strict=True):
        index = index * size + action
    return index


def action_mask(count: int, width: int) -> NDArray[np.bool_]:
    """Return which of `width` padded actions are real, for a player that has `count` actions."""
    return np.arange(width) < count
