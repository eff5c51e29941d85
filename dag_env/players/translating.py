"""Adapters that let a user's trained player sit in any single-seed environment."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dag_env.graph import Graph
from dag_env.inputs import as_numpy
from dag_env.observations.encodings import encoding_named
from dag_env.observations.reader import ObservationReader
from dag_env.players.seat import Seat


class TranslatingPlayer:
    """Shows a player the encoding that it was trained on, whichever one the environment uses.

    It has `strategy`, `reseed` and any other public attribute exactly if the player does.

    Args:
        player: The player to adapt.
        graph: The game's graph.
        seat: The name of the seat that it plays.
        observation: The name of the encoding that the player expects.

    Attributes:
        player: The adapted player.
    """

    def __init__(self, player: Any, graph: Graph, seat: str, observation: str) -> None:
        self.player = player
        self._seat = seat
        self._position = graph.position(seat)
        self._reader = ObservationReader(graph)
        self._encoding = encoding_named(observation)(graph)
        self._visible = [graph.position(parent) for parent in graph.parents[seat]]

    def act(self, observation: Any) -> Any:
        """Return the player's action, given an observation in any encoding."""
        return self._ask(self.player.act, observation)

    def update(self, reward: float) -> None:
        """Pass the round's reward on to the player."""
        self.player.update(reward)

    def check_seat(self, graph: Graph, seat: str, observation: str | None = None) -> None:
        """Refuse a seat whose own or parents' actions differ in number, or have a moved label."""
        Seat(self._reader.graph, self._seat).check(graph, seat, observation)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "player":  # asked for while it is being unpickled
            raise AttributeError(name)
        value = getattr(self.player, name)
        if name == "strategy":
            return lambda observation: self._ask(value, observation)
        return value

    def __repr__(self) -> str:
        return f"<{type(self).__name__} for {self.player!r}>"

    def _ask(self, method: Callable[[Any], Any], observation: Any) -> Any:
        """Call one of the player's methods with the observation in the player's encoding."""
        actions = self._parents_actions(observation)
        return method(self._encoding.encode(self._visible, actions, self._position))

    def _parents_actions(self, observation: Any) -> dict[int, int]:
        """Return the action of each parent, by its position in the order of play."""
        actions = self._reader.read(self._seat, observation).values()
        return dict(zip(self._visible, actions, strict=True))


class LanePlayer(TranslatingPlayer):
    """One seed of a player that is vectorized over seeds.

    Every lane of the player is given the same observation and reward, and one lane's action is
    played. So further play spoils what the other lanes have learned.

    Args:
        player: The batched player.
        graph: The game's graph.
        seat: The name of the seat that it plays.
        observation: The name of the encoding that the player expects.
        lane: The seed's index on axis 0 of the player's arrays.
        lanes: The number of seeds that the player was built for.

    Attributes:
        player: The batched player.
        lane: The seed's index on axis 0 of the player's arrays.
    """

    def __init__(
        self, player: Any, graph: Graph, seat: str, observation: str, lane: int, lanes: int
    ) -> None:
        super().__init__(player, graph, seat, observation)
        self.lane = lane
        self._lanes = lanes

    def update(self, reward: float) -> None:
        """Pass the round's reward on to every lane."""
        self.player.update(np.full(self._lanes, reward, np.float64))

    def __getattr__(self, name: str) -> Any:
        value = super().__getattr__(name)
        if name == "reseed":
            return lambda seed: value([seed] * self._lanes)
        return value

    def _ask(self, method: Callable[[Any], Any], observation: Any) -> Any:
        actions = np.zeros((len(self._reader.graph.nodes), self._lanes), np.int64)
        for position, action in self._parents_actions(observation).items():
            actions[position] = action
        answers = method(self._encoding.encode_all(self._visible, actions, self._position))
        return np.asarray(as_numpy(answers))[self.lane]
