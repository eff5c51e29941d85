"""The results folder on disk, from which an interrupted or extended experiment resumes.

A folder holds:

- `manifest.json`, which describes the experiment and lists its teams.
- `curves/TEAM/seeds-A-B.npz`, the *shards*. Each is one block of seeds, written when it finishes.
- `hindsight.npz`, the best constant joint action and its totals.
- `set-aside/N/`, complete results folders with the seeds that a later run has replaced.
- Tables, figures and a page, which `outputs` keeps apart from a user's own files.

Every file is written atomically, so a run may be killed at any moment. To resume,
`ResultsFolder.claim` reads the shards, and the runner computes the seeds that they lack.
"""

import contextlib
import copy
import dataclasses
import itertools
import logging
import sys
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import filelock
import numpy as np

from agents import files
from agents.analysis.team_result import TeamCurves
from agents.engine.recording import Curves
from agents.files import DamagedFileError
from agents.store import manifest as manifests
from agents.store import outputs
from agents.store.manifest import Manifest, TeamEntry
from dag_env import UsageError
from dag_env.games.serialization import has_users_reward
from dag_env.rewards.base import Hindsight

if sys.platform != "win32":
    import fcntl

logger = logging.getLogger("dag_bandit")

SWEEP_FILE = "sweep.json"
LOCK_FILE = ".lock"
_SHARD_FORMAT = "dag-bandit piece"  # stored in every shard, so it cannot be renamed
HINDSIGHT_FILE = "hindsight.npz"
CURVES_FOLDER = "curves"


class Shard(NamedTuple):
    """A finished block of one team's seeds, with their curves."""

    seeds: Sequence[int]
    curves: Curves


def select_seeds(shards: Sequence[Shard], seeds: Sequence[int]) -> Curves:
    """Gather the curves of the given seeds, in order, from the shards that hold them."""
    held = itertools.chain.from_iterable(shard.seeds for shard in shards)
    rows = {seed: row for row, seed in enumerate(held)}
    return Curves.joined([shard.curves for shard in shards], [rows[seed] for seed in seeds])


def assemble_run(team: TeamEntry, shards: Sequence[Shard], seeds: range) -> TeamCurves:
    """Return a team's record over the given seeds."""
    curves = select_seeds(shards, seeds)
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
        for pattern in ("*", f"{CURVES_FOLDER}/*/*"):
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
    """Raise if a folder without a manifest holds shards, or a file that a run would overwrite."""
    shards = f"{CURVES_FOLDER}/*/seeds-*.npz"
    for pattern in (manifests.FILE_NAME, SWEEP_FILE, HINDSIGHT_FILE, *outputs.RESERVED, shards):
        for found in path.glob(pattern):
            raise other_experiment_error(path, f"{found.name} is not from this one")


def other_experiment_error(path: Path, difference: str) -> UsageError:
    """Return the error for a folder that holds another experiment."""
    return UsageError(
        f"{path} holds another experiment: {difference}. Nothing was changed. "
        "Choose another folder with --out (out=)."
    )


def started_teams(path: Path, stored: Manifest, wanted: Sequence[TeamEntry]) -> list[TeamEntry]:
    """Return the teams that have run. Raise if `wanted` uses one's label for another team."""
    started = [team for team in stored.teams if team.diverged or _shard_paths(path, team)]
    for old, new in itertools.product(started, wanted):
        if old.label == new.label and (change := old.difference(new)):
            raise other_experiment_error(path, change)
    return started


def _shard_paths(path: Path, team: TeamEntry) -> list[Path]:
    return sorted((path / CURVES_FOLDER / team.folder).glob("seeds-*.npz"))


