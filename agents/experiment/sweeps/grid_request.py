"""Turning the arguments of `sweep` into an `Experiment` for each point of the grid.

Which teams the keys `team.KEY` and `LABEL.KEY` apply to is decided here alone. The analysis reads
the decision back with `Point.setting`.
"""

from __future__ import annotations

import dataclasses
import itertools
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from agents.analysis.points import (
    GAME_KEY,
    TEAM_PREFIX,
    Point,
    is_team_key,
    normalized,
    point_label,
)
from agents.experiment.experiment import Experiment, RunOptions
from agents.experiment.results import Results
from agents.experiment.run_spec import RunSpec
from agents.experiment.runner import Request
from agents.experiment.sweeps import game_arguments
from agents.experiment.sweeps.game_arguments import GameSource, games_by_name
from agents.experiment.team_arguments import ParsedTeam, Teams, parse_teams
from agents.store.folder import check_request, other_experiment_error
from agents.store.sweeps import with_lazy_game
from dag_env import Game, UsageError, load_game
from dag_env.errors import limited_list, list_text, unknown_name_error
from dag_env.games import built_in_name
from dag_env.inputs import as_numpy, canonical_name, normalized_name

_MAX_TEAMS = 10_000
MAX_POINTS = 1_000


class GridRequest(Request):
    """The arguments of `sweep`."""

    def __init__(
        self,
        game: GameSource | Iterable[GameSource],
        grid: Mapping[str, Iterable[Any]],
        tune: Mapping[str, Iterable[Any]] | None,
        parameters: Mapping[str, Any],
        teams: Teams,
        options: RunOptions,
    ) -> None:
        if not hasattr(grid, "items"):  # a DataFrame has, though it is no `Mapping`
            raise UsageError(
                "The second argument of sweep is the grid, such as {'ucb.c': [0.5, 1]}, and the "
                "teams come third. To run several games without a grid, give {}."
            )
        axes = dict(grid.items())
        if GAME_KEY in axes:
            raise UsageError("Give several games as a list in the first argument, not in the grid.")
        if both := parameters.keys() & axes.keys():
            raise UsageError(f"{list_text(both)} is both set and swept. Keep one of the two.")
        if isinstance(game, str | os.PathLike | Game) or callable(game):
            self._sources = games_by_name([game])
            self.game_name = next(iter(self._sources))
        elif isinstance(game, Mapping) and not all(isinstance(v, str) for v in game.values()):
            # Only a dict such as `list_games` returns stands for the games that its keys name.
            raise UsageError("Give the games as a list. Each goes by its own name.")
        else:
            self._sources = games_by_name(limited_list("games", game, MAX_POINTS))
            self.game_name = None
            axes = {GAME_KEY: list(self._sources)} | axes
        self.parameters = normalized(dict(parameters))
        self._given_parameters = dict(parameters)
        self._options = options._replace(settings=point_label(self.parameters))
        self._built_games: dict[Point, Game] = {}
        if not isinstance(teams, str | Mapping) and not callable(teams):
            teams = limited_list("teams", teams, _MAX_TEAMS)

        tune = {} if tune is None else _checked_tune(tune, axes)
        self.keys = list(axes)
        self._grid = Grid(axes | tune, [self.keys])
        order = {point: index for index, point in enumerate(self._grid.points)}
        swept = swept_teams(self._game(self._grid.points[0]), teams, axes | tune)
        tuned = {label: [k for k in swept[label].keys.values() if k in tune] for label in swept}
        self.tuned = tuned if tune else None
        self._teams: dict[frozenset[str], list[SweptTeam]] = {}  # by the keys of their points
        for label, keys in tuned.items():
            self._teams.setdefault(frozenset([*axes, *keys]), []).append(swept[label])
        crossed = [[key for key in axes | tune if key in keys] for keys in self._teams]
        self.points = sorted(Grid(axes | tune, crossed).points, key=lambda p: order[p.only(axes)])

    def experiment(self, point: Point) -> Experiment:
        """Build a point's experiment."""
        teams, values = self._teams[frozenset(point)], self._grid.as_given(point)
        return tuned_experiment(self._game(point), teams, point, values, self._options)

    def with_lazy_game(self, results: Results, point: Point) -> Results:
        """Free the memory of a large built-in game, which can be rebuilt on demand.

        Other games are kept: a file or a function might change, and the caller holds a `Game`.
        """
        source = self._sources[self._name(point)]
        if not isinstance(source, str):
            return results
        return with_lazy_game(results, _load, source, self._game_parameters(point))

    def check_earlier_point(self, point: Point, path: Path) -> None:
        """Raise if the point's game, or a team under one of its labels, is now another."""
        if frozenset(point) not in self._teams:  # it has other teams, so only its game is checked
            point = Point({**self.points[0], **point.only(self.keys)})
        name = self._name(point)
        if name not in self._sources and built_in_name(name):
            self._sources[name] = name
        if name not in self._sources:  # this run has no other version of that game
            return
        try:
            experiment = self.experiment(point)
        except Exception as error:  # an edited function may no longer take the earlier values
            raise other_experiment_error(path, f"it can no longer be built ({error})") from error
        check_request(path, experiment.manifest())

    def _game(self, point: Point) -> Game:
        """Return a point's game.

        The user's function is called once for each setting of its own parameters. So even if it
        draws random numbers, all teams meet one game, on whatever graph and with whatever switches.
        """
        source = self._sources[self._name(point)]
        if not callable(source):
            return _load(source, self._game_parameters(point))
        given = self._given_parameters | self._grid.as_given(point.game.without(GAME_KEY))
        arguments, modifiers = game_arguments.split_parameters(source, given)
        key = point.game.without(*modifiers)
        if key not in self._built_games:
            self._built_games[key] = game_arguments.call_game_function(source, arguments)
        return load_game(self._built_games[key], **modifiers)

    def _name(self, point: Point) -> str:
        return point.get(GAME_KEY, self.game_name)

    def _game_parameters(self, point: Point) -> Point:
        """Return the fixed and the swept parameters of a point's game."""
        return Point({**self.parameters, **point.game.without(GAME_KEY)})


