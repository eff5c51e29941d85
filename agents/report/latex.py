"""LaTeX tables for a paper. They need the booktabs package."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

from agents.analysis.measures import REGRET
from agents.analysis.record import chosen_measure
from agents.analysis.statistics import STATISTICS
from agents.analysis.suite import DIVERGED, Suite
from agents.report.parts import Table, interval, median_and_worst, number
from agents.report.sweep_tables import result_cells, spread_cells

if TYPE_CHECKING:
    from agents.experiment.results import Results

_TEXT_COMMANDS = {
    "\\": "backslash",
    "~": "asciitilde",
    "^": "asciicircum",
    "<": "less",
    ">": "greater",
    "|": "bar",
}
_ESCAPES = {
    **{character: rf"\text{word}{{}}" for character, word in _TEXT_COMMANDS.items()},
    **{character: rf"\{character}" for character in "&%$#_{}"},
    # At the start of a row, these would be read as arguments of the preceding \\.
    **{character: f"{{{character}}}" for character in "[]*"},
}


def escape(text: str) -> str:
    r"""Escape text so that LaTeX prints it literally.

    >>> print(escape("my_team: 50% [--fast]"))
    my\_team: 50\% {[}-{}-fast{]}
    """
    plain = "".join(_ESCAPES.get(character, character) for character in text)
    return re.sub(r"-(?=-)|[!?](?=`)", lambda found: found[0] + "{}", plain)  # no ligatures


def comparison(record: Results, statistic: str, quantity: str | None) -> str:
    """Return a `tabular` that ranks the teams by `statistic`, best first."""
    measure = chosen_measure([record], quantity)
    summaries = record.summary(statistic, quantity=quantity)
    rows = []
    for label, summary in sorted(summaries.items(), key=lambda s: measure.sign * s[1].value):
        spread = median_and_worst(measure.finals(record[label], record.checkpoints), measure)
        numbers = number(summary.value, measure), interval(summary, measure), *spread
        rows.append([escape(label), *map(_typeset, numbers)])
    rows += [[escape(label), DIVERGED, "", "", ""] for label in record.diverged]
    heading = measure.heading(STATISTICS[statistic]) + measure.window(record.checkpoints)
    table = Table(["Team", heading, r"95\% interval", "Median", "Worst seed"], rows, "lrrrr")
    if statistic == "median":
        table = table.only([0, 1, 2, 4])
    return _tabular([table.headings], table.rows)


def teams_by_games(suite: Suite, statistic: str) -> str:
    """Return a `tabular` with a column per game and a row per team and setting, best in bold.

    Its lower half has the same rows again, with the median and the worst seed.
    """
    measure = suite.measure
    competitors = sorted(suite.competitors().values(), key=lambda each: len(each.diverged))
    names = [escape(each.name) for each in competitors]
    results = [map(_typeset, result_cells(suite, competitors, g, statistic)) for g in suite.indices]
    spreads = [map(_typeset, spread_cells(suite, competitors, game)) for game in suite.indices]
    corner = "Team" if measure is REGRET else f"{measure.label}{suite.window} of"
    headings = [corner, *(escape(suite.game_name(game)) for game in suite.indices)]
    subheading = rf"\multicolumn{{{len(headings)}}}{{l}}{{\emph{{Median / worst seed}}}}"
    lower = [[subheading], *zip(names, *spreads, strict=True)]
    return _tabular([headings], list(zip(names, *results, strict=True)), lower)


def _typeset(numbers: str) -> str:
    """Typeset a cell's signs, and put a number that has a star in bold."""
    signed = numbers.replace("+/-", r"$\pm$").replace("-", "$-$")
    return re.sub(r"^\*(\S+)", r"\\textbf{\1}", signed)


def _tabular(*parts: Sequence[Sequence[str]]) -> str:
    """Assemble a booktabs table from groups of rows. Only its first column is left-aligned."""
    opening = rf"\begin{{tabular}}{{l{'r' * (len(parts[0][0]) - 1)}}}"
    texts = ["".join(" & ".join(row) + " \\\\\n" for row in part) for part in parts]
    body = "\\midrule\n".join(texts)
    return f"{opening}\n\\toprule\n{body}\\bottomrule\n\\end{{tabular}}\n"
