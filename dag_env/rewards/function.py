"""A reward that is a user's Python function."""

import contextlib
import copy
import inspect
import itertools
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np

from dag_env.compute.definitions import OwnsArrays
from dag_env.compute.jit import Floats, Ints
from dag_env.compute.rng import stream_keys
from dag_env.errors import UsageError, checked_reward, count_text
from dag_env.graph import Graph, refuse_chance
from dag_env.rewards.base import (
    EXPECTED,
    REALISED,
    BatchRewardState,
    DefinedReward,
    Hindsight,
    ProgressCallback,
    RewardState,
    Scope,
    _PerSeedStates,
)
from dag_env.rewards.tables import TableReward
from dag_env.user_code.copying import PrivateFunction, isolated
from dag_env.user_code.pickling import callable_name
from dag_env.user_code.snapshot import Snapshot, refuse_generators

MAX_MEAN_CALLS = 100_000_000
_ADAPTIVE_ADVICE = (
    "If the expected reward depends on earlier play, choose each round's tables with "
    "Game(players, terms, adversary=...), or leave out means and compare the teams' rewards."
)

MeanFunction: TypeAlias = Callable[[int, Mapping[str, int]], float]
"""A function `means(round, actions)` that returns the expected reward of a joint action."""


class PythonReward(DefinedReward):
    """The base of the models that call a user's `function`, of which each episode gets a copy.

    Attributes:
        order: The order in which the function gets the players' actions. It stays the same on
            another graph, for a function that reads `tuple(actions.values())`.
    """

    _role: ClassVar[str]  # what messages call the function
    _snapshot: Snapshot | None = None  # of an `isolated` model, from before play

    def __init__(
        self, graph: Graph, function: Callable[..., Any], order: Sequence[str] | None
    ) -> None:
        self.graph = graph
        self.function = function
        self.order = order or graph.nodes
        self._positions = {player: graph.position(player) for player in self.order}

    def _restore_attributes(self, attributes: dict[str, Any]) -> None:
        super()._restore_attributes(attributes | {"order": tuple(attributes["_positions"])})

    def isolated(self) -> Self:
        """Return the model for one seed or block, with a snapshot of its function before play."""
        twin = copy.copy(self)
        twin._snapshot = Snapshot(self, f"The {self._role}", new_classes=True)
        return twin

    def unmetered(self) -> Self:
        """Return a model whose episodes leave those of an `isolated` one as they are."""
        return self._snapshot.load([0]).value if self._snapshot else self

    def start_all(self, seeds: Sequence[int]) -> BatchRewardState:
        """Start playing under several seeds, each with its own copy of the function."""
        if self._snapshot is None:
            return super().start_all(seeds)
        states = []
        for seed in seeds:
            model = self._snapshot.load([seed]).value
            model._snapshot = self._snapshot
            states.append(model.start(seed))
        return _PerSeedStates(states)

    def _episodes_function(self) -> PrivateFunction:
        """Return the function for a new episode. An `isolated` model has a copy already."""
        if self._snapshot:
            return PrivateFunction(self.function)
        refuse_generators(self.function, f"The {self._role}")
        return PrivateFunction(isolated(self.function))


