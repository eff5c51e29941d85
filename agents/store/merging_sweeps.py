"""Checking that sweep folders share one design and grid, so that each point can be merged."""

from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from agents.analysis.points import Point, point_text
from agents.store.folder import holds_sweep, other_experiment_error, read_locked
from agents.store.merging import incomplete_error, join_results, mismatch_error, refuse_unless_empty
from agents.store.sweeps import SweepFolder, SweepIndex, design_difference, point_folder
from dag_env.errors import list_text


class MergedGrid(NamedTuple):
    """What some sweep folders hold together.

    Attributes:
        design: What all points have in common, with the lowest first seed of the inputs.
        folders: Each point's results folders, in the order of the first input's points.
    """

    design: dict[str, Any]
    folders: dict[Point, list[Path]]

    def check_destination(self, path: Path) -> None:
        """Raise unless every point merges, into a folder that holds at most a part of the result.

        The points' results are not kept, since they may not fit in memory together.
        """
        if not holds_sweep(path):
            refuse_unless_empty(path)
        destination = SweepFolder(path, self.design)  # raises if it has another design
        if extra := _points_outside(destination.points, self.folders):
            raise other_experiment_error(path, f"no input has {extra}")
        for point, folders in self.folders.items():
            join_results(folders).check_destination(destination.point_path(point))


def join_grids(paths: Sequence[Path]) -> MergedGrid:
    """Return the design and the points that sweep folders share.

    Raises:
        UsageError: If a sweep is unfinished or in use, or two differ in their design or points.
    """
    indices = [_read_finished(path) for path in paths]
    first_seed = {"first_seed": min(index.design["first_seed"] for index in indices)}
    merged = MergedGrid(indices[0].design | first_seed, {point: [] for point in indices[0].points})
    for path, index in zip(paths, indices, strict=True):
        if change := design_difference(merged.design, index.design | first_seed):
            raise mismatch_error(paths[0], path, change)
        if extra := _points_outside(merged.folders, set(index.points)):
            raise mismatch_error(paths[0], path, f"the grid has {extra} there and not here")
        if extra := _points_outside(index.points, merged.folders):
            raise mismatch_error(paths[0], path, f"the grid has {extra} here and not there")
        for point in index.points:
            merged.folders[point].append(path / point_folder(point))
    return merged


def _read_finished(path: Path) -> SweepIndex:
    with read_locked(path):
        index = SweepIndex.read(path)
    if index.unfinished:
        raise incomplete_error(path, "its last run has not finished")
    if unchecked := sorted(index.unchecked):
        raise incomplete_error(path, f"a run of {list_text(map(repr, unchecked))} never finished")
    return index


def _points_outside(points: Iterable[Point], others: Collection[Point]) -> str:
    """Name the points that are not among `others`. The text is empty if there are none."""
    return list_text([f"({point_text(point)})" for point in points if point not in others])
