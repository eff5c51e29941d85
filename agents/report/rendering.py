"""Rendering tables as plain text, HTML and LaTeX. In each, users' names appear as written."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import jinja2
import numpy as np
from rich.cells import cell_len

from agents.analysis.measures import REGRET, Measure
from agents.analysis.points import graph_text
from agents.analysis.record import chosen_measure
from agents.analysis.statistics import STATISTICS
from agents.analysis.suite import DIVERGED, Suite
from agents.report import sweep_tables, tables
from agents.report.games import action_notes
from agents.report.parts import MISSING, Section, Table, counted, interval, median_and_worst, number
from agents.teams.catalogue import catalogue
from dag_env import Game, UsageError
from dag_env.rewards.base import Hindsight
from dag_env.rewards.best_policy import BestPolicy

if TYPE_CHECKING:
    from agents.experiment.results import Results

_WITHIN_MODEL = "The game is within the paper's model: its reward is a sum over disjoint cliques."
_PAGES = jinja2.Environment(  # which compiles each template once
    loader=jinja2.PackageLoader("agents.report"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
)
_MAX_WIDTH = 100  # of a table of results, in terminal columns
_LATEX_COMMANDS = {
    "\\": "backslash",
    "~": "asciitilde",
    "^": "asciicircum",
    "<": "less",
    ">": "greater",
    "|": "bar",
}
_LATEX_ESCAPES = {
    **{character: rf"\text{word}{{}}" for character, word in _LATEX_COMMANDS.items()},
    **{character: rf"\{character}" for character in "&%$#_{}"},
    # At the start of a row, these would be read as arguments of the preceding \\.
    **{character: f"{{{character}}}" for character in "[]*"},
}


def html(template: str, **values: Any) -> str:
    """Render the named file in `templates/` with these values."""
    return _PAGES.get_template(template).render(values)


def table_text(table: Table) -> str:
    """Format a table in aligned columns. `rich.table` would take a hundred times as long."""
    columns = []
    for side, heading, *cells in zip(table.alignment, table.headings, *table.rows, strict=True):
        width = max(map(cell_len, [heading, *cells]))
        columns.append([_padded(cell, width, side) for cell in [heading, "-" * width, *cells]])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))


def _padded(text: str, width: int, side: str) -> str:
    gap = " " * (width - cell_len(text))
    return text + gap if side == "l" else gap + text


def ranking_text(results: Results, measures: Sequence[Measure] = ()) -> str:
    """Return the ranked table with its heading and notes. Several measures are each explained."""
    return "\n\n".join(map(_section_text, tables.ranking_sections(results, measures)))


def sweep_text(suites: Sequence[Suite]) -> str:
    """Return the sweep's summary tables, followed by its teams' settings and its games."""
    return "\n\n".join(map(_section_text, sweep_tables.sections(suites)))


def _section_text(section: Section) -> str:
    """Format a section. Wide columns of numbers are split into blocks, which repeat the names."""
    title, table, notes = section
    widths = [
        max(map(cell_len, cells)) + 2 for cells in zip(table.headings, *table.rows, strict=True)
    ]
    names = table.alignment.index("l") + 1
    blocks = [list(range(names + 1))]
    for column in range(names + 1, len(widths)):
        width = sum(widths[index] for index in [*blocks[-1], column]) - 2
        if width > _MAX_WIDTH and table.alignment[names] == "r":
            blocks.append(list(range(names)))
        blocks[-1].append(column)
    texts = [table_text(table.only(block)) for block in blocks]
    return "\n\n".join(filter(None, [title, *texts, "\n".join(notes)]))


def game_text(game: Game, rounds: int, best: Hindsight | BestPolicy | UsageError) -> str:
    """Describe a game: its nodes, reward terms, best play and regret bounds.

    Args:
        game: The game.
        rounds: The horizon of the best joint action and of the bounds.
        best: The best constant joint action or, with chance nodes, the best policy. Or else the
            error that says why it cannot be found.
    """
    players = counted(len(game.players), "player")
    title = f"{game.name}: {players} (graph: {graph_text(game.graph)})"
    listings = [tables.players(game), tables.chance_nodes(game), tables.terms(game)]
    parts = [title, *(table_text(table) for table in listings if table.rows)]
    if isinstance(best, BestPolicy):
        parts.append(_section_text(tables.best_policy(game)))
    elif game.graph.chance_nodes:
        parts.append(str(best))
    else:
        parts.append(_hindsight_text(game, rounds, best))
    return "\n\n".join(parts)


def _hindsight_text(game: Game, rounds: int, best: Hindsight | UsageError) -> str:
    """Describe the best joint action and the bounds of a game without chance nodes."""
    notes = [_WITHIN_MODEL] if game.cliques else []
    notes.append(f"Over {rounds:,} rounds:")
    if isinstance(best, Hindsight):
        notes.append(f"Best constant joint action: {tables.joint_action(game, best.actions)}")
        notes += action_notes(game)
        notes.append(f"Its expected reward: {best.totals[-1] / rounds:.6g} a round")
    else:
        notes.append(str(best))
    notes.append(tables.bound_note(game, rounds))
    for name, entry in catalogue().items():
        if entry.proved_bound and (bound := entry.proved_bound(game, np.array([rounds]))):
            notes.append(f"The proved bound of {name}: {number(bound[0])}")
    return "\n".join(notes)


def latex_escape(text: str) -> str:
    r"""Escape text so that LaTeX prints it literally.

    >>> print(latex_escape("my_team: 50% [--fast]"))
    my\_team: 50\% {[}-{}-fast{]}
    """
    plain = "".join(_LATEX_ESCAPES.get(character, character) for character in text)
    return re.sub(r"-(?=-)|[!?](?=`)", lambda found: found[0] + "{}", plain)  # no ligatures


def ranking_latex(record: Results, statistic: str, quantity: str | None) -> str:
    """Return a `tabular` that ranks the teams by `statistic`, best first."""
    measure = chosen_measure([record], quantity)
    summaries = record.summary(statistic, quantity=quantity)
    rows = []
    for label, summary in sorted(summaries.items(), key=lambda s: measure.sign * s[1].value):
        spread = median_and_worst(measure.finals(record[label], record.checkpoints), measure)
        numbers = number(summary.value, measure), interval(summary, measure), *spread
        rows.append([latex_escape(label), *map(_typeset, numbers)])
    rows += [[latex_escape(each), MISSING, "", "", ""] for each in record if each not in summaries]
    rows += [[latex_escape(label), DIVERGED, "", "", ""] for label in record.diverged]
    heading = measure.heading(STATISTICS[statistic]) + measure.window(record.checkpoints)
    table = Table(["Team", heading, r"95\% interval", "Median", "Worst seed"], rows, "lrrrr")
    if statistic == "median":
        table = table.only([0, 1, 2, 4])
    return _tabular([table.headings], table.rows)


def sweep_latex(suite: Suite, statistic: str) -> str:
    """Return a `tabular` with a column per game and a row per team and setting, best in bold.

    Its lower half has the same rows again, with the median and the worst seed.
    """
    measure = suite.measure
    competitors = sorted(suite.competitors().values(), key=lambda each: len(each.diverged))
    names = [latex_escape(each.name) for each in competitors]
    results = [
        map(_typeset, sweep_tables.result_cells(suite, competitors, g, statistic))
        for g in suite.indices
    ]
    spreads = [
        map(_typeset, sweep_tables.spread_cells(suite, competitors, game)) for game in suite.indices
    ]
    corner = "Team" if measure is REGRET else measure.label + suite.window
    headings = [corner, *(latex_escape(suite.game_name(game)) for game in suite.indices)]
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
