"""The padded mode: identical spaces for all players, as shared policies need."""

from typing import Any

from gymnasium import spaces

from dag_env.aec import DagEnv, checked_action
from dag_env.compute.streams import stream_keys, uniform
from dag_env.game import Game
from dag_env.observations import Padded


class PaddedEnv(DagEnv):
    """What `dag_env.env(..., padded=True)` returns.

    Actions: `Discrete` of the largest action count. A padding action, one past a player's own
        count, is played as one of its real actions, uniformly at random.
    Observations: a dict of `observation`, the one-hot encoding followed by a one-hot player id,
        and `action_mask`, which is 1 for the player's real actions.
    """

    def __init__(self, game: Game, max_cycles: int, render_mode: str | None) -> None:
        super().__init__(game, max_cycles, "one-hot", render_mode)
        self._encoding = padded = Padded(game.graph)
        self._width = padded.width
        self.observation_spaces = dict.fromkeys(self._players, padded.space(()))
        self.action_spaces = {player: spaces.Discrete(self._width) for player in self._players}

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> None:
        super().reset(seed, options)
        assert self._seed is not None
        self._padding_key = stream_keys([self._seed], "padding")[0]

    def _checked(self, agent: str, action: Any) -> int:
        index, count = checked_action(agent, action, self._width), self._counts[self._turn]
        if index < count:
            return index
        turns_played = self.rounds_played * len(self._players) + self._turn
        return int(uniform(self._padding_key, turns_played) * count)
