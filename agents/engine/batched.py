"""The `batched` decorator and its engine, for a team that is vectorized over seeds."""

from __future__ import annotations

import functools
import numbers
from collections.abc import Callable, Sequence
from typing import Any, ParamSpec, TypeVar, overload

import dag_env
from agents.engine.base import BlockEngine, RoundsCallback, isolated_game
from agents.engine.building import BATCHED_ADVICE, call_factory, is_encoding_free
from agents.engine.decorators import mark_wrapper
from agents.engine.loop import batch_rounds
from agents.engine.metrics import MetricReader
from agents.engine.recording import CurveRecorder, Curves, Horizon
from agents.teams.players.batched import BatchedPlayer
from agents.teams.players.single import unbatched_players
from dag_env import Game, UsageError
from dag_env.observations.encodings import encoding_named
from dag_env.players.base import Player, Team
from dag_env.players.translating import LanePlayer
from dag_env.user_code.pickling import callable_name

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
            if not isinstance(seeds, numbers.Integral):
                raise
            raise UsageError(
                f"{callable_name(factory)!r} is a batched factory, which takes a list of seeds, "
                f"and it failed when given the single seed {seeds}. {BATCHED_ADVICE}"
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
            if not is_encoding_free(player):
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
        players = call_factory(self.team, game, list(seeds))
        metrics = MetricReader.of_players(players, (len(seeds),))
        recorder = CurveRecorder(game.graph, len(seeds), horizon, metrics)
        env.reset()
        for _ in batch_rounds(env, players):
            recorder.count(env.last_actions, env.episode)
            progress(len(seeds))
        return recorder.curves(env.last_actions), players
