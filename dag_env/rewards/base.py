"""The interface of a reward model, which the environments, the engine and experiments use.

A `RewardModel` is the immutable definition of a reward. Starting it under a seed gives a
`RewardState`, which holds what changes during play: the random stream, and any history.
"""

import secrets
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np
from numba import types

from dag_env.compute.definitions import OwnsArrays, PickledByDefinition
from dag_env.compute.jit import Floats, Ints, Kernel, Keys, lane_zeros
from dag_env.compute.rng import stream_keys
from dag_env.errors import UsageError, list_text
from dag_env.graph import Graph, are_same_actions
from dag_env.nature import Draws, Nature

if TYPE_CHECKING:
    from dag_env.rewards.tables import TableReward

REALISED, EXPECTED = 0, 1  # the rows of a `payout` array: the sampled reward, and its mean
BEST_TOTAL = "best_total"  # the reading of an adaptive model that is its comparator for regret

ProgressCallback = Callable[[float], None]
"""Called often with the fraction of a long computation that is done. It may raise to cancel."""


class Scope(NamedTuple):
    """The players and weight of one term of a reward, as listed by `Game.cliques`.

    Attributes:
        players: The players whose actions the term depends on, in the order of play.
        weight: The term's share of the reward. A game's weights sum to 1.
    """

    players: tuple[str, ...]
    weight: float


class Hindsight(NamedTuple):
    """The best constant joint action's expected total reward at each of several horizons.

    Attributes:
        totals: The best total at each horizon, of shape (horizons,).
        actions: The best joint action at the last horizon, in the order of play.
    """

    totals: Floats
    actions: tuple[int, ...]


class RewardState(Protocol):
    """The state of a reward model during play under one seed."""

    @property
    def payout(self) -> Floats:
        """The last round's realised and expected reward, of shape (2, 1)."""

    def pay(self, round_number: int, actions: Sequence[int]) -> float:
        """Play a joint action, given in the order of play, and return its reward.

        Rounds count from 1.
        """

    def expected(self, round_number: int, actions: Ints) -> Floats:
        """Return the mean rewards of (nodes, lanes) actions, or NaN, without playing them."""

    def readings(self) -> dict[str, Floats]:
        """Return the model's raw quantities so far, each with the seed as its last axis."""


class BatchRewardState(Protocol):
    """The state of a reward model during play under several seeds, with one lane for each."""

    @property
    def payout(self) -> Floats:
        """The last round's realised and expected rewards, of shape (2, lanes)."""

    def pay_all(self, round_number: int, actions: Ints) -> None:
        """Play joint actions of shape (players, lanes), and put their rewards in `payout`.

        If this raises an error, no lane has advanced.
        """

    def expected(self, round_number: int, actions: Ints) -> Floats:
        """Return the mean rewards of (nodes, lanes) actions, or NaN, without playing them."""

    def readings(self) -> dict[str, Floats]:
        """Return the model's raw quantities so far, each with the seed as its last axis."""