class FunctionReward(PythonReward):
    """A reward that calls `function(round, actions, rng)`. `Game` describes it, and `means`."""

    _role = "reward function"
    _why_no_tables = "this Python reward has none. Give it a list of Terms as means="

    def __init__(
        self,
        graph: Graph,
        function: Callable[..., float],
        means: TableReward | MeanFunction | None,
        order: Sequence[str] | None = None,
    ) -> None:
        super().__init__(graph, function, order)
        self.knows_means = means is not None
        self.means: TableReward | MeanFunction | None
        if isinstance(means, TableReward):
            self.means = self._mean_tables = means.on_graph(graph)
            self.scopes = self.means.scopes
        elif means is None or callable(means):
            if means is not None:
                refuse_chance(graph, "A means function, unlike a list of Terms as means,")
            self.means = means
            self.scopes = (Scope(graph.nodes, 1.0),)
        else:
            raise UsageError("means must be a list of Terms, or a function means(round, actions).")

    def start(self, seed: int) -> RewardState:
        """Start playing under one seed, with a copy of the function and of its closure."""
        return _FunctionState(self, seed)

    def _restore(self, definition: dict[str, Any]) -> None:
        definition.pop("checks_means", None)  # in pickles of release 0.5
        super()._restore(definition)

    def check_hindsight(self, rounds: int) -> None:
        """Raise `UsageError` if searching the joint actions would be too costly."""
        calls = rounds * self.graph.joint_actions(self.graph.players)
        if isinstance(self.means, TableReward):
            self.means.check_hindsight(rounds)
        elif self.means is not None and calls > MAX_MEAN_CALLS:
            raise UsageError(
                f"Finding the best joint action would call means() {count_text(calls)} times, "
                f"above the limit of {MAX_MEAN_CALLS:,}. Give Terms as means, or play fewer rounds."
            )

    def hindsight(self, horizons: Ints, report_progress: ProgressCallback) -> Hindsight:
        """Find the best joint action from the `means` tables, or else by trying every one."""
        if self.means is None:
            raise UsageError(
                "The best joint action of a Python reward function is unknown. Supply its expected "
                "values with Game(..., means=...)."
            )
        if isinstance(self.means, TableReward):
            return self.means.hindsight(horizons, report_progress)
        self.check_hindsight(int(horizons[-1]))
        players = self.graph.players
        best_totals = np.full(len(horizons), -np.inf)
        best = (0,) * len(players)
        rounds = int(horizons[-1])
        joint_actions = self.graph.joint_actions(players)
        for index, joint in enumerate(itertools.product(*map(range, self.graph.sizes(players)))):
            actions = MappingProxyType(by_name(self._positions, joint))
            total = 0.0
            totals = []
            for played, horizon in itertools.pairwise([0, *horizons.tolist()]):
                for round_number in range(played + 1, horizon + 1):
                    report_progress((index + round_number / rounds) / joint_actions)
                    total += _mean(self.means, round_number, actions)
                totals.append(total)
            if total > best_totals[-1]:
                best = joint
            best_totals = np.maximum(best_totals, totals)
        return Hindsight(best_totals, best)

    def describe(self) -> dict[str, Any]:
        """Return the function's name and any `means` tables as JSON data. Code is not stored."""
        tables = self.means.describe()["terms"] if isinstance(self.means, TableReward) else None
        return {"kind": "python", "name": callable_name(self.function), "terms": tables}


class _History(Sequence[Mapping[str, int]]):
    """A read-only view of the joint actions of the rounds so far."""

    def __init__(self) -> None:
        self._rounds: list[dict[str, int]] = []

    def __len__(self) -> int:
        return len(self._rounds)

    def __getitem__(self, index: Any) -> Any:
        found = self._rounds[index]
        return [dict(joint) for joint in found] if isinstance(index, slice) else dict(found)


