"""Turning the arguments of `sweep` into an `Experiment` for each point of the grid."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable, Mapping
from typing import Any

from agents.analysis.points import GAME_KEY, Point, game_part
from agents.experiment.results import Results
from agents.experiment.run_spec import RunSpec
from agents.experiment.runner import Experiment
from agents.experiment.sweeps.game_arguments import GameSource, build_game, games_by_name
from agents.experiment.sweeps.grid import (
    MAX_POINTS,
    checked_values,
    grid_points,
    limited_list,
    normalized,
)
from agents.experiment.sweeps.runner import SweepRequest
from agents.experiment.sweeps.team_keys import tuned_experiment
from agents.experiment.team_arguments import Teams
from agents.store.sweeps import with_lazy_game
from dag_env import Game, UsageError, load_game
from dag_env.errors import list_text
from dag_env.games import built_in_name

_MAX_TEAMS = 10_000


class GridRequest(SweepRequest):
    """The arguments of `sweep`. `options` are those that every `Experiment` takes unchanged."""

    def __init__(
        self,
        game: GameSource | Iterable[GameSource],
        grid: Mapping[str, Iterable[Any]],
        parameters: Mapping[str, Any],
        teams: Teams,
        options: Mapping[str, Any],
    ) -> None:
        if not isinstance(grid, Mapping):
            raise UsageError(
                "The second argument of sweep is the grid, such as {'ucb.c': [0.5, 1]}, and the "
                "teams come third. To run several games without a grid, give {}."
            )
        if isinstance(game, Mapping):
            raise UsageError("Give the games as a list. Each goes by its own name.")
        if GAME_KEY in grid:
            raise UsageError("Give several games as a list in the first argument, not in the grid.")
        if both := parameters.keys() & grid.keys():
            raise UsageError(f"{list_text(both)} is both set and swept. Keep one of the two.")
        if isinstance(game, str | os.PathLike | Game) or callable(game):
            self._sources = games_by_name([game])
            self.game_name = next(iter(self._sources))
        else:
            self._sources = games_by_name(limited_list(MAX_POINTS, game, "games"))
            self.game_name = None
        self.parameters = normalized(dict(parameters))
        self.fresh = options["fresh"]
        self._given_parameters = dict(parameters)
        self._options = options
        self._built_games: dict[str, Game] = {}
        self._grid = {key: checked_values(key, values) for key, values in grid.items()}
        self._teams = teams
        if not isinstance(teams, str | Mapping) and not callable(teams):
            self._teams = limited_list(_MAX_TEAMS, teams, "teams")  # an iterator is read only once
        if self.game_name:
            self.points = grid_points(self._grid)
        else:
            self.points = grid_points({GAME_KEY: list(self._sources)} | self._grid)

    def experiment(self, point: Point, is_outdated: bool = False) -> Experiment:
        """Build a point's experiment. If the point is outdated, it will not reuse stored seeds."""
        options = dict(self._options)
        if is_outdated:
            options.update(fresh=True, trust=False)
        return tuned_experiment(
            self._game(point), self._teams, Point(point), self._as_given(point), options
        )

    def with_lazy_game(self, results: Results, point: Point) -> Results:
        """Free the memory of a large built-in game, which can be rebuilt on demand.

        Other games are kept: a file or a function might change, and the caller holds a `Game`.
        """
        name = built_in_name(self._source(point))
        if name is None:
            return results
        return with_lazy_game(results, _build_built_in, name, self._parameters_text(point))

    def is_constant(self, spec: RunSpec) -> bool:
        """Say whether a team has no swept parameter."""
        return not spec.setting

    def check_earlier_point(self, point: Point) -> Experiment | bool:
        """Return the experiment to check an earlier point with, or else whether the point stays."""
        name = point.get(GAME_KEY, self.game_name)
        if name not in self._sources and built_in_name(name):
            self._sources[name] = name
        if name not in self._sources:  # the game is not available, so nothing can be replayed
            if self.fresh:
                return False
            teams = self.experiment(self.points[0]).specs
            return self._options["trust"] or all(spec.is_built_in for spec in teams)
        try:
            self._game(point)
        except Exception as error:  # an edited function may no longer take the earlier values
            raise UsageError(f"Its game can no longer be built: {error}") from error
        experiment = self.experiment(point)
        if self.fresh and not experiment.is_built_in:
            return False
        return experiment

    def _game(self, point: Point) -> Game:
        """Return a point's game.

        The user's function is called once for each of its settings, so that all the teams meet the
        same game even if the function draws random numbers.
        """
        source = self._source(point)
        if not callable(source):
            return load_game(source, **json.loads(self._parameters_text(point)))
        key = json.dumps(game_part(point))
        if key not in self._built_games:
            parameters = self._given_parameters | game_part(self._as_given(point))
            self._built_games[key] = build_game(source, parameters)
        return self._built_games[key]

    def _source(self, point: Point) -> GameSource:
        return self._sources[point.get(GAME_KEY, self.game_name)]

    def _parameters_text(self, point: Point) -> str:
        """Return the parameters of a point's game, as JSON text so that they are hashable."""
        swept = {key: value for key, value in game_part(point).items() if key != GAME_KEY}
        return json.dumps(self.parameters | swept)

    def _as_given(self, point: Point) -> dict[str, Any]:
        """Return a point's values as the user gave them, such as 1.0 where the point has 1.

        A value from an earlier run's grid stays as it was stored.
        """
        given = {}
        for key, values in self._grid.items():
            matches = (value for value in values if normalized(value) == point[key])
            given[key] = next(matches, point[key])
        return given


def _build_built_in(name: str, parameters: str) -> Game:
    return load_game(name, **json.loads(parameters))