class RewardModel(ABC):
    """The definition of a game's reward, as `Game.reward` returns it.

    Pass it to `Game` to use the same reward on another graph. To define a reward of your own, give
    `Game` a list of `Term` objects or a function: there is no need to subclass this. The methods
    below are those that the environments and the experiment runner call.

    A model is immutable. Whatever changes during play is in the state that `start` returns.

    Attributes:
        graph: The game's graph. The model takes joint actions in the order of its `positions`.
        scopes: The players and weight of each term of the reward.
        knows_means: Whether the expected rewards are known. Without them there is no best joint
            action, and no regret.
        is_adaptive: Whether an adversary chooses the means during play. Each seed then has its own
            best joint action, whose total is the reading `"best_total"`, in place of `hindsight`.
        is_built_in: Whether the model runs only this library's code, and none of a user's.
    """

    graph: Graph
    scopes: tuple[Scope, ...]
    knows_means: bool = True
    is_adaptive: bool = False
    is_built_in: ClassVar[bool] = False
    # A model that is not itself a sum of tables may have one as its means. If not, this is why.
    _mean_tables: "RewardModel | None" = None
    _why_no_tables: str = "this game's reward is not made of tables"

    def on_graph(self, graph: Graph) -> Self:
        """Return the model that pays the same, by player name, on a graph with other edges.

        Args:
            graph: The same players with the same actions, in any order of play.

        Returns:
            A model that takes joint actions in the order of play of `graph`.

        Raises:
            UsageError: If the players, their action counts or their action labels differ.
        """
        if graph is self.graph or graph == self.graph:
            return self
        _check_same_actions(self.graph, graph)
        return self._rebuilt(graph)

    @abstractmethod
    def _rebuilt(self, graph: Graph) -> Self:
        """Return the model on a graph that has the same players and actions."""

    @abstractmethod
    def start(self, seed: int) -> RewardState:
        """Start playing under one seed.

        Args:
            seed: The seed of the reward's noise.

        Returns:
            A new state, whose `pay(round_number, actions)` returns each round's reward.
        """

    def start_all(self, seeds: Sequence[int]) -> BatchRewardState:
        """Start playing under several seeds at once.

        Args:
            seeds: The seed of each lane.

        Returns:
            A new state, whose `pay_all(round_number, actions)` plays a round in every lane.
        """
        return _PerSeedStates([self.start(seed) for seed in seeds])

    def nature(self, episode: RewardState | BatchRewardState, seeds: Sequence[int]) -> Draws:
        """Start drawing the graph's chance nodes, for an episode that has just been started.

        Args:
            episode: What `start` or `start_all` returned.
            seeds: The seeds that it was given.

        Returns:
            An object whose `draw(turn, round_number, actions)` makes nature's moves.
        """
        return Nature.of(self.graph, seeds)

    def fresh_seed(self) -> int:
        """Choose a seed for an environment that was given none.

        Returns:
            By default, 64 random bits from the operating system.
        """
        return secrets.randbits(64)

    def isolated(self) -> "RewardModel":
        """Prepare the model for one seed of an experiment, or for one block of seeds.

        Call it on the seed's own copy of the model, before play.

        Returns:
            A model that pays the same. Its `start` uses a Python function as it is, and its
            `start_all` gives each seed a copy of all that the function refers to. Both refuse a
            `means` function that reads state which play changes.
        """
        return self

    def unmetered(self) -> "RewardModel":
        """Remove the counting of rounds that `agents.online` adds to a game.

        Returns:
            The underlying model, or this model if it is not metered.
        """
        return self

    @abstractmethod
    def hindsight(self, horizons: Ints, report_progress: ProgressCallback) -> Hindsight:
        """Find the best constant joint action in hindsight, at several horizons.

        Args:
            horizons: Increasing numbers of rounds, of shape (horizons,).
            report_progress: Called often with the fraction of the work that is done.

        Returns:
            A named tuple of `totals`, the best expected total reward at each horizon, and
            `actions`, the best joint action at the last horizon, in the order of play.

        Raises:
            UsageError: If the expected rewards are unknown, the game has chance nodes, or the
                search would be too costly.
        """

    @abstractmethod
    def check_hindsight(self, rounds: int) -> None:
        """Check the cost of `hindsight`, without running it.

        With chance nodes, this runs the search for the best policy, whose result is then kept.

        Args:
            rounds: The longest horizon.

        Raises:
            UsageError: If the search would be too costly.
        """

    def check_dynamic_hindsight(self) -> None:
        """Check that `dynamic_hindsight` is known, without running it.

        Raises:
            UsageError: With the reason, if the means are not tables that are fixed in advance, or
                the search would be too costly.
        """
        self.mean_tables("Dynamic regret").check_dynamic_hindsight()

    def dynamic_hindsight(
        self, horizons: Ints, report_progress: ProgressCallback = lambda _: None
    ) -> Floats:
        """Total each round's best mean reward, which is the comparator for dynamic regret.

        Args:
            horizons: Increasing numbers of rounds, of shape (horizons,).
            report_progress: Called often with the fraction of the work that is done.

        Returns:
            The total up to each horizon. Until the first change, it equals that of `hindsight`.

        Raises:
            UsageError: As `check_dynamic_hindsight` does.
        """
        return self.mean_tables("Dynamic regret").dynamic_hindsight(horizons, report_progress)

    def change_rounds(self) -> Ints:
        """List the rounds in which a table of means changes.

        Returns:
            Increasing rounds. There are none if the means are not tables that are fixed in advance.
        """
        tables = self._mean_tables
        return np.zeros(0, np.int64) if tables is None else tables.change_rounds()

    def may_change(self, rounds: int) -> bool:
        """Say whether a joint action's expected reward can differ from round to round.

        Args:
            rounds: The number of rounds that are played.

        Returns:
            False only if the means are known to stay the same for that long. They can depend on
            the round, or on earlier play.
        """
        return rounds > 1 and (self._mean_tables is None or self._mean_tables.may_change(rounds))

    def mean_tables(self, purpose: str = "A policy's exact value") -> "TableReward":
        """Find the sum of tables that gives the model's expected rewards.

        Args:
            purpose: What needs the tables, as the subject of the error's message.

        Returns:
            A model made of those tables, on the same graph.

        Raises:
            UsageError: With the reason, if the means are not tables that are fixed in advance.
        """
        if self._mean_tables is None:
            raise UsageError(
                f"{purpose} needs tables of means that are fixed in advance, and "
                f"{self._why_no_tables}."
            )
        return self._mean_tables.mean_tables(purpose)

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Describe the model, for storing it with results.

        Returns:
            Data that can be written as JSON. Its `kind` names the model, such as `"tables"`,
            `"taxation"` or `"python"`.
        """


def _check_same_actions(old: Graph, new: Graph) -> None:
    """Raise `UsageError` unless two graphs have the same players, with the same actions."""
    fix = "Change only who observes whom, starting from game.graph.to_dict(), or make a new reward."
    if differing := set(old.nodes) ^ set(new.nodes):
        raise UsageError(
            f"The reward is for other players than the graph has: only one of them has "
            f"{list_text(sorted(differing))}. {fix}"
        )
    for player in old.nodes:
        old_labels, new_labels = old.labels(player), new.labels(player)
        if not are_same_actions(old_labels, new_labels):
            raise UsageError(
                f"The reward is for the {len(old_labels):,} actions {list_text(old_labels)} of "
                f"{player!r}, but the graph has the {len(new_labels):,} actions "
                f"{list_text(new_labels)}. {fix}"
            )


class DefinedReward(PickledByDefinition, RewardModel):
    """The base of this library's models, which their constructors' arguments define.

    A subclass takes `graph` as one of those, and keeps each in an attribute of the same name. It
    can then be pickled, and moved to another graph.
    """

    def replaced(self, **changes: Any) -> Self:
        """Return a model of the same class, with other values for some arguments."""
        return type(self)(**self._definition() | changes)

    def _rebuilt(self, graph: Graph) -> Self:
        return self.replaced(graph=graph)


class _PerSeedStates(OwnsArrays):
    """A `BatchRewardState` made of one `RewardState` per seed, which are played in turn."""

    def __init__(self, states: list[RewardState]) -> None:
        self._states = states
        self.payout = np.zeros((2, len(states)))

    def pay_all(self, round_number: int, actions: Ints) -> None:
        for lane, joint in enumerate(actions.T.tolist()):
            try:
                self._states[lane].pay(round_number, joint)
            except BaseException as error:
                for paid in self._states[:lane]:
                    if hasattr(paid, "undo_payment"):
                        paid.undo_payment()
                if isinstance(error, UsageError):
                    raise UsageError(f"Copy {lane}: {error}") from None
                raise
        self.payout = np.hstack([state.payout for state in self._states])

    def expected(self, round_number: int, actions: Ints) -> Floats:
        states = enumerate(self._states)
        return np.hstack([own.expected(round_number, actions[:, [lane]]) for lane, own in states])

    def readings(self) -> dict[str, Floats]:
        lanes = [state.readings() for state in self._states]
        return {name: np.concatenate([lane[name] for lane in lanes], axis=-1) for name in lanes[0]}


class RewardArrays(NamedTuple):
    """The leading arguments of a reward kernel."""

    layout: Ints  # integer constants, which each model arranges in its own way
    values: Floats  # float constants, likewise
    state: Floats  # (rows, lanes): history and scratch space, zero at first
    indices: Ints  # (1, lanes): scratch space
    keys: Keys  # (lanes,): the game's random stream
    payout: Floats  # (2, lanes): the kernel's output

    def progress(self) -> dict[str, Any]:
        """Return the arrays that belong to the episode, and not to the model."""
        return {"state": self.state, "keys": self.keys, "payout": self.payout}

    def resume(self, progress: dict[str, Any]) -> None:
        """Continue from `progress`, whose `state` may have another number of scratch rows."""
        rows = min(len(self.state), len(progress["state"]))
        self.state[:rows] = progress["state"][:rows]
        self.keys[:], self.payout[:] = progress["keys"], progress["payout"]


PAY_SIGNATURE = types.void(
    types.int64[::1],
    types.float64[::1],
    types.float64[:, ::1],
    types.int64[:, ::1],
    types.uint64[::1],
    types.float64[:, ::1],
    types.int64,  # the round, from 1
    types.int64[:, ::1],  # (players, lanes): the joint actions
)


class CompiledReward(DefinedReward):
    """A model whose reward is a kernel, `pay`, that the environments and the engine both call.

    The kernel takes the fields of `RewardArrays`, the round number and the joint actions, as in
    `PAY_SIGNATURE`. A subclass sets `pay`, `graph`, `scopes`, `_layout`, `_values` and
    `_state_rows`.

    An episode's pickle holds the `state` array. So a row that carries history from round to round
    keeps its place in later releases, and a new row goes at the end.
    """

    is_built_in = True
    pay: ClassVar[Kernel]
    _layout: Ints
    _values: Floats
    _state_rows: int = 0

    @property
    def size(self) -> int:
        """How many numbers define the model."""
        return self._values.size

    def arrays(self, seeds: Sequence[int]) -> RewardArrays:
        """Return the kernel's arrays for a block of seeds, as they are before the first round."""
        lanes = len(seeds)
        return RewardArrays(
            self._layout,
            self._values,
            lane_zeros(self._state_rows, lanes),
            lane_zeros(1, lanes, np.int64),
            stream_keys(seeds, "game"),
            lane_zeros(2, lanes),
        )

    def readings(self, state: Floats) -> dict[str, Floats]:
        """Return the raw quantities, such as incomes, that a block's `state` array holds."""
        return {}

    def start(self, seed: int) -> RewardState:
        """Start playing under one seed, as a block of one lane."""
        return _CompiledState(self, [seed])

    def start_all(self, seeds: Sequence[int]) -> "_CompiledState":
        """Start playing under several seeds, with one kernel call a round for all of them."""
        return _CompiledState(self, seeds)

    def __deepcopy__(self, memo: dict[int, Any]) -> "CompiledReward":
        return self


