"""How parents' actions are written into an observation, and read back out of one.

Inside the environment, a player that has not acted in this round has the action `count`, one past
its last. That is the "unseen" value of both encodings.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from dag_env.errors import UsageError, listing, unknown
from dag_env.graph import Graph

ByPosition: TypeAlias = Sequence[int] | Mapping[int, int]


class OneHot:
    """A float32 vector with a block per player: a slot per action, then one for "unseen"."""

    def __init__(self, graph: Graph) -> None:
        counts = np.array(graph.sizes(graph.players))
        ends = np.cumsum(counts + 1)
        self.size = int(ends[-1])
        self.starts: list[int] = (ends - counts - 1).tolist()
        self._counts: list[int] = counts.tolist()
        self._blank = np.zeros(self.size, np.float32)
        self._blank[ends - 1] = 1
        self._space = spaces.Box(0, 1, (self.size,), np.float32)

    def space(self, visible: Sequence[int]) -> spaces.Space[Any]:
        """Return the space of a player that sees the players at these positions."""
        return self._space

    def encode(self, visible: Sequence[int], actions: ByPosition, seat: int = 0) -> NDArray[Any]:
        """Return the observation of such a player, given everyone's action by position."""
        observation = self._blank.copy()
        for position in visible:
            start = self.starts[position]
            observation[start + self._counts[position]] = 0
            observation[start + actions[position]] = 1
        return observation


class ParentActions:
    """An integer per parent. A player without parents sees [0], as an empty space breaks tools."""

    def __init__(self, graph: Graph) -> None:
        self._counts = graph.sizes(graph.players)

    def space(self, visible: Sequence[int]) -> spaces.Space[Any]:
        return spaces.MultiDiscrete([self._counts[position] + 1 for position in visible] or [1])

    def encode(self, visible: Sequence[int], actions: ByPosition, seat: int = 0) -> NDArray[Any]:
        return np.array([actions[position] for position in visible] or [0], np.int64)


class Padded:
    """A dict of `observation`, the one-hot vector with a one-hot seat, and `action_mask`."""

    def __init__(self, graph: Graph) -> None:
        self._one_hot, self._counts = OneHot(graph), graph.sizes(graph.players)
        self.width = max(self._counts)
        self._size = self._one_hot.size + len(self._counts)
        self._space = spaces.Dict(
            observation=spaces.Box(0, 1, (self._size,), np.float32),
            action_mask=spaces.Box(0, 1, (self.width,), np.int8),
        )

    def space(self, visible: Sequence[int]) -> spaces.Dict:
        return self._space

    def encode(self, visible: Sequence[int], actions: ByPosition, seat: int) -> dict[str, Any]:
        extended, size = np.zeros(self._size, np.float32), self._one_hot.size
        extended[:size] = self._one_hot.encode(visible, actions)
        extended[size + seat] = 1
        mask = action_mask(self._counts[seat], self.width)
        return {"observation": extended, "action_mask": mask.astype(np.int8)}


Encoding: TypeAlias = OneHot | ParentActions | Padded
ENCODINGS: dict[str, type[Encoding]] = {"one-hot": OneHot, "actions": ParentActions}


def encoding_named(name: str) -> type[Encoding]:
    """Return the encoding that `observation=` names."""
    if name not in ENCODINGS:
        raise unknown("observation encoding", name, ENCODINGS)
    return ENCODINGS[name]


def joint_index(actions: Iterable[Any], sizes: Iterable[int]) -> Any:
    """Number a joint action, the first player's varying slowest. Actions may be arrays.

    >>> joint_index([1, 2], [2, 3])
    5
    """
    index = 0
    for action, size in zip(actions, sizes, strict=True):
        index = index * size + action
    return index


def action_mask(count: int, width: int) -> NDArray[np.bool_]:
    """Say which of `width` padded actions are real for a player that has `count`."""
    return np.arange(width) < count


class ObservationReader:
    """Reads the parents' actions from observations in any encoding, which their length reveals.

    >>> graph = Graph({"a": {"actions": 2}, "b": {"actions": 2, "observes": ["a"]}})
    >>> reader = ObservationReader(graph)
    >>> reader.read("b", [0, 1, 0, 0, 0, 1]), reader.read("b", [1])
    ({'a': 1}, {'a': 1})
    """

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self._layout = OneHot(graph)

    def read(self, player: str, observation: Any) -> dict[str, int]:
        """Return the action of each of the player's parents, in the order of play."""
        graph, layout = self.graph, self._layout
        parents = graph.parents[graph.players[graph.position(player)]]
        if isinstance(observation, Mapping):
            observation = observation.get("observation")
        values = np.asarray(observation)
        length = len(values) if values.ndim == 1 and values.dtype.kind in "biuf" else -1
        if length in (layout.size, layout.size + len(graph.players)):
            found = [self._hot_slot(values, parent) for parent in parents]
        elif length in (len(parents), max(len(parents), 1)):
            found = values.tolist()[: len(parents)]
        else:
            raise UsageError(
                f"{player!r} cannot read an observation of shape {values.shape}. Give it what the "
                f"environment of the same game returns: {layout.size} one-hot numbers, or one "
                "action per parent."
            )
        sizes = graph.sizes(parents)
        lacking = [
            p for p, a, n in zip(parents, found, sizes, strict=True) if a % 1 or not 0 <= a < n
        ]
        if lacking:
            raise UsageError(
                f"The observation given to {player!r} shows no valid action of {listing(lacking)}. "
                "Give each player its own observation, taken on its own turn."
            )
        return dict(zip(parents, map(int, found), strict=True))

    def _hot_slot(self, values: NDArray[Any], player: str) -> int:
        start = self._layout.starts[self.graph.position(player)]
        (hot,) = values[start : start + self.graph.action_counts[player] + 1].nonzero()
        return int(hot[0]) if len(hot) == 1 else -1

    def __deepcopy__(self, memo: dict[int, Any]) -> "ObservationReader":
        return self
