"""One seed of a trained `TeamLearner`, as players that no longer learn."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agents.engine.greedy import checked_strategy, evaluating_shared_modules, in_evaluation_mode
from agents.engine.team_learner import checked_actions
from dag_env import Game, Graph
from dag_env.compute.jit import Floats
from dag_env.players.base import RandomPlayer, reseed
from dag_env.players.translating import TranslatingPlayer
from dag_env.user_code.seeding import usual_torch_modes


def frozen_team(learner: Any, game: Game, seed: int, block: Sequence[int]) -> dict[str, Any]:
    """Return the players of one seed of the learner's block."""
    in_evaluation_mode(learner)
    lane, lanes = block.index(seed), len(block)
    team = {name: frozen_player(learner, game.graph, name, lane, lanes) for name in game.players}
    reseed(team, seed)
    return team


def frozen_player(learner: Any, graph: Graph, name: str, lane: int, lanes: int) -> Any:
    """Return one seat's player, which reads any encoding, for one of the learner's lanes."""
    player_type = _StrategyPlayer if hasattr(learner, "strategy") else _ActingPlayer
    player = player_type(name, graph.action_counts[name], learner, lane, lanes)
    return TranslatingPlayer(player, graph, name, learner.observation)


class _ActingPlayer(RandomPlayer):
    """Shows the learner's `act` one observation in all rounds of a rollout, and plays one of them.

    Attributes:
        learner: The trained learner, which all seats share.
        lane: The seed's index on axis 0 of the learner's arrays.
    """

    def __init__(self, name: str, actions: int, learner: Any, lane: int, lanes: int) -> None:
        super().__init__(name, actions)
        self.learner, self.lane, self._lanes = learner, lane, lanes

    def act(self, observation: Any) -> int:
        every = int(self.learner.every)
        seen = self._repeated(observation, every)
        with usual_torch_modes(), evaluating_shared_modules():
            actions = checked_actions(self.learner, self.name, seen, self._count)
        # The round is drawn from this player's own stream, so that reseeded copies differ.
        return int(actions[self.lane, int(self._uniform() * every)])

    def _repeated(self, observation: Any, rounds: int) -> NDArray[Any]:
        return np.broadcast_to(observation, (self._lanes, rounds, *np.shape(observation))).copy()

    def __repr__(self) -> str:
        return f"<frozen {type(self.learner).__name__} player {self.name!r}>"


class _StrategyPlayer(_ActingPlayer):
    """Draws its actions from the learner's `strategy`."""

    def act(self, observation: Any) -> int:
        return self._sample(self.strategy(observation))

    def strategy(self, observation: Any) -> Floats:
        """Return the probability of each action."""
        with usual_torch_modes(), evaluating_shared_modules():
            returned = self.learner.strategy(self.name, self._repeated(observation, 1))
        return checked_strategy(returned, (self._lanes, 1, self._count), self.name, (self.lane, 0))
