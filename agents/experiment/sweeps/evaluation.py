"""Running a sweep's best settings again, on seeds that took no part in choosing them."""

from __future__ import annotations

import dataclasses
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from agents.analysis.points import GAME_KEY, Point, point_text
from agents.analysis.team_result import TeamDefinition
from agents.analysis.tuning import Best
from agents.engine.recording import evenly_spaced_count
from agents.experiment.experiment import Experiment, RunOptions
from agents.experiment.results import Results
from agents.experiment.run_spec import RunSpec
from agents.experiment.runner import Request
from agents.experiment.team_arguments import with_requested_engine
from agents.store.folder import other_experiment_error
from dag_env import Game, UsageError

logger = logging.getLogger("dag_bandit")

_RUN_AGAIN = (
    "Call evaluate on what agents.sweep returns: with the same out= and trust=True, it resumes."
)


class EvaluationRequest(Request):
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
        tuning_points: Sequence[tuple[dict[str, Any], Results]],
        winners: Sequence[Best],
        seeds: int,
        first_seed: int,
    ) -> None:
        self._options = RunOptions(tuning_points[0][1].rounds, seeds, first_seed)
        self._records: dict[Point, Results] = {}  # for each game, the results at one of its points
        # For each game and label, the results of a point at which the team had its chosen setting.
        self._teams: dict[Point, dict[str, Results]] = {}
        self.parameters = {}

        won = {(winner.label, Point(winner.setting), Point(winner.game)) for winner in winners}
        chosen_anywhere: dict[str, Results] = {}
        for values, results in tuning_points:
            if not results:  # every team diverged
                continue
            point = Point(values)
            game = point.game or Point({GAME_KEY: results.game.name})
            self._records.setdefault(game, results)
            chosen_here = self._teams.setdefault(game, {})
            for label in results:
                setting = point.setting(label, TeamDefinition(**results.definitions[label]))
                suits_all = not setting or (label, setting, Point({})) in won
                if suits_all:
                    chosen_anywhere.setdefault(label, results)
                if suits_all or (label, setting, point.game) in won:
                    chosen_here.setdefault(label, results)

        labels = dict.fromkeys(label for _, results in tuning_points for label in results)
        for game, own in self._teams.items():
            sources = chosen_anywhere | own  # a team added later may be missing on a game
            self._teams[game] = {label: sources[label] for label in labels if label in sources}
        self.points = [game for game in self._records if self._teams[game]]
        if not self.points:
            raise UsageError("Every setting diverged on some game. Evaluate without across_games.")
        self.keys = list(self.points[0])
        self.game_name = None if GAME_KEY in self.points[0] else tuning_points[0][1].game.name
        for winner in winners:
            place = f" at {point_text(winner.game)}" if winner.game else ""
            logger.info("Evaluating %r%s with %s.", winner.label, place, point_text(winner.setting))

    def experiment(self, point: Point) -> Experiment:
        """Build a point's experiment."""
        record = self._records[point]
        game = _playable_game(record)
        teams: dict[str, Any] = {
            label: _fixed_spec(source, label, game) for label, source in self._teams[point].items()
        }
        options = self._options._replace(
            checkpoints=evenly_spaced_count(record.checkpoints),
            rewards_only=record.quantity == "reward",
            settings=record._settings,
        )
        return Experiment(game, teams, options)

    def with_lazy_game(self, results: Results, point: Point) -> Results:
        """Share the finished sweep's game, or its function that rebuilds a large game."""
        results._keep_game(self._records[point]._game)
        return results

    def check_earlier_point(self, point: Point, path: Path) -> None:
        """Refuse it, since another evaluation may have had other winners."""
        raise other_experiment_error(path, "it is not one of this evaluation's games")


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
