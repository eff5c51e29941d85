"""The folder that stores a sweep: `sweep.json`, and an ordinary results folder for each point."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import logging
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from agents import files, migration
from agents.analysis.points import Point, point_name
from agents.store.folder import (
    SWEEP_FILE,
    holds_sweep,
    other_experiment_error,
    refuse_other_results,
)
from agents.store.manifest import FILE_NAME, Manifest, first_difference
from dag_env import Game, UsageError
from dag_env.errors import list_text
from dag_env.rewards.base import CompiledReward

if TYPE_CHECKING:
    from agents.experiment.results import Results

logger = logging.getLogger("dag_bandit")

FORMAT = "dag-bandit sweep"
FORMAT_VERSION = 2
_MAX_POINTS_WITH_PAGES = 24
_LARGE_GAME = 100_000  # a game with more numbers in its reward tables is not kept in memory


@dataclasses.dataclass
class SweepIndex:
    """The contents of `sweep.json`.

    Attributes:
        design: What all points have in common, such as the game and the horizon.
        points: The points, each with its mappings in the order that names its folder.
        unfinished: Whether a run has begun and not ended. Such a sweep never loads.
    """

    design: dict[str, Any]
    points: list[Point] = dataclasses.field(default_factory=list)
    unfinished: bool = False

    @property
    def has_pages(self) -> bool:
        """Whether a run draws each point's report, which takes longer than a small point does."""
        return "tuned" not in self.design and len(self.points) <= _MAX_POINTS_WITH_PAGES

    @classmethod
    def read(cls, folder: Path) -> SweepIndex:
        """Read a folder's `sweep.json`, and raise `DamagedFileError` if it is damaged."""
        stored = migration.sweep_index(files.read_json(folder / SWEEP_FILE, FORMAT, FORMAT_VERSION))
        with contextlib.suppress(KeyError, TypeError, ValueError):
            if stored["points"] and {"keys", "first_seed"} <= set(stored["design"]):
                return cls(
                    stored["design"], list(map(Point, stored["points"])), stored["unfinished"]
                )
        raise files.DamagedFileError(f"{folder / SWEEP_FILE} is damaged, or has been edited.")

    def write(self, folder: Path) -> None:
        """Write `sweep.json`, without the fields that have nothing to record."""
        content = {
            "format": FORMAT,
            "version": FORMAT_VERSION,
            "design": self.design,
            "points": list(map(dict, self.points)),
            "unfinished": self.unfinished,
        }
        files.write_json(folder / SWEEP_FILE, {k: v for k, v in content.items() if v})


def design_difference(stored: dict[str, Any], wanted: dict[str, Any]) -> str | None:
    """Describe how two sweeps differ. As in one comparison, regret can be added at any time."""
    there, here = (
        {"checkpoints": None}
        | design
        | {"has_regret": None, "tuned": None, "keys": sorted(design["keys"])}
        for design in (stored, wanted)
    )
    old, new = stored.get("tuned", {}), wanted.get("tuned", {})
    if bool(old) != bool(new):
        return f"--tune (tune=) is given only {'there' if old else 'here'}"
    for label in old:
        if label in new and set(old[label]) != set(new[label]):
            return f"the tuned keys of {label!r} are {old[label]} there and {new[label]} here"
    return first_difference("sweep", there, here)


def joined_design(stored: dict[str, Any], wanted: dict[str, Any]) -> dict[str, Any]:
    """Return the design of a folder that holds two sweeps which have no `design_difference`."""
    tuned = {"tuned": wanted["tuned"] | stored["tuned"]} if "tuned" in wanted else {}
    return wanted | {"keys": stored["keys"]} | tuned


def point_folder(point: Mapping[str, Any]) -> str:
    """Return the name of a point's results folder, given the point as `sweep.json` lists it."""
    exact = ", ".join(f"{key}={value}" for key, value in point.items())
    return f"{files.slug(exact or 'untuned')}-{files.digest(dict(point))[:6]}"


def point_of(folder: Path) -> dict[str, Any] | None:
    """Return the point whose results a folder holds, or None if it is not part of a sweep."""
    folder = folder.resolve()
    with contextlib.suppress(OSError, UsageError):
        for point in SweepIndex.read(folder.parent).points:
            if point_folder(point) == folder.name:
                return dict(point)
    return None


def point_folders(path: Path) -> list[tuple[dict[str, Any], Path]]:
    """Return every point of a finished sweep, with its results folder."""
    if not holds_sweep(path):
        raise UsageError(f"{path} has no {SWEEP_FILE}. Name a folder that a sweep wrote.")
    index = SweepIndex.read(path)
    if index.unfinished:
        raise UsageError(
            f"{path} is incomplete: its last run has not finished, so it may lack points, or hold "
            "old results among new ones. Run its command again to finish it. load_results still "
            "opens the folder of each finished point."
        )
    folders = {point: path / point_folder(point) for point in index.points}
    if missing := [point_name(point) for point, folder in folders.items() if not folder.is_dir()]:
        raise UsageError(f"{path} lacks {list_text(missing)}. Run its command again to finish it.")
    return [(dict(point), folder) for point, folder in folders.items()]


