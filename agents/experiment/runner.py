"""`Runner`: computes what a folder lacks of some experiments, and saves each block as it ends."""

from __future__ import annotations

import abc
import collections
import contextlib
import dataclasses
import logging
import warnings
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from agents.analysis.measures import measure_named
from agents.analysis.points import Point, point_name
from agents.analysis.team_result import TeamDefinition
from agents.engine.recording import Curves, evenly_spaced_count
from agents.engine.team_learner import DivergenceError
from agents.experiment.experiment import (
    Experiment,
    check_curves_fit,
    late_switches,
    warn_of_resources,
)
from agents.experiment.means_check import WrongMeansError, check_means
from agents.experiment.results import Results, load_results
from agents.experiment.run_spec import RunSpec, is_from_play
from agents.experiment.workers.executors import LostWorkerError, Workers
from agents.experiment.workers.progress import Progress
from agents.store.folder import ResultsFolder, Shard, assemble_run, check_request, locked
from agents.store.replacement import Replacement
from agents.store.sweeps import SweepFolder
from dag_env import Game, UsageError
from dag_env.compute.jit import Ints
from dag_env.rewards.base import BEST_TOTAL, Hindsight
from dag_env.rewards.function import FunctionReward
from dag_env.user_code.seeding import seeded

logger = logging.getLogger("dag_bandit")

_EARLIER_POINTS = (
    "%s also holds earlier points (%d), which its report and load_sweep include. These results and "
    "their best settings do not. To include them, give their values too."
)

Points: TypeAlias = list[tuple[dict[str, Any], Results]]


class Request(abc.ABC):
    """What a sweep is to run. Each point's `Experiment` is built when it is needed.

    The experiments are not kept, because their games may not fit in memory together.

    Attributes:
        points: The points to run, in order.
        keys: The keys that every point has.
        tuned: Under `tune`, the further keys of each team's points, by its label. Otherwise None.
        game_name: The name of the game, or None if the points name their games.
        parameters: The game's parameters that are the same at every point, as JSON data.
    """

    points: list[Point]
    keys: list[str]
    tuned: dict[str, list[str]] | None = None
    game_name: str | None
    parameters: dict[str, Any]

    def design(self) -> dict[str, Any]:
        """Return what all points have in common, as `sweep.json` stores it."""
        first = self.experiment(self.points[0])
        design = {
            "game": self.game_name,
            "parameters": self.parameters,
            "keys": self.keys,
            "rounds": first.rounds,
            "first_seed": first.seeds[0],
            "has_regret": first.has_regret,
        }
        optional = {"checkpoints": evenly_spaced_count(first.checkpoints), "tuned": self.tuned}
        return design | {key: value for key, value in optional.items() if value}

    @abc.abstractmethod
    def experiment(self, point: Point) -> Experiment:
        """Build a point's experiment."""

    @abc.abstractmethod
    def with_lazy_game(self, results: Results, point: Point) -> Results:
        """Free the memory of a point's game, if that is large and can be rebuilt on demand."""

    @abc.abstractmethod
    def check_earlier_point(self, point: Point, path: Path) -> None:
        """Raise `UsageError` if an earlier run's point, in `path`, does not fit this sweep."""


@dataclasses.dataclass
class _Known:
    """What a run has found on one game. Teams are known by their labels and settings."""

    best: Hindsight | None = None
    shards: dict[tuple[str, Point], list[Shard]] = dataclasses.field(default_factory=dict)
    diverged: dict[tuple[str, Point], DivergenceError] = dataclasses.field(default_factory=dict)


