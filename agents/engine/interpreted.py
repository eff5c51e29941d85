"""Any team on any game, a seed at a time through the PettingZoo environment."""

from collections.abc import Callable, Sequence

import numpy as np

import dag_env
from agents.engine.tally import Curves, Recorder, Tally, count_round
from agents.loop import play_rounds
from dag_env import Game
from dag_env.compute.jit import Ints
from dag_env.players import Team
from dag_env.rewards.function import FunctionReward


def run_in_environment(
    game: Game,
    build_team: Callable[[Game, int], Team],
    observation: str,
    seeds: Sequence[int],
    checkpoints: Ints,
    progress: Callable[[int], None],
) -> Curves:
    """Return what `run_compiled` would. `progress` is told of the rounds played, and may raise."""
    records, stops = [], set(checkpoints.tolist())
    for seed in seeds:
        own = game
        if isinstance(game.reward, FunctionReward):  # what it remembers must not reach another seed
            own = Game(game.graph, game.reward.isolated(), name=game.name)
        env = dag_env.env(own, max(stops), observation=observation)
        tally, actions = Tally.empty(game.graph, 1), np.zeros((len(game.players), 1), np.int64)
        recorder = Recorder(tally)
        for transitions in play_rounds(env, build_team(own, seed), seed, None, True):
            actions[:, 0] = [transition.action for transition in transitions]
            count_round(*tally, actions, env.episode.payout)
            if env.rounds_played in stops:
                recorder.checkpoint(env.episode.readings())
            progress(1)
        records.append(recorder.curves(actions))
    return Curves.joined(records)