class _FunctionState(OwnsArrays):
    """The `RewardState` of a `FunctionReward`."""

    # In an experiment, the `means` that sees the episode's state. `_mean_function` never does.
    _linked_means: MeanFunction | None = None

    def __init__(self, model: FunctionReward, seed: int) -> None:
        self._positions = model._positions
        self._function = model._episodes_function()
        self._rng = np.random.default_rng(stream_keys([seed], "game"))
        self._history = _History() if _has_history(model.function) else None
        self._mean_function = model.means if callable(model.means) else None
        if self._mean_function and model._snapshot:
            self._linked_means = self._mean_function
            self._mean_function = model.unmetered().means  # type: ignore[assignment]
        self._mean_tables: RewardState | None = None
        if isinstance(model.means, TableReward):
            self._mean_tables = model.means.start(seed)
        self.payout = np.full((2, 1), np.nan)

    def pay(self, round_number: int, actions: Sequence[int]) -> float:
        joint = by_name(self._positions, actions)
        keywords = {} if self._history is None else {"history": self._history}
        self._previous_rng_state = self._rng.bit_generator.state
        try:
            mean_in_play = self._mean_in_play(round_number, joint)
            value = self._function(round_number, dict(joint), self._rng, **keywords)
            reward = _checked_reward("reward", value, round_number, joint)
            if self._mean_function is not None:
                mean = _mean(self._mean_function, round_number, joint)
                if abs(mean - mean_in_play) > 1e-9:
                    raise UsageError(
                        f"The means function reads state that changes during play: in round "
                        f"{round_number:,}, for {joint}, it gave both {mean:g} and "
                        f"{mean_in_play:g}. Regret needs means that depend only on the round and "
                        f"the actions. {_ADAPTIVE_ADVICE}"
                    )
                self.payout[EXPECTED] = mean
        except BaseException:
            self._rng.bit_generator.state = self._previous_rng_state
            raise
        if self._mean_tables is not None:
            self._mean_tables.pay(round_number, actions)
            self.payout[EXPECTED] = self._mean_tables.payout[EXPECTED]
        if self._history is not None:
            self._history._rounds.append(joint)
        self.payout[REALISED] = reward
        return reward

    def _mean_in_play(self, round_number: int, joint: dict[str, int]) -> float:
        """Return what `means` says when it sees this episode's state, or NaN if that is unknown."""
        means = self._linked_means
        return np.nan if means is None else _mean(means, round_number, dict(joint))

    def expected(self, round_number: int, actions: Ints) -> Floats:
        if self._mean_tables is not None:
            return self._mean_tables.expected(round_number, actions)
        if self._mean_function is not None:
            # A table of means may end with the run, or the function may refuse a later round.
            with contextlib.suppress(Exception):
                joint = by_name(self._positions, actions[:, 0].tolist())
                return np.array([_mean(self._mean_function, round_number, joint)])
        return np.array([np.nan])

    def undo_payment(self) -> None:
        """Undo the last `pay`, except for any state that the function itself keeps."""
        self._rng.bit_generator.state = self._previous_rng_state
        if self._history is not None:
            self._history._rounds.pop()

    def readings(self) -> dict[str, Floats]:
        return {}


def by_name(positions: Mapping[str, int], actions: Sequence[int]) -> dict[str, int]:
    """Return a joint action, given in the order of play, as the user's functions get it."""
    return {player: actions[position] for player, position in positions.items()}


def _mean(means: MeanFunction, round_number: int, actions: Mapping[str, int]) -> float:
    return _checked_reward("mean", means(round_number, actions), round_number, actions)


def _checked_reward(what: str, value: Any, round_number: int, actions: Mapping[str, int]) -> float:
    try:
        return checked_reward(f"The {what}", value)
    except UsageError as error:
        raise UsageError(f"In round {round_number}, for {dict(actions)}: {error}") from None


def _has_history(function: Callable[..., Any]) -> bool:
    """Return whether a function has a parameter named `history`."""
    with contextlib.suppress(ValueError):  # a built-in without a signature
        return "history" in inspect.signature(function).parameters
    return False


def check_call(
    function: Any, expected: str, arguments: int, advice: str = "", **keywords: Any
) -> None:
    """Raise `UsageError`, which begins with `expected`, unless a function takes these arguments."""
    try:
        signature = inspect.signature(function)
    except ValueError:  # a built-in without a signature
        return
    try:
        signature.bind(*[None] * arguments, **keywords)
    except TypeError:
        raise UsageError(
            f"{expected}; {callable_name(function)} takes {signature}.{advice}"
        ) from None


def check_signatures(function: Callable[..., float], means: Any) -> None:
    """Raise `UsageError` if a reward function, or its `means` function, has other parameters."""
    expected = "A reward function takes (round, actions, rng) and, if it wants it, history"
    keywords: dict[str, Any] = {"history": None} if _has_history(function) else {}
    check_call(function, expected, 3, **keywords)
    if callable(means):
        expected = "A means function takes (round, actions)"
        if _has_history(means):
            raise UsageError(
                f"{expected}. It gets no history, because it is also asked about joint actions "
                f"that were not played. {_ADAPTIVE_ADVICE}"
            )
        check_call(means, expected, 2, " It returns the expected reward, so it gets no rng.")