class Runner:
    """Runs one call of `compare`, `sweep` or `evaluate`, which describe the arguments.

    It checks every experiment, finds the stored seeds that may not be reused, and then runs the
    experiments in turn. No team runs twice on one game with the same setting.
    """

    def __init__(
        self,
        workers: Workers,
        progress: bool | None,
        trust: bool = False,
        fresh: bool = False,
        quantity: str | None = None,
    ) -> None:
        if trust and fresh:
            raise UsageError("--trust reuses stored seeds, and --fresh recomputes them. Give one.")
        self._workers, self._progress = workers, Progress(progress)
        self._trust, self._fresh, self._quantity = trust, fresh, quantity
        self._teams: dict[str, TeamDefinition] = {}
        self._has_users_reward = False
        self._known: dict[Point, _Known] = collections.defaultdict(_Known)  # by game
        self._replacement = Replacement({}, False, trust, fresh)
        self._saved_seeds = 0

    def compare(self, experiment: Experiment, out: Path | None) -> Results:
        """Run one experiment, whose results folder is `out`. A team that diverges is an error."""
        self._check([experiment])
        with self._running(out):
            if out:
                check_request(out, experiment.manifest(), self._trust)
                self._find_outdated([out], [out])
            return self._run(experiment, _Known(), out, True, stops_at_divergence=True)[0]

    def sweep(self, request: Request, out: Path | None) -> Points:
        """Run the points of a request, each with a results folder inside `out`."""
        self._check(map(request.experiment, request.points))
        with self._running(out):
            folder = SweepFolder(out, request.design()) if out else None
            if folder:
                paths = {point: folder.point_path(point) for point in request.points}
                for point, path in paths.items():
                    if path.exists():
                        check_request(path, request.experiment(point).manifest(), self._trust)
                for point in set(folder.points).difference(paths):
                    request.check_earlier_point(point, folder.point_path(point))
                self._find_outdated(folder.results_folders(), list(paths.values()))
                folder.begin(request.points)
            finished = []
            for number, point in enumerate(request.points, 1):
                logger.info("Point %d of %d: %s", number, len(request.points), point_name(point))
                experiment, known = request.experiment(point), self._known[point.game]
                own, has_page = (paths[point], folder.has_pages) if folder else (None, False)
                with _locked(own):
                    results, stored = self._run(experiment, known, own, has_page)
                if folder:
                    folder.finish_point(point, stored)
                finished.append((dict(point), request.with_lazy_game(results, point)))
            if folder:
                from agents.report.writer import write_sweep_outputs  # matplotlib is slow to import

                self._replacement.carry_out()
                whole_sweep = folder.finish(load_results)
                write_sweep_outputs(whole_sweep, folder.path, self._quantity, every_figure=False)
                if len(whole_sweep) > len(finished):
                    logger.warning(_EARLIER_POINTS, out, len(whole_sweep) - len(finished))
        return finished

    def _check(self, experiments: Iterable[Experiment]) -> None:
        """Raise for any mistake in the experiments, before anything has run or changed."""
        missed, lacks = [], []
        for experiment in experiments:
            game, specs = experiment.game, experiment.specs
            if self._quantity is not None:
                lacks.append(measure_named(self._quantity).lack(game, experiment.has_regret))
            missed.append(late_switches(game, experiment.rounds))
            for spec in specs:
                spec.take_snapshot()
            check_curves_fit(specs, experiment.seeds)
            self._teams |= {spec.label: spec.definition for spec in specs}
            self._has_users_reward |= not game.reward.is_built_in
        if lacks and all(lacks):
            raise UsageError(lacks[0])
        if message := next(filter(None, missed), None):
            warnings.warn(message, stacklevel=4)

    def _find_outdated(self, folders: Sequence[Path], asked: Sequence[Path]) -> None:
        self._replacement = Replacement(
            self._teams, self._has_users_reward, self._trust, self._fresh
        )
        self._replacement.examine(folders, asked)

    @contextlib.contextmanager
    def _running(self, out: Path | None) -> Iterator[None]:
        """Hold the workers and the folder's lock. If the run is cut short, say what was saved."""
        with self._workers, self._progress.shown(), _locked(out):
            try:
                yield
            except (KeyboardInterrupt, OSError, LostWorkerError) as error:
                error.add_note(self._what_was_saved(out))
                raise

    def _what_was_saved(self, out: Path | None) -> str:
        if out is None:
            return "Nothing was saved, since no folder was given (out=)."
        if not self._saved_seeds:
            return "No block of seeds had finished, so this run saved nothing."
        has_users_code = self._has_users_reward or not all(t.revision for t in self._teams.values())
        changes = ["with --trust (trust=True)"] if has_users_code and not self._trust else []
        changes += ["without --fresh (fresh=True)"] if self._fresh else []
        command = f"the same command {' and '.join(changes)}".strip()
        return f"New seeds saved in {out}: {self._saved_seeds:,}. To resume, run {command}."

    def _run(
        self,
        experiment: Experiment,
        known: _Known,
        out: Path | None,
        has_page: bool,
        stops_at_divergence: bool = False,
    ) -> tuple[Results, Results]:
        """Return the results that were asked for, and all that the folder `out` then holds.

        Without `has_page`, the folder gets its tables and report only if it had some before.
        """
        run = _Run(experiment, known, self._replacement, out, stops_at_divergence)
        try:
            results = run.finish(self._workers, self._progress)
        except Exception as error:
            run.after_error(error)
            raise
        finally:
            self._saved_seeds += run.saved_seeds
        if not (out and run.folder):
            return results, results
        from agents.report.writer import write_outputs  # matplotlib is slow to import

        stored = Results(*run.folder.contents())
        write_outputs(stored, out, self._quantity, every_figure=False, has_page=has_page)
        if sum(len(team.seeds) for team in stored.values()) > len(results) * len(experiment.seeds):
            logger.info("%s also holds earlier teams or seeds, which its files show.", out)
        return results, stored


