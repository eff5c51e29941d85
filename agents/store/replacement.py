"""Which stored seeds a run may not reuse, and moving them aside once it has new ones.

Seeds of users' code from different runs are pooled only on trust, since nothing can show that the
code, and all that it reads, is still the same. Seeds of two revisions of a team never are.
"""

import contextlib
import dataclasses
import itertools
import logging
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from agents import files
from agents.analysis.team_result import TeamDefinition
from agents.files import DamagedFileError
from agents.store import outputs
from agents.store.folder import CURVES_FOLDER, HINDSIGHT_FILE, ResultsFolder
from agents.store.manifest import Manifest, TeamEntry
from dag_env.errors import list_text
from dag_env.games.serialization import has_users_reward

logger = logging.getLogger("dag_bandit")

_UNTRUSTED = (
    "your code may have changed. To reuse the stored seeds, stop now and give --trust (trust=True)"
)


class Replacement:
    """The outdated seeds in all the folders of one run.

    They all move at once, before the first of their successors is saved. So Ctrl-C can still keep
    them until then, and no interruption leaves a sweep with old points among new ones.

    Args:
        teams: The definitions of the run's teams, by label.
        has_users_reward: Whether the reward of any of its games is the user's code.
        trust: Whether to reuse the seeds of users' code.
        fresh: Whether to replace the run's own teams in any case.
    """

    def __init__(
        self, teams: Mapping[str, TeamDefinition], has_users_reward: bool, trust: bool, fresh: bool
    ) -> None:
        self._teams, self._fresh = teams, fresh
        self._trust, self._doubts_rewards = trust, has_users_reward and not trust
        self._labels: dict[Path, list[str]] = {}
        self._whole_games: set[Path] = set()  # whose best joint action is outdated too

    def examine(self, folders: Collection[Path], asked: Collection[Path]) -> None:
        """Find the outdated seeds in some results folders, and say why they will be run again."""
        labels_by_reason: dict[str, dict[str, None]] = {}
        for path in folders:
            with contextlib.suppress(FileNotFoundError, DamagedFileError):
                stored = Manifest.read(path)
                if self._doubts_rewards and has_users_reward(stored.game):
                    self._whole_games.add(path)
                    self._labels[path] = []
                for team in stored.teams:
                    if reason := self._reason(team, path, path in asked):
                        self._labels.setdefault(path, []).append(team.label)
                        labels_by_reason.setdefault(reason, {})[repr(team.label)] = None
        for reason, labels in labels_by_reason.items():
            logger.warning("Replacing the results of %s, because %s.", list_text(labels), reason)

    def _reason(self, team: TeamEntry, path: Path, is_asked: bool) -> str | None:
        wanted = self._teams.get(team.label)
        if wanted and (change := team.definition.revision_difference(wanted)):
            return change
        is_users_code = path in self._whole_games or (wanted and not wanted.revision)
        if self._fresh and (is_users_code or (wanted and is_asked)):
            return "a fresh run was asked for"
        return _UNTRUSTED if is_users_code and not self._trust else None

    def labels(self, path: Path | None) -> list[str]:
        """Return the labels of the teams whose seeds in a folder have yet to be replaced."""
        return self._labels.get(path, [])  # type: ignore[arg-type]

    def has_outdated_reward(self, path: Path | None) -> bool:
        """Say whether all that a folder holds has yet to be replaced."""
        return path in self._whole_games

    def awaits(self, label: str, has_users_reward: bool) -> bool:
        """Say whether a new seed of this team must wait for `carry_out`."""
        is_listed = any(label in labels for labels in self._labels.values())
        return is_listed or (has_users_reward and bool(self._whole_games))

    def carry_out(self) -> None:
        """Move the outdated seeds to `set-aside/` in each folder."""
        moves = [(path, own, path in self._whole_games) for path, own in self._labels.items()]
        if places := list(filter(None, (_set_aside(*move) for move in moves))):
            logger.warning("The old results are in %s.", list_text(places, most=2))
        self._labels, self._whole_games = {}, set()


def _set_aside(path: Path, labels: Sequence[str], whole_game: bool) -> Path | None:
    """Move some teams to the next `set-aside/N`, which is a results folder of its own.

    Each file is renamed, so it is in one of the two folders whenever this is interrupted.

    Args:
        path: The results folder.
        labels: The teams to move.
        whole_game: Whether to move the best joint action too, as when the reward may have changed.

    Returns:
        The new folder, or None if the teams had no seeds.
    """
    folder = ResultsFolder(path, Manifest.read(path))
    manifest, aside = folder.manifest, None
    moved = [team for team in manifest.teams if team.label in labels and folder.shards[team.label]]
    if moved:
        places = (path / "set-aside" / str(number) for number in itertools.count(1))
        aside = next(place for place in places if not place.exists())
        (aside / CURVES_FOLDER).mkdir(parents=True)
        for name in outputs.Outputs(path).tables_and_page():  # these show the old numbers
            files.move(path / name, aside / name)
        held = [dataclasses.replace(team, seeds=len(folder.finished(team))) for team in moved]
        dataclasses.replace(manifest, teams=held, has_regret=bool(folder.best)).write(aside)
        for name in (HINDSIGHT_FILE, outputs.LIST_FILE):
            if (path / name).exists():
                files.write_atomically(aside / name, (path / name).read_bytes())
        for team in moved:
            files.move(path / CURVES_FOLDER / team.folder, aside / CURVES_FOLDER / team.folder)
    manifest.teams = [team for team in manifest.teams if team.label not in labels]
    if whole_game:
        folder.remove_best()
    manifest.write(path)
    return aside
