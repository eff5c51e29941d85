"""The engine for any team on any game: one seed at a time, through the PettingZoo environment."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

import dag_env
from agents.engine.base import Engine, RoundsCallback, Trained, run_each_seed, split_evenly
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
from dag_env.user_code.seeding import run_seeded

_TURNS_PER_BLOCK = 200_000


class PerSeedEngine(Engine):
    """Runs a `Plan`, or a function `factory(game, seed)`, with new players for each seed."""

    name = "environment"
    round_cost = 200
    team: Plan | Callable[[Game, int], Team]

    def run(
        self, game: Game, seeds: Sequence[int], horizon: Horizon, progress: RoundsCallback
    ) -> Curves:
        """Play one episode for each seed."""

        def run_seed(seed: int, seed_progress: RoundsCallback) -> Curves:
            return self._run_seed(game, horizon, seed, seed_progress).curves

        return run_each_seed(run_seed, seeds, progress)

    def train(
        self,
        game: Game,
        seed: int,
        block: Sequence[int],
        horizon: Horizon,
        progress: RoundsCallback,
    ) -> Trained:
        """Play one episode, and adapt the players that need a non-default encoding."""
        run_seed = functools.partial(self._run_seed, game, horizon, seed)
        curves, players = run_seeded([seed], run_seed, progress)
        for name, player in players.items():
            if is_encoding_free(player):
                continue
            if self.observation == "one-hot":
                remember_seat(player, game.graph, name)
            else:
                players[name] = TranslatingPlayer(player, game.graph, name, self.observation)
        return Trained(curves, players)

    def split_seeds(
        self, game: Game, seeds: Sequence[int], rounds: int, workers: int
    ) -> list[Sequence[int]]:
        """Group short episodes, so that a block is worth sending to a worker and saving."""
        turns = rounds * len(game.players)
        return split_evenly(seeds, workers, max_size=max(1, _TURNS_PER_BLOCK // turns))

    def _run_seed(
        self, game: Game, horizon: Horizon, seed: int, progress: RoundsCallback
    ) -> Trained:
        game = Game(game.graph, game.reward.isolated(), name=game.name)
        env = dag_env.env(game, horizon.rounds, observation=self.observation)
        players = self._build_players(game, seed)
        recorder = CurveRecorder(game.graph, 1, horizon, MetricReader.of_players(players, ()))
        actions = np.zeros((len(game.players), 1), np.int64)
        for transitions in play_rounds(env, players, seed, rounds=None, reset=True):
            actions[:, 0] = [transition.action for transition in transitions]
            recorder.count(actions, env.episode)
            progress(1)
        return Trained(recorder.curves(actions), dict(players))

    def _build_players(self, game: Game, seed: int) -> Team:
        if isinstance(self.team, Plan):
            return build_players(self.team, seed)
        players = call_factory(self.team, game, seed)
        # A trained model takes no seed as an argument, so a factory cannot be expected to seed it.
        models = {name: player for name, player in players.items() if isinstance(player, LiveModel)}
        reseed(models, seed)
        return players