class _CompiledState(PickledByDefinition):
    """The state of a compiled reward: a `BatchRewardState`, and with one lane a `RewardState`."""

    def __init__(self, model: CompiledReward, seeds: Sequence[int]) -> None:
        self._model = model
        self._arrays = model.arrays(seeds)

    @property
    def arrays(self) -> RewardArrays:
        return self._arrays

    @property
    def payout(self) -> Floats:
        return self._arrays.payout

    def pay(self, round_number: int, actions: Sequence[int]) -> float:
        column = np.array(actions, np.int64).reshape(-1, 1)
        type(self._model).pay(*self._arrays, round_number, column)
        return self._arrays.payout.item(REALISED)

    def pay_all(self, round_number: int, actions: Ints) -> None:
        type(self._model).pay(*self._arrays, round_number, actions)

    def expected(self, round_number: int, actions: Ints) -> Floats:
        own = self._arrays._replace(state=self._arrays.state.copy(), payout=self.payout.copy())
        type(self._model).pay(*own, round_number, np.ascontiguousarray(actions))
        return own.payout[EXPECTED]

    def readings(self) -> dict[str, Floats]:
        return self._model.readings(self._arrays.state)

    def _definition(self) -> dict[str, Any]:
        return {"model": self._model, **self._arrays.progress()}

    def _restore(self, definition: dict[str, Any]) -> None:
        self._model = definition["model"]
        self._arrays = self._model.arrays([0] * len(definition["keys"]))
        self._arrays.resume(definition)

    def _restore_attributes(self, attributes: dict[str, Any]) -> None:
        self._restore({"model": attributes["_model"], **attributes["_arrays"].progress()})
