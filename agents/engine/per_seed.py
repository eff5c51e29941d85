"""The engine for any team on any game: one seed at a time, through the PettingZoo environment."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

import dag_env
from agents.engine.base import PythonEngine, RoundsCallback, isolated_game, split_evenly
from agents.engine.building import call_factory, is_encoding_free
from agents.engine.loop import play_rounds
from agents.engine.metrics import MetricReader
from agents.engine.recording import CurveRecorder, Curves, Horizon
from agents.teams.plan import Plan
from agents.teams.players.single import build_players
from dag_env import Game
from dag_env.players.base import Team, reseed
from dag_env.players.models import LiveModel
from dag_env.players.seating import remember_seat
from dag_env.players.translating import TranslatingPlayer

_TURNS_PER_BLOCK = 200_000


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
            if self.observation != "one-hot" and not is_encoding_free(player):
                players[name] = TranslatingPlayer(player, game.graph, name, self.observation)
        return players

    def _play(
        self, game: Game, seeds: Sequence[int], horizon: Horizon, progress: RoundsCallback
    ) -> tuple[Curves, dict[str, Any]]:
        (seed,) = seeds
        env = dag_env.env(isolated_game(game), horizon.rounds, observation=self.observation)
        players = self._build_players(game, seed)
        recorder = CurveRecorder(game.graph, 1, horizon, MetricReader.of_players(players, ()))
        actions = np.zeros((len(game.players), 1), np.int64)
        for transitions in play_rounds(env, players, seed, rounds=None, reset=True):
            actions[:, 0] = [transition.action for transition in transitions]
            recorder.count(actions, env.episode)
            progress(1)
        return recorder.curves(actions), dict(players)

    def _build_players(self, game: Game, seed: int) -> Team:
        if isinstance(self.team, Plan):
            return build_players(self.team, seed)
        players = call_factory(self.team, game, seed)
        # A trained model takes no seed as an argument, so a factory cannot be expected to seed it.
        models = {name: player for name, player in players.items() if isinstance(player, LiveModel)}
        reseed(models, seed)
        return players
