"""Joining the seeds and teams of several results folders of one experiment.

`join_results` reads and checks the inputs, and changes nothing. `MergedResults.write` stores them.
"""

import dataclasses
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from agents import files
from agents.engine.recording import Curves
from agents.store.folder import (
    LOCK_FILE,
    SWEEP_FILE,
    ResultsFolder,
    Shard,
    holds_sweep,
    other_experiment_error,
    read_locked,
)
from agents.store.manifest import FILE_NAME, Manifest, TeamEntry
from dag_env import UsageError
from dag_env.errors import list_text
from dag_env.games.serialization import has_users_reward
from dag_env.rewards.base import Hindsight


class _StoredSeed(NamedTuple):
    """Where one seed of a team is stored: a folder, and a row of one of its shards."""

    path: Path
    shard: Shard
    row: int

    def curves(self) -> Curves:
        return Curves.joined([self.shard.curves], [self.row])


@dataclasses.dataclass
class MergedResults:
    """The contents of a merged results folder, before they are written.

    Attributes:
        manifest: The manifest of one run with all the seeds and teams.
        seeds: For each team's label, where each of its seeds is stored in the inputs.
        best: The best joint action in hindsight, or None if no input has it.
    """

    manifest: Manifest
    seeds: dict[str, dict[int, _StoredSeed]]
    best: Hindsight | None

    def check_destination(self, path: Path) -> None:
        """Raise unless a folder is new, empty, or holds only a part of these results."""
        if not (path / FILE_NAME).is_file():
            refuse_unless_empty(path)
            return
        folder = ResultsFolder(path, Manifest.read(path))
        if change := folder.manifest.difference(self.manifest):
            raise other_experiment_error(path, change)
        if folder.best and not (self.best and _is_same_best(folder.best, self.best)):
            raise other_experiment_error(path, "its best joint action is not that of the inputs")
        teams = {team.label: team for team in self.manifest.teams}
        for team in folder.manifest.teams:
            if team.label not in teams:
                raise other_experiment_error(path, f"no input has its team {team.label!r}")
            wanted = teams[team.label]
            if change := team.definition.revision_difference(wanted.definition) or team.difference(
                wanted
            ):
                raise other_experiment_error(path, change)
            for seed, stored in () if wanted.diverged else _stored_seeds(folder, team.label):
                merged = self.seeds[team.label].get(seed)
                if merged is None or not merged.curves().equals(stored.curves()):
                    raise other_experiment_error(
                        path, f"its seed {seed} of {team.label!r} is not that of any input"
                    )

    def curves(self) -> dict[str, Curves]:
        """Return the record of all the seeds of each team that has any."""
        return {
            label: Curves.joined([stored.curves() for stored in seeds.values()])
            for label, seeds in self.seeds.items()
            if seeds
        }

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
        for label, seeds in self.seeds.items():
            written = {seed for shard in folder.shards[label] for seed in shard.seeds}
            # Keep the inputs' blocks, since a batched team may be reproducible only in its own.
            blocks: dict[int, list[int]] = {}
            for seed in sorted(seeds.keys() - written):
                blocks.setdefault(id(seeds[seed].shard), []).append(seed)
            for block in blocks.values():
                rows = [seeds[seed].row for seed in block]
                curves = Curves.joined([seeds[block[0]].shard.curves], rows)
                folder.save_shard(label, Shard(block, curves))
        return folder


