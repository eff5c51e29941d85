"""`sweep`: one comparison for each point of a grid over a built-in game's parameters."""

import contextlib
import itertools
import json
import logging
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from agents.experiment.design import DEFAULT_TEAMS, Teams
from agents.experiment.executors import Workers
from agents.experiment.results import Results
from agents.experiment.runner import Experiment
from agents.store.folder import (
    locked,
)
from agents.store.sweeps import SweepRecord, claim_sweep, point_folder, point_text, read_points
from dag_env import UsageError, load_game
from dag_env.errors import listing, whole_number

logger = logging.getLogger("dag_bandit")

MAX_POINTS = 1_000


class Sweep(SweepRecord[Results]):
    """The results at each point of a grid. Printing it gives their tables."""

    def __repr__(self) -> str:
        return "\n\n".join(f"{point_text(point)}\n{results}" for point, results in self.points)


def sweep(
    game: str,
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
    """Run `compare` at every combination of the values in `grid`.

    `parameters` are the game's other parameters, and the remaining arguments are `compare`'s. With
    `out`, each point has a results folder inside it. Every point is checked before any runs.

    >>> found = sweep("taxation", {"workers": [1, 2]}, ["random"], rounds=10, seeds=2)
    >>> [(point, len(results.game.players)) for point, results in found.points]
    [({'workers': 1}, 2), ({'workers': 2}, 3)]
    """
    fixed, points = _plain(dict(parameters or {})), _points(grid)
    if both := fixed.keys() & grid.keys():
        raise UsageError(f"{listing(both)} is both set and swept. Keep one of the two.")
    teams = teams if isinstance(teams, str | Mapping) or callable(teams) else list(teams)
    experiments = [
        Experiment(load_game(game, **fixed, **point), teams, rounds, seeds, **options)
        for point in points
    ]
    folder, pool = None if out is None else Path(out), Workers(workers, executor)
    with contextlib.nullcontext() if folder is None else locked(folder):
        if folder:
            first = experiments[0]
            design = {"game": game, "parameters": fixed, "keys": list(grid), "rounds": first.rounds}
            design |= {"first_seed": first.seeds[0], "has_regret": first.has_regret}
            claim_sweep(folder, design, points, first.manifest().teams)
        found = []
        for number, (point, experiment) in enumerate(zip(points, experiments, strict=True), 1):
            logger.info("Point %d of %d: %s", number, len(points), point_text(point))
            own = folder / point_folder(point) if folder else None
            found.append((point, experiment.run(own, pool, progress)))
        if folder:
            from agents.report.writer import write_sweep_outputs  # matplotlib is slow to import

            write_sweep_outputs(load_sweep(folder), folder, every_figure=False)
    return Sweep(found)


def load_sweep(path: str | os.PathLike[str]) -> Sweep:
    """Open a folder that `sweep` wrote. No code is executed."""
    return Sweep(read_points(Path(path), Results))


def _plain(value: Any) -> Any:
    """Return parameters as JSON would give them back, with 1.0 as 1, since they name one point."""
    try:
        text = json.dumps(value, default=lambda v: np.asarray(v).tolist())
        return json.loads(text, parse_float=lambda n: int(x) if (x := float(n)) % 1 == 0 else x)
    except (TypeError, ValueError):
        raise UsageError(f"Parameters must be numbers, text or lists, unlike {value!r}.") from None


def _points(grid: Mapping[str, Iterable[Any]]) -> list[dict[str, Any]]:
    axes, count = [], 1
    for key, values in grid.items():
        is_list = isinstance(values, Iterable) and not isinstance(values, str)
        axes.append(_plain(list(values)) if is_list else [])
        if not axes[-1] or len(set(map(json.dumps, axes[-1]))) < len(axes[-1]):
            raise UsageError(f"The sweep of {key} needs a list of values, each given once.")
        count = whole_number("The number of points", count * len(axes[-1]), most=MAX_POINTS)
    if not axes:
        raise UsageError("The grid is empty. Give one such as {'workers': [1, 2, 3]}.")
    return [dict(zip(grid, values, strict=True)) for values in itertools.product(*axes)]
