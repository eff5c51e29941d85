"""Checking that sweep folders share one design and grid, so that each point can be merged."""

from collections.abc import Callable, Collection, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from agents.analysis.labels import point_name
from agents.analysis.points import Point
from agents.store.folder import holds_sweep, other_experiment_error, read_locked
from agents.store.merging import (
    MergedResults,
    incomplete_error,
    mismatch_error,
    refuse_unless_empty,
)
from agents.store.sweeps import (
    SweepFolder,
    SweepIndex,
    design_difference,
    joined_design,
    point_folder,
)
from dag_env import UsageError
from dag_env.errors import list_text


class MergedGrid(NamedTuple):
    """What some sweep folders hold together.

    Attributes:
        design: What all points have in common, with the lowest first seed of the inputs.
        folders: Each point's results folders, in the order of the first input's points.
    """

    design: dict[str, Any]
    folders: dict[Point, list[Path]]

    def check_destination(self, path: Path, join: Callable[[list[Path]], MergedResults]) -> None:
        """Raise unless every point merges, into a folder that holds at most a part of the result.

        The points' results are not kept, since they may not fit in memory together.
        """
        if not holds_sweep(path):
            refuse_unless_empty(path)
        destination = SweepFolder(path, self.design)  # raises if it has another design
        if extra := _points_outside(destination.points, self.folders):
            raise other_experiment_error(path, f"no input has {extra}")
        for point, folders in self.folders.items():
            join(folders).check_destination(destination.point_path(point))


def join_grids(paths: Sequence[Path]) -> MergedGrid:
    """Return the design and the points that sweep folders share.

    Raises:
        UsageError: If a sweep is unfinished or in use, or two differ in their design or points.
    """
    indices = [_read_finished(path) for path in paths]
    first_seed = {"first_seed": min(index.design["first_seed"] for index in indices)}
    design = indices[0].design | first_seed
    folders: dict[Point, list[Path]] = {point: [] for point in indices[0].points}
    for path, index in zip(paths, indices, strict=True):
        if change := design_difference(design, index.design | first_seed):
            raise mismatch_error(paths[0], path, change)
        if extra := _points_lacking(folders, index.points, design["keys"]):
            raise mismatch_error(paths[0], path, f"the grid has {extra} there and not here")
        if extra := _points_lacking(index.points, folders, design["keys"]):
            raise mismatch_error(paths[0], path, f"the grid has {extra} here and not there")
        design = joined_design(design, index.design | first_seed)
        for point in index.points:
            folders.setdefault(point, []).append(path / point_folder(point))
    earliest = (index for index in indices if index.design["first_seed"] == design["first_seed"])
    if late := _points_outside(folders, {point for index in earliest for point in index.points}):
        raise UsageError(
            f"There is a gap in the seeds of {late}: every point's must count up from "
            f"{design['first_seed']}. Add the missing folders."
        )
    return MergedGrid(design, folders)


def _points_lacking(points: Iterable[Point], others: Collection[Point], keys: list[str]) -> str:
    """Name the points that `others` should have too. Under `tune`, they may lack whole teams."""
    kinds = set(map(frozenset, others))
    expected = (point if frozenset(point) in kinds else point.only(keys) for point in points)
    return _points_outside(dict.fromkeys(expected), {*others, *(p.only(keys) for p in others)})


def _read_finished(path: Path) -> SweepIndex:
    with read_locked(path):
        index = SweepIndex.read(path)
    if index.unfinished:
        raise incomplete_error(path, "its last run has not finished")
    return index


def _points_outside(points: Iterable[Point], others: Collection[Point]) -> str:
    """Name the points that are not among `others`. The text is empty if there are none."""
    return list_text([f"({point_name(point)})" for point in points if point not in others])
