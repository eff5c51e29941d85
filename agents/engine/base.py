"""The interface through which an experiment runs a team, whatever its engine."""

import abc
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np

from agents.engine.recording import Curves, Horizon
from dag_env import Game, UsageError
from dag_env.user_code.pickling import callable_name

BLOCK_SIZE = 128  # of vectorized Python code, for which half as many seeds take nearly as long

# Is called with the rounds played since its last call, summed over seeds. It may raise to stop.
RoundsCallback: TypeAlias = Callable[[int], None]

COMPILED_TURN_SECONDS = 2e-8  # roughly, for one seed: the unit of `Engine.round_cost`

ENGINE_MARK = "dag_bandit_engine"  # the attribute in which a marked function keeps its engine


class Trained(NamedTuple):
    """The outcome of one seed.

    Attributes:
        curves: Its record.
        players: Its single-seed players after the last round, by name, in the order of play.
    """

    curves: Curves
    players: dict[str, Any]


class Engine(abc.ABC):
    """A team, together with the way to run it.

    Attributes:
        team: What the engine runs: a `Plan`, a factory or a training loop.
        observation: The encoding of the observations that the team's players get.
        name: The engine's name in stored results.
        round_cost: Roughly how long a round takes, relative to the compiled engine.
        runs_in_threads: Whether blocks can run side by side in threads. Otherwise the engine runs
            Python code, which only processes make parallel.
        depends_on_block: Whether a seed's result may depend on the other seeds in its block.
        depends_on_horizon: Whether the first rounds may depend on how many rounds are to come.
        memory_advice: What to do if the team runs out of memory, in whole sentences.
    """

    name: ClassVar[str]
    round_cost: ClassVar[int]
    runs_in_threads: bool = False
    depends_on_block: ClassVar[bool] = False
    depends_on_horizon: ClassVar[bool] = False
    memory_advice = "Use fewer rounds or cores (--workers), or let the team keep less in memory."

    def __init__(self, team: Any, observation: str = "one-hot") -> None:
        self.team = team
        self.observation = observation

    @abc.abstractmethod
    def run(
        self, game: Game, seeds: Sequence[int], horizon: Horizon, progress: RoundsCallback
    ) -> Curves:
        """Play one block of seeds to the last checkpoint, and return their record."""

    @abc.abstractmethod
    def train(self, game: Game, seed: int, block: Sequence[int], horizon: Horizon) -> Trained:
        """Play one seed as `run` does, and return its record and its trained players.

        `block` holds the seeds that run together, `seed` among them. It matters only to an engine
        that `depends_on_block`.
        """

    @abc.abstractmethod
    def split_seeds(
        self, game: Game, seeds: Sequence[int], rounds: int, workers: int
    ) -> list[Sequence[int]]:
        """Split seeds into blocks for `run`. Results must not depend on the number of workers."""


class PythonEngine(Engine):
    """An engine for Python code, which is given one seed at a time unless it `depends_on_block`."""

    def run(
        self, game: Game, seeds: Sequence[int], horizon: Horizon, progress: RoundsCallback
    ) -> Curves:
        """Play the seeds."""
        return self._play(game, seeds, horizon, progress)[0]

    def train(self, game: Game, seed: int, block: Sequence[int], horizon: Horizon) -> Trained:
        """Play the block, and make single-seed players of the seed's lane."""
        curves, trained = self._play(game, block, horizon, lambda _: None)
        players = self._players_of(trained, game, seed, block)
        return Trained(Curves.joined([curves], [block.index(seed)]), players)

    @abc.abstractmethod
    def _play(
        self, game: Game, seeds: Sequence[int], horizon: Horizon, progress: RoundsCallback
    ) -> tuple[Curves, Any]:
        """Play a block, and return its record and what has been trained."""

    @abc.abstractmethod
    def _players_of(
        self, trained: Any, game: Game, seed: int, block: Sequence[int], /
    ) -> dict[str, Any]:
        """Return one seed's players, given what `_play` has trained on a block."""


class BlockEngine(PythonEngine):
    """An engine for Python code that is vectorized over blocks of `BLOCK_SIZE` seeds."""

    depends_on_block = True
    memory_advice = (
        "It trains many seeds at once. Use fewer --seeds or cores (--workers), a smaller network "
        "or buffer, or a shorter rollout (every), and check that it does not keep old rollouts."
    )

    def split_seeds(
        self, game: Game, seeds: Sequence[int], rounds: int, workers: int
    ) -> list[Sequence[int]]:
        """Make the same blocks for any number of workers, since results may depend on them."""
        return [seeds[start : start + BLOCK_SIZE] for start in range(0, len(seeds), BLOCK_SIZE)]


def mark_wrapper(
    wrapper: Callable[..., Any], function: Callable[..., Any], engine: type[Engine], **options: str
) -> None:
    """Give a wrapper the name and signature of a user's function, and record its engine.

    The mark goes on a wrapper so that the user's function stays as it is.

    Args:
        wrapper: A new function that calls `function`.
        function: What the decorator was given.
        engine: The class of the engine.
        **options: The engine's arguments, other than the team.

    Raises:
        UsageError: If `function` is not callable.
    """
    if not callable(function):
        raise UsageError(f"agents.{engine.name} takes a function, not {function!r}.")
    functools.update_wrapper(wrapper, function, updated=())
    wrapper.__name__ = callable_name(function)
    setattr(wrapper, ENGINE_MARK, functools.partial(engine, **options))


def isolated_game(game: Game) -> Game:
    """Return the game for an experiment's own episode. See `RewardModel.isolated`."""
    return Game(game.graph, game.reward.isolated(), name=game.name)


def split_evenly(
    seeds: Sequence[int], workers: int, max_size: int, multiple: int = 1
) -> list[Sequence[int]]:
    """Split seeds into blocks of similar size, so that each worker gets equally many blocks.

    Args:
        seeds: The seeds, whose order is kept.
        workers: How many blocks run at once.
        max_size: The most seeds in a block. It must be a multiple of `multiple`.
        multiple: The size of every block but the last is a multiple of this.

    Returns:
        The blocks, none of which is empty.

    Example:
        >>> split_evenly([0, 1, 2, 3, 4], workers=2, max_size=2)
        [[0, 1], [2], [3], [4]]
    """
    if not seeds:
        return []
    block_count = math.ceil(len(seeds) / (max_size * workers)) * workers
    groups = np.array_split(np.arange(0, len(seeds), multiple), block_count)
    return [seeds[starts[0] : starts[-1] + multiple] for starts in groups if len(starts)]
