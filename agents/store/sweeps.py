"""The folder that stores a sweep.

A *point* is one combination of the grid's values. A sweep's folder holds `sweep.json`, which lists
the points, and an ordinary results folder for each.
"""

from __future__ import annotations

import contextlib
import functools
import logging
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from agents import files
from agents.analysis.points import (
    point_folder,
    point_text,
)
from agents.analysis.record import AnyRecord, Record
from agents.store.folder import (
    SWEEP_FILE,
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
_LARGE_GAME = 100_000  # a game with more numbers in its reward tables is not kept in memory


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


def _stored_game(folder: Path, modified_time: int) -> Game:
    """Read a folder's game. `modified_time` makes the cache miss once the folder is rewritten."""
    return game_from_record(Manifest.read(folder).game)


def _modified_time(folder: Path) -> int:
    return (folder / FILE_NAME).stat().st_mtime_ns


def read_points(path: Path, record_type: type[AnyRecord]) -> list[tuple[dict[str, Any], AnyRecord]]:
    """Open every point of a sweep's folder."""
    if not (path / SWEEP_FILE).is_file():
        raise UsageError(f"{path} has no {SWEEP_FILE}. Name a folder that a sweep wrote.")
    stored = files.read_json(path / SWEEP_FILE, FORMAT, FORMAT_VERSION)
    if stored.get("unfinished"):
        raise UsageError(
            f"{path} is incomplete: its last run has not finished, so it may lack points, or hold "
            "old results among new ones. Run its command again to finish it. load_results still "
            "opens the folder of each finished point."
        )
    points = stored["points"]
    missing = [point_text(point) for point in points if not (path / point_folder(point)).is_dir()]
    if missing:
        raise UsageError(f"{path} lacks {list_text(missing)}. Run its command again to finish it.")
    found = []
    for point in points:
        folder = (path / point_folder(point)).absolute()
        record = read_record(folder, record_type)
        found.append((point, with_lazy_game(record, _stored_game, folder, _modified_time(folder))))
    labels = {label for _, record in found for label in record}
    unchecked = sorted(labels.intersection(stored.get("unchecked", ())))
    if unchecked:
        warnings.warn(
            f"In {path}, a run of {list_text(map(repr, unchecked))} was never finished, so the "
            "points may come from different versions of its code. Run that command again.",
            stacklevel=3,
        )
    return found


def first_unused_seed(path: Path) -> int:
    """Return the seed after the highest that any point in a sweep's folder has begun to run."""
    ends = [0]
    for found in path.glob(f"*/{FILE_NAME}"):
        with contextlib.suppress(files.DamagedFileError):
            manifest = Manifest.read(found.parent)
            ends += [manifest.first_seed + team.seeds for team in manifest.teams]
    return max(ends)


def design_difference(stored: dict[str, Any], wanted: dict[str, Any]) -> str | None:
    """Describe how two sweeps differ. As in one comparison, regret can be added at any time."""
    there, here = stored | {"has_regret": None}, wanted | {"has_regret": None}
    counts = there.pop("checkpoints", None), here.pop("checkpoints", None)
    return first_difference("sweep", there, here) or checkpoints_difference(*counts)


class SweepFolder:
    """Keeps a sweep's `sweep.json` up to date during a run. Hold `locked(path)` while using it.

    Three keys of the file make an interruption safe. Each is absent if it has nothing to record.

    - `unfinished` is set from `begin` to `finish`, so that an interrupted sweep never loads.
    - `outdated` lists the points' folders that date from before a fresh run, until each is
      computed again. A replay alone might not notice what changed.
    - `unchecked` lists the user's own teams in an interrupted run, until a run that includes them
      finishes.

    Args:
        path: The sweep's folder.
        design: What all points have in common, such as the game and the horizon.
        teams: The teams that are the same at every point.

    Raises:
        UsageError: If the folder holds another experiment. Nothing is changed.
    """

    def __init__(self, path: Path, design: dict[str, Any], teams: list[TeamEntry]) -> None:
        self.path = path
        self._design = design
        self._points: list[dict[str, Any]] = []
        self._outdated: set[str] = set()
        self._unchecked: set[str] = set()
        if not (path / SWEEP_FILE).exists():
            refuse_other_results(path)
            return
        stored = files.read_json(path / SWEEP_FILE, FORMAT, FORMAT_VERSION)
        if change := design_difference(stored["design"], design):
            raise other_experiment_error(path, change)
        self._points = stored["points"]
        self._outdated = set(stored.get("outdated", ()))
        self._unchecked = set(stored.get("unchecked", ()))
        for point in self._points:
            folder = path / point_folder(point)
            with contextlib.suppress(FileNotFoundError, files.DamagedFileError):
                started_teams(folder, Manifest.read(folder), teams)  # raises if a team differs

    def begin(
        self,
        points: list[dict[str, Any]],
        user_teams: list[str],
        is_current: Callable[[dict[str, Any]], bool],
        fresh: bool,
    ) -> None:
        """Start a run, and keep those points of earlier runs that are finished and up to date.

        Args:
            points: The points of this run.
            user_teams: The labels of this run's teams that are the user's own code.
            is_current: Says whether an earlier point's results agree with the present code.
            fresh: Whether to mark every stored point as outdated.
        """
        earlier = [point for point in self._points if point not in points]
        usable = [point for point in earlier if not self.is_outdated(point)]
        self._unchecked.update(user_teams)
        if fresh:
            self._outdated |= {found.parent.name for found in self.path.glob(f"*/{FILE_NAME}")}
        self._points = earlier + points
        self._write(is_finished=False)

        def is_reusable(point: dict[str, Any]) -> bool:
            return point in usable and is_current(point)

        kept = [point for point in earlier if self._is_kept(point, is_reusable)]
        self._outdated -= set(map(point_folder, kept))
        self._points = kept + points
        self._write(is_finished=False)

    def is_outdated(self, point: Mapping[str, Any]) -> bool:
        """Say whether a point's stored seeds date from before a fresh run."""
        return point_folder(point) in self._outdated

    def finish_point(self, point: Mapping[str, Any]) -> None:
        """Record that a point is up to date."""
        if self.is_outdated(point):
            self._outdated.remove(point_folder(point))
            self._write(is_finished=False)

    def finish(self, user_teams: list[str]) -> None:
        """Record that these teams are up to date at every point."""
        self._unchecked.difference_update(user_teams)
        self._write(is_finished=True)

    def _write(self, is_finished: bool) -> None:
        content: dict[str, Any] = {"format": FORMAT, "version": FORMAT_VERSION}
        content |= {"design": self._design, "points": self._points}
        if self._outdated:
            content["outdated"] = sorted(self._outdated)
        if self._unchecked:
            content["unchecked"] = sorted(self._unchecked)
        if not is_finished:
            content["unfinished"] = True
        files.write_json(self.path / SWEEP_FILE, content)

    def _is_kept(self, point: dict[str, Any], is_current: Callable[..., bool]) -> bool:
        """Say whether an earlier point is complete and current, and log the reason if not."""
        try:
            read_record(self.path / point_folder(point), Record)
            if is_current(point):
                return True
            reason = "It may come from older code. Ask for it again to include it."
        except UsageError as error:
            reason = str(error)
        logger.warning("The earlier point %s is left out. %s", point_text(point), reason)
        return False
