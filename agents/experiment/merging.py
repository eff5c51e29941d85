"""`merge`: join the folders that separate jobs wrote for one experiment."""

from __future__ import annotations

import collections
import logging
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from agents.experiment.means_check import check_means
from agents.experiment.results import Results, load_results
from agents.experiment.sweeps.results import Sweep, stored_sweep
from agents.store.folder import SWEEP_FILE, holds_sweep, locked
from agents.store.manifest import FILE_NAME
from agents.store.merging import join_grids, join_results
from agents.store.outputs import Outputs
from agents.store.sweeps import SweepFolder
from dag_env import UsageError
from dag_env.errors import list_text
from dag_env.games.serialization import has_users_reward
from dag_env.inputs import user_path
from dag_env.rewards.base import BEST_TOTAL

logger = logging.getLogger("dag_bandit")


def merge(
    folders: Iterable[str | os.PathLike[str]], out: str | os.PathLike[str], *, trust: bool = False
) -> Results | Sweep:
    """Join folders that hold other seeds or other teams of the same experiment.

    Use it after running parts of an experiment as separate jobs, such as a Slurm array. `out`
    then holds what one run with all the seeds and teams would have written, with its CSV files
    and report, and that run resumes in it. The inputs are never changed, and may be read-only.
    If their reports rank by one chosen quantity, so does the merged one.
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
    paths = _in_numeric_order([user_path(folder) for folder in folders])
    if not paths:
        raise UsageError("There is no folder to merge. Name those that compare or sweep wrote.")
    destination = user_path(out)
    for path in paths:
        _refuse_overlap(path, destination)
    sweeps = [path for path in paths if _is_sweep(path)]
    if 0 < len(sweeps) < len(paths):
        other = next(path for path in paths if path not in sweeps)
        raise UsageError(
            f"{sweeps[0]} holds a sweep, and {other} holds the results of one comparison. Merge "
            "folders of one kind."
        )
    ranked_by = {measure.name for path in paths if (measure := Outputs(path).measure)}
    quantity = ranked_by.pop() if len(ranked_by) == 1 else None
    if sweeps:
        return _merge_sweeps(paths, destination, trust, quantity)
    _check({destination: paths}, trust)
    return _write_results(paths, destination, trust, quantity)


def _in_numeric_order(paths: Sequence[Path]) -> list[Path]:
    """Sort the paths that differ only in their numbers, and leave the others where they are.

    >>> [path.name for path in _in_numeric_order([Path("ucb"), Path("job-10"), Path("job-2")])]
    ['ucb', 'job-2', 'job-10']
    """
    patterns = {path: re.sub(r"\d+", "0", str(path)) for path in paths}
    groups = collections.defaultdict(list)
    for path in sorted(paths, key=lambda path: list(map(int, re.findall(r"\d+", str(path))))):
        groups[patterns[path]].append(path)
    return [groups[patterns[path]].pop(0) for path in paths]


def _is_sweep(path: Path) -> bool:
    """Say whether an input holds a sweep or one comparison, and raise if it holds neither."""
    if not path.is_dir():
        raise UsageError(f"{path} is not a folder. Name folders that compare or sweep wrote.")
    if not (holds_sweep(path) or (path / FILE_NAME).is_file()):
        raise UsageError(
            f"{path} has no {FILE_NAME} or {SWEEP_FILE}. Name folders that compare or sweep wrote, "
            "and run a failed job again."
        )
    return holds_sweep(path)


def _refuse_overlap(path: Path, out: Path) -> None:
    """Raise if writing to `out` could change an input."""
    source, target = path.resolve(), out.resolve()
    if target.is_relative_to(source) or source.is_relative_to(target):
        raise UsageError(
            f"The output {out} overlaps the input {path}, and a merge never changes its inputs. "
            "Choose another folder with --out (out=)."
        )


def _check(inputs: Mapping[Path, Sequence[Path]], trust: bool) -> None:
    """Raise unless the results folders under each destination can be merged into it.

    What is joined is not kept, since all of a sweep's points may not fit in memory together.
    """
    counts = {}
    for destination, paths in inputs.items():
        merged = join_results(paths, trust)
        merged.check_destination(destination)
        game, checkpoints = merged.manifest.game, np.array(merged.manifest.checkpoints)
        curves = {label: shard.curves for label, shard in merged.shards.items()}
        has_regret = merged.best or any(BEST_TOTAL in own.readings for own in curves.values())
        if has_regret and has_users_reward(game):  # pooled seeds may show the means to be wrong
            check_means(game["name"], checkpoints, curves)
        for label, shard in merged.shards.items():
            counts[f"{label!r} has {len(shard.seeds)}"] = len(shard.seeds)
    if len(set(counts.values())) > 1:
        message = "The teams have different numbers of seeds: %s. Is a job missing?"
        logger.warning(message, list_text(counts))


def _merge_sweeps(paths: Sequence[Path], out: Path, trust: bool, quantity: str | None) -> Sweep:
    from agents.report.writer import write_sweep_outputs  # matplotlib is slow to import

    design, inputs = join_grids(paths, out)
    stored = SweepFolder(out, design)
    _check({stored.point_path(point): own for point, own in inputs.items()}, trust)
    with locked(out):
        stored = SweepFolder(out, design)  # as it is now that no other run can change it
        stored.begin(inputs)
        for point, own in inputs.items():
            path = stored.point_path(point)
            results = _write_results(own, path, trust, quantity, stored.has_pages)
            stored.finish_point(point, results)
        points = stored.finish(load_results)
        write_sweep_outputs(points, out, quantity, every_figure=False)
    return stored_sweep(points, out)


def _write_results(
    paths: Sequence[Path], out: Path, trust: bool, quantity: str | None, has_page: bool = True
) -> Results:
    from agents.report.writer import write_outputs  # matplotlib is slow to import

    with locked(out):
        results = Results(*join_results(paths, trust).write(out).contents())
        write_outputs(results, out, quantity, every_figure=False, has_page=has_page)
    results._warn_of_problems()
    return results
