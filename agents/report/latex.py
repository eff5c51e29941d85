"""LaTeX tables for a paper. They need the booktabs package."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from agents.analysis.record import Record
from agents.analysis.statistics import STATISTICS, Interval, summarize
from agents.analysis.suite import Suite
from agents.analysis.sweep_record import SweepRecord
from agents.report.tables import interval, number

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


def comparison(record: Record, statistic: str) -> str:
    """Return a `tabular` that ranks the teams by `statistic`, best first."""
    summaries = record.summary(statistic)
    sign = 1 if record.quantity == "regret" else -1
    rows = [
        [
            escape(label),
            _with_minus_signs(number(summary.value)),
            _with_minus_signs(interval(summary)),
        ]
        for label, summary in sorted(summaries.items(), key=lambda item: sign * item[1].value)
    ]
    heading = f"{STATISTICS[statistic].capitalize()} {record.quantity}"
    return _tabular(["Team", heading, r"95\% interval"], rows)


def teams_by_games(sweep: SweepRecord[Any], statistic: str) -> str:
    """Return a `tabular` with a column per game and a row per team and setting, best in bold."""
    suite = Suite(sweep.points, sweep.quantity)
    competitors = suite.competitors().values()
    games = range(len(suite.games))
    columns = [
        {
            each.name: summarize(each.finals[game], statistic)
            for each in competitors
            if game in each.finals
        }
        for game in games
    ]
    best = min if sweep.quantity == "regret" else max
    rows = [
        [escape(each.name), *(_cell(column, each.name, best, statistic) for column in columns)]
        for each in competitors
    ]
    headings = [escape(suite.game_name(game)) for game in games]
    return _tabular(["Team" if best is min else "Total reward of", *headings], rows)


def _cell(column: Mapping[str, Interval], name: str, best: Any, statistic: str) -> str:
    """Format one row's value and interval, in bold if `best` (`min` or `max`) selects it."""
    if name not in column:
        return ""
    summary = column[name]
    text = _with_minus_signs(number(summary.value))
    if summary.value == best(each.value for each in column.values()):
        text = rf"\textbf{{{text}}}"
    if math.isnan(summary.ci_low):
        return text
    if statistic == "mean":
        return rf"{text} $\pm$ {number(summary.ci_high - summary.value, summary.value)}"
    return f"{text} ({_with_minus_signs(interval(summary))})"


def _with_minus_signs(numbers: str) -> str:
    """Typeset hyphens as minus signs."""
    return numbers.replace("-", "$-$")


def _tabular(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Assemble a booktabs table whose first column is left-aligned and the rest right-aligned."""
    head, *body = (" & ".join(row) + r" \\" for row in [headings, *rows])
    opening = rf"\begin{{tabular}}{{l{'r' * (len(headings) - 1)}}}"
    lines = [opening, r"\toprule", head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}"]
    return "\n".join(lines) + "\n"