class _Run:
    """One experiment while it runs.

    Attributes:
        folder: Its results folder. It is None without one, and until an outdated reward's results
            have been set aside.
        saved_seeds: How many seeds, summed over the teams, it has saved there.
    """

    def __init__(
        self,
        experiment: Experiment,
        known: _Known,
        replacement: Replacement,
        out: Path | None,
        stops_at_divergence: bool,
    ) -> None:
        self._experiment, self._known, self._replacement = experiment, known, replacement
        self._out, self._stops_at_divergence = out, stops_at_divergence
        self._shards: dict[RunSpec, list[Shard]] = {spec: [] for spec in experiment.specs}
        self._diverged: dict[RunSpec, DivergenceError] = {}
        self.folder: ResultsFolder | None = None
        self.saved_seeds = 0

    def finish(self, workers: Workers, progress: Progress) -> Results:
        """Gather the stored and the known seeds, compute the others, and return the results."""
        experiment, known = self._experiment, self._known
        self._open_folder()
        for spec, shards in self._shards.items():
            if self.folder and spec.label not in self._replacement.labels(self._out):
                shards += self.folder.shards[spec.label]
        requested = len(experiment.specs) * len(experiment.seeds)
        if stored := requested - sum(len(self._missing(spec)) for spec in experiment.specs):
            logger.info("Resuming: %d of %d runs are already finished.", stored, requested)
        for spec in experiment.specs:
            if error := known.diverged.get((spec.label, spec.setting)):
                self._save(spec, (), error)
            for shard in known.shards.get((spec.label, spec.setting), ()):
                if not set(shard.seeds).isdisjoint(self._missing(spec)):
                    self._save(spec, *shard)

        blocks = {
            spec: spec.split_seeds(self._missing(spec), workers.count) for spec in self._shards
        }
        warn_of_resources(blocks, workers.count, workers.is_local)
        workers.play(blocks, progress, self._save, lambda: self._find_best(progress))
        for spec, shards in self._shards.items():
            known.shards[spec.label, spec.setting] = shards
        return self._results()

    def after_error(self, error: Exception) -> None:
        """Leave the folder without a wrong regret, and ready for the corrected command."""
        if self.folder and isinstance(error, WrongMeansError):
            self.folder.remove_best()
        is_mistake = isinstance(error, UsageError) or is_from_play(error)
        if self.folder and is_mistake and not isinstance(error, LostWorkerError):
            self.folder.remove_unstarted_teams()

    def _open_folder(self) -> None:
        """Enter the teams in the folder, but leave those as they are that wait to be replaced."""
        if self._out and not self._replacement.has_outdated_reward(self._out):
            wanted, waiting = self._experiment.manifest(), self._replacement.labels(self._out)
            wanted.teams = [team for team in wanted.teams if team.label not in waiting]
            self.folder = ResultsFolder.claim(self._out, wanted)
            self._save_best()

    def _missing(self, spec: RunSpec) -> list[int]:
        if spec in self._diverged:
            return []
        held = (shard.seeds for shard in self._shards[spec])
        return sorted(set(self._experiment.seeds).difference(*held))

    def _find_best(self, progress: Progress) -> None:
        experiment, known = self._experiment, self._known
        if experiment.has_best:
            known.best = known.best or (self.folder.best if self.folder else None)
            known.best = known.best or find_best(experiment.game, experiment.checkpoints, progress)
            self._save_best()

    def _save_best(self) -> None:
        if self.folder and self._known.best and not self.folder.best:
            self.folder.save_best(self._known.best)

    def _save(self, spec: RunSpec, seeds: Sequence[int], outcome: Curves | DivergenceError) -> None:
        if isinstance(outcome, DivergenceError) and self._stops_at_divergence:
            raise outcome
        if isinstance(outcome, Curves):
            self._check_means({spec.label: outcome})
        if self._replacement.awaits(spec.label, not spec.game.reward.is_built_in):
            self._replacement.carry_out()
            self._open_folder()
        if isinstance(outcome, DivergenceError):
            logger.warning("%s The sweep goes on without this setting.", outcome)
            self._diverged[spec] = self._known.diverged[spec.label, spec.setting] = outcome
            if self.folder:
                self.folder.mark_diverged(spec.label, str(outcome))
            return
        self._shards[spec].append(Shard(seeds, outcome))
        if self.folder:
            self.folder.save_shard(spec.label, Shard(seeds, outcome))
            self.saved_seeds += len(seeds)

    def _check_means(self, curves: dict[str, Curves]) -> None:
        experiment = self._experiment
        if experiment.has_regret and isinstance(experiment.game.reward, FunctionReward):
            check_means(experiment.game.name, experiment.checkpoints, curves)

    def _results(self) -> Results:
        experiment = self._experiment
        runs = [
            assemble_run(experiment.entry(spec), shards, experiment.seeds)
            for spec, shards in self._shards.items()
            if spec not in self._diverged
        ]
        if not experiment.has_regret:
            for run in runs:
                run.curves.readings.pop(BEST_TOTAL, None)
        self._check_means({run.label: run.curves for run in runs})
        diverged = {s.label: (s.definition.to_json(), str(e)) for s, e in self._diverged.items()}
        best = self._known.best if experiment.has_best else None
        game, checkpoints = experiment.game, experiment.checkpoints
        results = Results(game, checkpoints, best, runs, diverged, experiment.settings)
        results._keep_specs(experiment.specs)
        results._warn_of_problems()
        return results


def _locked(folder: Path | None) -> contextlib.AbstractContextManager[None]:
    return locked(folder) if folder else contextlib.nullcontext()


def find_best(game: Game, horizons: Ints, progress: Progress) -> Hindsight:
    """Find the best joint action at each horizon. A `means` function is asked in a copy."""
    with progress.task("Finding the best joint action", 1) as task:
        if game.reward.is_built_in:
            return game.reward.hindsight(horizons, task.reach)
        with seeded([0]):
            return game.reward.isolated().unmetered().hindsight(horizons, task.reach)
