"""The tables, figures and page that are written into a results or sweep folder.

A user may keep files of their own in the same folder, under any name. So the folder lists the
outputs that were written there, and a file that is not on the list is never replaced.
"""

import contextlib
import logging
from collections.abc import Mapping
from pathlib import Path

from agents import files
from dag_env.errors import list_text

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
# Releases up to 0.3 kept no list. Their `report` command saved these figures, as PNG and PDF.
_UNLISTED_FIGURES = (
    "actions_*_????",
    "graph",
    "regret_cumulative",
    "regret_linear",
    "regret_log",
    "reward",
    "spread",
    "tax_rates",
    "utility",
    "workers",
)


class Outputs:
    """A folder's outputs, which are all written through this class. Hold `locked(path)`.

    Attributes:
        path: The folder.
        names: The names of the outputs that it holds.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.names = {found.name for found in path.iterdir()} & {*RESERVED, *_listed(path)}

    def write(self, contents: Mapping[str, bytes | str]) -> None:
        """Write files by name, but leave a user's file of the same name, with a warning."""
        foreign = [name for name in contents if not self._is_free(name)]
        if foreign:
            logger.warning(
                "Left as it is in %s, since dag-bandit did not write it: %s. Rename it to get the "
                "report's file of that name.",
                self.path,
                list_text(foreign),
            )
        self.names.update(contents.keys() - foreign)
        # The list comes first, so that an interruption leaves no output unlisted.
        listing = {"format": _FORMAT, "version": _VERSION, "names": sorted(self.names)}
        files.write_json(self.path / LIST_FILE, listing)
        for name, content in contents.items():
            if name in self.names:
                files.write_atomically(self.path / name, content)

    def _is_free(self, name: str) -> bool:
        """Say whether a name may be written: it is unused, or is that of an earlier output."""
        path = self.path / name
        return name in self.names or not (path.exists() or path.is_symlink())

    def tables_and_page(self) -> list[str]:
        """Return the names of the outputs that are not figures."""
        return sorted(name for name in self.names if name == PAGE or name.endswith(".csv"))


def _listed(path: Path) -> list[str]:
    """Return the names on a folder's list, or else those that a release without lists wrote."""
    with contextlib.suppress(FileNotFoundError, files.DamagedFileError, KeyError):
        return list(files.read_json(path / LIST_FILE, _FORMAT, _VERSION)["names"])
    if not (path / PAGE).exists():  # no run has ended here
        return []
    patterns = ["utility.png", *(["sweep.pdf"] if any(path.glob("*/graph.pdf")) else [])]
    if all((path / f"{stem}.pdf").exists() for stem in ("graph", "reward", "spread")):
        patterns += [f"{stem}.{suffix}" for stem in _UNLISTED_FIGURES for suffix in ("png", "pdf")]
    return [found.name for pattern in patterns for found in path.glob(pattern)]