def first_unused_seed(path: Path) -> int:
    """Return the seed after the highest that any point in a sweep's folder has begun to run."""
    ends = [0]
    for found in path.glob(f"*/{FILE_NAME}"):
        with contextlib.suppress(files.DamagedFileError):
            manifest = Manifest.read(found.parent)
            ends += [manifest.first_seed + team.seeds for team in manifest.teams]
    return max(ends)


class SweepFolder:
    """Keeps a sweep's folder up to date during a run. Hold `locked(path)` from `begin` to `finish`.

    Args:
        path: The sweep's folder.
        design: What all points have in common, such as the game and the horizon.

    Raises:
        UsageError: If the folder holds another experiment. Nothing is changed.
    """

    def __init__(self, path: Path, design: dict[str, Any]) -> None:
        self.path = path
        self._index = SweepIndex(design)
        if holds_sweep(path):
            self._index = SweepIndex.read(path)
            if change := design_difference(self._index.design, design):
                raise other_experiment_error(path, change)
            self._index.design = joined_design(self._index.design, design)
        else:
            refuse_other_results(path)
        self._stored_points = {point: point for point in self._index.points}
        self._records: dict[Point, Any] = {}  # what the folder of each finished point holds

    @property
    def points(self) -> list[Point]:
        """The points that the folder lists."""
        return self._index.points

    @property
    def has_pages(self) -> bool:
        """The index's `has_pages`."""
        return self._index.has_pages

    def point_path(self, point: Point) -> Path:
        """Return the path of a point's results folder."""
        return self.path / point_folder(self._as_listed(point))

    def results_folders(self) -> list[Path]:
        """Return the results folders inside the sweep's, whether it lists them or not."""
        return sorted(found.parent for found in self.path.glob(f"*/{FILE_NAME}"))

    def begin(self, points: Iterable[Point]) -> None:
        """Start a run of these points, which are listed after those of earlier runs."""
        asked = dict.fromkeys(map(self._as_listed, points))
        self._index.points = [*(point for point in self.points if point not in asked), *asked]
        self._index.unfinished = True
        self._index.write(self.path)

    def finish_point(self, point: Point, record: Results) -> None:
        """Note that a point is up to date, and that its folder holds `record`."""
        self._records[point] = with_stored_game(record, self.point_path(point))

    def finish(self, load: Callable[[Path], Results]) -> list[tuple[dict[str, Any], Any]]:
        """End the run, and return every point's record.

        A point of an earlier run is read with `load`, and left out if it is incomplete or empty.
        """
        for point in [point for point in self.points if point not in self._records]:
            try:
                record = load(self.point_path(point))
                if not record.definitions:
                    raise UsageError("Its seeds were set aside. Ask for it again to include it.")
                self.finish_point(point, record)
            except UsageError as error:
                logger.warning("The earlier point %s is left out. %s", point_name(point), error)
        self._index.points = [point for point in self.points if point in self._records]
        self._index.unfinished = False
        self._index.write(self.path)
        return [(dict(point), self._records[point]) for point in self.points]

    def _as_listed(self, point: Point) -> Point:
        """Return an equal point with its keys in the folder's order, which may be another run's."""
        reordered = Point({key: point[key] for key in self._index.design["keys"]} | dict(point))
        return self._stored_points.get(point, reordered)


def with_lazy_game(record: Results, build: Callable[..., Game], *arguments: Any) -> Results:
    """Make a record drop its game if that is large, and call `build(*arguments)` when it needs it.

    The games of all a sweep's points may not fit in memory together.
    """
    game = record.game
    if isinstance(game.reward, CompiledReward) and game.reward.size > _LARGE_GAME:
        record._keep_game(functools.partial(_build_cached, build, *arguments))
    return record


@functools.lru_cache(maxsize=1)
def _build_cached(build: Callable[..., Game], *arguments: Any) -> Game:
    """Build a game, and keep only the most recent one."""
    return build(*arguments)


def with_stored_game(record: Results, folder: Path) -> Results:
    """Make a record read a large game from its folder when it needs it."""
    modified_time = (folder / FILE_NAME).stat().st_mtime_ns
    return with_lazy_game(record, _stored_game, folder.absolute(), modified_time)


def _stored_game(folder: Path, modified_time: int) -> Game:
    """Read a folder's game. `modified_time` makes the cache miss once the folder is rewritten."""
    return Manifest.read(folder).built_game()
