"""The `online` decorator and its engine, for a training loop that is scored while it learns."""

from __future__ import annotations

import contextlib
import itertools
import os
import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, NoReturn, ParamSpec, TypeVar

import numpy as np

from agents.engine.base import (
    PythonEngine,
    RoundsCallback,
    isolated_game,
    mark_wrapper,
    split_evenly,
)
from agents.engine.greedy import Greedy
from agents.engine.recording import CurveRecorder, Curves, Horizon
from agents.teams.greedy import most_probable
from dag_env import Game, Graph, UsageError
from dag_env.compute.jit import Floats, Ints
from dag_env.compute.rng import player_keys, stream_keys
from dag_env.nature import Draws, Nature
from dag_env.players.base import reseed
from dag_env.players.models import ModelPlayer, model_team
from dag_env.rewards.base import REALISED, Hindsight, ProgressCallback, RewardModel
from dag_env.user_code.seeding import seeded

P = ParamSpec("P")
T = TypeVar("T")

_SUBPROCESS_MESSAGE = (
    "The game that train() is given is metered: it is one history, and cannot be pickled or played "
    "in a subprocess. Keep all copies in this process, as DummyVecEnv and make_vec's default do. "
    "To evaluate elsewhere, send game.unmetered."
)


def online(train: Callable[P, T]) -> Callable[P, T]:
    """Mark your own training loop as a team, so that `compare` measures its regret while it learns.

    `compare` calls `train` once for each seed, with a *metered* game. Every environment or adapter
    that is built from that game plays the next round of one shared history, with the seed's noise,
    however many copies there are and however often they are reset. So one round in each of n
    copies counts as n consecutive rounds, whose rewards the learner sees late. A padding action is
    recorded as the real action that was played in its place. Each round that begins takes nature's
    next draws, and regret is scored on those that were played to the end.

    - Train for at least `game.rounds` rounds. Returning earlier is an error.
    - When the loop asks for one round more, it is stopped by a `BaseException` subclass, which
      `except Exception` does not catch. To save a model, use a `finally` clause.
    - To evaluate without spending rounds, build an environment from `game.unmetered`.
    - The metered game cannot be pickled or played in a subprocess, so use `DummyVecEnv` and not
      `SubprocVecEnv`. `compare` itself spreads the seeds over processes.
    - Seed your library from `seed`, action spaces included. Otherwise the run is not
      reproducible.

    Args:
        train: A function `train(game, seed, **parameters)`. Its return value is ignored.

    Returns:
        A marked function with the same name and signature, to pass as a team to `compare` or
        `sweep`. Set its parameters with `functools.partial`, since a lambda would hide the mark.

    Raises:
        UsageError: If `train` is not callable.

    Example:
        >>> import agents, dag_env
        >>> @agents.online
        ... def train(game, seed):
        ...     env = dag_env.env(game, max_cycles=7)
        ...     while True:  # until the rounds are spent
        ...         agents.play(env, {"leader": 1, "follower": 1})
        >>> results = agents.compare("climbing", [train], rounds=41, seeds=1)
        >>> results["train"].regret[:, -1].round(9)
        array([4.])
    """

    def wrapper(*arguments: P.args, **keywords: P.kwargs) -> T:
        return train(*arguments, **keywords)

    mark_wrapper(wrapper, train, OnlineEngine)
    return wrapper


class OnlineEngine(PythonEngine):
    """Runs a function `train(game, seed)` on a metered game, and records the rounds it plays.

    With `keeps_model`, the function passes the model that it trains to its argument `on_model`.
    """

    name = "online"
    round_cost = 200
    depends_on_horizon = True  # the loop can read `game.rounds`
    team: Callable[..., object]

    def __init__(self, team: Any, keeps_model: bool = False) -> None:
        super().__init__(team)
        self._keeps_model = keeps_model

    def split_seeds(
        self, game: Game, seeds: Sequence[int], rounds: int, workers: int
    ) -> list[Sequence[int]]:
        """Make each seed a block of its own, since training can be very slow."""
        return split_evenly(seeds, workers, max_size=1)

    def _players_of(
        self, models: list[Any], game: Game, seed: int, block: Sequence[int]
    ) -> dict[str, Any]:
        players = model_team(models[0], game, deterministic=False)
        reseed(players, seed)
        return players

    def _play(
        self, game: Game, seeds: Sequence[int], horizon: Horizon, progress: RoundsCallback
    ) -> tuple[Curves, list[Any]]:
        (seed,), game = seeds, isolated_game(game)
        models: list[Any] = []

        def ask(models: list[Any], player: str, seen: Ints) -> Ints:
            with seeded(seeds):  # which leaves the global generators as they are
                own, parents = ModelPlayer(models[0], game, player), game.graph.parents[player]
                cases = [dict(zip(parents, row, strict=True)) for row in seen[0].tolist()]
                found = np.array([[own.strategy(case) for case in cases]])
            return most_probable(found, player_keys(seeds, player))

        greedy = Greedy(models, ask) if self._keeps_model else None
        recorder = CurveRecorder(game, seeds, horizon, greedy=greedy)
        meter = _Meter(game, seed, recorder, horizon.rounds, progress)
        keywords = {"on_model": models.append} if self._keeps_model else {}
        with contextlib.suppress(_OutOfRounds):
            self.team(_MeteredGame(game, meter), seed, **keywords)
        played = meter.recorder.played
        if played < horizon.rounds:
            raise UsageError(
                f"Training returned after {played:,} of {horizon.rounds:,} rounds. Train on the "
                "game that train() is given, in this process, for at least game.rounds rounds: it "
                "is stopped when they are spent. In most tools a round is one step for each player."
            )
        return meter.recorder.curves(meter.actions), models