def check_request(path: Path, wanted: Manifest, trust: bool = False) -> None:
    """Raise if a folder's manifest contradicts the wanted experiment. This changes nothing."""
    with contextlib.suppress(FileNotFoundError):
        stored = Manifest.read(path)
        if change := stored.difference(wanted):
            raise other_experiment_error(path, change)
        for old, new in itertools.product(started_teams(path, stored, wanted.teams), wanted.teams):
            if trust and old.label == new.label and (change := old.argument_difference(new)):
                raise UsageError(
                    f"The seeds in {path} cannot be trusted: {change}. Leave out --trust "
                    "(trust=True) to run the team again, or give it another label."
                )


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

        This renames damaged shards, so that their seeds are computed again.

        Raises:
            UsageError: If the folder holds another experiment. Nothing is changed.
        """
        if (path / manifests.FILE_NAME).exists():
            stored = Manifest.read(path)
        else:
            refuse_other_results(path)
            stored = Manifest(wanted.game, wanted.checkpoints, wanted.first_seed)
        if change := stored.difference(wanted):
            raise other_experiment_error(path, change)
        teams = {team.label: team for team in started_teams(path, stored, wanted.teams)}
        for team in wanted.teams:
            if team.label not in teams:
                own = teams[team.label] = copy.copy(team)
                # Seeds that the manifest has lost track of may be from other code.
                is_users_code = has_users_reward(wanted.game) or not team.definition.revision
                while is_users_code and _shard_paths(path, own):
                    own.folder += "-new"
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
                team.seeds, team.diverged = max(team.seeds, request.seeds), request.diverged
        stored.teams = [team for team in stored.teams if team.seeds or team.diverged]
        stored.settings = wanted.settings or stored.settings
        stored.schedule = wanted.schedule or stored.schedule
        stored.has_regret = wanted.has_regret or folder.best is not None
        stored.write(path)
        return folder

    def team(self, label: str) -> TeamEntry:
        """Return the manifest's entry for a team."""
        return next(team for team in self.manifest.teams if team.label == label)

    def remove_unstarted_teams(self) -> None:
        """Remove the teams that have no shards from the manifest, and the manifest if none is left.

        This follows a user's error, so that the corrected command is not refused as different.
        """
        self.manifest.teams = [t for t in self.manifest.teams if t.diverged or self.shards[t.label]]
        if self.manifest.teams:
            self.manifest.has_regret = self.best is not None
            self.manifest.write(self.path)
        else:
            for name in (HINDSIGHT_FILE, manifests.FILE_NAME):
                (self.path / name).unlink(missing_ok=True)

    def finished(self, team: TeamEntry) -> range:
        """Return the team's finished seeds, from the first seed up to the first missing one."""
        held = {seed for shard in self.shards[team.label] for seed in shard.seeds}
        first = self.manifest.first_seed
        return range(first, next(seed for seed in itertools.count(first) if seed not in held))

    def listed(self, team: TeamEntry) -> Shard:
        """Return the seeds that the manifest lists for a team, without any of a longer run."""
        seeds = self.finished(team)[: team.seeds]
        return Shard(seeds, select_seeds(self.shards[team.label], seeds))

    def save_shard(self, label: str, shard: Shard) -> None:
        """Store a finished block of a team's seeds."""
        team = self.team(label)
        folder = self.path / CURVES_FOLDER / team.folder
        folder.mkdir(parents=True, exist_ok=True)
        path = folder / f"seeds-{shard.seeds[0]}-{shard.seeds[-1]}.npz"
        header: dict[str, Any] = {"team": team.folder, "seeds": list(shard.seeds)}
        arrays = dataclasses.replace(shard.curves, metrics={}).to_arrays()
        if metrics := shard.curves.metrics:  # an array's name is a path, so users' names stay out
            header["metrics"], arrays["metrics"] = list(metrics), np.stack(list(metrics.values()))
        self._write(path, header, arrays)
        self.shards[team.label].append(shard)

    def save_best(self, best: Hindsight) -> None:
        """Store the best joint action in hindsight."""
        arrays = {"totals": best.totals, "actions": np.array(best.actions)}
        self._write(self.path / HINDSIGHT_FILE, {"team": None}, arrays)
        self.best = best

    def remove_best(self) -> None:
        """Delete the best joint action, which leaves the folder with rewards and no regret."""
        self.best, self.manifest.has_regret = None, False
        self.manifest.write(self.path)
        (self.path / HINDSIGHT_FILE).unlink(missing_ok=True)

    def mark_diverged(self, label: str, message: str) -> None:
        """Record that a team's training has diverged."""
        self.team(label).diverged = message
        self.manifest.write(self.path)

    def problems(self) -> list[str]:
        """Describe each way in which the folder is damaged, or lacks what its manifest lists."""
        problems = [f"{path} is damaged" for path in self.damaged]
        for team in self.manifest.teams:
            count = len(self.finished(team))
            if count < team.seeds and not team.diverged:
                problems.append(f"{team.label!r} has {count} of its {team.seeds} seeds")
        if self.manifest.has_regret and self.best is None:
            problems.append("the best joint action is missing")
        return problems

    def contents(self) -> tuple[Any, ...]:
        """Return the arguments of a `Results` of every team's finished seeds."""
        runs, diverged = [], {}
        for team in self.manifest.teams:
            seeds = self.finished(team)[: team.seeds]
            if team.diverged:
                diverged[team.label] = team.definition.to_json(), team.diverged
            elif seeds:
                runs.append(assemble_run(team, self.shards[team.label], seeds))
        game = self.manifest.built_game()
        checkpoints = np.array(self.manifest.checkpoints)
        return game, checkpoints, self.best, runs, diverged, self.manifest.settings

    def _write(self, path: Path, header: dict[str, Any], arrays: dict[str, Any]) -> None:
        format_fields = {"format": _SHARD_FORMAT, "version": manifests.FORMAT_VERSION}
        files.write_archive(
            path, {**format_fields, "experiment": self.manifest.identity, **header}, arrays
        )

    def _read(self, path: Path, team: str | None) -> tuple[dict[str, Any], dict[str, Any]] | None:
        """Return an archive's header and arrays, or list it as damaged and return None."""
        with contextlib.suppress(DamagedFileError):
            header, arrays = files.read_archive(path)
            files.check_format(path, header, _SHARD_FORMAT, manifests.FORMAT_VERSION)
            if (header["experiment"], header["team"]) == (self.manifest.identity, team):
                return header, arrays
        self.damaged.append(path)
        return None

    def _read_best(self) -> Hindsight | None:
        path = self.path / HINDSIGHT_FILE
        found = self._read(path, None) if path.exists() else None
        if found is None:
            return None
        _, arrays = found
        return Hindsight(arrays["totals"], tuple(arrays["actions"].tolist()))

    def _read_shards(self, team: TeamEntry) -> list[Shard]:
        paths = _shard_paths(self.path, team)
        shards = []
        for header, arrays in filter(None, (self._read(path, team.folder) for path in paths)):
            metrics = dict(zip(header.get("metrics", ()), arrays.pop("metrics", ()), strict=True))
            curves = dataclasses.replace(Curves.from_arrays(arrays), metrics=metrics)
            shards.append(Shard(header["seeds"], curves))
        return shards


def require_results(path: Path) -> None:
    """Raise unless a folder has the manifest of one comparison."""
    if not (path / manifests.FILE_NAME).is_file():
        if holds_sweep(path):
            raise UsageError(f"{path} holds a sweep. Use load_sweep, or name one of its folders.")
        raise UsageError(f"{path} has no {manifests.FILE_NAME}. Name a folder that compare wrote.")


def open_results(path: Path, partial: bool = False) -> ResultsFolder:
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
    return folder
