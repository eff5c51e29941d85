"""The engine of a `TeamLearner`, which plays a whole rollout at a time for a block of seeds."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from agents.engine.base import BlockEngine, RoundsCallback
from agents.engine.frozen import frozen_team
from agents.engine.recording import CurveRecorder, Curves, Horizon, MetricReader
from agents.engine.team_learner import Rollout, TeamLearner, checked_actions
from dag_env import Game, Graph, UsageError
from dag_env.compute.jit import Ints
from dag_env.errors import whole_number
from dag_env.observations.encodings import encoding_named
from dag_env.rewards.base import REALISED


class RolloutEngine(BlockEngine):
    """Runs the `TeamLearner` that `team(game, seeds)` builds."""

    name = "rollout"
    round_cost = 20
    team: Callable[[Game, list[int]], TeamLearner]
    _players_of = staticmethod(frozen_team)

    def _play(
        self, game: Game, seeds: Sequence[int], horizon: Horizon, progress: RoundsCallback
    ) -> tuple[Curves, TeamLearner]:
        reward_state = game.reward.isolated().start_all(seeds)
        learner = self.team(game, list(seeds))
        actor = _Actor(learner, game.graph, len(seeds))
        metrics = MetricReader({"": learner}, (len(seeds),))
        recorder = CurveRecorder(game.graph, len(seeds), horizon, metrics)
        while rounds := min(actor.every, horizon.rounds - recorder.played):
            rollout, joint_actions = actor.next_rollout()
            for index, joint in enumerate(joint_actions[:rounds]):
                reward_state.pay_all(recorder.played + 1, joint)
                rollout.rewards[:, index] = reward_state.payout[REALISED]
                if index == actor.every - 1:  # before this round's checkpoint, if it has one
                    learner.learn(rollout)
                recorder.count(joint, reward_state)
            progress(rounds * len(seeds))
        return recorder.curves(joint), learner


class _Actor:
    """Asks a learner for each player's actions, and shows it only that player's parents."""

    def __init__(self, learner: TeamLearner, graph: Graph, lanes: int) -> None:
        name = type(learner).__name__
        self.every = whole_number(f"{name}.every", learner.every, 1)
        self._learner, self._graph, self._shape = learner, graph, (lanes, self.every)
        self._encoding: Any = encoding_named(learner.observation)(graph)
        self._visible = {
            player: [graph.position(parent) for parent in parents]
            for player, parents in graph.parents.items()
        }
        for visible in self._visible.values():
            self._encoding.space(visible)  # refuses more contexts than an integer can number
        for method, usage in [
            ("act", "act(self, player, observations), which returns"),
            ("learn", "learn(self, rollout), which gets"),
        ]:
            if getattr(type(learner), method) is getattr(TeamLearner, method):
                raise UsageError(
                    f"{name} has no {method} method. Add {usage} the actions of each player, such "
                    f"as {graph.players[0]!r}, in the shape (seeds, every) = {self._shape}."
                )

    def next_rollout(self) -> tuple[Rollout, Ints]:
        """Return a rollout without its rewards, and its actions as (every, players, lanes)."""
        rollout = Rollout({}, {}, np.zeros(self._shape))
        actions = np.zeros((len(self._visible), *self._shape), np.int64)
        for position, (player, visible) in enumerate(self._visible.items()):
            seen = self._encoding.encode_all(visible, actions.reshape(len(actions), -1))
            seen = rollout.observations[player] = seen.reshape(self._shape + seen.shape[1:])
            count = self._graph.action_counts[player]
            actions[position] = checked_actions(self._learner, player, seen, count)
            rollout.actions[player] = actions[position]
        return rollout, actions.transpose(2, 0, 1).copy()
