"""`merge`: join the folders that separate jobs wrote for one experiment."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from agents.experiment.means_check import check_means
from agents.experiment.results import Results, load_results
from agents.experiment.sweeps.results import Sweep
from agents.store.folder import locked
from agents.store.manifest import TeamEntry
from agents.store.merging import MergedResults, in_numeric_order, is_sweep_input, join_results
from agents.store.merging_sweeps import join_grids
from agents.store.sweeps import SweepFolder
from dag_env import UsageError
from dag_env.errors import list_text
from dag_env.games.serialization import has_users_reward
from dag_env.inputs import user_path

logger = logging.getLogger("dag_bandit")


def merge(
    folders: Iterable[str | os.PathLike[str]], out: str | os.PathLike[str], *, trust: bool = False
) -> Results | Sweep:
    """Join folders that hold other seeds or other teams of the same experiment.

    Use it after running parts of an experiment as separate jobs, such as a Slurm array. `out`
    then holds what one run with all the seeds and teams would have written, with its CSV files
    and report, and that run resumes in it. The inputs are never changed, and may be read-only.
    Everything is checked before anything is written, and a merge can be run again after an
    interruption or with more jobs. Teams may have different numbers of seeds, with a warning.

    A `batched` team that does not draw its random numbers from `Streams` depends on its blocks of
    seeds, so it may differ from one run's.

    Args:
        folders: Results folders, or sweep folders with the same grid. Under `tune`, each may hold
            other teams, and those that share a team need its same values. The seeds may come in any
            order, and may overlap where they agree. Teams are listed as they first appear, except
            that folders whose paths differ only in numbers are taken in numeric order, so `job-2`
            comes before `job-10`.
        out: The folder to write. It must be new or empty, or hold nothing but results that the
            inputs also have, as after an earlier merge of some of them.
        trust: Whether all jobs ran the same version of your own teams and reward, with the same
            arguments. Nothing can check that, so their seeds are pooled only if you say so.

    Returns:
        The merged `Results`, or the merged `Sweep` if the folders hold sweeps.

    Raises:
        UsageError: If the folders differ in their game, horizon, grid, best joint action, or a
            team or its revision; if they pool seeds of your own code without `trust`;
            if results are mixed with sweeps; if a team's
            seeds have a gap, counting from the lowest seed of any input; if two copies of a seed
            differ; if an input is unfinished, damaged or still being written; or if `out` overlaps
            an input or holds something else.
        OSError: If a file cannot be read or written.

    Example:
        >>> import agents, pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     jobs = [pathlib.Path(folder, f"job-{n}") for n in range(2)]
        ...     for n, job in enumerate(jobs):
        ...         _ = agents.compare("climbing", "ucb", rounds=10, seeds=2, seed=2 * n, out=job)
        ...     results = agents.merge(jobs, out=pathlib.Path(folder, "all"))
        >>> list(results["ucb"].seeds)
        [0, 1, 2, 3]
    """
    if isinstance(folders, str | os.PathLike):
        folders = [folders]
    folders = list(folders)
    if not all(isinstance(folder, str | os.PathLike) for folder in folders):
        raise UsageError("merge takes the paths of folders. Give each run an out= folder first.")
    paths = in_numeric_order([user_path(folder) for folder in folders])
    if not paths:
        raise UsageError("There is no folder to merge. Name those that compare or sweep wrote.")
    destination = user_path(out)
    for path in paths:
        _refuse_overlap(path, destination)
    sweeps = [path for path in paths if is_sweep_input(path)]
    if len(sweeps) == len(paths):
        return _merge_sweeps(paths, destination, trust)
    if sweeps:
        other = next(path for path in paths if path not in sweeps)
        raise UsageError(
            f"{sweeps[0]} holds a sweep, and {other} holds the results of one comparison. Merge "
            "folders of one kind."
        )
    merged = _join(paths, trust)
    merged.check_destination(destination)
    _warn_of_inputs(merged.manifest.teams)
    return _write_results(merged, destination)


def _refuse_overlap(path: Path, out: Path) -> None:
    """Raise if writing to `out` could change an input."""
    source, target = path.resolve(), out.resolve()
    if source == target:
        problem = f"{out} is both an input and the output"
    elif target.is_relative_to(source):
        problem = f"The output {out} lies inside the input {path}"
    elif source.is_relative_to(target):
        problem = f"The input {path} lies inside the output {out}"
    else:
        return
    raise UsageError(
        f"{problem}, and a merge never changes its inputs. Choose another folder with --out (out=)."
    )


def _merge_sweeps(paths: Sequence[Path], out: Path, trust: bool) -> Sweep:
    from agents.report.writer import write_sweep_outputs  # matplotlib is slow to import

    grid = join_grids(paths)
    grid.check_destination(out, lambda folders: _join(folders, trust))
    with locked(out):
        stored = SweepFolder(out, grid.design)
        stored.begin(grid.folders)
        teams: list[TeamEntry] = []
        for point, folders in grid.folders.items():
            merged = join_results(folders, trust)
            teams += merged.manifest.teams
            results = _write_results(merged, stored.point_path(point), stored.has_pages)
            stored.finish_point(point, results)
        _warn_of_inputs(teams)
        sweep = Sweep(stored.finish(load_results), out.absolute())
        write_sweep_outputs(sweep.points, out, every_figure=False)
    return sweep


def _write_results(merged: MergedResults, out: Path, has_page: bool = True) -> Results:
    from agents.report.writer import write_outputs  # matplotlib is slow to import

    with locked(out):
        results = Results(*merged.write(out).contents())
        write_outputs(results, out, every_figure=False, has_page=has_page)
    results._warn_of_problems()
    return results


def _join(paths: Sequence[Path], trust: bool) -> MergedResults:
    """Join results folders, whose pooled seeds may show that a reward's `means` are wrong."""
    merged = join_results(paths, trust)
    game, checkpoints = merged.manifest.game, np.array(merged.manifest.checkpoints)
    if merged.best and has_users_reward(game):
        check_means(game["name"], checkpoints, merged.curves())
    return merged


def _warn_of_inputs(teams: Sequence[TeamEntry]) -> None:
    """Warn if the teams' numbers of seeds differ."""
    teams = [team for team in teams if not team.diverged]
    if len({team.seeds for team in teams}) > 1:
        counts = list_text(dict.fromkeys(f"{team.label!r} has {team.seeds}" for team in teams))
        logger.warning("The teams have different numbers of seeds: %s. Is a job missing?", counts)
