"""Running the points of a sweep in turn, and keeping its folder up to date."""

from __future__ import annotations

import abc
import collections
import dataclasses
import logging
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from agents.analysis.points import game_part, point_folder, point_text
from agents.analysis.sweep_record import SweepRecord
from agents.engine.recording import evenly_spaced_count
from agents.experiment.context import RunContext
from agents.experiment.results import Results
from agents.experiment.run_spec import RunSpec
from agents.experiment.runner import Experiment
from agents.experiment.sweeps.cache import SweepCache
from agents.store.folder import check_request, locked
from agents.store.manifest import TeamEntry
from agents.store.sweeps import SweepFolder, read_points

logger = logging.getLogger("dag_bandit")

Point: TypeAlias = Mapping[str, Any]


class SweepRequest(abc.ABC):
    """What a sweep is to run. Each point's `Experiment` is built when it is needed.

    The experiments are not kept, because their games may not fit in memory together.

    Attributes:
        points: The points to run, in order.
        game_name: The name of the game, or None if the points name their games.
        parameters: The game's parameters that are the same at every point, as JSON data.
        fresh: Whether to compute the stored seeds again.
    """

    points: list[dict[str, Any]]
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

    def check_earlier_point(self, point: Point) -> Experiment | bool:
        """Decide whether an earlier run's point, which is not asked for now, stays in the sweep.

        Returns:
            The answer, or an experiment that the point's stored results must agree with.
        """
        return False


class SweepRunner:
    """Runs a request. The constructor builds every point's experiment, to raise for any mistake."""

    def __init__(self, request: SweepRequest, context: RunContext) -> None:
        self._request = request
        self._context = context
        self._caches: dict[str, SweepCache] = collections.defaultdict(SweepCache)
        self._design, self._constant_teams, self._user_teams = self._check_points()

    def run(self, folder: Path | None) -> list[tuple[dict[str, Any], Results]]:
        """Compute what the folder lacks, and return the results at each point of the request."""
        if folder is None:
            return self._run_points(None)
        with locked(folder):
            stored = SweepFolder(folder, self._design, self._constant_teams)
            self._check_folders(folder)
            stored.begin(
                self._request.points,
                self._user_teams,
                lambda point: self._is_current(folder, point),
                self._request.fresh,
            )
            finished = self._run_points(stored)
            stored.finish(self._user_teams)
            from agents.report.writer import write_sweep_outputs  # matplotlib is slow to import

            whole_sweep = SweepRecord(read_points(folder, Results))
            write_sweep_outputs(whole_sweep, folder, self._context.quantity, every_figure=False)
        return finished

    def _check_points(self) -> tuple[dict[str, Any], list[TeamEntry], list[str]]:
        """Build every point's experiment.

        Returns:
            What the points have in common, the teams that are the same at every point, and the
            labels of the teams that are the user's own code.
        """
        request = self._request
        have_regret = {self._checked(point).has_regret for point in request.points[1:]}
        first = self._checked(request.points[0])
        if len(have_regret | {first.has_regret}) > 1:
            warnings.warn(
                "Regret is unknown on some of these games, so the sweep's tables and figure give "
                "the total reward on all. Each point's own results have regret where it is known.",
                stacklevel=4,
            )
        design = {
            "game": request.game_name,
            "parameters": request.parameters,
            "keys": list(request.points[0]),
            "rounds": first.rounds,
            "first_seed": first.seeds[0],
            "has_regret": first.has_regret,
        }
        if count := evenly_spaced_count(first.checkpoints):
            design["checkpoints"] = count
        constant_teams = [first.entry(spec) for spec in first.specs if request.is_constant(spec)]
        user_teams = [spec.label for spec in first.specs if not spec.is_built_in]
        return design, constant_teams, user_teams

    def _checked(self, point: Point) -> Experiment:
        experiment = self._request.experiment(point)
        experiment.check_quantity(self._context.quantity)
        return experiment

    def _check_folders(self, folder: Path) -> None:
        """Refuse, before anything is changed, if a point's folder holds another experiment."""
        for point in self._request.points:
            path = folder / point_folder(point)
            if path.exists():
                check_request(path, self._request.experiment(point).manifest())

    def _is_current(self, folder: Path, point: Point) -> bool:
        """Say whether an earlier run's point agrees with the present game and code."""
        check = self._request.check_earlier_point(point)
        if isinstance(check, bool):
            return check
        path = folder / point_folder(point)
        return check.agrees_with(path, self._context_at(point))

    def _run_points(self, stored: SweepFolder | None) -> list[tuple[dict[str, Any], Results]]:
        request = self._request
        finished = []
        for number, point in enumerate(request.points, 1):
            logger.info("Point %d of %d: %s", number, len(request.points), point_text(point))
            folder = stored.path / point_folder(point) if stored else None
            is_outdated = stored is not None and stored.is_outdated(point)
            results = (
                request.experiment(point, is_outdated)
                .run(folder, self._context_at(point))
                .requested
            )
            if stored:
                stored.finish_point(point)
            finished.append((point, request.with_lazy_game(results, point)))
        return finished

    def _context_at(self, point: Point) -> RunContext:
        """Return the run's context, with the cache that all points on this point's game share."""
        return dataclasses.replace(self._context, cache=self._caches[repr(game_part(point))])