class _OutOfRounds(BaseException):
    """Stops a training loop. It is a `BaseException`, so `except Exception` does not catch it."""


class _Meter:
    """The single history that all of a training loop's environments play, and its record."""

    def __init__(
        self, game: Game, seed: int, recorder: CurveRecorder, rounds: int, progress: RoundsCallback
    ) -> None:
        self.nodes = tuple(game.graph.positions)
        self.rounds = rounds
        self.recorder = recorder
        self.reward_state = game.reward.start(seed)
        self.seed = seed
        self._seeds_given = 0
        self.draws = itertools.count(1)  # a round gets its draws of nature when it begins
        self.actions = np.zeros((len(self.nodes), 1), np.int64)
        self._progress = progress
        self._lock = threading.Lock()
        self._process = os.getpid()

    def fresh_seed(self) -> int:
        """Return a seed for an unseeded environment, so its padding and teammates reproduce."""
        self._seeds_given += 1
        return stream_keys([self.seed], f"environment/{self._seeds_given}").item()

    def pay(self, actions: Sequence[int], draw: int | None) -> Floats:
        """Play the next round, with a joint action in the order of `nodes`. Return its payout."""
        self.require_own_process()
        with self._lock:
            if self.recorder.played == self.rounds:
                raise _OutOfRounds
            self.reward_state.pay(self.recorder.played + 1, actions)
            self.actions[:, 0] = actions
            if draw:
                self.recorder.draws.append(draw)
            self.recorder.count(self.actions, self.reward_state)
            payout = self.reward_state.payout.copy()
        self._progress(1)
        return payout

    def require_own_process(self) -> None:
        """Raise in a forked child, whose rounds would not be recorded."""
        if os.getpid() != self._process:
            raise UsageError(_SUBPROCESS_MESSAGE)


class _MeteredReward(RewardModel):
    """A reward model whose episodes all continue the meter's history."""

    def __init__(self, model: RewardModel, meter: _Meter) -> None:
        self.graph = model.graph
        self.scopes = model.scopes
        self.knows_means = model.knows_means
        self.is_adaptive = model.is_adaptive
        self._mean_tables = model  # which answers for its own tables, or says why it has none
        self._model, self._unmetered = model, model.unmetered()
        self._meter = meter
        self._positions = list(map(model.graph.position, meter.nodes))

    def _rebuilt(self, graph: Graph) -> _MeteredReward:
        return _MeteredReward(self._unmetered.on_graph(graph), self._meter)

    def unmetered(self) -> RewardModel:
        return self._unmetered

    def start(self, seed: int) -> _MeteredEpisode:
        self._meter.require_own_process()
        return _MeteredEpisode(self)

    def nature(self, episode: Any, seeds: Sequence[int]) -> Draws:
        lanes = getattr(episode, "_states", [episode])
        return _MeteredNature(Nature.of(self.graph, [self._meter.seed]), lanes)

    def fresh_seed(self) -> int:
        return self._meter.fresh_seed()

    def hindsight(self, horizons: Ints, report_progress: ProgressCallback) -> Hindsight:
        return self._model.hindsight(horizons, report_progress)

    def check_hindsight(self, rounds: int) -> None:
        self._model.check_hindsight(rounds)

    def describe(self) -> dict[str, Any]:
        return self._model.describe()

    def __copy__(self) -> _MeteredReward:
        return self

    def __deepcopy__(self, memo: dict[int, Any]) -> _MeteredReward:
        return self

    def __reduce__(self) -> NoReturn:
        raise UsageError(_SUBPROCESS_MESSAGE)


class _MeteredEpisode:
    """The `RewardState` of a metered game, each of whose rounds is the history's next."""

    def __init__(self, reward: _MeteredReward) -> None:
        self._reward = reward
        self.payout = np.zeros((2, 1))
        self.draw: int | None = None  # the number of nature's draws for the round in progress

    def pay(self, round_number: int, actions: Sequence[int]) -> float:
        meter = self._reward._meter
        self.payout = meter.pay(
            [actions[position] for position in self._reward._positions], self.draw
        )
        self.draw = None
        return self.payout.item(REALISED)

    def expected(self, round_number: int, actions: Ints) -> Floats:
        return np.array([np.nan])

    def readings(self) -> dict[str, Floats]:
        return self._reward._meter.reward_state.readings()


class _MeteredNature(NamedTuple):
    """Gives each round that begins, in any copy, the next draws of the meter's seed."""

    nature: Nature
    episodes: list[_MeteredEpisode]

    def draw(self, turn: int, round_number: int, actions: Ints) -> None:
        for lane, episode in enumerate(self.episodes):
            episode.draw = episode.draw or next(episode._reward._meter.draws)
            column = actions[:, [lane]].copy()
            self.nature.draw(turn, episode.draw, column)
            actions[:, lane] = column[:, 0]


class _MeteredGame(Game):
    """The game that a training loop is given. `rounds` is how many rounds it may play."""

    def __init__(self, game: Game, meter: _Meter) -> None:
        super().__init__(game.graph, _MeteredReward(game.reward, meter), name=game.name)
        self.rounds = meter.rounds
