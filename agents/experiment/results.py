"""The results that users hold: a record, with the ways to show it."""

import os
from pathlib import Path

from agents.report.text import ranking_text
from agents.store.folder import read_record
from agents.store.record import Record


class Results(Record):
    """A mapping from each team's label to its `TeamResult`. Printing it gives the ranked table."""

    def __repr__(self) -> str:
        return ranking_text(self)


def load_results(path: str | os.PathLike[str], *, partial: bool = False) -> Results:
    """Open a results folder. No code is executed.

    An unfinished or damaged folder is an error. With `partial` it is a warning, and what is
    finished is returned.
    """
    return read_record(Path(path), Results, partial)
