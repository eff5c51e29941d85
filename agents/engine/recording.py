"""What is counted during a run, and recorded at its checkpoints with the team's own metrics."""

import contextlib
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agents.engine.best_play import BestPlay
from agents.engine.greedy import Greedy, GreedyRecorder
from dag_env import Game, Graph, UsageError
from dag_env.compute.arithmetic import accumulate
from dag_env.compute.jit import Floats, Ints, kernel, lane_zeros
from dag_env.errors import checked_name
from dag_env.inputs import as_numpy
from dag_env.rewards.base import BEST_TOTAL, EXPECTED, REALISED, BatchRewardState, RewardState

MAX_COUNTED_ACTIONS = 512  # keeps the record of a large game small
MAX_METRICS = 100
_METRIC, _LEARNED = "metrics.", "learned."


def checkpoints_up_to(rounds: int, evenly_spaced: int | None = None) -> Ints:
    """Return ten log-spaced rounds per decade, including every power of ten and the last round.

    `evenly_spaced` adds that many rounds at equal distances, rounded down.

    >>> checkpoints_up_to(25).tolist()
    [1, 2, 3, 4, 5, 6, 8, 10, 13, 16, 20, 25]
    >>> checkpoints_up_to(25, evenly_spaced=4).tolist()
    [1, 2, 3, 4, 5, 6, 8, 10, 12, 13, 16, 18, 20, 25]
    """
    steps = (100, 126, 158, 200, 251, 316, 398, 501, 631, 794)  # 100 * 10**(n / 10)
    decades = range(len(str(rounds)))
    spaced = {(step * 10**power + 50) // 100 for power in decades for step in steps}
    if evenly_spaced:
        spaced.update(rounds * index // evenly_spaced for index in range(evenly_spaced))
    return np.array(sorted({rounds, *(point for point in spaced if 0 < point < rounds)}))


def evenly_spaced_count(checkpoints: Sequence[int] | Ints) -> int | None:
    """Return the `evenly_spaced` that gives these checkpoints, or None if they need none.

    >>> evenly_spaced_count(checkpoints_up_to(1000, 200)), evenly_spaced_count([1, 2, 3])
    (200, None)
    """
    rounds, total = int(checkpoints[-1]), len(checkpoints)
    added = total - len(checkpoints_up_to(rounds))
    if not added:
        return None
    counts = range(added, total + 1)  # some of the even rounds may be log-spaced ones too
    matches = (n for n in counts if np.array_equal(checkpoints_up_to(rounds, n), checkpoints))
    return next(matches, None)


def counted_actions(graph: Graph) -> dict[str, slice]:
    """Return the players whose actions are counted, and their columns in `action_counts`."""
    columns = {}
    used = 0
    for player, count in graph.action_counts.items():
        if used + count <= MAX_COUNTED_ACTIONS:
            columns[player] = slice(used, used + count)
            used += count
    return columns


class StopPlay(BaseException):
    """Raised by `Horizon.on_checkpoint` to end a run early.

    It is a `BaseException` subclass, so `except Exception` in a user's loop does not catch it.
    """


class Horizon(NamedTuple):
    """How far to play, and what to record.

    Attributes:
        checkpoints: The increasing rounds at which the totals are recorded. The last ends the run.
        trace: An array of shape `(n, nodes + 2)` that receives one seed's first n rounds:
            each node's action, the reward, and the expected reward.
        on_checkpoint: Is called at each checkpoint with a record of it alone, which has no final
            actions. It may raise `StopPlay`.
        traced_lane: The index in the block of the seed that `trace` follows.
    """

    checkpoints: Ints
    trace: Floats = np.zeros((0, 0))
    on_checkpoint: "Callable[[Curves], None] | None" = None
    traced_lane: int = 0

    @property
    def rounds(self) -> int:
        """The last round."""
        return int(self.checkpoints[-1])


class RunningTotals(NamedTuple):
    """The rewards and action counts of a block so far, as `count_round` updates them."""

    totals: Floats  # (2, lanes): the realised and the expected reward
    errors: Floats  # (2, lanes): their rounding errors, for compensated summation
    counted: Ints  # (players counted, 2): a player's position, and its first row of counts
    counts: Ints  # (actions counted, lanes)
    trace: Floats  # as in `Horizon`
    traced_lane: int

    @classmethod
    def empty(cls, graph: Graph, lanes: int, horizon: Horizon) -> "RunningTotals":
        """Return the totals of a block that has not begun."""
        columns = counted_actions(graph)
        starts = [(graph.position(player), span.start) for player, span in columns.items()]
        counted = np.array(starts, np.int64)
        counts = lane_zeros(sum(graph.sizes(columns)), lanes, np.int64)
        totals, errors = lane_zeros(2, lanes), lane_zeros(2, lanes)
        return cls(
            totals, errors, counted.reshape(-1, 2), counts, horizon.trace, horizon.traced_lane
        )


@kernel
def count_round(
    totals: Floats,
    errors: Floats,
    counted: Ints,
    counts: Ints,
    trace: Floats,
    traced_lane: int,
    round_number: int,
    actions: Ints,
    payout: Floats,
) -> None:
    """Add a round to a `RunningTotals`."""
    accumulate(totals, errors, payout)
    if round_number <= len(trace):
        row = trace[round_number - 1]
        for player in range(len(actions)):
            row[player] = actions[player, traced_lane]
        row[-2], row[-1] = payout[REALISED, traced_lane], payout[EXPECTED, traced_lane]
    for player in range(len(counted)):
        chosen, own = actions[counted[player, 0]], counts[counted[player, 1] :]
        for lane in range(len(chosen)):
            own[np.uint64(chosen[lane]), lane] += 1


@dataclass(frozen=True)
class Curves:
    """The record of some seeds, which every engine returns.

    Attributes:
        reward: The cumulative reward, of shape `(seeds, checkpoints)`.
        expected_reward: The cumulative mean reward of the joint actions played, of the same
            shape. It is NaN if the game's means are unknown.
        action_counts: How often each action has been played, of shape
            `(seeds, checkpoints, actions)`. `counted_actions` gives each player's columns.
        final_actions: The last round's joint action, of shape `(seeds, players)`.
        readings: The reward model's own quantities, such as each worker's income. The first two
            axes are the seed and the checkpoint.
        metrics: What the team reported, each of shape `(seeds, checkpoints)`, and NaN where it
            reported nothing.
        learned: Those that are known of `test_return`, of the same shape, and `greedy`, which is
            every player's table side by side, of shape `(seeds, contexts)`.
    """

    reward: Floats
    expected_reward: Floats
    action_counts: Ints
    final_actions: Ints
    readings: dict[str, Floats]
    metrics: dict[str, Floats] = field(default_factory=dict)
    learned: dict[str, NDArray[Any]] = field(default_factory=dict)

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """Return the record as named arrays. One that is in a dict is named `FIELD.KEY`."""
        arrays = {name: own for name, own in vars(self).items() if not isinstance(own, dict)}
        arrays |= {f"readings.{name}": values for name, values in self.readings.items()}
        arrays |= {_LEARNED + name: values for name, values in self.learned.items()}
        return arrays | {_METRIC + name: values for name, values in self.metrics.items()}

    @classmethod
    def from_arrays(cls, arrays: dict[str, NDArray[Any]]) -> "Curves":
        """Invert `to_arrays`."""
        parts: dict[str, Any] = {"readings": {}, "metrics": {}, "learned": {}}
        for name, array in arrays.items():
            group, dot, key = name.partition(".")
            (parts[group] if dot else parts)[key or name] = array
        return cls(**parts)

    def equals(self, other: "Curves") -> bool:
        """Return whether two records have exactly the same play, and the same names of metrics.

        The metrics' values are left out, since they may include timings. So is what was learned,
        which older records lack.
        """
        mine, theirs = (replace(each, metrics={}, learned={}).to_arrays() for each in (self, other))
        has_same_names = mine.keys() == theirs.keys() and self._reported() == other._reported()
        return has_same_names and all(np.array_equal(mine[n], theirs[n], True) for n in mine)

    def _reported(self) -> set[str]:
        return {name for name, values in self.metrics.items() if not np.isnan(values).all()}

    @classmethod
    def joined(cls, parts: Sequence["Curves"], rows: slice | list[int] = slice(None)) -> "Curves":
        """Concatenate records along the seed axis, and keep the given rows of the result."""
        joined = _combined(np.concatenate, [part.to_arrays() for part in parts])
        return cls.from_arrays({name: array[rows] for name, array in joined.items()})


def _combined(
    join: Callable[[list[NDArray[Any]]], NDArray[Any]], parts: Sequence[dict[str, NDArray[Any]]]
) -> dict[str, NDArray[Any]]:
    """Join the parts' arrays by name. A metric is NaN in the parts that lack it.

    What was learned is kept only if every part has it.
    """
    names = [
        name
        for name in parts[0]
        if not name.startswith(_LEARNED) or all(name in part for part in parts)
    ]
    names += [*(name for part in parts for name in part if name.startswith(_METRIC))]
    return {
        name: join([part[name] if name in part else part["reward"] * np.nan for part in parts])
        for name in dict.fromkeys(names)
    }


class CurveRecorder:
    """Keeps a block's running totals, and copies them and the team's metrics at each checkpoint.

    Attributes:
        running_totals: What `count_round` updates.
        played: The rounds that `count` has added.
        draws: If the rounds since the last checkpoint did not meet nature's draws in their order,
            the numbers of those that they met.
    """

    def __init__(
        self,
        game: Game,
        seeds: Sequence[int],
        horizon: Horizon,
        read_metrics: Callable[[], dict[str, Floats]] = dict,
        greedy: Greedy | None = None,
    ) -> None:
        self._greedy, self._rounds = GreedyRecorder(game, seeds, greedy), horizon.rounds
        self._read_metrics = read_metrics
        self.running_totals = RunningTotals.empty(game.graph, len(seeds), horizon)
        self._players = len(game.players)
        self.played = 0
        self._on_checkpoint = horizon.on_checkpoint
        self._checkpoints = set(horizon.checkpoints.tolist())
        self._snapshots: list[dict[str, NDArray[Any]]] = []
        self.draws: list[int] = []
        self._best_play, self._recorded = None, 0
        if game.graph.chance_nodes:
            with contextlib.suppress(UsageError):  # only rewards can then be compared
                self._best_play = BestPlay(game, seeds)

    def count(self, actions: Ints, reward_state: RewardState | BatchRewardState) -> None:
        """Add the round that was just paid. The compiled engine calls `count_round` instead."""
        self.played += 1
        count_round(*self.running_totals, self.played, actions, reward_state.payout)
        if self.played in self._checkpoints:
            self.checkpoint(self.played, reward_state)

    def checkpoint(self, played: int, reward_state: RewardState | BatchRewardState) -> None:
        """Record the totals after this many rounds, the reward's readings and the test return."""
        readings = reward_state.readings()
        self._greedy.checkpoint(played, reward_state, is_last=played == self._rounds)
        if self._best_play:
            rounds = self.draws or range(self._recorded + 1, played + 1)
            readings = readings | {BEST_TOTAL: self._best_play.add(rounds)}
        self.draws, self._recorded = [], played
        totals, counts = self.running_totals.totals.copy(), self.running_totals.counts.copy()
        no_actions = counts[:0]  # `curves` is given the final actions later
        metrics = self._read_metrics()
        now = Curves(totals[REALISED], totals[EXPECTED], counts, no_actions, readings, metrics)
        self._snapshots.append(now.to_arrays())
        if self._on_checkpoint is not None:
            self._on_checkpoint(_seeds_first(self._snapshots[-1:], no_actions))

    def curves(self, final_actions: Ints) -> Curves:
        """Return the record, given the last joint actions as (nodes, lanes)."""
        curves = _seeds_first(self._snapshots, final_actions[: self._players])
        return replace(curves, learned=self._greedy.learned)


def _seeds_first(snapshots: Sequence[dict[str, NDArray[Any]]], final_actions: Ints) -> Curves:
    """Stack the arrays of some checkpoints, and move the seeds from the last axis to the first."""
    stacked = _combined(np.stack, snapshots)
    stacked["final_actions"] = final_actions
    return Curves.from_arrays({name: np.moveaxis(a, -1, 0).copy() for name, a in stacked.items()})


class MetricReader:
    """Returns a team's present metrics when it is called, each of shape (seeds,).

    Args:
        owners: The objects that may have a `metrics` method, by the prefix of their names.
        shape: The shape that a value must have: `(seeds,)`, or `()` for players of one seed.
    """

    def __init__(self, owners: Mapping[str, Any], shape: tuple[int, ...]) -> None:
        self._owners = {prefix: own for prefix, own in owners.items() if _has_metrics(own)}
        self._shape = shape
        self._names: set[str] = set()

    @classmethod
    def of_players(cls, players: Mapping[str, Any], shape: tuple[int, ...]) -> "MetricReader":
        """Return the reader that names a player's metrics `player/name`."""
        return cls({f"{name}/": player for name, player in players.items()}, shape)

    def __call__(self) -> dict[str, Floats]:
        """Read each owner's metrics."""
        found = {}
        for prefix, owner in self._owners.items():
            source, values = f"{type(owner).__name__}.metrics", owner.metrics()
            if not isinstance(values, Mapping):
                if values is None or prefix:  # a player's method of that name may have another use
                    continue
                raise UsageError(
                    f"{source} returned a {type(values).__name__}. It must return a dict, such as "
                    "{'entropy': values}."
                )
            for name, value in values.items():
                name = prefix + checked_name(f"A name in {source}", name)
                found[name] = self._checked(f"{source} gave {name!r}", value)
        self._names.update(found)
        if len(self._names) > MAX_METRICS:
            raise UsageError(
                f"The team's metrics have over {MAX_METRICS} names, such as {max(found)!r}. Report "
                "fewer, and the same ones each time: average over players, or leave the round out."
            )
        return found

    def _checked(self, what: str, value: Any) -> Floats:
        try:
            values = np.asarray(as_numpy(value))
        except (ValueError, RuntimeError):  # unequal rows, or a list of tensors with gradients
            values = np.array(None)
        if values.dtype.kind not in "biuf":
            problem = f"the value {value!r:.60}"
        elif values.shape != self._shape:
            problem = f"the shape {values.shape}"
        else:
            return values.astype(np.float64).reshape(-1)
        wanted = f" for each seed, in the shape {self._shape}" if self._shape else ""
        raise UsageError(f"{what} {problem}. A metric is one number{wanted}.")


def _has_metrics(owner: Any) -> bool:
    """Say whether an object has a `metrics` method that needs no arguments."""
    try:
        method: Callable[[], Any] = owner.metrics
        inspect.signature(method).bind()
    except (AttributeError, TypeError, ValueError):
        return False
    return True
