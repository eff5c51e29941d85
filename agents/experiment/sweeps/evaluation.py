"""Running a sweep's best settings again, on seeds that took no part in choosing them."""

from __future__ import annotations

import dataclasses
import json
import logging
from collections.abc import Sequence
from typing import Any

from agents.analysis.points import GAME_KEY, Point, game_part, point_text, team_part
from agents.analysis.tuning import Best
from agents.engine.recording import evenly_spaced_count
from agents.experiment.results import Results
from agents.experiment.run_spec import RunSpec
from agents.experiment.runner import Experiment
from agents.experiment.sweeps.runner import SweepRequest
from agents.experiment.team_arguments import with_requested_engine
from dag_env import Game, UsageError

logger = logging.getLogger("dag_bandit")

_RUN_AGAIN = "Call evaluate on what agents.sweep returns: with the same out=, that call resumes."


class EvaluationRequest(SweepRequest):
    """A point for each game of a finished sweep, with its winners and its untuned teams.

    The teams and the games are taken from the sweep's `Results`, which hold the user's code only
    until they are stored or pickled.

    Args:
        tuning_points: The finished sweep's points, with their results.
        winners: The best settings. One whose `game` is empty applies to every game.
        seeds: How many seeds to run.
        first_seed: The first of them.
    """

    def __init__(
        self,
        tuning_points: Sequence[tuple[Point, Results]],
        winners: Sequence[Best],
        seeds: int,
        first_seed: int,
    ) -> None:
        self._seeds = seeds
        self._first_seed = first_seed
        self._tuned_labels = {winner.label for winner in winners}
        self._records: dict[str, Results] = {}  # for each game, the results at one of its points
        # For each game and label, the results of a point at which the team had its chosen setting.
        self._teams: dict[str, dict[str, Results]] = {}
        self.points = []
        self.parameters = {}

        chosen_anywhere: dict[str, Results] = {}
        for point, results in tuning_points:
            game = game_part(point)
            new_point = game or {GAME_KEY: results.game.name}
            key = json.dumps(new_point)
            if key not in self._records:
                self.points.append(new_point)
                self._records[key] = results
                self._teams[key] = {}
            for label, definition in results.definitions.items():
                setting = team_part(point, label, definition)
                won_on = [w.game for w in winners if (w.label, w.setting) == (label, setting)]
                if not setting or {} in won_on:
                    chosen_anywhere.setdefault(label, results)
                if not setting or {} in won_on or game in won_on:
                    self._teams[key].setdefault(label, results)

        labels = dict.fromkeys(label for _, results in tuning_points for label in results)
        for key, own in self._teams.items():
            sources = chosen_anywhere | own  # a team added later may be missing on a game
            self._teams[key] = {label: sources[label] for label in labels if label in sources}
        self.game_name = None if GAME_KEY in self.points[0] else tuning_points[0][1].game.name
        for winner in winners:
            place = f" at {point_text(winner.game)}" if winner.game else ""
            logger.info("Evaluating %r%s with %s.", winner.label, place, point_text(winner.setting))

    def experiment(self, point: Point, is_outdated: bool = False) -> Experiment:
        """Build a point's experiment. If the point is outdated, it will not reuse stored seeds."""
        key = json.dumps(point)
        record = self._records[key]
        game = _playable_game(record)
        teams: dict[str, Any] = {
            label: _fixed_spec(source, label, game) for label, source in self._teams[key].items()
        }
        return Experiment(
            game,
            teams,
            record.rounds,
            self._seeds,
            self._first_seed,
            evenly_spaced_count(record.checkpoints),
            rewards_only=record.quantity == "reward",
            fresh=is_outdated,
        )

    def with_lazy_game(self, results: Results, point: Point) -> Results:
        """Share the finished sweep's game, or its function that rebuilds a large game."""
        results._keep_game(self._records[json.dumps(point)]._game)
        return results

    def is_constant(self, spec: RunSpec) -> bool:
        """Say whether a team was not tuned. A winner's setting may differ from game to game."""
        return spec.label not in self._tuned_labels


def _playable_game(results: Results) -> Game:
    """Return the game of some results, and refuse one that was stored without its reward's code."""
    game = results.game
    if not game.reward.is_built_in and not results._specs:
        try:
            game.reward.start(0)
        except UsageError:
            raise UsageError(
                f"The reward of {game.name!r} is your own code, and a stored sweep holds no code. "
                + _RUN_AGAIN
            ) from None
    return game


def _fixed_spec(source: Results, label: str, game: Game) -> RunSpec:
    """Return the team as it ran in `source`, with its setting now a fixed part of it."""
    spec = source._run_spec_on(game, label)
    if spec is None:
        raise UsageError(
            f"{label!r} is a team of your own, and a stored or pickled sweep holds no code. "
            + _RUN_AGAIN
        )
    definition = dataclasses.replace(spec.definition, swept=None)
    spec = dataclasses.replace(spec, definition=definition, setting=Point({}))
    return with_requested_engine(spec, source[label].engine)
