"""The results folder on disk, from which an interrupted or extended experiment resumes.

A folder holds:

- `manifest.json`, which describes the experiment and lists its teams.
- `curves/TEAM/seeds-A-B.npz`, the *shards*. Each is one block of seeds, written when it finishes.
- `hindsight.npz`, the best constant joint action and its totals.
- `set-aside/N/`, complete results folders with the seeds that a replay or a fresh run outdated.
- Tables, figures and a page, which `outputs` keeps apart from a user's own files.

Every file is written atomically, so a run may be killed at any moment. To resume,
`ResultsFolder.claim` reads the shards, and the runner computes the seeds that they lack.
"""

import contextlib
import copy
import dataclasses
import itertools
import logging
import shutil
import sys
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import filelock
import numpy as np

from agents import files
from agents.analysis.record import AnyRecord
from agents.analysis.team_result import TeamCurves
from agents.engine.recording import Curves
from agents.files import DamagedFileError
from agents.store import manifest as manifests
from agents.store import outputs
from agents.store.manifest import Manifest, TeamEntry
from dag_env import UsageError
from dag_env.games.serialization import game_from_record
from dag_env.rewards.base import Hindsight

if sys.platform != "win32":
    import fcntl

logger = logging.getLogger("dag_bandit")

SWEEP_FILE = "sweep.json"
LOCK_FILE = ".lock"
_SHARD_FORMAT = "dag-bandit piece"  # stored in every shard, so it cannot be renamed
_HINDSIGHT = "hindsight.npz"
_CURVES = "curves"
_SET_ASIDE = "set-aside"
_STAGING = ".set-aside-copy"  # a set-aside folder, until it is complete
_REMOVALS = ".set-aside.json"  # lists what has been copied aside, until it has been deleted
_REMOVALS_FORMAT = "dag-bandit removals"


class Shard(NamedTuple):
    """A finished block of one team's seeds, with their curves."""

    seeds: Sequence[int]
    curves: Curves

    def first_seed(self) -> "Shard":
        """Return a shard of the first seed alone."""
        return Shard(self.seeds[:1], Curves.joined([self.curves], [0]))


def first_shard(shards: Sequence[Shard]) -> Shard:
    """Return the shard that holds the lowest seed."""
    return min(shards, key=lambda shard: shard.seeds[0])


def assemble_run(team: TeamEntry, shards: Sequence[Shard], seeds: range) -> TeamCurves:
    """Gather the curves of the given seeds, in order, from the shards that hold them."""
    held = itertools.chain.from_iterable(shard.seeds for shard in shards)
    rows = {seed: row for row, seed in enumerate(held)}
    curves = Curves.joined([shard.curves for shard in shards], [rows[seed] for seed in seeds])
    return TeamCurves(team.label, team.engine, seeds, curves, team.definition.to_json())


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """Create a folder and lock it against other runs, and delete any half-written files in it.

    The operating system releases the lock however the process ends.
    """
    try:
        path.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(path / LOCK_FILE, blocking=False)
        lock.acquire()
    except filelock.Timeout:
        raise UsageError(
            f"Another run is writing to {path}. Wait for it to end, or choose another folder."
        ) from None
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise UsageError(
            f"Cannot write to {path} ({error.strerror}). Choose another folder."
        ) from None
    try:
        for pattern in ("*", f"{_CURVES}/*/*"):
            for partial in path.glob(pattern + files.PARTIAL_SUFFIX):
                partial.unlink()
        yield
    finally:
        lock.release()


@contextlib.contextmanager
def read_locked(path: Path) -> Iterator[None]:
    """Raise if a run holds `locked(path)`, and keep runs out, without writing to the folder.

    `filelock` would create or truncate the lock file, so this takes a shared lock on it directly.
    On Windows, and on a file system without locks, it does nothing. A folder that is being written
    is then noticed only by the seeds that it lacks.
    """
    with contextlib.ExitStack() as stack:
        try:
            if sys.platform != "win32":
                file = stack.enter_context((path / LOCK_FILE).open("rb"))
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            raise UsageError(f"A run is still writing to {path}. Wait for it to end.") from None
        except OSError:
            pass  # there is no lock file, or it cannot be locked
        yield


def holds_sweep(path: Path) -> bool:
    """Say whether a folder holds a sweep, rather than one comparison or nothing."""
    return (path / SWEEP_FILE).is_file()


def refuse_other_results(path: Path) -> None:
    """Raise if a folder without a manifest holds a file that a run would overwrite."""
    for name in (manifests.FILE_NAME, SWEEP_FILE, _HINDSIGHT, *outputs.RESERVED):
        if (path / name).exists():
            raise other_experiment_error(path, f"{name} is not from this one")


