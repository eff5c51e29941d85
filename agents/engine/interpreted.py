"""Any team on any game, a seed at a time through the PettingZoo environment."""

import contextlib
import warnings
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

import dag_env
from agents.engine.loop import play_rounds
from agents.engine.tally import Curves, Horizon, Recorder
from dag_env import Game
from dag_env.errors import listing
from dag_env.seats.models import LiveModel
from dag_env.seats.players import Team, learners, reseed
from dag_env.seats.seating import seated

_LAST_LEARNERS: weakref.WeakKeyDictionary[Any, list[Any]] = weakref.WeakKeyDictionary()


def run_in_environment(
    game: Game,
    build_team: Callable[[Game, int], Team],
    observation: str,
    seed: int,
    horizon: Horizon,
    progress: Callable[[int], None],
) -> Curves:
    """Return what `run_compiled` would. `progress` is told of the rounds played, and may raise."""
    game = Game(game.graph, game.reward.isolated(), name=game.name)
    env = dag_env.env(game, horizon.rounds, observation=observation)
    recorder, actions = Recorder(game.graph, 1, horizon), np.zeros((len(game.players), 1), np.int64)
    team = seated(build_team(game, seed), game.players, game)
    _warn_of_veterans(build_team, team)
    # A model has no seed among its arguments, so a factory cannot be expected to give it one.
    reseed({name: player for name, player in team.items() if isinstance(player, LiveModel)}, seed)
    for transitions in play_rounds(env, team, seed, None, True):
        actions[:, 0] = [transition.action for transition in transitions]
        recorder.count(actions, env.episode)
        progress(1)
    return recorder.curves(actions)


def _warn_of_veterans(build_team: Callable[..., Team], team: dict[str, Any]) -> None:
    """Warn if a factory hands out a learner that has played under another seed."""
    earlier = {id(reference()) for reference in _LAST_LEARNERS.get(build_team, ())}
    if veterans := [name for name in learners(team) if id(team[name]) in earlier]:
        warnings.warn(
            f"The factory returns the same player of {listing(veterans)} for every seed, so what "
            "it learns under one is carried into the next. Build it inside the factory.",
            stacklevel=2,
        )
    references = _LAST_LEARNERS[build_team] = []
    for name in learners(team):
        with contextlib.suppress(TypeError):  # it has slots
            references.append(weakref.ref(team[name]))
