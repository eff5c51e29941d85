"""The record of a sweep, and its folder: a results folder for each point."""

import contextlib
import functools
import json
import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, NamedTuple

from agents import files
from agents.store.folder import (
    SWEEP_FILE,
    read_record,
    refusal,
    refuse_other_results,
    started_teams,
)
from agents.store.manifest import FILE_NAME, Manifest, TeamRecord, first_difference
from agents.store.record import COLUMNS, AnyRecord, Record, dataframe
from agents.store.statistics import Estimate, estimate
from dag_env import Game, UsageError
from dag_env.errors import listing
from dag_env.games.record import game_from_record
from dag_env.inputs import spelled
from dag_env.rewards.base import CompiledReward

logger = logging.getLogger("dag_bandit")

FORMAT, FORMAT_VERSION = "dag-bandit sweep", 1
GAME_KEY, TEAM_PREFIX = "game", "team."
_LARGE_GAME = 100_000  # numbers in its tables


class Best(NamedTuple):
    """A team's best setting on one game, judged by the mean over the very seeds that chose it."""

    game: dict[str, Any]  # the point's other keys
    label: str
    setting: dict[str, Any]
    estimate: Estimate


@dataclass(frozen=True, repr=False)
class SweepRecord(Generic[AnyRecord]):
    """The results at each point of a grid."""

    points: list[tuple[dict[str, Any], AnyRecord]]

    @property
    def quantity(self) -> str:
        """What the sweep reports: regret where every point has it, else reward."""
        return "regret" if all(r.quantity == "regret" for _, r in self.points) else "reward"

    def table(self) -> tuple[list[str], list[tuple[Any, ...]]]:
        """Return the columns and rows of `sweep.csv`: each team's last round at each point."""
        keys = list(self.points[0][0])
        rows = [
            (
                *(v if isinstance(v, int | float | str) else json.dumps(v) for v in point.values()),
                *row,
            )
            for point, results in self.points
            for row in results.rows(self.quantity)
            if row[1] == results.rounds
        ]
        return [*keys, *COLUMNS][: len(rows[0])], rows

    def best(self) -> list[Best]:
        """Return the best setting of each team that has swept parameters, on each game.

        Its estimate flatters it, as the best of several. Run it again on other seeds to report it.
        """
        found: dict[str, Best] = {}
        sign = 1 if self.quantity == "regret" else -1
        for point, record in self.points:
            game = game_part(point)
            for label, team in record.items():
                if setting := team_part(point, record.definitions[label]):
                    own = Best(game, label, setting, estimate(getattr(team, self.quantity)[:, -1]))
                    key = json.dumps([game, label])
                    found[key] = min(found.get(key, own), own, key=lambda b: sign * b.estimate.mean)
        return list(found.values())

    def to_dataframe(self) -> Any:
        """Return `table` as a pandas DataFrame."""
        columns, rows = self.table()
        return dataframe(rows, columns)


def game_part(point: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keys of a point that choose the game."""
    return {key: value for key, value in point.items() if not key.startswith(TEAM_PREFIX)}


def team_part(point: Mapping[str, Any], definition: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keys of a point that set parameters of one team."""
    named, exact = (
        [TEAM_PREFIX + name for name in definition.get(kind, ())]
        for kind in ("parameters", "arguments")
    )
    return {k: value for k, value in point.items() if k in exact or spelled(k, named) in named}


def lightened(record: AnyRecord, build: Callable[..., Game], *arguments: Any) -> AnyRecord:
    """Let go of a large game, which `build` gives again: a sweep's games may not fit together."""
    game = record.game
    if isinstance(game.reward, CompiledReward) and game.reward.size > _LARGE_GAME:
        record._game = functools.partial(_last_built, build, *arguments)
    return record


@functools.lru_cache(maxsize=1)
def _last_built(build: Callable[..., Game], *arguments: Any) -> Game:
    return build(*arguments)


def _stored_game(folder: Path, stamp: int) -> Game:
    """`stamp` keeps `_last_built` from serving the game of a folder that was written anew."""
    return game_from_record(Manifest.read(folder).game)


def _stamp(folder: Path) -> int:
    return (folder / FILE_NAME).stat().st_mtime_ns


def point_text(point: Mapping[str, Any]) -> str:
    """Return a point as `key=value` text."""
    shown = {k: f"{v:.12g}" if isinstance(v, float) else v for k, v in point.items()}
    return ", ".join(f"{key}={value}" for key, value in shown.items())


def point_folder(point: Mapping[str, Any]) -> str:
    """Return the name of a point's results folder."""
    exact = ", ".join(f"{key}={value}" for key, value in point.items())
    return f"{files.slug(exact)}-{files.digest(point)[:6]}"


def read_points(path: Path, kind: type[AnyRecord]) -> list[tuple[dict[str, Any], AnyRecord]]:
    """Open every point of a sweep's folder."""
    if not (path / SWEEP_FILE).is_file():
        raise UsageError(f"{path} has no {SWEEP_FILE}. Name a folder that a sweep wrote.")
    points = files.read_json(path / SWEEP_FILE, FORMAT, FORMAT_VERSION)["points"]
    if waiting := [point_text(p) for p in points if not (path / point_folder(p)).is_dir()]:
        raise UsageError(f"{path} lacks {listing(waiting)}. Run its command again to finish it.")
    places = [(path / point_folder(point)).absolute() for point in points]
    records = (lightened(read_record(own, kind), _stored_game, own, _stamp(own)) for own in places)
    return list(zip(points, records, strict=True))


def claim_sweep(
    folder: Path,
    design: dict[str, Any],
    points: list[dict[str, Any]],
    teams: list[TeamRecord],
    is_current: Callable[[dict[str, Any]], bool],
) -> None:
    """Record the sweep, keeping earlier points that are finished and current, or refuse."""
    if (folder / SWEEP_FILE).exists():
        stored = files.read_json(folder / SWEEP_FILE, FORMAT, FORMAT_VERSION)
        if change := first_difference("sweep", stored["design"], design):
            raise refusal(folder, change)
        for own in (folder / point_folder(point) for point in stored["points"]):
            with contextlib.suppress(FileNotFoundError, files.DamagedFileError):
                started_teams(own, Manifest.read(own), teams)
        earlier = [
            p for p in stored["points"] if p not in points and _is_kept(folder, p, is_current)
        ]
        points = earlier + points
    else:
        refuse_other_results(folder)
    content = {"format": FORMAT, "version": FORMAT_VERSION, "design": design, "points": points}
    files.write_json(folder / SWEEP_FILE, content)


def _is_kept(folder: Path, point: dict[str, Any], is_current: Callable[..., bool]) -> bool:
    try:
        read_record(folder / point_folder(point), Record)
        if is_current(point):
            return True
        reason = "No replay shows that your code is still the same. Ask for it again to include it."
    except UsageError as error:
        reason = str(error)
    logger.warning("The earlier point %s is left out. %s", point_text(point), reason)
    return False