def other_experiment_error(path: Path, difference: str) -> UsageError:
    """Return the error for a folder that holds another experiment."""
    return UsageError(
        f"{path} holds another experiment: {difference}. Nothing was changed. "
        "Choose another folder with --out (out=)."
    )


def started_teams(path: Path, stored: Manifest, wanted: Sequence[TeamEntry]) -> list[TeamEntry]:
    """Return the teams that have shards. Raise if `wanted` uses one's label for another team."""
    started = [team for team in stored.teams if _shard_paths(path, team)]
    for old, new in itertools.product(started, wanted):
        if old.label != new.label:
            continue
        if change := old.difference(new):
            raise other_experiment_error(path, change)
    return started


def _shard_paths(path: Path, team: TeamEntry) -> list[Path]:
    return sorted((path / _CURVES / team.key).glob("seeds-*.npz"))


def check_request(path: Path, wanted: Manifest) -> None:
    """Raise if a folder's manifest contradicts the wanted experiment. This changes nothing."""
    with contextlib.suppress(FileNotFoundError, DamagedFileError):
        stored = Manifest.read(path)
        if change := stored.difference(wanted):
            raise other_experiment_error(path, change)
        started_teams(path, stored, wanted.teams)


def _finish_set_aside(path: Path) -> None:
    """Delete what `ResultsFolder.set_aside` has copied. It is safe to repeat this after a stop."""
    if (path / _STAGING).exists():
        shutil.rmtree(path / _STAGING)
    if not (path / _REMOVALS).exists():
        return
    removals = files.read_json(path / _REMOVALS, _REMOVALS_FORMAT, manifests.FORMAT_VERSION)
    for name in outputs.Outputs(path).tables_and_page():  # these show the old numbers
        files.remove(path / name)
    for curves in list(path.glob(f"{_CURVES}/*")):
        if curves.name in removals["teams"]:
            shutil.rmtree(curves)
    if removals["hindsight"]:
        files.remove(path / _HINDSIGHT)
    files.remove(path / _REMOVALS)


