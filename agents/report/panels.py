"""A sweep's learning curves, with a panel for each game, on a given figure."""

import math
from typing import Any

from matplotlib import rcParams
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from agents.analysis.suite import Suite
from agents.report import curves
from dag_env.display.style import shorten_distinctly, shortened

_PANEL_WIDTH, _PANEL_HEIGHT = 2.8, 2.3  # inches, with the labels
_MIN_WIDTH, _MIN_HEIGHT = 5.4, 3.2
_MAX_COLUMNS = 4


def draw_panels(figure: Figure, suite: Suite, statistic: str, styler: curves.LineStyler) -> None:
    """Fill and size an empty figure. A tuned team is at the setting that is best in the suite."""
    rows, columns, order = _arrangement(suite)
    names = [suite.game_name(game) for game in range(len(suite.games))]
    titles = [name.replace(", ", "\n", 1) for name in shorten_distinctly(names, 56)]
    winners, entries = suite.winners(), dict[str, Line2D]()
    for place, game in enumerate(order):
        axes = figure.add_subplot(rows, columns, place + 1)
        teams = {each.label: each.runs.get(game) for each in winners if game in each.finals}
        record, measure = suite.records[game], suite.measure.plotted
        lines = curves.draw_curves(axes, record, measure, False, statistic, styler, teams)
        entries |= {str(line.get_label()): line for line in lines}
        title = "\n".join(shortened(line, 32) for line in titles[game].split("\n"))
        axes.set_title(title, size="medium", y=1.0, parse_math=False, usetex=False)
        if place % columns:
            axes.set_ylabel("")
        if place + columns < len(order):
            axes.set_xlabel("")

    width, size = max(columns * _PANEL_WIDTH, _MIN_WIDTH), rcParams["font.size"]
    characters = int(width * 72 / (0.6 * size))  # a character is about 0.6 of the size wide
    most = min(max(map(len, suite.teams)), characters - 8)
    count = max(min(characters // (most + 8), len(entries)), 1)
    options: dict[str, Any] = {"loc": "outside lower center", "ncols": count}
    curves.plain_legend(figure, list(entries.values()), most, **options)
    legend_height = math.ceil(len(entries) / count) * 1.6 * size / 72
    figure.set_size_inches(width, max(rows * _PANEL_HEIGHT, _MIN_HEIGHT) + legend_height)


def _arrangement(suite: Suite) -> tuple[int, int, list[int]]:
    """Return the numbers of rows and columns, and the games' indices in reading order.

    If the games are all combinations of the first key with others, one of the two makes the rows.
    """
    count = len(suite.games)
    firsts = len({game.only(list(game)[:1]) for game in suite.games})
    rests = len({game.without(*list(game)[:1]) for game in suite.games})
    if firsts * rests == count and min(firsts, rests) > 1:
        if rests < firsts <= _MAX_COLUMNS or firsts <= _MAX_COLUMNS < rests:
            return rests, firsts, sorted(range(count), key=lambda game: game % rests)
        if rests <= _MAX_COLUMNS:
            return firsts, rests, list(range(count))
    rows = math.ceil(count / _MAX_COLUMNS)
    return rows, math.ceil(count / rows), list(range(count))
