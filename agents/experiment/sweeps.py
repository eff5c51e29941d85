"""`sweep`: one comparison for each point of a grid over games and parameters."""

import collections
import contextlib
import functools
import itertools
import json
import logging
import math
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from agents.experiment.design import DEFAULT_TEAMS, Teams
from agents.experiment.executors import Workers
from agents.experiment.results import Results, Sweep, load_sweep
from agents.experiment.runner import Experiment, Known
from agents.store.folder import locked
from agents.store.manifest import TeamRecord
from agents.store.sweeps import (
    GAME_KEY,
    TEAM_PREFIX,
    claim_sweep,
    game_part,
    lightened,
    point_folder,
    point_text,
)
from dag_env import Game, UsageError, load_game
from dag_env.errors import listing, whole_number
from dag_env.games import GameLike, built_in_name
from dag_env.inputs import plain_array, user_path

logger = logging.getLogger("dag_bandit")

MAX_POINTS = 1_000


def sweep(
    game: GameLike | Iterable[GameLike],
    grid: Mapping[str, Iterable[Any]],
    teams: Teams = DEFAULT_TEAMS,
    rounds: int = 1_000_000,
    seeds: int = 100,
    *,
    parameters: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> Sweep:
    """Run `compare` at every combination of the values in `grid`, on one game or on several.

    A key of the grid is a built-in game's parameter, or `"team.NAME"` for the parameter of every
    team that has it. Other teams run once on each game. With several games the grid may be empty,
    and `"game"` is the first key of each point.

    `parameters` are the game's other parameters, and the remaining arguments are `compare`'s. With
    `out`, each point has a results folder inside it. Every point is checked before any runs.

    >>> found = sweep("taxation", {"workers": [1, 2], "team.c": [0.5]}, ["ucb"], rounds=10, seeds=2)
    >>> [(point, len(results.game.players)) for point, results in found.points]
    [({'workers': 1, 'team.c': 0.5}, 2), ({'workers': 2, 'team.c': 0.5}, 3)]
    """
    request = _Request(game, grid, parameters or {}, teams, (rounds, seeds), options)
    points, (design, untuned) = request.points, request.checked()
    folder, pool = None if out is None else user_path(out), Workers(workers, executor)
    with contextlib.nullcontext() if folder is None else locked(folder):
        if folder:
            is_current = functools.partial(request.is_current, folder, pool, progress)
            claim_sweep(folder, design, points, untuned, is_current)
        found, known = [], collections.defaultdict[str, Known](Known)
        for number, point in enumerate(points, 1):
            logger.info("Point %d of %d: %s", number, len(points), point_text(point))
            own, shared = folder and folder / point_folder(point), known[repr(game_part(point))]
            results = request.experiment(point).run(own, pool, progress, shared)
            found.append((point, request.lightened(results, point)))
        if folder:
            from agents.report.writer import write_sweep_outputs  # matplotlib is slow to import

            write_sweep_outputs(load_sweep(folder), folder, every_figure=False)
    return Sweep(found)


class _Request:
    """Builds each point's experiment when it is needed: their games may not fit in memory."""

    def __init__(
        self,
        game: GameLike | Iterable[GameLike],
        grid: Mapping[str, Iterable[Any]],
        parameters: Mapping[str, Any],
        teams: Teams,
        size: tuple[int, int],
        options: Mapping[str, Any],
    ) -> None:
        if GAME_KEY in grid:
            raise UsageError("Give several games as a list in the first argument, not in the grid.")
        if both := parameters.keys() & grid.keys():
            raise UsageError(f"{listing(both)} is both set and swept. Keep one of the two.")
        if isinstance(game, str | os.PathLike | Game):
            self._games = _by_name([game])
            self._only: str | None = next(iter(self._games))
        else:
            self._games, self._only = _by_name(list(game)), None
        self._fixed, self._size, self._options = _plain(dict(parameters)), size, options
        self._axes = {key: _values(key, values) for key, values in grid.items()}
        self._teams = teams if isinstance(teams, str | Mapping) or callable(teams) else list(teams)
        self.points = _points(({} if self._only else {GAME_KEY: list(self._games)}) | self._axes)

    def checked(self) -> tuple[dict[str, Any], list[TeamRecord]]:
        """Check every point. Return what they have in common, and the teams that are not tuned."""
        have_regret = {self.experiment(point).has_regret for point in self.points[1:]}
        first = self.experiment(self.points[0])
        if len(have_regret | {first.has_regret}) > 1:
            warnings.warn(
                "Regret is unknown on some of these games, so the sweep's tables and figure give "
                "the total reward on all. Each point's own results have regret where it is known.",
                stacklevel=3,
            )
        design = {"game": self._only, "parameters": self._fixed, "keys": list(self.points[0])}
        design |= {"rounds": first.rounds, "first_seed": first.seeds[0]}
        design["has_regret"] = first.has_regret
        return design, [first.record(entry) for entry in first.entries if not entry.tuned]

    def experiment(self, point: Mapping[str, Any]) -> Experiment:
        """A team gets each value as it was given, though a point has 1.0 as 1."""
        tuning = {
            key.removeprefix(TEAM_PREFIX): next(
                (v for v in own if _plain(v) == point[key]), point[key]
            )
            for key, own in self._axes.items()
            if key.startswith(TEAM_PREFIX)
        }
        game = _built(*self._recipe(point))
        return Experiment(game, self._teams, *self._size, **self._options, tuning=tuning)

    def is_current(
        self, folder: Path, pool: Workers, shown: bool | None, point: Mapping[str, Any]
    ) -> bool:
        """Say whether an earlier point, which is not asked for now, may stand beside the others."""
        name = point.get(GAME_KEY, self._only)
        if name not in self._games and built_in_name(name):
            self._games[name] = name
        if name not in self._games:  # so nothing can be replayed on it
            teams = self.experiment(self.points[0]).entries
            return bool(self._options.get("trust")) or all(entry.is_built_in for entry in teams)
        return self.experiment(point).agrees_with(folder / point_folder(point), pool, shown)

    def lightened(self, results: Results, point: Mapping[str, Any]) -> Results:
        """Let go of a large built-in game. A file might change, and a `Game` is held anyway."""
        recipe = self._recipe(point)
        return lightened(results, _built, *recipe) if built_in_name(recipe[0]) else results

    def _recipe(self, point: Mapping[str, Any]) -> tuple[GameLike, str]:
        own = game_part(point)
        return self._games[own.pop(GAME_KEY, self._only)], json.dumps(self._fixed | own)


def _built(game: GameLike, parameters: str) -> Game:
    return load_game(game, **json.loads(parameters))


def _by_name(games: Sequence[GameLike]) -> dict[str, GameLike]:
    names = [built_in_name(game) or load_game(game).name for game in games]
    if not names or len(set(names)) < len(names):
        raise UsageError(
            f"A sweep needs games whose names differ, unlike {names}. Name each one: "
            "Game(..., name=...). To vary a built-in game, put its parameter in the grid."
        )
    return dict(zip(names, games, strict=True))


def _plain(value: Any) -> Any:
    """Return parameters as JSON would give them back, with 1.0 as 1, since they name one point."""
    try:
        text = json.dumps(value, default=_listed)
        return json.loads(text, parse_float=lambda n: int(x) if (x := float(n)) % 1 == 0 else x)
    except (TypeError, ValueError):
        raise UsageError(f"Parameters must be numbers, text or lists, unlike {value!r}.") from None


def _listed(value: Any) -> Any:
    array = np.asarray(plain_array(value))
    if array.dtype == object and not array.ndim:
        raise TypeError
    return array.tolist()


def _values(key: str, values: Any) -> list[Any]:
    is_list = isinstance(values, Iterable) and not isinstance(values, str)
    listed = [plain_array(value) for value in values] if is_list else []
    if not listed or len(set(map(json.dumps, _plain(listed)))) < len(listed):
        raise UsageError(f"The sweep of {key} needs a list of values, each given once.")
    return [value.item() if isinstance(value, np.generic) else value for value in listed]


def _points(grid: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    if not grid:
        raise UsageError("The grid is empty. Give one such as {'workers': [1, 2, 3]}.")
    whole_number("The number of points", math.prod(map(len, grid.values())), most=MAX_POINTS)
    axes = map(_plain, grid.values())
    return [dict(zip(grid, values, strict=True)) for values in itertools.product(*axes)]
