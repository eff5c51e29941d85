"""`sweep`: one comparison for each point of a grid over games and parameters."""

import contextlib
import itertools
import json
import logging
import math
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from agents.experiment.design import DEFAULT_TEAMS, Teams
from agents.experiment.executors import Workers
from agents.experiment.results import Sweep, load_sweep
from agents.experiment.runner import Experiment, Known
from agents.store.folder import locked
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
    is_single = isinstance(game, str | os.PathLike | Game)
    games = _by_name([game] if isinstance(game, str | os.PathLike | Game) else list(game))
    if GAME_KEY in grid:
        raise UsageError("Give several games as a list in the first argument, not in the grid.")
    fixed = _plain(dict(parameters or {}))
    axes = {key: _values(key, values) for key, values in grid.items()}
    points = _points(axes if is_single else {GAME_KEY: list(games), **axes})
    if both := fixed.keys() & grid.keys():
        raise UsageError(f"{listing(both)} is both set and swept. Keep one of the two.")
    teams = teams if isinstance(teams, str | Mapping) or callable(teams) else list(teams)

    def recipe(point: Mapping[str, Any]) -> tuple[GameLike, str]:
        own = game_part(point)
        return games[own.pop(GAME_KEY, next(iter(games)))], json.dumps(fixed | own)

    def experiment(point: Mapping[str, Any]) -> Experiment:
        # A team gets each value as it was given. A point has 1.0 as 1, and a tuple as a list.
        tuning = {
            key.removeprefix(TEAM_PREFIX): values[_plain(values).index(point[key])]
            for key, values in axes.items()
            if key.startswith(TEAM_PREFIX)
        }
        return Experiment(_built(*recipe(point)), teams, rounds, seeds, **options, tuning=tuning)

    # Each is let go once checked: the games need not fit in memory together.
    have_regret = {experiment(point).has_regret for point in points[1:]}
    first = experiment(points[0])
    if len(have_regret | {first.has_regret}) > 1:
        warnings.warn(
            "Regret is unknown on some of these games, so the sweep's tables and figure give the "
            "total reward on all. Each point's own results have regret where it is known.",
            stacklevel=2,
        )
    design = {"game": next(iter(games)) if is_single else None, "parameters": fixed}
    design |= {"keys": list(points[0]), "rounds": first.rounds, "first_seed": first.seeds[0]}
    design["has_regret"] = first.has_regret
    untuned = [first.record(entry) for entry in first.entries if not entry.tuned]
    del first

    folder, pool = None if out is None else user_path(out), Workers(workers, executor)
    with contextlib.nullcontext() if folder is None else locked(folder):
        if folder:
            claim_sweep(folder, design, points, untuned)
        found, known = [], {json.dumps(game_part(point)): Known() for point in points}
        for number, point in enumerate(points, 1):
            logger.info("Point %d of %d: %s", number, len(points), point_text(point))
            own = folder / point_folder(point) if folder else None
            results = experiment(point).run(
                own, pool, progress, known[json.dumps(game_part(point))]
            )
            is_named = built_in_name(recipe(point)[0])  # a file might change, and a Game is held
            found.append(
                (point, lightened(results, _built, *recipe(point)) if is_named else results)
            )
        if folder:
            from agents.report.writer import write_sweep_outputs  # matplotlib is slow to import

            write_sweep_outputs(load_sweep(folder), folder, every_figure=False)
    return Sweep(found)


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