def join_results(paths: Sequence[Path], trust: bool) -> MergedResults:
    """Read results folders and join them in memory. Their order decides that of the teams.

    Raises:
        UsageError: If a folder is incomplete or in use, the folders do not form one experiment, or
            they would pool seeds of users' code without `trust`.
    """
    folders: list[ResultsFolder] = []
    for path in paths:
        folder = _read_complete(path)
        if folders:
            _check_same_experiment(folders[0], folder)
            folder.manifest.game = folders[0].manifest.game  # keep one copy: it may be large
        folders.append(folder)

    reference = folders[0].manifest
    if has_users_reward(reference.game) and not trust:
        _refuse_pooling(folders, f"the reward of {reference.game['name']!r}")
    first_seed = min(folder.manifest.first_seed for folder in folders)
    teams = []
    seeds = {}
    for label in _team_order([list(folder.shards) for folder in folders]):
        holders = [folder for folder in folders if label in folder.shards]
        team = _common_team(holders, label)
        if not (team.definition.revision or trust):
            _refuse_pooling(holders, repr(label))
        seeds[label] = {} if team.diverged else _joined_seeds(holders, label)
        _refuse_gap(label, seeds[label], first_seed)
        teams.append(dataclasses.replace(team, seeds=len(seeds[label]), folder=""))
    best = _common_best(folders)
    packages = _distinct(versions for folder in folders for versions in folder.manifest.packages)
    manifest = dataclasses.replace(
        reference,
        first_seed=first_seed,
        has_regret=best is not None,
        teams=teams,
        packages=packages,
        settings=max((folder.manifest.settings for folder in folders), key=len),
    )
    return MergedResults(manifest, seeds, best)


def in_numeric_order(paths: Sequence[Path]) -> list[Path]:
    """Sort the paths that differ only in their numbers, and leave the others where they are.

    >>> [path.name for path in in_numeric_order([Path("ucb"), Path("job-10"), Path("job-2")])]
    ['ucb', 'job-2', 'job-10']
    """

    def pattern(path: Path) -> str:
        return re.sub(r"\d+", "0", str(path))

    def numbers(path: Path) -> list[int]:
        return [int(digits) for digits in re.findall(r"\d+", str(path))]

    groups: dict[str, list[Path]] = {}
    for path in sorted(paths, key=numbers):
        groups.setdefault(pattern(path), []).append(path)
    return [groups[pattern(path)].pop(0) for path in paths]


def is_sweep_input(path: Path) -> bool:
    """Say whether an input holds a sweep or one comparison, and raise if it holds neither."""
    if not path.is_dir():
        raise UsageError(f"{path} is not a folder. Name folders that compare or sweep wrote.")
    with read_locked(path):
        if holds_sweep(path):
            return True
        if (path / FILE_NAME).is_file():
            return False
    raise UsageError(
        f"{path} has no {FILE_NAME} or {SWEEP_FILE}. Name folders that compare or sweep wrote, "
        "and run a failed job again."
    )


def refuse_unless_empty(path: Path) -> None:
    """Raise if a folder holds anything but the lock and half-written files of a stopped merge."""
    if not path.is_dir():
        return
    for found in sorted(path.iterdir()):
        if found.name != LOCK_FILE and not found.name.endswith(files.PARTIAL_SUFFIX):
            raise UsageError(
                f"{path} holds {found.name}, which is not from a merge of these folders. Nothing "
                "was changed. Choose a new or empty folder with --out (out=)."
            )


def mismatch_error(there: Path, here: Path, difference: str) -> UsageError:
    """Return the error for two inputs that differ, as `first_difference` describes them."""
    return UsageError(
        f"{there} (there) and {here} (here) hold different experiments: {difference}. Merge only "
        "folders whose commands differ in nothing but their seeds and teams. Sweeps need the same "
        "grid, so split one that tunes teams by its seeds."
    )


def incomplete_error(path: Path, problem: str) -> UsageError:
    """Return the error for an input that is unfinished or damaged."""
    return UsageError(
        f"{path} is incomplete: {problem}. Run its command again to finish it, and then merge."
    )


def _read_complete(path: Path) -> ResultsFolder:
    with read_locked(path):
        if not (path / FILE_NAME).is_file():
            raise incomplete_error(path, f"it has no {FILE_NAME}")
        folder = ResultsFolder(path, Manifest.read(path))
        if problems := folder.problems():
            raise incomplete_error(path, "; ".join(problems))
    return folder


def _check_same_experiment(first: ResultsFolder, other: ResultsFolder) -> None:
    """Raise unless two folders have the same game and horizon."""
    there = first.manifest
    here = dataclasses.replace(other.manifest, first_seed=there.first_seed)
    if change := there.difference(here):
        raise mismatch_error(first.path, other.path, change)


def _refuse_pooling(folders: Sequence[ResultsFolder], owner: str) -> None:
    """Raise if more than one folder holds seeds of the user's code."""
    if len(folders) > 1:
        raise UsageError(
            f"{folders[0].path} and {folders[1].path} both hold seeds of {owner}, which is your "
            "own code, and nothing shows that they ran the same version of it. If they did, merge "
            "them with --trust (trust=True)."
        )


