"""Playing in rollouts, within which the policy is fixed, and the engine of a `TeamLearner`."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from agents.engine.base import BlockEngine, RoundsCallback
from agents.engine.frozen import frozen_team
from agents.engine.greedy import Greedy, of_learner
from agents.engine.recording import (
    CurveRecorder,
    Curves,
    Horizon,
    MetricReader,
    RunningTotals,
    count_round,
)
from agents.engine.team_learner import Rollout, TeamLearner, checked_actions
from dag_env import Game, Graph, UsageError
from dag_env.compute.jit import Floats, Ints, Kernel, kernel, lane_zeros, with_kernels
from dag_env.errors import whole_number
from dag_env.nature import Nature
from dag_env.observations.encodings import encoding_named
from dag_env.rewards.base import (
    PAY_SIGNATURE,
    REALISED,
    BatchRewardState,
    CompiledReward,
    RewardArrays,
)


class RolloutArrays(NamedTuple):
    """The rollout that is being played."""

    actions: Ints  # (lanes, nodes, every)
    rewards: Floats  # (lanes, every)
    joint: Ints  # (nodes, lanes): the actions of the round that was last paid


@kernel
def pay_rounds(
    pay: Kernel,
    rollout: RolloutArrays,
    reward_arrays: RewardArrays,
    running_totals: RunningTotals,
    played: int,
    until: int,
) -> None:
    """Pay and count some rounds of one rollout."""
    layout, values, history, indices, keys, payout = reward_arrays
    totals, errors, counted, counts, trace, traced_lane = running_totals
    actions, rewards, joint = rollout
    first = played % rewards.shape[1]
    for index in range(first, first + until - played):
        played += 1
        for player in range(len(joint)):
            for lane in range(len(keys)):
                joint[player, lane] = actions[lane, player, index]
        pay(layout, values, history, indices, keys, payout, played, joint)
        count_round(totals, errors, counted, counts, trace, traced_lane, played, joint, payout)
        for lane in range(len(keys)):
            rewards[lane, index] = payout[REALISED, lane]


class RolloutBlock:
    """A block of seeds whose actions are chosen a rollout at a time. It pays and records them.

    Attributes:
        played: The rounds that have been paid.
        rollout: The current rollout.
        pay: The kernel of a built-in reward.
        arrays: For such a reward, the arguments of `pay_rounds` after that kernel.
    """

    def __init__(
        self,
        game: Game,
        seeds: Sequence[int],
        every: int,
        horizon: Horizon,
        read_metrics: Callable[[], dict[str, Floats]],
        greedy: Greedy | None = None,
    ) -> None:
        lanes, nodes, reward = len(seeds), len(game.graph.nodes), game.reward
        self.played, self._checkpoints = 0, horizon.checkpoints.tolist()
        self._recorder = CurveRecorder(game, seeds, horizon, read_metrics, greedy)
        self.rollout = RolloutArrays(
            np.zeros((lanes, nodes, every), np.int64),
            np.zeros((lanes, every)),
            lane_zeros(nodes, lanes, np.int64),
        )
        self._pay_rounds: Callable[[int, int], None]
        self._state: BatchRewardState
        if isinstance(reward, CompiledReward):
            self._state = state = reward.start_all(seeds)
            self.pay = type(reward).pay
            self.arrays = self.rollout, state.arrays, self._recorder.running_totals
            compiled = with_kernels(pay_rounds, {self.pay: PAY_SIGNATURE}, *self.arrays, 0, 0)
            self._pay_rounds = functools.partial(compiled, *self.arrays)
        else:
            self._state = reward.isolated().start_all(seeds)
            self._pay_rounds = self._pay_in_python

    def play(
        self,
        act: Callable[[], None],
        learn: Callable[[], None],
        progress: RoundsCallback,
        play_whole: Callable[[int], int] | None = None,
    ) -> Curves:
        """Play to the last checkpoint, and return the record.

        Args:
            act: Writes the next rollout's actions.
            learn: Is called when a rollout has been paid, before any checkpoint of its last round.
            progress: Gets the rounds played, summed over the seeds.
            play_whole: A faster way to do all that for whole rollouts. It gets the most that it
                may play, and returns the rounds that it has played.

        Returns:
            The record of the block.
        """
        lanes, every = self.rollout.rewards.shape
        for checkpoint in self._checkpoints:
            while left := checkpoint - self.played:
                done = self.played % every
                if play_whole and not done and left >= every:
                    rounds = play_whole(left // every)
                    self.played += rounds
                else:
                    if not done:
                        act()
                    rounds = min(left, every - done)
                    self._pay_rounds(self.played, self.played + rounds)
                    self.played += rounds
                    if done + rounds == every:
                        learn()
                progress(rounds * lanes)
            self._recorder.checkpoint(self.played, self._state)
        return self._recorder.curves(self.rollout.joint)

    def _pay_in_python(self, played: int, until: int) -> None:
        (actions, rewards, joint), state = self.rollout, self._state
        for number in range(played + 1, until + 1):
            index = (number - 1) % rewards.shape[1]
            joint[:] = actions[:, :, index].T
            state.pay_all(number, joint)
            count_round(*self._recorder.running_totals, number, joint, state.payout)
            rewards[:, index] = state.payout[REALISED]


class RolloutEngine(BlockEngine):
    """Runs the `TeamLearner` that `team(game, seeds)` builds."""

    name = "rollout"
    round_cost = 20
    team: Callable[[Game, list[int]], TeamLearner]
    _players_of = staticmethod(frozen_team)

    def _play(
        self, game: Game, seeds: Sequence[int], horizon: Horizon, progress: RoundsCallback
    ) -> tuple[Curves, TeamLearner]:
        learner = self.team(game, list(seeds))
        actor = _Actor(learner, game.graph, seeds)
        metrics = MetricReader({"": learner}, (len(seeds),))
        block = RolloutBlock(
            game, seeds, actor.every, horizon, metrics, of_learner(learner, game.graph, seeds)
        )
        actions, rewards, _ = block.rollout
        return block.play(
            lambda: actor.act(actions, block.played), lambda: actor.learn(rewards), progress
        ), learner


class _Actor:
    """Asks a learner for each player's actions, and shows it only that player's parents."""

    def __init__(self, learner: TeamLearner, graph: Graph, seeds: Sequence[int]) -> None:
        lanes, self._nature = len(seeds), Nature.of(graph, seeds)
        name = type(learner).__name__
        self.every = whole_number(f"{name}.every", learner.every, 1)
        self._learner, self._graph, self._shape = learner, graph, (lanes, self.every)
        self._encoding: Any = encoding_named(learner.observation)(graph)
        self._visible = {
            player: list(map(graph.position, graph.parents[player])) for player in graph.players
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

    def act(self, into: Ints, played: int) -> None:
        """Write the next rollout's actions to an array of shape (lanes, nodes, every)."""
        self._observations = {}
        actions = np.zeros((len(self._graph.nodes), *self._shape), np.int64)
        for turn, (player, visible) in enumerate(self._visible.items()):
            self._nature.draw_rollout(turn, played, actions.swapaxes(0, 1))
            seen = self._encoding.encode_all(visible, actions.reshape(len(actions), -1))
            seen = self._observations[player] = seen.reshape(self._shape + seen.shape[1:])
            count = self._graph.action_counts[player]
            actions[turn] = checked_actions(self._learner, player, seen, count)
        self._nature.draw_rollout(len(self._visible), played, actions.swapaxes(0, 1))
        into[:] = actions.swapaxes(0, 1)
        self._actions = dict(zip(self._graph.positions, actions, strict=True))

    def learn(self, rewards: Floats) -> None:
        """Give the learner the rollout, in arrays of its own."""
        chance = {node: self._actions.pop(node) for node in self._graph.chance_nodes}
        rollout = Rollout(self._observations, self._actions, rewards.copy())
        rollout.chance = chance
        self._learner.learn(rollout)
