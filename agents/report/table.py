"""A table of plain-text cells, which the terminal and the page display, and its numbers."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agents.analysis.measures import Measure
from agents.analysis.statistics import Estimate, Interval
from dag_env.compute.jit import Floats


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

    def only(self, columns: Sequence[int]) -> "Table":
        """Return the columns that have these indices."""
        headings, *rows = ([line[i] for i in columns] for line in [self.headings, *self.rows])
        return Table(headings, rows, "".join(self.alignment[i] for i in columns))

    def without_empty_columns(self) -> "Table":
        """Return the columns in which some row has text."""
        return self.only([i for i in range(len(self.headings)) if any(row[i] for row in self.rows)])


class Section(NamedTuple):
    """A table with a title above it and notes below it."""

    title: str
    table: Table
    notes: list[str]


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


def median_and_worst(finals: Floats, measure: Measure) -> list[str]:
    """Format the median and the worst of the seeds' values, which every ranking shows."""
    return [number(float(np.median(finals)), measure), number(measure.worst(finals), measure)]


def counted(count: int, noun: str) -> str:
    """Format a count with its noun, as in "1 seed" or "1,000 seeds"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def interval(summary: Estimate | Interval, measure: Measure | None = None) -> str:
    """Format a 95% interval, or "n/a" if there is none because only one seed was run."""
    if math.isnan(summary.ci_low):
        return "n/a"
    return f"{number(summary.ci_low, measure)} to {number(summary.ci_high, measure)}"
