"""Any team on any game, a seed at a time through the PettingZoo environment."""

import copy
import warnings
from collections.abc import Callable, Sequence

import numpy as np

import dag_env
from agents.engine.loop import play_rounds
from agents.engine.tally import Curves, Recorder, Tally, count_round
from dag_env import Game
from dag_env.compute.jit import Ints
from dag_env.players import Team
from dag_env.rewards.function import FunctionReward
from dag_env.user_code.copying import isolated
from dag_env.user_code.identity import fingerprint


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
    function = getattr(game.reward, "function", None)
    untouched = fingerprint(function)
    for seed in seeds:
        env = dag_env.env(_with_own_memory(game), max(stops), observation=observation)
        tally, actions = Tally.empty(game.graph, 1), np.zeros((len(game.players), 1), np.int64)
        recorder = Recorder(tally)
        for transitions in play_rounds(env, build_team(env.game, seed), seed, None, True):
            actions[:, 0] = [transition.action for transition in transitions]
            count_round(*tally, actions, env.episode.payout)
            if env.rounds_played in stops:
                recorder.checkpoint(env.episode.readings())
            progress(1)
        records.append(recorder.curves(actions))
    if fingerprint(function) != untouched:
        warnings.warn(
            "The reward function changed a variable outside itself, such as a global one. If "
            "rewards depend on it, each seed affects the next. Keep such state in an object.",
            stacklevel=2,
        )
    return Curves.joined(records)


def _with_own_memory(game: Game) -> Game:
    """Keep what a reward function remembers under one seed from reaching another."""
    if not isinstance(game.reward, FunctionReward):
        return game
    reward = copy.copy(game.reward)
    reward.function = isolated(reward.function)
    return Game(game.graph, reward, name=game.name)
