"""Joining folders that hold other seeds or teams of one experiment.

`join_grids` and `join_results` read and check the inputs, and change nothing.
"""

import dataclasses
import itertools
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from agents import files
from agents.analysis.points import Point, point_name
from agents.engine.recording import Curves
from agents.store.folder import (
    LOCK_FILE,
    ResultsFolder,
    Shard,
    holds_sweep,
    other_experiment_error,
    read_locked,
    select_seeds,
)
from agents.store.manifest import FILE_NAME, Manifest, TeamEntry
from agents.store.sweeps import (
    SweepFolder,
    SweepIndex,
    design_difference,
    joined_design,
    point_folder,
)
from dag_env import UsageError
from dag_env.errors import list_text
from dag_env.games.serialization import has_users_reward
from dag_env.rewards.base import Hindsight


class MergedResults(NamedTuple):
    """The contents of a merged results folder, before they are written.

    Attributes:
        manifest: The manifest of one run with all the seeds and teams.
        shards: All the seeds of each team that has not diverged, by its label.
        best: The best joint action in hindsight, or None if no input has it.
    """

    manifest: Manifest
    shards: dict[str, Shard]
    best: Hindsight | None

    def check_destination(self, path: Path) -> None:
        """Raise unless a folder is new, empty, or holds only a part of these results."""
        if not (path / FILE_NAME).is_file():
            _refuse_unless_empty(path)
        elif change := self._difference(ResultsFolder(path, Manifest.read(path))):
            raise other_experiment_error(path, change)

    def _difference(self, folder: ResultsFolder) -> str | None:
        if change := folder.manifest.difference(self.manifest):
            return change
        if folder.best and not (self.best and _is_same_best(folder.best, self.best)):
            return "its best joint action is not that of the inputs"
        teams = {team.label: team for team in self.manifest.teams}
        for team in folder.manifest.teams:
            if team.label not in teams:
                return f"no input has its team {team.label!r}"
            if change := _team_difference(team, teams[team.label]):
                return change
        for label, merged in self.shards.items():
            for shard in folder.shards.get(label, ()):
                extra = [seed for seed in shard.seeds if seed not in merged.seeds]
                for seed in extra or _conflicts(shard, merged):
                    return f"its seed {seed} of {label!r} is not that of any input"
        return None

    def write(self, path: Path) -> ResultsFolder:
        """Add what a folder lacks of these results, and return it. Hold `locked(path)`.

        The manifest is written first, so an interrupted merge looks like an interrupted run.
        """
        self.check_destination(path)
        folder = ResultsFolder.claim(path, self.manifest)
        folder.manifest.packages = _distinct([*self.manifest.packages, *folder.manifest.packages])
        folder.manifest.write(path)
        if self.best and not folder.best:
            folder.save_best(self.best)
        for label, merged in self.shards.items():
            written = (shard.seeds for shard in folder.shards[label])
            if missing := sorted(set(merged.seeds).difference(*written)):
                folder.save_shard(label, Shard(missing, select_seeds([merged], missing)))
        return folder


def join_results(paths: Sequence[Path], trust: bool) -> MergedResults:
    """Read results folders and join them in memory. Their order decides that of the teams.

    Raises:
        UsageError: If a folder is incomplete or in use, the folders do not form one experiment, or
            they would pool seeds of users' code without `trust`.
    """
    folders = [_read_complete(paths[0])]
    reference = folders[0].manifest
    for folder in map(_read_complete, paths[1:]):
        own = dataclasses.replace(folder.manifest, first_seed=reference.first_seed)
        if change := reference.difference(own):
            raise _mismatch_error(paths[0], folder.path, change)
        folder.manifest.game = reference.game  # keep one copy: it may be large
        folders.append(folder)
    if has_users_reward(reference.game) and not trust:
        _refuse_pooling(folders, f"the reward of {reference.game['name']!r}")

    first_seed = min(folder.manifest.first_seed for folder in folders)
    teams, shards = [], {}
    for label in dict.fromkeys(label for folder in folders for label in folder.shards):
        holders = [folder for folder in folders if label in folder.shards]
        team = _common_team(holders, label)
        if not (team.definition.revision or trust):
            _refuse_pooling(holders, repr(label))
        if not team.diverged:
            shards[label] = _joined_seeds(holders, label, first_seed)
        count = 0 if team.diverged else len(shards[label].seeds)
        teams.append(dataclasses.replace(team, seeds=count, folder=""))
    best = _common_best(folders)
    manifest = dataclasses.replace(
        reference,
        first_seed=first_seed,
        has_regret=best is not None,
        teams=teams,
        packages=_distinct(own for folder in folders for own in folder.manifest.packages),
        settings=max((folder.manifest.settings for folder in folders), key=len),
        schedule=max((folder.manifest.schedule for folder in folders), key=len),
    )
    return MergedResults(manifest, shards, best)


