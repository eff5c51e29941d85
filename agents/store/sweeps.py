"""The folder that stores a sweep: `sweep.json`, and an ordinary results folder for each point."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import logging
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from agents import files
from agents.analysis.labels import point_name
from agents.analysis.points import Point
from agents.analysis.record import AnyRecord, Record
from agents.store.folder import (
    SWEEP_FILE,
    holds_sweep,
    other_experiment_error,
    read_record,
    refuse_other_results,
    started_teams,
)
from agents.store.manifest import (
    FILE_NAME,
    Manifest,
    TeamEntry,
    checkpoints_difference,
    first_difference,
)
from dag_env import Game, UsageError
from dag_env.errors import list_text
from dag_env.games.serialization import game_from_record
from dag_env.rewards.base import CompiledReward

logger = logging.getLogger("dag_bandit")

FORMAT = "dag-bandit sweep"
FORMAT_VERSION = 1
TUNED_VERSION = 2  # only under `tune`, since a reader of version 1 expects every key at every point
_MAX_POINTS_WITH_PAGES = 24
_LARGE_GAME = 100_000  # a game with more numbers in its reward tables is not kept in memory


@dataclasses.dataclass
class SweepIndex:
    """The contents of `sweep.json`. The last three fields make an interruption safe.

    Attributes:
        design: What all points have in common, such as the game and the horizon.
        points: The points, each with its mappings in the order that names its folder.
        outdated: The points' folders that date from before a fresh run, until each is computed
            again. A replay alone might not notice what changed.
        unchecked: The user's own teams in an interrupted run, until a run that includes them ends.
        unfinished: Whether a run has begun and not ended. Such a sweep never loads.
    """

    design: dict[str, Any]
    points: list[Point] = dataclasses.field(default_factory=list)
    outdated: set[str] = dataclasses.field(default_factory=set)
    unchecked: set[str] = dataclasses.field(default_factory=set)
    unfinished: bool = False

    @classmethod
    def read(cls, folder: Path) -> SweepIndex:
        """Read a folder's `sweep.json`, and raise `DamagedFileError` if it is damaged."""
        stored = files.read_json(folder / SWEEP_FILE, FORMAT, TUNED_VERSION)
        with contextlib.suppress(KeyError, TypeError, ValueError):
            if stored["points"] and {"keys", "first_seed"} <= set(stored["design"]):
                return cls(
                    stored["design"],
                    list(map(Point, stored["points"])),
                    set(stored.get("outdated", ())),
                    set(stored.get("unchecked", ())),
                    stored.get("unfinished", False),
                )
        raise files.DamagedFileError(f"{folder / SWEEP_FILE} is damaged, or has been edited.")

    def write(self, folder: Path) -> None:
        """Write `sweep.json`, without the fields that have nothing to record."""
        content = {
            "format": FORMAT,
            "version": TUNED_VERSION if "tuned" in self.design else FORMAT_VERSION,
            "design": self.design,
            "points": list(map(dict, self.points)),
            "outdated": sorted(self.outdated),
            "unchecked": sorted(self.unchecked),
            "unfinished": self.unfinished,
        }
        files.write_json(folder / SWEEP_FILE, {k: v for k, v in content.items() if v})


def design_difference(stored: dict[str, Any], wanted: dict[str, Any]) -> str | None:
    """Describe how two sweeps differ. As in one comparison, regret can be added at any time."""
    there, here = (
        design | {"has_regret": None, "tuned": None, "keys": sorted(design["keys"])}
        for design in (stored, wanted)
    )
    old, new = stored.get("tuned", {}), wanted.get("tuned", {})
    if bool(old) != bool(new):
        return f"--tune (tune=) is given only {'there' if old else 'here'}"
    for label in old:
        if label in new and set(old[label]) != set(new[label]):
            return f"the tuned keys of {label!r} are {old[label]} there and {new[label]} here"
    counts: Any = there.pop("checkpoints", None), here.pop("checkpoints", None)
    return first_difference("sweep", there, here) or checkpoints_difference(*counts)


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


