"""Checking that sweep folders share one design and grid, so that each point can be merged."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from agents import files
from agents.analysis.points import point_text
from agents.store.folder import SWEEP_FILE, other_experiment_error, read_locked
from agents.store.merging import incomplete_error, mismatch_error, refuse_unless_empty
from agents.store.sweeps import FORMAT, FORMAT_VERSION, design_difference
from dag_env.errors import list_text


class MergedGrid(NamedTuple):
    """The contents of a merged sweep's `sweep.json`.

    Attributes:
        design: What all points have in common, with the lowest first seed of the inputs.
        points: The points, in the order of the first input.
    """

    design: dict[str, Any]
    points: list[dict[str, Any]]

    def check_destination(self, path: Path) -> None:
        """Raise unless a folder is new, empty, or holds a sweep over some of these points."""
        if not (path / SWEEP_FILE).is_file():
            refuse_unless_empty(path)
            return
        stored = _read_sweep_file(path)
        if change := design_difference(stored["design"], self.design):
            raise other_experiment_error(path, change)
        if extra := _points_outside(stored["points"], self.points):
            raise other_experiment_error(path, f"no input has {extra}")


def join_grids(paths: Sequence[Path]) -> MergedGrid:
    """Return the design and the points that sweep folders share.

    Raises:
        UsageError: If a sweep is unfinished or in use, or two differ in their design or points.
    """
    sweeps = [_read_finished(path) for path in paths]
    first_seed = min(stored["design"]["first_seed"] for stored in sweeps)
    designs = [stored["design"] | {"first_seed": first_seed} for stored in sweeps]
    points = sweeps[0]["points"]
    for path, design, stored in zip(paths, designs, sweeps, strict=True):
        if change := design_difference(designs[0], design):
            raise mismatch_error(paths[0], path, change)
        if extra := _points_outside(points, stored["points"]):
            raise mismatch_error(paths[0], path, f"the grid has {extra} there and not here")
        if extra := _points_outside(stored["points"], points):
            raise mismatch_error(paths[0], path, f"the grid has {extra} here and not there")
    return MergedGrid(designs[0], points)


def _read_finished(path: Path) -> dict[str, Any]:
    with read_locked(path):
        stored = _read_sweep_file(path)
    if stored.get("unfinished"):
        raise incomplete_error(path, "its last run has not finished")
    if unchecked := stored.get("unchecked"):
        raise incomplete_error(path, f"a run of {list_text(map(repr, unchecked))} never finished")
    return stored


def _read_sweep_file(path: Path) -> dict[str, Any]:
    stored = files.read_json(path / SWEEP_FILE, FORMAT, FORMAT_VERSION)
    if not stored.get("points") or "first_seed" not in stored.get("design", ()):
        raise files.DamagedFileError(f"{path / SWEEP_FILE} is damaged, or has been edited.")
    return stored


def _points_outside(points: list[dict[str, Any]], others: list[dict[str, Any]]) -> str:
    """Name the points that are not among `others`. The text is empty if there are none."""
    return list_text([f"({point_text(point)})" for point in points if point not in others])
