"""What a report is made of: tables of text and their numbers, figures, and a game's section."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from agents.analysis.measures import TEST_RETURN, Measure
from agents.analysis.record import Row, missing_notes, records_of
from agents.analysis.statistics import Estimate, Interval
from agents.analysis.suite import Suite
from dag_env import Game
from dag_env.compute.jit import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from agents.experiment.results import Results

BEST_POLICY = "best policy"  # its name beside the teams, in tables and legends
MISSING = "n/a"  # in place of a number that a team lacks


class Table(NamedTuple):
    """A table of text cells.

    Attributes:
        headings: The heading of each column.
        rows: The cells of each row.
        alignment: One character per column: "l" for left-aligned, or "r" for right-aligned.
    """

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    alignment: str

    def only(self, columns: Sequence[int]) -> Table:
        """Return the columns that have these indices."""
        headings, *rows = ([line[i] for i in columns] for line in [self.headings, *self.rows])
        return Table(headings, rows, "".join(self.alignment[i] for i in columns))

    def without_empty_columns(self) -> Table:
        """Return the columns in which some row has text."""
        return self.only([i for i in range(len(self.headings)) if any(row[i] for row in self.rows)])


class Section(NamedTuple):
    """A table with a title above it and notes below it."""

    title: str
    table: Table
    notes: list[str]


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
        sweep_figures: Draws its figures for a sweep's page, from the sweep's suite and the indices
            of those games that it applies to.
        sweep_tables: Gives its tables for that page, from the same.
    """

    title: str
    applies: Callable[[Game], bool]
    figures: Callable[[Results], Iterable[Drawing]] = lambda results: ()
    tables: Callable[[Results], Sequence[Section]] = lambda results: ()
    csv_files: Callable[[Results], Mapping[str, tuple[Sequence[str], list[Row]]]] = lambda _: {}
    action_notes: Callable[[Game], Sequence[str]] = lambda game: ()
    sweep_figures: Callable[[Suite, Sequence[int]], Iterable[Drawing]] = lambda *_: ()
    sweep_tables: Callable[[Suite, Sequence[int]], Sequence[Section]] = lambda *_: ()


def number(value: float, measure: Measure | None = None, beside: float | None = None) -> str:
    """Format a number with decimals that suit its size, or the size of `beside` if given.

    The value of a measure that is an average per round gets four decimals or more.

    >>> number(1234.56), number(12.345), number(-0.001)
    ('1,235', '12.3', '0.00')
    """
    if abs(value) >= 1e15:
        return f"{value:.3g}"
    size = abs(value if beside is None else beside)
    if measure and measure.is_per_round:
        decimals = 4 if size < 1e-12 else max(4, 2 - math.floor(math.log10(size)))
    elif size >= 100:
        decimals = 0
    elif size >= 10:
        decimals = 1
    else:
        decimals = 2
    return f"{value:z,.{decimals}f}"


def is_shown_negative(value: float, measure: Measure) -> bool:
    """Say whether a value is still below zero once it is rounded for a table."""
    return value < -measure.rounding(1) and number(value, measure).startswith("-")


def median_and_worst(finals: Floats, measure: Measure) -> list[str]:
    """Format the median and the worst of the seeds' values, which every ranking shows."""
    return [number(float(np.median(finals)), measure), number(measure.worst(finals), measure)]


def best_policy_seeds(test_returns: Floats, best: float) -> str:
    """Say how many of the seeds' test returns are the best policy's value, up to rounding."""
    count = np.count_nonzero(test_returns >= best - TEST_RETURN.rounding(1))
    return f"{count:,} of {len(test_returns):,}"


def tuned_note(suite: Suite) -> str:
    """Say which setting stands for a tuned team."""
    first, *others = suite.chosen_by
    note = f"A tuned team is shown at its best setting on each game, by {first.label.lower()}"
    if others and missing_notes(records_of(suite.points), first):
        note += f", or by {others[0].label.lower()} where it has none"
    return f"{note}."


def counted(count: int, noun: str) -> str:
    """Format a count with its noun, as in "1 seed" or "1,000 seeds"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def interval(summary: Estimate | Interval, measure: Measure | None = None) -> str:
    """Format a 95% interval, or "n/a" if there is none because only one seed was run."""
    if math.isnan(summary.ci_low):
        return MISSING
    return f"{number(summary.ci_low, measure)} to {number(summary.ci_high, measure)}"
