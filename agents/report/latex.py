"""LaTeX tables for a paper. They need the booktabs package."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from agents.analysis.measures import REGRET, Measure
from agents.analysis.record import Record, chosen_measure
from agents.analysis.statistics import STATISTICS, Interval, summarize
from agents.analysis.sweep_record import SweepRecord
from agents.report.table import interval, number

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


def comparison(record: Record, statistic: str, quantity: str | None) -> str:
    """Return a `tabular` that ranks the teams by `statistic`, best first."""
    measure = chosen_measure([record], quantity)
    summaries = record.summary(statistic, quantity=quantity)
    rows = []
    for label, summary in sorted(summaries.items(), key=lambda s: measure.sign * s[1].value):
        numbers = number(summary.value, measure), interval(summary, measure)
        rows.append([escape(label), *map(_with_minus_signs, numbers)])
    heading = measure.heading(STATISTICS[statistic]) + measure.window(record.checkpoints)
    return _tabular(["Team", heading, r"95\% interval"], rows)


def teams_by_games(sweep: SweepRecord[Any], statistic: str, quantity: str | None) -> str:
    """Return a `tabular` with a column per game and a row per team and setting, best in bold."""
    suite = sweep._suite(quantity)
    measure, competitors = suite.measure, suite.competitors().values()
    games = range(len(suite.games))
    columns: list[dict[str, Interval]] = [{} for _ in games]
    for each in competitors:
        for game, finals in each.finals.items():
            columns[game][each.name] = summarize(finals, statistic)
    rows = [
        [escape(each.name), *(_cell(column, each.name, measure, statistic) for column in columns)]
        for each in competitors
    ]
    headings = [escape(suite.game_name(game)) for game in games]
    corner = "Team" if measure is REGRET else f"{measure.label}{suite.window} of"
    return _tabular([corner, *headings], rows)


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


def _tabular(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Assemble a booktabs table whose first column is left-aligned and the rest right-aligned."""
    head, *body = (" & ".join(row) + r" \\" for row in [headings, *rows])
    opening = rf"\begin{{tabular}}{{l{'r' * (len(headings) - 1)}}}"
    lines = [opening, r"\toprule", head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}"]
    return "\n".join(lines) + "\n"