def join_grids(paths: Sequence[Path], out: Path) -> tuple[dict[str, Any], dict[Point, list[Path]]]:
    """Return the design that sweep folders share, and the results folders of each point.

    Raises:
        UsageError: If a sweep is unfinished or in use, two differ in their design or points, or
            `out` holds anything but some of these points.
    """
    indices = [_read_finished(path) for path in paths]
    first_seed = {"first_seed": min(index.design["first_seed"] for index in indices)}
    design = indices[0].design | first_seed
    folders: dict[Point, list[Path]] = {point: [] for point in indices[0].points}
    for path, index in zip(paths, indices, strict=True):
        if change := design_difference(design, index.design | first_seed):
            raise _mismatch_error(paths[0], path, change)
        if extra := _points_lacking(folders, index.points, design["keys"]):
            raise _mismatch_error(paths[0], path, f"the grid has {extra} there and not here")
        if extra := _points_lacking(index.points, folders, design["keys"]):
            raise _mismatch_error(paths[0], path, f"the grid has {extra} here and not there")
        design = joined_design(design, index.design | first_seed)
        for point in index.points:
            folders.setdefault(point, []).append(path / point_folder(point))
    earliest = (index for index in indices if index.design["first_seed"] == design["first_seed"])
    if late := _points_outside(folders, {point for index in earliest for point in index.points}):
        raise _gap_error(late, "its first seeds", design["first_seed"])
    if not holds_sweep(out):
        _refuse_unless_empty(out)
    if extra := _points_outside(SweepFolder(out, design).points, folders):
        raise other_experiment_error(out, f"no input has {extra}")
    return design, folders


def _read_complete(path: Path) -> ResultsFolder:
    with read_locked(path):
        if not (path / FILE_NAME).is_file():
            raise _incomplete_error(path, f"it has no {FILE_NAME}")
        folder = ResultsFolder(path, Manifest.read(path))
    if problems := folder.problems():
        raise _incomplete_error(path, "; ".join(problems))
    return folder


def _read_finished(path: Path) -> SweepIndex:
    with read_locked(path):
        index = SweepIndex.read(path)
    if index.unfinished:
        raise _incomplete_error(path, "its last run has not finished")
    return index


def _points_lacking(points: Iterable[Point], others: Collection[Point], keys: list[str]) -> str:
    """Name the points that `others` should have too. Under `tune`, they may lack whole teams."""
    kinds = set(map(frozenset, others))
    expected = (point if frozenset(point) in kinds else point.only(keys) for point in points)
    return _points_outside(dict.fromkeys(expected), {*others, *(p.only(keys) for p in others)})


def _points_outside(points: Iterable[Point], others: Collection[Point]) -> str:
    """Name the points that are not among `others`. The text is empty if there are none."""
    return list_text([f"({point_name(point)})" for point in points if point not in others])


def _common_team(folders: Sequence[ResultsFolder], label: str) -> TeamEntry:
    """Return the team that every folder has under this label. It has diverged if any says so."""
    for folder in folders:
        if change := _team_difference(folders[0].team(label), folder.team(label)):
            raise _mismatch_error(folders[0].path, folder.path, change)
    return max((folder.team(label) for folder in folders), key=lambda team: bool(team.diverged))


