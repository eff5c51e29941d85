"""`GameSection`: what a game adds to the report of its results."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

from agents.analysis.record import Row
from agents.report.table import Section
from dag_env import Game

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from agents.experiment.results import Results


class Drawing(NamedTuple):
    """A figure of the report.

    Attributes:
        name: The stem of its files' names.
        description: What it shows, for a reader who cannot see it.
        figure: The figure.
        is_always_saved: Whether every run saves it as a PNG file. Otherwise it is only in the page
            until `write_report` runs.
    """

    name: str
    description: str
    figure: Figure
    is_always_saved: bool = False


class GameSection(NamedTuple):
    """A game's own part of the page, which shows its figures and then its tables.

    Attributes:
        title: Its heading.
        applies: Says whether a game has this section. The other functions are called only if so.
            The game may have been loaded from a results folder.
        figures: Draws its figures, with `agents.report.layout`. The report's style is in force.
        tables: Gives its tables, each with a title and notes.
        csv_files: Gives the columns and rows of each CSV file, by the stem of its name.
        action_notes: Explains the labels of the game's actions, wherever a joint action is shown.
    """

    title: str
    applies: Callable[[Game], bool]
    figures: Callable[[Results], Iterable[Drawing]] = lambda results: ()
    tables: Callable[[Results], Sequence[Section]] = lambda results: ()
    csv_files: Callable[[Results], Mapping[str, tuple[Sequence[str], list[Row]]]] = lambda _: {}
    action_notes: Callable[[Game], Sequence[str]] = lambda game: ()