class ResultsFolder:
    """One experiment's stored results. Hold `locked(path)` while changing them.

    The constructor reads every shard and changes nothing. To run in a folder, use `claim`.

    Attributes:
        path: The folder.
        manifest: Its manifest.
        shards: Each team's readable shards, by label.
        best: The best joint action in hindsight, or None if it is not stored.
        damaged: The files that are unreadable, or belong to another experiment or team.
    """

    def __init__(self, path: Path, manifest: Manifest) -> None:
        self.path = path
        self.manifest = manifest
        self.damaged: list[Path] = []
        self.shards = {team.label: self._read_shards(team) for team in manifest.teams}
        self.best = self._read_best()

    @classmethod
    def claim(cls, path: Path, wanted: Manifest) -> "ResultsFolder":
        """Open a folder to run the wanted experiment in it, and add that to its manifest.

        This completes an interrupted `set_aside`, and renames damaged shards so that their seeds
        are computed again.

        Raises:
            UsageError: If the folder holds another experiment. Nothing is changed.
        """
        stored = _stored_manifest(path, wanted)
        _finish_set_aside(path)
        teams = {team.label: team for team in started_teams(path, stored, wanted.teams)}
        for team in wanted.teams:
            teams.setdefault(team.label, copy.copy(team))
        asked = {team.label: team for team in wanted.teams}
        # A request that names every team also decides their order.
        order = asked if asked.keys() == teams.keys() else teams
        stored.teams = [teams[label] for label in order]

        folder = cls(path, stored)
        for damaged in folder.damaged:
            logger.warning("%s is damaged. It is set aside, and recomputed if asked for.", damaged)
            damaged.replace(damaged.with_suffix(".damaged"))
        folder.damaged = []
        for team in stored.teams:
            team.seeds = len(folder.finished(team))
            if request := asked.get(team.label):
                if not team.seeds:
                    team.engine = request.engine
                team.seeds = max(team.seeds, request.seeds)
        stored.teams = [team for team in stored.teams if team.seeds]
        stored.settings = wanted.settings or stored.settings
        stored.has_regret = wanted.has_regret or folder.best is not None
        stored.write(path)
        return folder

    def team(self, label: str) -> TeamEntry:
        """Return the manifest's entry for a team."""
        return next(team for team in self.manifest.teams if team.label == label)

    def set_aside(self, labels: Sequence[str], wanted: Manifest, whole_game: bool) -> Path:
        """Move outdated results to a results folder of their own, inside this one.

        The move is safe to interrupt. First the copy appears in one step. Then one file lists all
        that is to be deleted here, and if the deletion is interrupted, `claim` completes it.

        Args:
            labels: The teams to move.
            wanted: The present request. Moved teams that it names stay listed, with no shards.
            whole_game: Whether to move every team and the best joint action, as when the reward's
                code has changed.

        Returns:
            The path of the new folder.
        """
        old = [t for t in self.manifest.teams if whole_game or t.label in labels]
        moved = [team for team in old if self.shards[team.label]]
        destination = self._copy_aside(moved)
        format_fields = {"format": _REMOVALS_FORMAT, "version": manifests.FORMAT_VERSION}
        removals = {"teams": [team.key for team in moved], "hindsight": whole_game}
        files.write_json(self.path / _REMOVALS, format_fields | removals)
        _finish_set_aside(self.path)
        if whole_game:
            self.best = None
            self.manifest.has_regret = wanted.has_regret

        asked = {team.label: copy.copy(team) for team in wanted.teams}
        kept = []
        for team in self.manifest.teams:
            if team not in old:
                kept.append(team)
            elif team.label in asked:
                kept.append(asked[team.label])
        self.manifest.teams = kept
        self.shards |= {team.label: [] for team in old}
        self.manifest.write(self.path)
        return destination

    def _copy_aside(self, teams: Sequence[TeamEntry]) -> Path:
        """Copy teams to the next `set-aside/N`, and return its path."""
        staging = self.path / _STAGING
        staging.mkdir()
        shown = outputs.Outputs(self.path).tables_and_page()
        sources = [self.path / name for name in (_HINDSIGHT, outputs.LIST_FILE, *shown)]
        for team in teams:
            sources += (self.path / _CURVES / team.key).iterdir()
        for source in filter(Path.is_file, sources):
            target = staging / source.relative_to(self.path)
            target.parent.mkdir(parents=True, exist_ok=True)
            files.write_atomically(target, source.read_bytes())
        held = [dataclasses.replace(team, seeds=len(self.finished(team))) for team in teams]
        has_regret = self.best is not None
        dataclasses.replace(self.manifest, teams=held, has_regret=has_regret).write(staging)

        (self.path / _SET_ASIDE).mkdir(exist_ok=True)
        candidates = (self.path / _SET_ASIDE / str(number) for number in itertools.count(1))
        destination = next(destination for destination in candidates if not destination.exists())
        staging.replace(destination)
        return destination

    def remove_unstarted_teams(self) -> None:
        """Remove the teams that have no shards from the manifest, and the manifest if none is left.

        This follows a user's error, so that the corrected command is not refused as different.
        """
        self.manifest.teams = [team for team in self.manifest.teams if self.shards[team.label]]
        if self.manifest.teams:
            self.manifest.has_regret = self.best is not None
            self.manifest.write(self.path)
        else:
            for name in (_HINDSIGHT, manifests.FILE_NAME):
                (self.path / name).unlink(missing_ok=True)

    def finished(self, team: TeamEntry) -> range:
        """Return the team's finished seeds, from the first seed up to the first missing one."""
        held = {seed for shard in self.shards[team.label] for seed in shard.seeds}
        first = self.manifest.first_seed
        return range(first, next(seed for seed in itertools.count(first) if seed not in held))

    def save_shard(self, label: str, shard: Shard) -> None:
        """Store a finished block of a team's seeds."""
        team = self.team(label)
        folder = self.path / _CURVES / team.key
        folder.mkdir(parents=True, exist_ok=True)
        path = folder / f"seeds-{shard.seeds[0]}-{shard.seeds[-1]}.npz"
        header: dict[str, Any] = {"team": team.key, "seeds": list(shard.seeds)}
        arrays = dataclasses.replace(shard.curves, metrics={}).to_arrays()
        if metrics := shard.curves.metrics:  # an array's name is a path, so users' names stay out
            header |= {"version": manifests.METRICS_VERSION, "metrics": list(metrics)}
            arrays["metrics"] = np.stack(list(metrics.values()))
            if self.manifest.version < manifests.METRICS_VERSION:
                self.manifest.least_version = manifests.METRICS_VERSION
                self.manifest.write(self.path)
        self._write(path, header, arrays)
        self.shards[team.label].append(shard)

    def save_best(self, best: Hindsight) -> None:
        """Store the best joint action in hindsight."""
        arrays = {"totals": best.totals, "actions": np.array(best.actions)}
        self._write(self.path / _HINDSIGHT, {"team": None}, arrays)
        self.best = best

    def problems(self) -> list[str]:
        """Describe each way in which the folder is damaged, or lacks what its manifest lists."""
        problems = [f"{path} is damaged" for path in self.damaged]
        if (self.path / _REMOVALS).exists():
            problems.append(f"a run stopped after it had copied old results to {_SET_ASIDE}")
        for team in self.manifest.teams:
            count = len(self.finished(team))
            if count < team.seeds:
                problems.append(f"{team.label!r} has {count} of its {team.seeds} seeds")
        if self.manifest.has_regret and self.best is None:
            problems.append("the best joint action is missing")
        return problems

    def record(self, record_type: type[AnyRecord]) -> AnyRecord:
        """Return the finished seeds of every team in the manifest, as a `record_type`."""
        runs = []
        for team in self.manifest.teams:
            seeds = self.finished(team)[: team.seeds]
            if seeds:
                runs.append(assemble_run(team, self.shards[team.label], seeds))
        game = game_from_record(self.manifest.game)
        record = record_type(game, np.array(self.manifest.checkpoints), self.best, runs)
        record._settings = self.manifest.settings
        return record

    def _write(self, path: Path, header: dict[str, Any], arrays: dict[str, Any]) -> None:
        format_fields = {"format": _SHARD_FORMAT, "version": manifests.FORMAT_VERSION}
        files.write_archive(
            path, {**format_fields, "experiment": self.manifest.identity, **header}, arrays
        )

    def _read(self, path: Path, team: str | None) -> tuple[dict[str, Any], dict[str, Any]] | None:
        """Return an archive's header and arrays, or list it as damaged and return None."""
        with contextlib.suppress(DamagedFileError):
            header, arrays = files.read_archive(path)
            files.check_format(path, header, _SHARD_FORMAT, manifests.LATEST_VERSION)
            if (header["experiment"], header["team"]) == (self.manifest.identity, team):
                return header, arrays
        self.damaged.append(path)
        return None

    def _read_best(self) -> Hindsight | None:
        path = self.path / _HINDSIGHT
        found = self._read(path, None) if path.exists() else None
        if found is None:
            return None
        _, arrays = found
        return Hindsight(arrays["totals"], tuple(arrays["actions"].tolist()))

    def _read_shards(self, team: TeamEntry) -> list[Shard]:
        paths = _shard_paths(self.path, team)
        shards = []
        for header, arrays in filter(None, (self._read(path, team.key) for path in paths)):
            metrics = dict(zip(header.get("metrics", ()), arrays.pop("metrics", ()), strict=True))
            curves = dataclasses.replace(Curves.from_arrays(arrays), metrics=metrics)
            shards.append(Shard(header["seeds"], curves))
        return shards