def _team_difference(one: TeamEntry, other: TeamEntry) -> str | None:
    if change := one.definition.revision_difference(other.definition):
        return f"two revisions of {one.label!r} cannot be pooled: {change}. Run the older job again"
    return one.difference(other) or one.argument_difference(other)


def _joined_seeds(folders: Sequence[ResultsFolder], label: str, first_seed: int) -> Shard:
    """Return all of a team's seeds. Raise if they have a gap, or two copies of one differ."""
    parts = [(folder.path, folder.listed(folder.team(label))) for folder in folders]
    parts.sort(key=lambda part: part[1].seeds[0])
    end = first_seed
    for number, (path, part) in enumerate(parts):
        if (start := part.seeds[0]) > end:
            missing = f"seed {end}" if start == end + 1 else f"seeds {end} to {start - 1}"
            raise _gap_error(repr(label), missing, first_seed)
        for earlier_path, earlier in parts[:number] if start < end else ():
            for seed in _conflicts(part, earlier):
                raise UsageError(
                    f"Seed {seed} of {label!r} has conflicting results in {earlier_path} and "
                    f"{path}, so the code differed or does not repeat. Leave one folder out, or "
                    "run it again with --fresh (fresh=True)."
                )
        end = max(end, part.seeds[-1] + 1)
    seeds = range(first_seed, end)
    return Shard(seeds, select_seeds([part for _, part in parts], seeds))


def _conflicts(one: Shard, other: Shard) -> Iterable[int]:
    """Yield the seeds that both shards hold, with different results."""

    def agree(seeds: list[int]) -> bool:
        return Curves.equals(select_seeds([one], seeds), select_seeds([other], seeds))

    shared = [seed for seed in one.seeds if seed in other.seeds]
    if shared and not agree(shared):
        yield from (seed for seed in shared if not agree([seed]))


def _common_best(folders: Sequence[ResultsFolder]) -> Hindsight | None:
    """Return the best joint action of the folders that have one, or raise if they differ."""
    found = [(folder.path, folder.best) for folder in folders if folder.best]
    for (there, one), (here, other) in itertools.pairwise(found):
        if not _is_same_best(one, other):
            raise _mismatch_error(there, here, "the best joint action or its total reward differs")
    return found[0][1] if found else None


def _is_same_best(one: Hindsight, other: Hindsight) -> bool:
    return one.actions == other.actions and np.array_equal(one.totals, other.totals)


def _distinct(items: Iterable[dict[str, Any]]) -> list[dict[str, Any]]:
    return list({files.digest(item): item for item in items}.values())


def _refuse_pooling(folders: Sequence[ResultsFolder], owner: str) -> None:
    """Raise if more than one folder holds seeds of the user's code."""
    if len(folders) > 1:
        raise UsageError(
            f"{folders[0].path} and {folders[1].path} both hold seeds of {owner}, which is your "
            "own code, and nothing shows that they ran the same version of it. If they did, merge "
            "them with --trust (trust=True)."
        )


def _refuse_unless_empty(path: Path) -> None:
    """Raise if a folder holds anything but the lock and half-written files of a stopped merge."""
    for found in sorted(path.glob("*")):
        if found.name != LOCK_FILE and not found.name.endswith(files.PARTIAL_SUFFIX):
            raise UsageError(
                f"{path} holds {found.name}, which is not from a merge of these folders. Nothing "
                "was changed. Choose a new or empty folder with --out (out=)."
            )


def _mismatch_error(there: Path, here: Path, difference: str) -> UsageError:
    return UsageError(
        f"{there} (there) and {here} (here) hold different experiments: {difference}. Merge only "
        "folders whose commands differ in nothing but their seeds and teams. Sweeps need the same "
        "grid, so split one that tunes teams by its seeds."
    )


def _incomplete_error(path: Path, problem: str) -> UsageError:
    return UsageError(
        f"{path} is incomplete: {problem}. Run its command again to finish it, and then merge."
    )


def _gap_error(owner: str, missing: str, first_seed: int) -> UsageError:
    return UsageError(
        f"There is a gap in the seeds of {owner}: no folder holds {missing}. All seeds must count "
        f"up from {first_seed}. Add the missing folders, or run those with --seed and --seeds."
    )
