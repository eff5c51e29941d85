"""The two engines that play a factory's players round by round, and the `batched` decorator.

`PerSeedEngine` plays one seed in the PettingZoo environment, and `BatchedEngine` a block of seeds
in the batched one.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from numbers import Integral
from typing import Any, ParamSpec, TypeVar, overload

import numpy as np

import dag_env
from agents.engine.base import (
    BlockEngine,
    PythonEngine,
    RoundsCallback,
    isolated_game,
    mark_wrapper,
    split_evenly,
)
from agents.engine.greedy import of_players
from agents.engine.loop import batch_rounds, play_rounds
from agents.engine.recording import CurveRecorder, Curves, Horizon, MetricReader
from agents.teams.plan import Plan
from agents.teams.players.batched import BatchedPlayer
from agents.teams.players.single import BanditPlayer, build_players, unbatched_players
from dag_env import Game, UsageError
from dag_env.observations.encodings import encoding_named
from dag_env.players.base import Player, RandomPlayer, Team, reseed
from dag_env.players.models import LiveModel
from dag_env.players.seating import FixedPolicy, checked_team, remember_seat
from dag_env.players.translating import LanePlayer, TranslatingPlayer
from dag_env.user_code.pickling import callable_name

_TURNS_PER_BLOCK = 200_000
_BATCHED_ADVICE = (
    "A lambda or another wrapper around a batched factory hides its mark. Set parameters with "
    "functools.partial(factory, ...), or mark the wrapper too: "
    "agents.batched(lambda game, seeds: ...)."
)

P = ParamSpec("P")
T = TypeVar("T")


@overload
def batched(factory: Callable[P, T], /, *, observation: str = ...) -> Callable[P, T]: ...


@overload
def batched(
    factory: None = None, /, *, observation: str = ...
) -> Callable[[Callable[P, T]], Callable[P, T]]: ...


def batched(
    factory: Callable[..., Any] | None = None, /, *, observation: str = "context"
) -> Callable[..., Any]:
    """Mark a team factory as vectorized over seeds, so that `compare` runs many seeds at once.

    Use it as `@agents.batched` or `@agents.batched(observation="one-hot")`. The factory is called
    once for each block of up to 128 seeds. In every round, each of its players gets two calls:

    - `act(observations)` returns integer actions of shape `(seeds,)`. Axis 0 of the observations
      is the seed.
    - `update(rewards)` receives the round's rewards, of shape `(seeds,)`.

    Three more methods are optional. `strategy(observations)` returns probabilities of shape
    `(seeds, actions)`, for `policy_table`. `reseed(seeds)` lets a trained player be entered in
    `compare`. `metrics()` returns a dict of arrays of shape `(seeds,)`, which
    `TeamResult.metrics` records.

    Draw random numbers from `dag_env.Streams`, and draw in every round. A seed's result is then
    the same in any block. With another generator the results are still a fair sample, and the
    same request is reproducible on any number of workers. But a seed's result then depends on
    which seeds ran with it, so it changes with `seeds=` and on resuming.

    To set the factory's parameters, use `functools.partial`. A lambda would hide the mark.

    Args:
        factory: A function `factory(game, seeds, **parameters)`, where `seeds` is a list of
            integers. It returns a dict from each player's name to a batched player, a function
            of the observations, or a constant action. `make_team(name, game, seeds=seeds)` builds
            batched players that can be mixed with your own.
        observation: How the parents' actions are encoded for the players: `"context"` (one
            integer per seed, which numbers their joint action), `"one-hot"` or `"actions"`.

    Returns:
        A marked function with the factory's name and signature, to pass as a team to `compare`
        or `sweep`. Without `factory`, a decorator that makes one.

    Raises:
        UsageError: If `factory` is not callable, or the encoding is unknown.

    Example:
        >>> import agents
        >>> @agents.batched
        ... def imitator(game, seeds):
        ...     team = agents.make_team("exp3", game, seeds=seeds)
        ...     return team | {"follower": lambda contexts: contexts}
        >>> results = agents.compare("climbing", [imitator], rounds=10, seeds=100)
        >>> results["imitator"].engine
        'batched'
    """
    encoding_named(observation)
    if factory is None:
        return functools.partial(batched, observation=observation)

    def wrapper(*arguments: Any, **keywords: Any) -> Any:
        try:
            return factory(*arguments, **keywords)
        except Exception as error:
            # An integer is not refused up front, because a factory may accept a count of seeds.
            seeds = arguments[1] if len(arguments) > 1 else keywords.get("seeds")
            if not isinstance(seeds, Integral):
                raise
            raise UsageError(
                f"{callable_name(factory)!r} is a batched factory, which takes a list of seeds, "
                f"and it failed when given the single seed {seeds}. {_BATCHED_ADVICE}"
            ) from error

    mark_wrapper(wrapper, factory, BatchedEngine, observation=observation)
    return wrapper


class BatchedEngine(BlockEngine):
    """Runs a function `factory(game, seeds)` on a whole block at once, through `dag_env.batch`."""

    name = "batched"
    round_cost = 10
    team: Callable[[Game, list[int]], Team]

    def _players_of(
        self, trained: dict[str, Player], game: Game, seed: int, block: Sequence[int]
    ) -> dict[str, Any]:
        lane = block.index(seed)
        built_in = {name: own for name, own in trained.items() if isinstance(own, BatchedPlayer)}
        players: dict[str, Any] = trained | unbatched_players(built_in, lane)
        for name, player in players.items():
            if not _is_encoding_free(player):
                players[name] = LanePlayer(
                    player, game.graph, name, self.observation, lane, len(block)
                )
        return players

    def _play(
        self, game: Game, seeds: Sequence[int], horizon: Horizon, progress: RoundsCallback
    ) -> tuple[Curves, dict[str, Player]]:
        env = dag_env.batch(
            isolated_game(game), seeds, horizon.rounds, observation=self.observation
        )
        players = _call_factory(self.team, game, list(seeds))
        metrics = MetricReader.of_players(players, (len(seeds),))
        greedy = of_players(players, game.graph, seeds, self.observation, is_batched=True)
        recorder = CurveRecorder(game, seeds, horizon, metrics, greedy)
        env.reset()
        for _ in batch_rounds(env, players):
            recorder.count(env.last_actions, env.episode)
            progress(len(seeds))
        return recorder.curves(env.last_actions), players


class PerSeedEngine(PythonEngine):
    """Runs a `Plan`, or a function `factory(game, seed)`, with new players for each seed."""

    name = "environment"
    round_cost = 200
    team: Plan | Callable[[Game, int], Team]

    def split_seeds(
        self, game: Game, seeds: Sequence[int], rounds: int, workers: int
    ) -> list[Sequence[int]]:
        """Group short episodes, so that a block is worth sending to a worker and saving."""
        turns = rounds * len(game.players)
        return split_evenly(seeds, workers, max_size=max(1, _TURNS_PER_BLOCK // turns))

    def _players_of(
        self, players: dict[str, Any], game: Game, seed: int, block: Sequence[int]
    ) -> dict[str, Any]:
        for name, player in players.items():
            remember_seat(player, game.graph, name)
            if self.observation != "one-hot" and not _is_encoding_free(player):
                players[name] = TranslatingPlayer(player, game.graph, name, self.observation)
        return players

    def _play(
        self, game: Game, seeds: Sequence[int], horizon: Horizon, progress: RoundsCallback
    ) -> tuple[Curves, dict[str, Any]]:
        (seed,) = seeds
        env = dag_env.env(isolated_game(game), horizon.rounds, observation=self.observation)
        players = self._build_players(game, seed)
        greedy = of_players(players, game.graph, seeds, self.observation, is_batched=False)
        recorder = CurveRecorder(game, seeds, horizon, MetricReader.of_players(players, ()), greedy)
        actions = np.zeros((len(game.graph.nodes), 1), np.int64)
        for _ in play_rounds(env, players, seed, rounds=None, reset=True):
            actions[:, 0] = env.last_actions
            recorder.count(actions, env.episode)
            progress(1)
        return recorder.curves(actions), dict(players)

    def _build_players(self, game: Game, seed: int) -> Team:
        if isinstance(self.team, Plan):
            return build_players(self.team, seed)
        players = _call_factory(self.team, game, seed)
        # A trained model takes no seed as an argument, so a factory cannot be expected to seed it.
        models = {name: player for name, player in players.items() if isinstance(player, LiveModel)}
        reseed(models, seed)
        return players


def _call_factory(
    factory: Callable[..., Team], game: Game, seeds: int | list[int]
) -> dict[str, Player]:
    """Return a factory's players for one seed, or a batched factory's for a list of seeds."""
    team = factory(game, seeds)
    if not isinstance(team, Mapping):
        raise UsageError(
            f"The factory returned a {type(team).__name__}, and a team is a mapping from each "
            "player's name to a player. If it is a training loop, enter it as agents.online(train)."
            " Enter a TeamLearner as its class, or as a functools.partial of that."
        )
    players = checked_team(team, game.players, game)
    is_batched = any(isinstance(player, BatchedPlayer) for player in players.values())
    if is_batched and not isinstance(seeds, list):
        raise UsageError(
            "The factory returned batched players, but it is not marked with @agents.batched, so "
            f"it is given one seed at a time. {_BATCHED_ADVICE}"
        )
    return players


def _is_encoding_free(player: Player) -> bool:
    """Return whether a player is known to play one seed alike in every observation encoding."""
    if isinstance(player, FixedPolicy):
        return isinstance(player.policy, Integral)
    return isinstance(player, BanditPlayer | RandomPlayer)  # the latter includes trained models