def _stored_manifest(path: Path, wanted: Manifest) -> Manifest:
    """Return the folder's manifest of the wanted experiment, or a new one if it has none."""
    fresh = Manifest(wanted.game, wanted.checkpoints, wanted.first_seed)
    try:
        stored = Manifest.read(path)
    except (FileNotFoundError, DamagedFileError):
        # Without a readable manifest, the shards say which experiment the folder holds.
        identities = set()
        for shard in [*path.glob(_HINDSIGHT), *path.glob(f"{_CURVES}/*/seeds-*.npz")]:
            with contextlib.suppress(DamagedFileError):
                identities.add(files.read_archive(shard)[0].get("experiment"))
        if identities == {wanted.identity}:
            logger.warning("%s is damaged or missing. It is rewritten.", path / manifests.FILE_NAME)
        elif identities:
            raise other_experiment_error(
                path, "its curves are from another game, horizon or seed"
            ) from None
        else:
            refuse_other_results(path)
        return fresh
    if change := stored.difference(wanted):
        raise other_experiment_error(path, change)
    return stored


def require_results(path: Path) -> None:
    """Raise unless a folder has the manifest of one comparison."""
    if not (path / manifests.FILE_NAME).is_file():
        if holds_sweep(path):
            raise UsageError(f"{path} holds a sweep. Use load_sweep, or name one of its folders.")
        raise UsageError(f"{path} has no {manifests.FILE_NAME}. Name a folder that compare wrote.")


def read_record(path: Path, record_type: type[AnyRecord], partial: bool = False) -> AnyRecord:
    """Open a results folder. If it is incomplete, raise an error, or with `partial` only warn."""
    require_results(path)
    folder = ResultsFolder(path, Manifest.read(path))
    if problems := folder.problems():
        message = (
            f"{path} is incomplete: {'; '.join(problems)}. Run its command again to finish it."
        )
        if not partial:
            raise UsageError(message)
        warnings.warn(message, stacklevel=3)
    return folder.record(record_type)
