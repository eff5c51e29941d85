"""Running the points of a sweep in turn, and keeping its folder up to date."""

from __future__ import annotations

import abc
import collections
import dataclasses
import functools
import logging
import warnings
from pathlib import Path
from typing import Any

from agents.analysis.labels import point_name
from agents.analysis.points import Point
from agents.analysis.sweep_record import SweepRecord
from agents.engine.recording import evenly_spaced_count
from agents.experiment.cache import RunCache
from agents.experiment.context import RunContext
from agents.experiment.results import Results
from agents.experiment.run_spec import RunSpec
from agents.experiment.runner import Experiment
from agents.store.folder import check_request, locked
from agents.store.manifest import TeamEntry
from agents.store.sweeps import SweepFolder

logger = logging.getLogger("dag_bandit")


class SweepRequest(abc.ABC):
    """What a sweep is to run. Each point's `Experiment` is built when it is needed.

    The experiments are not kept, because their games may not fit in memory together.

    Attributes:
        points: The points to run, in order.
        keys: The keys that every point has.
        tuned: Under `tune`, the further keys of each team's points, by its label. Otherwise None.
        game_name: The name of the game, or None if the points name their games.
        parameters: The game's parameters that are the same at every point, as JSON data.
        fresh: Whether to compute the stored seeds again.
    """

    points: list[Point]
    keys: list[str]
    tuned: dict[str, list[str]] | None = None
    game_name: str | None
    parameters: dict[str, Any]
    fresh: bool = False

    @abc.abstractmethod
    def experiment(self, point: Point, is_outdated: bool = False) -> Experiment:
        """Build a point's experiment. If the point is outdated, it will not reuse stored seeds."""

    @abc.abstractmethod
    def with_lazy_game(self, results: Results, point: Point) -> Results:
        """Free the memory of a point's game, if that is large and can be rebuilt on demand."""

    @abc.abstractmethod
    def is_constant(self, spec: RunSpec) -> bool:
        """Say whether a team has the same definition at every point."""

    def keeps_earlier_point(self, point: Point, path: Path, context: RunContext) -> bool:
        """Say whether an earlier run's point, which is not asked for now, stays in the sweep.

        `path` is that point's results folder.
        """
        return False


class SweepRunner:
    """Runs a request. The constructor builds every point's experiment, to raise for any mistake."""

    def __init__(self, request: SweepRequest, context: RunContext) -> None:
        self._request = request
        self._context = context
        self._caches: dict[Point, RunCache] = collections.defaultdict(RunCache)  # by game
        self._constant_teams: dict[str, TeamEntry] = {}
        self._user_teams: set[str] = set()
        have_regret = set()
        for point in reversed(request.points):
            experiment = request.experiment(point)
            experiment.check(context)
            have_regret.add(experiment.has_regret)
            constant = filter(request.is_constant, experiment.specs)
            self._constant_teams |= {spec.label: experiment.entry(spec) for spec in constant}
            self._user_teams |= {spec.label for spec in experiment.specs if not spec.is_built_in}
        if len(have_regret) > 1:
            warnings.warn(
                "Regret is unknown on some of these games, so the sweep's tables and figure give "
                "the total reward on all. Each point's own results have regret where it is known.",
                stacklevel=4,
            )
        self._design = _design(request, experiment)  # that of the first point

    def run(self, path: Path | None) -> list[tuple[dict[str, Any], Results]]:
        """Compute what the folder lacks, and return the results at each point of the request."""
        if path is None:
            return self._run_points(None)
        with locked(path):
            folder = SweepFolder(path, self._design, list(self._constant_teams.values()))
            self._check_folders(folder)
            is_current = functools.partial(self._is_current, folder)
            folder.begin(self._request.points, self._user_teams, is_current, self._request.fresh)
            finished = self._run_points(folder)
            whole_sweep = SweepRecord(folder.finish(self._user_teams))
            from agents.report.writer import write_sweep_outputs  # matplotlib is slow to import

            write_sweep_outputs(whole_sweep, path, self._context.quantity, every_figure=False)
        return finished

    def _check_folders(self, folder: SweepFolder) -> None:
        """Refuse, before anything is changed, if a point's folder holds another experiment."""
        for point in self._request.points:
            path = folder.point_path(point)
            if path.exists():
                check_request(path, self._request.experiment(point).manifest())

    def _is_current(self, folder: SweepFolder, point: Point) -> bool:
        """Say whether an earlier run's point agrees with the present game and code."""
        path = folder.point_path(point)
        return self._request.keeps_earlier_point(point, path, self._context_at(point))

    def _run_points(self, folder: SweepFolder | None) -> list[tuple[dict[str, Any], Results]]:
        points = self._request.points
        finished = []
        for number, point in enumerate(points, 1):
            logger.info("Point %d of %d: %s", number, len(points), point_name(point))
            finished.append((dict(point), self._run_point(folder, point)))
        return finished

    def _run_point(self, folder: SweepFolder | None, point: Point) -> Results:
        experiment = self._request.experiment(point, bool(folder and folder.is_outdated(point)))
        path = folder.point_path(point) if folder else None
        outcome = experiment.run(path, self._context_at(point), bool(folder and folder.has_pages))
        if folder:
            folder.finish_point(point, outcome.stored)
        return self._request.with_lazy_game(outcome.requested, point)

    def _context_at(self, point: Point) -> RunContext:
        """Return the run's context, with the cache that all points on this point's game share."""
        return dataclasses.replace(self._context, cache=self._caches[point.game])


def _design(request: SweepRequest, first: Experiment) -> dict[str, Any]:
    """Return what all points have in common, as `sweep.json` stores it."""
    design = {
        "game": request.game_name,
        "parameters": request.parameters,
        "keys": request.keys,
        "rounds": first.rounds,
        "first_seed": first.seeds[0],
        "has_regret": first.has_regret,
    }
    if count := evenly_spaced_count(first.checkpoints):
        design["checkpoints"] = count
    if request.tuned:
        design["tuned"] = request.tuned
    return design
