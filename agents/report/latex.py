"""LaTeX tables for a paper. They need the booktabs package."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from agents.analysis.measures import REGRET, Measure
from agents.analysis.record import chosen_measure
from agents.analysis.statistics import STATISTICS, Interval, summarize
from agents.analysis.suite import DIVERGED, Suite
from agents.report.sweep_tables import spread_cell
from agents.report.table import Table, interval, median_and_worst, number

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
        rows.append([escape(label), *map(_with_minus_signs, numbers)])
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
    measure, games = suite.measure, range(len(suite.games))
    competitors = sorted(suite.competitors().values(), key=lambda each: len(each.diverged))
    columns = [
        {each.name: summarize(each.finals[g], statistic) for each in competitors if g in each.runs}
        for g in games
    ]
    rows, spreads = [], []
    for each in competitors:
        cells = [
            DIVERGED if game in each.diverged else _cell(column, each.name, measure, statistic)
            for game, column in enumerate(columns)
        ]
        rows.append([escape(each.name), *cells])
        spread = (_with_minus_signs(spread_cell(suite, each, game)) for game in games)
        spreads.append([escape(each.name), *spread])
    corner = "Team" if measure is REGRET else f"{measure.label}{suite.window} of"
    headings = [corner, *(escape(suite.game_name(game)) for game in games)]
    subheading = rf"\multicolumn{{{len(headings)}}}{{l}}{{\emph{{Median / worst seed}}}}"
    return _tabular([headings], rows, [[subheading], *spreads])


def _cell(column: Mapping[str, Interval], name: str, measure: Measure, statistic: str) -> str:
    """Format one row's value and interval, in bold if it is the best of its column."""
    if name not in column:
        return ""
    summary = column[name]
    text = _with_minus_signs(number(summary.value, measure))
    if measure.sign * summary.value == min(measure.sign * each.value for each in column.values()):
        text = rf"\textbf{{{text}}}"
    if math.isnan(summary.ci_low):
        return text
    if statistic == "mean":
        margin = number(summary.ci_high - summary.value, measure, beside=summary.value)
        return rf"{text} $\pm$ {margin}"
    return f"{text} ({_with_minus_signs(interval(summary, measure))})"


def _with_minus_signs(numbers: str) -> str:
    """Typeset hyphens as minus signs."""
    return numbers.replace("-", "$-$")


def _tabular(*parts: Sequence[Sequence[str]]) -> str:
    """Assemble a booktabs table from groups of rows. Only its first column is left-aligned."""
    opening = rf"\begin{{tabular}}{{l{'r' * (len(parts[0][0]) - 1)}}}"
    texts = ["".join(" & ".join(row) + " \\\\\n" for row in part) for part in parts]
    body = "\\midrule\n".join(texts)
    return f"{opening}\n\\toprule\n{body}\\bottomrule\n\\end{{tabular}}\n"
