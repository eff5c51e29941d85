"""Any team on any game, a seed at a time through the PettingZoo environment."""

from collections.abc import Callable

import numpy as np

import dag_env
from agents.engine.loop import play_rounds
from agents.engine.tally import Curves, Recorder, Tally, count_round
from dag_env import Game
from dag_env.compute.jit import Ints
from dag_env.seats.models import LiveModel
from dag_env.seats.players import Team, reseed
from dag_env.seats.seating import seated


def run_in_environment(
    game: Game,
    build_team: Callable[[Game, int], Team],
    observation: str,
    seed: int,
    checkpoints: Ints,
    progress: Callable[[int], None],
) -> Curves:
    """Return what `run_compiled` would. `progress` is told of the rounds played, and may raise."""
    stops = set(checkpoints.tolist())
    game = Game(game.graph, game.reward.isolated(), name=game.name)
    env = dag_env.env(game, max(stops), observation=observation)
    tally, actions = Tally.empty(game.graph, 1), np.zeros((len(game.players), 1), np.int64)
    recorder = Recorder(tally)
    team = seated(build_team(game, seed), game.players, game)
    # A model has no seed among its arguments, so a factory cannot be expected to give it one.
    reseed({name: player for name, player in team.items() if isinstance(player, LiveModel)}, seed)
    for transitions in play_rounds(env, team, seed, None, True):
        actions[:, 0] = [transition.action for transition in transitions]
        count_round(*tally, actions, env.episode.payout)
        if env.rounds_played in stops:
            recorder.checkpoint(env.episode.readings())
        progress(1)
    return recorder.curves(actions)