def read_points(path: Path, record_type: type[AnyRecord]) -> list[tuple[dict[str, Any], AnyRecord]]:
    """Open every point of a sweep's folder."""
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
    found = [
        (dict(point), _with_stored_game(read_record(folder, record_type), folder))
        for point, folder in folders.items()
    ]
    _warn_of_unchecked(path, index, [record for _, record in found])
    return found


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
        teams: The teams that are the same at every point.

    Raises:
        UsageError: If the folder holds another experiment. Nothing is changed.
    """

    def __init__(self, path: Path, design: dict[str, Any], teams: Sequence[TeamEntry] = ()) -> None:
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
        if teams:
            for folder in map(self.point_path, self._index.points):
                with contextlib.suppress(FileNotFoundError, files.DamagedFileError):
                    started_teams(folder, Manifest.read(folder), teams)  # raises if a team differs

    @property
    def points(self) -> list[Point]:
        """The points that the folder lists."""
        return self._index.points

    @property
    def has_pages(self) -> bool:
        """Whether a run draws each point's report, which takes longer than a small point does."""
        return "tuned" not in self._index.design and len(self.points) <= _MAX_POINTS_WITH_PAGES

    def point_path(self, point: Point) -> Path:
        """Return the path of a point's results folder."""
        return self.path / point_folder(self._as_listed(point))

    def begin(
        self,
        points: Iterable[Point],
        user_teams: Iterable[str] = (),
        is_current: Callable[[Point], bool] = lambda _: False,
        fresh: bool = False,
    ) -> None:
        """Start a run, and keep those points of earlier runs that are finished and up to date.

        Args:
            points: The points of this run.
            user_teams: The labels of this run's teams that are the user's own code.
            is_current: Says whether an earlier point's results agree with the present code.
            fresh: Whether to mark every stored point as outdated.
        """
        index = self._index
        asked = dict.fromkeys(map(self._as_listed, points))
        earlier = [point for point in index.points if point not in asked]
        usable = {point for point in earlier if not self.is_outdated(point)}
        index.unfinished = True
        index.unchecked.update(user_teams)
        if fresh:
            index.outdated |= {found.parent.name for found in self.path.glob(f"*/{FILE_NAME}")}
        index.points = [*earlier, *asked]
        index.write(self.path)

        for point in earlier:
            self._keep_if(point, lambda own: own in usable and is_current(own))
        index.outdated -= set(map(point_folder, self._records))
        index.points = [*self._records, *asked]
        index.write(self.path)

    def is_outdated(self, point: Point) -> bool:
        """Say whether a point's stored seeds date from before a fresh run."""
        return self.point_path(point).name in self._index.outdated

    def finish_point(self, point: Point, record: Record) -> None:
        """Note that a point is up to date, and that its folder holds `record`."""
        folder = self.point_path(point)
        self._records[point] = _with_stored_game(record, folder)
        if self.is_outdated(point):
            self._index.outdated.remove(folder.name)
            self._index.write(self.path)

    def finish(self, checked_teams: Iterable[str]) -> list[tuple[dict[str, Any], Any]]:
        """Note that these teams are up to date everywhere, and return every point's record."""
        self._index.unchecked.difference_update(checked_teams)
        self._index.unfinished = False
        self._index.write(self.path)
        _warn_of_unchecked(self.path, self._index, self._records.values())
        return [(dict(point), self._records[point]) for point in self._index.points]

    def _as_listed(self, point: Point) -> Point:
        """Return an equal point with its keys in the folder's order, which may be another run's."""
        reordered = Point({key: point[key] for key in self._index.design["keys"]} | dict(point))
        return self._stored_points.get(point, reordered)

    def _keep_if(self, point: Point, is_current: Callable[[Point], bool]) -> None:
        """Keep an earlier point if it is complete and current, and log the reason if not."""
        folder = self.point_path(point)
        try:
            record = read_record(folder, Record)
            if is_current(point):
                self._records[point] = _with_stored_game(record, folder)
                return
            reason = "It may come from older code. Ask for it again to include it."
        except UsageError as error:
            reason = str(error)
        logger.warning("The earlier point %s is left out. %s", point_name(point), reason)


def _warn_of_unchecked(path: Path, index: SweepIndex, records: Iterable[Record]) -> None:
    if labels := sorted(index.unchecked & {label for record in records for label in record}):
        warnings.warn(
            f"In {path}, a run of {list_text(map(repr, labels))} was never finished, so the "
            "points may come from different versions of its code. Run that command again.",
            stacklevel=4,
        )


def with_lazy_game(record: AnyRecord, build: Callable[..., Game], *arguments: Any) -> AnyRecord:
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


def _with_stored_game(record: AnyRecord, folder: Path) -> AnyRecord:
    """Make a record read a large game from its folder when it needs it."""
    modified_time = (folder / FILE_NAME).stat().st_mtime_ns
    return with_lazy_game(record, _stored_game, folder.absolute(), modified_time)


def _stored_game(folder: Path, modified_time: int) -> Game:
    """Read a folder's game. `modified_time` makes the cache miss once the folder is rewritten."""
    return game_from_record(Manifest.read(folder).game)