def _team_order(orders: Sequence[list[str]]) -> list[str]:
    """List the labels as they first appear, but never before one that precedes them in a folder.

    If the folders contradict each other, the earlier one decides.

    >>> _team_order([["exp3"], ["ucb", "exp3"], ["random"]])
    ['ucb', 'exp3', 'random']
    """
    ordered = []
    while orders := [order for order in orders if order]:
        waiting = {label for order in orders for label in order[1:]}
        ready = [order[0] for order in orders if order[0] not in waiting]
        chosen = ready[0] if ready else orders[0][0]
        ordered.append(chosen)
        orders = [[label for label in order if label != chosen] for order in orders]
    return ordered


def _common_team(folders: Sequence[ResultsFolder], label: str) -> TeamEntry:
    """Return the team that every folder has under this label, or raise if they differ.

    If it diverged in one folder, it has diverged.
    """
    first = folders[0]
    for folder in folders:
        if change := first.team(label).definition.revision_difference(
            folder.team(label).definition
        ):
            raise UsageError(
                f"{first.path} and {folder.path} hold two revisions of {label!r}, which cannot be "
                f"pooled: {change}. Run the older job again."
            )
        team, other = first.team(label), folder.team(label)
        if change := team.difference(other) or team.argument_difference(other):
            raise mismatch_error(first.path, folder.path, change)
    return max((folder.team(label) for folder in folders), key=lambda team: bool(team.diverged))


def _stored_seeds(folder: ResultsFolder, label: str) -> Iterable[tuple[int, _StoredSeed]]:
    for shard in folder.shards[label]:
        for row, seed in enumerate(shard.seeds):
            yield seed, _StoredSeed(folder.path, shard, row)


def _joined_seeds(folders: Sequence[ResultsFolder], label: str) -> dict[int, _StoredSeed]:
    """Return where each seed of a team is stored. Raise if two copies of a seed differ."""
    seeds: dict[int, _StoredSeed] = {}
    for folder in sorted(folders, key=lambda folder: folder.manifest.first_seed):
        team = folder.team(label)
        listed = folder.finished(team)[: team.seeds]
        for seed, stored in _stored_seeds(folder, label):
            if seed not in listed:  # left by a longer run that was interrupted
                continue
            earlier = seeds.setdefault(seed, stored)
            if earlier is not stored and not earlier.curves().equals(stored.curves()):
                raise UsageError(
                    f"Seed {seed} of {label!r} has conflicting results in {earlier.path} and "
                    f"{folder.path}, so the code differed or does not repeat. Leave one folder "
                    "out, or run it again with --fresh (fresh=True)."
                )
    return seeds


def _refuse_gap(label: str, seeds: dict[int, _StoredSeed], first_seed: int) -> None:
    """Raise unless a team's seeds count up from the first seed of all the folders."""
    gaps = []
    expected = first_seed
    for seed in sorted(seeds):
        if seed == expected + 1:
            gaps.append(f"seed {expected}")
        elif seed > expected:
            gaps.append(f"seeds {expected} to {seed - 1}")
        expected = seed + 1
    if gaps:
        raise UsageError(
            f"There is a gap in the seeds of {label!r}: no folder holds {list_text(gaps)}. Every "
            f"team's seeds must count up from {first_seed}. Add the missing folders, or run those "
            "seeds with --seed and --seeds."
        )


def _common_best(folders: Sequence[ResultsFolder]) -> Hindsight | None:
    """Return the best joint action of the folders that have one, or raise if they differ."""
    found = [(folder.path, folder.best) for folder in folders if folder.best]
    if not found:
        return None
    first_path, first = found[0]
    for path, best in found[1:]:
        if not _is_same_best(first, best):
            raise mismatch_error(
                first_path, path, "the best joint action or its total reward differs"
            )
    return first


def _is_same_best(one: Hindsight, other: Hindsight) -> bool:
    return one.actions == other.actions and np.array_equal(one.totals, other.totals)


def _distinct(items: Iterable[dict[str, Any]]) -> list[dict[str, Any]]:
    return list({files.digest(item): item for item in items}.values())
