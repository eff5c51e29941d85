"""Tables for a paper, in LaTeX with booktabs."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from agents.report.tables import interval, number
from agents.store.record import Record
from agents.store.statistics import STATISTICS, Interval, summarized
from agents.store.sweeps import GAME_KEY, SweepRecord, game_part, point_text, team_part

_WORDS = {"\\": "backslash", "~": "asciitilde", "^": "asciicircum", "<": "less", ">": "greater"}
_ESCAPES = {
    **{letter: rf"\text{word}{{}}" for letter, word in (_WORDS | {"|": "bar"}).items()},
    **{letter: rf"\{letter}" for letter in "&%$#_{}"},
    **{letter: f"{{{letter}}}" for letter in "[]*"},  # after \\, these would be its arguments
}


def escaped(text: str) -> str:
    r"""Make a name stay text.

    >>> print(escaped("my_team: 50% [--fast]"))
    my\_team: 50\% {[}-{}-fast{]}
    """
    plain = "".join(_ESCAPES.get(letter, letter) for letter in text)
    return re.sub(r"-(?=-)|[!?](?=`)", lambda found: found[0] + "{}", plain)  # no ligatures


def comparison(record: Record, statistic: str) -> str:
    """Rank the teams."""
    found, sign = record.summary(statistic), 1 if record.quantity == "regret" else -1
    rows = [
        [escaped(label), _signed(number(own.value)), _signed(interval(own))]
        for label, own in sorted(found.items(), key=lambda item: sign * item[1].value)
    ]
    heading = f"{STATISTICS[statistic].capitalize()} {record.quantity}"
    return _tabular(["Team", heading, r"95\% interval"], rows)


def teams_by_games(sweep: SweepRecord[Any], statistic: str) -> str:
    """Give a column to each game, and a row to each team and setting. The best are bold."""
    columns: dict[str, dict[str, Interval]] = {}
    settings: dict[str, list[str]] = {}  # each team's rows
    for point, record in sweep.points:
        game = game_part(point)
        heading = ", ".join(filter(None, [game.pop(GAME_KEY, ""), point_text(game)]))
        column = columns.setdefault(heading or record.game.name, {})
        for label, team in record.items():
            setting = point_text(team_part(point, record.definitions[label]))
            name = f"{label}, {setting}" if setting else label
            settings.setdefault(label, []).append(name)
            column[name] = summarized(getattr(team, sweep.quantity)[:, -1], statistic)
    best = min if sweep.quantity == "regret" else max
    names = dict.fromkeys(name for own in settings.values() for name in own)
    rows = [
        [escaped(name), *(_cell(column, name, best, statistic) for column in columns.values())]
        for name in names
    ]
    return _tabular(["Team" if best is min else "Total reward of", *map(escaped, columns)], rows)


def _cell(column: Mapping[str, Interval], name: str, best: Any, statistic: str) -> str:
    if name not in column:
        return ""
    own = column[name]
    text = _signed(number(own.value))
    if own.value == best(each.value for each in column.values()):
        text = rf"\textbf{{{text}}}"
    if math.isnan(own.ci_low):
        return text
    if statistic == "mean":
        return rf"{text} $\pm$ {number(own.ci_high - own.value, own.value)}"
    return f"{text} ({_signed(interval(own))})"


def _signed(numbers: str) -> str:
    return numbers.replace("-", "$-$")


def _tabular(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    head, *body = (" & ".join(row) + r" \\" for row in [headings, *rows])
    opening = rf"\begin{{tabular}}{{l{'r' * (len(headings) - 1)}}}"
    lines = [opening, r"\toprule", head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}"]
    return "\n".join(lines) + "\n"