def _checked_tune(tune: Mapping[str, Iterable[Any]], grid: Mapping[str, Any]) -> dict[str, Any]:
    """Return `tune` as a dict, and refuse a key that is no team's or that the grid has."""
    if not hasattr(tune, "items"):
        raise UsageError("tune gives values for teams' keys, as in {'ucb.c': [0.5, 1]}.")
    for key, _ in tune.items():
        if key in grid:
            raise UsageError(f"{key} is both in the grid and tuned. Keep one of the two.")
        if not (isinstance(key, str) and is_team_key(key)):
            raise UsageError(
                f"Cannot tune {key!r}. Write a team's hyperparameter as LABEL.KEY, such as ucb.c. "
                "A game's parameter belongs in the grid (--sweep)."
            )
    return dict(tune.items())


def _load(game: Any, parameters: Point) -> Game:
    return load_game(game, **parameters)


class Grid:
    """The values of each key of a sweep, which must be distinct and at least one.

    Args:
        values: The values of every key, whether it is from the grid or from `tune`.
        crossed: Lists of keys. The values of each list are crossed with each other.

    Attributes:
        points: The combinations of each list in turn. The last key varies fastest.
    """

    def __init__(self, values: Mapping[str, Any], crossed: Sequence[Sequence[str]]) -> None:
        if not values:
            raise UsageError("The grid is empty. Give one such as {'workers': [1, 2, 3]}.")
        axes = {key: _axis(key, own) for key, own in values.items()}
        count = sum(math.prod(len(axes[key]) for key in keys) for keys in crossed)
        if count > MAX_POINTS:
            advice = "Give fewer values."
            if any(sum(map(is_team_key, keys)) > 1 for keys in crossed):
                advice += (
                    " A grid crosses every team's keys with every other's. Under --tune (tune=), "
                    "each team runs only its own settings."
                )
            raise UsageError(
                f"The number of points must be at most {MAX_POINTS:,}, not {count:,}. {advice}"
            )
        self._given = {part: value for axis in axes.values() for part, value in axis.items()}
        self.points = [
            Point({key: part[key] for key, part in zip(keys, parts, strict=True)})
            for keys in crossed
            for parts in itertools.product(*(axes[key] for key in keys))
        ]

    def as_given(self, point: Point) -> dict[str, Any]:
        """Return a point's values as the user gave them, such as 1.0 where the point has 1.

        A value from an earlier run's grid stays as it was stored.
        """
        return {key: self._given.get(point.only([key]), value) for key, value in point.items()}


def _axis(key: str, values: Any) -> dict[Point, Any]:
    """Return one key's values, each under the part of a point that stands for it."""
    listed = []
    if isinstance(values, Iterable) and not isinstance(values, str | nx.Graph):
        listed = list(map(as_numpy, limited_list(f"values of {key}", values, MAX_POINTS)))
    axis = {
        Point({key: normalized(value)}): value.item() if isinstance(value, np.generic) else value
        for value in listed
    }
    if not listed or len(axis) < len(listed):
        raise UsageError(f"The sweep of {key} needs a list of values, each given once.")
    return axis


class SweptTeam(NamedTuple):
    """A team of a sweep, with the key that sets each of its swept parameters."""

    parsed: ParsedTeam
    keys: dict[str, str]


def swept_teams(game: Game, teams: Teams, keys: Iterable[str]) -> dict[str, SweptTeam]:
    """Return a sweep's teams by their labels, each with those of the keys that apply to it."""
    parsed = parse_teams(teams, game)
    own = _assign_keys(filter(is_team_key, keys), {team.label: team for team in parsed})
    return {team.label: SweptTeam(team, own[team.label]) for team in parsed}


