"""The tables, figures and page that are written into a results or sweep folder.

A user may keep files of their own in the same folder, under any name. So the folder lists the
outputs that were written there, and a file that is not on the list is never replaced.
"""

from __future__ import annotations

import contextlib
import logging
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from agents import files, migration
from agents.analysis.measures import MEASURES
from agents.analysis.record import is_known

if TYPE_CHECKING:
    from agents.experiment.results import Results

logger = logging.getLogger("dag_bandit")

PAGE = "report.html"
LIST_FILE = ".dag-bandit-outputs.json"
# A run refuses a new folder that has one of these, so in an experiment's folder they are its own.
# Add no name here: existing folders may hold a user's file of that name.
RESERVED = (
    PAGE,
    "regret.csv",
    "reward.csv",
    "regret_linear.png",
    "regret_log.png",
    "sweep.csv",
    "sweep.png",
)

_FORMAT, _VERSION = "dag-bandit outputs", 1


class Outputs:
    """A folder's outputs, which are all written through this class. Hold `locked(path)`.

    Attributes:
        path: The folder.
        names: The names of the outputs that it holds.
        measure: What its page was last asked to rank by, if anything. `write` stores it.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._stored = _read_list(path)
        listed = self._stored["names"] if self._stored else migration.unlisted_outputs(path)
        self.names = {found.name for found in path.iterdir()} & {*RESERVED, *listed}
        self.measure = MEASURES.get(str(self._stored.get("quantity")))

    def write(self, contents: Mapping[str, bytes | str]) -> None:
        """Write files by name, but leave any that is there and not on the list, with a warning."""
        foreign = [name for name in contents if self.has(name) and name not in self.names]
        if foreign:
            logger.warning(
                "Left as it is in %s, since dag-bandit did not write it, or has lost its record of "
                "that: %s. It may show older results. Delete or rename it to get the report's own.",
                self.path,
                ", ".join(foreign),
            )
        self.names.update(contents.keys() - foreign)
        listing = {"format": _FORMAT, "version": _VERSION, "names": sorted(self.names)}
        listing |= {"quantity": self.measure.name} if self.measure else {}
        if listing != self._stored:  # first, so that an interruption leaves no output unlisted
            files.write_json(self.path / LIST_FILE, listing)
            self._stored = listing
        for name, content in contents.items():
            if name in self.names:
                files.write_atomically(self.path / name, content)

    def remove(self, names: set[str]) -> None:
        """Delete outputs that show results which the folder no longer holds."""
        for name in names & self.names:
            (self.path / name).unlink()
        self.names -= names

    def has(self, *names: str) -> bool:
        """Say whether the folder has a file with one of these names, whoever wrote it."""
        return any(os.path.lexists(self.path / name) for name in names)

    def tables_and_page(self) -> list[str]:
        """Return the names of the outputs that are not figures."""
        return sorted(name for name in self.names if name == PAGE or name.endswith(".csv"))


def remembered_quantity(path: Path, records: Sequence[Results]) -> str | None:
    """Return what a folder's page was last asked to rank by, if these results have it."""
    measure = Outputs(path).measure
    return measure.name if measure and is_known(records, measure) else None


def _read_list(path: Path) -> dict[str, Any]:
    """Return the contents of a folder's list, or nothing if it is missing or damaged."""
    with contextlib.suppress(FileNotFoundError, files.DamagedFileError):
        listing = files.read_json(path / LIST_FILE, _FORMAT, _VERSION)
        names = listing.get("names")
        if isinstance(names, list) and all(isinstance(name, str) for name in names):
            return listing
    return {}