def tuned_experiment(
    game: Game, teams: list[SweptTeam], point: Point, values: Mapping[str, Any], options: RunOptions
) -> Experiment:
    """Return the experiment at a point, with each team's swept parameters set.

    Args:
        game: The point's game.
        teams: The teams that run at the point.
        point: The point.
        values: Its values as the user gave them, which are what the teams get.
        options: How the teams are run.
    """
    tuned: list[Any] = []
    for team, keys in teams:
        swept = {name: values[key] for name, key in keys.items()}
        tuned.append(team._replace(parameters=team.parameters | swept))
    experiment = Experiment(game, tuned, options)
    experiment.specs = [
        _with_setting(spec, point, team.keys.values())
        for spec, team in zip(experiment.specs, teams, strict=True)
    ]
    return experiment


def _with_setting(spec: RunSpec, point: Point, keys: Iterable[str]) -> RunSpec:
    """Record which keys tune a team. Its definition lists them only if it does not imply them."""
    setting = point.only(keys)
    definition = spec.definition
    if point.setting(spec.label, definition) != setting:
        definition = dataclasses.replace(definition, swept=list(setting))
    return dataclasses.replace(spec, definition=definition, setting=setting)


def _assign_keys(keys: Iterable[str], teams: Mapping[str, ParsedTeam]) -> dict[str, dict[str, str]]:
    """Return, for each team's label, the key of the grid that sets each of its swept parameters.

    Raises:
        UsageError: If a key applies to no team, could mean several, or sets a parameter that
            another key sets.
    """
    assigned: dict[str, dict[str, str]] = {label: {} for label in teams}
    for key in keys:
        target, _, name = key.rpartition(".")
        matches = _matching_labels(target, list(teams))
        if f"{target}." == TEAM_PREFIX or (key.startswith(TEAM_PREFIX) and not matches):
            name = key.removeprefix(TEAM_PREFIX)
            labels = _teams_with_parameter(name, teams)
        elif matches:
            labels = [_one_team(key, name, {label: teams[label] for label in matches})]
        else:
            raise UsageError(
                f"Cannot sweep {key}. {unknown_name_error('team label', target, teams)} "
                f"Or write {TEAM_PREFIX}{name}, for every team that has this parameter."
            )
        for label in labels:
            if name in assigned[label]:
                raise UsageError(
                    f"Both {assigned[label][name]} and {key} sweep {name} of {label!r}. Keep one, "
                    "or give each team a key with its own label."
                )
            assigned[label][name] = key
    return assigned


def _matching_labels(target: str, labels: Sequence[str]) -> list[str]:
    """Return the label that `target` is, or else those that it abbreviates.

    `ucb` abbreviates `ucb:c=2`, and `Mine` abbreviates `module:Mine`, also if the module is `mine`.
    """
    label = canonical_name(target, labels)
    if label in labels:
        return [label]
    imported = [label for label in labels if label.split(":")[1:2] == [target]]
    if imported and not any(label.startswith(f"{target}:") for label in labels):
        return imported
    prefix = normalized_name(target) + ":"
    return [label for label in labels if normalized_name(label).startswith(prefix)]


def _teams_with_parameter(name: str, teams: Mapping[str, ParsedTeam]) -> list[str]:
    """Return the labels of the teams that take a parameter and do not pin it."""
    accepting = {label: team for label, team in teams.items() if team.accepts(name)}
    if not accepting:
        raise UsageError(
            f"No team takes the parameter {name}. `dag-bandit list` shows those of "
            "the built-in teams, and a factory's are its keyword arguments."
        )
    return _unpinned(name, accepting)


def _one_team(key: str, name: str, candidates: Mapping[str, ParsedTeam]) -> str:
    """Return the label of the only candidate whose parameter `name` a key can sweep."""
    accepting = {label: team for label, team in candidates.items() if team.accepts(name)}
    if not accepting:
        label, team = next(iter(candidates.items()))
        error = unknown_name_error(f"{label} parameter", name, team.parameter_names())
        raise UsageError(f"Cannot sweep {key}. {error}")
    labels = _unpinned(name, accepting)
    if len(labels) > 1:
        raise UsageError(
            f"{key} could mean any of the teams {list_text(map(repr, labels))}. Write the whole "
            f"label, as in {labels[0]}.{name}, or {TEAM_PREFIX}{name} for all of them."
        )
    return labels[0]


def _unpinned(name: str, teams: Mapping[str, ParsedTeam]) -> list[str]:
    """Return the labels of the teams that leave a parameter free. There must be at least one."""
    labels = [label for label, team in teams.items() if not team.pins(name)]
    if not labels:
        raise UsageError(
            f"{name} is both set, for {list_text(map(repr, teams))}, and swept. Keep one of the "
            "two, or add the same team without that setting."
        )
    return labels
