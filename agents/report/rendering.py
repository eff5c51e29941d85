"""Rendering tables as plain text and as HTML. In both, users' names appear as written."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import jinja2
import numpy as np
import rich.table
from rich.cells import cell_len
from rich.console import Console
from rich.rule import Rule
from rich.text import Text

from agents.analysis.measures import Measure
from agents.analysis.points import graph_text
from agents.analysis.suite import Suite
from agents.report import sweep_tables, tables
from agents.report.games import action_notes
from agents.report.parts import Section, Table, counted, number
from agents.teams.catalogue import catalogue
from dag_env import Game, UsageError
from dag_env.rewards.base import Hindsight

if TYPE_CHECKING:
    from agents.experiment.results import Results

_WITHIN_MODEL = "The game is within the paper's model: its reward is a sum over disjoint cliques."
_MAX_WIDTH = 100  # of a table of results, in terminal columns


def html(template: str, **values: Any) -> str:
    """Render the named file in `templates/` with these values."""
    loader = jinja2.PackageLoader("agents.report")
    pages = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    return pages.get_template(template).render(values)


def table_text(table: Table) -> str:
    """Format a table in aligned columns."""
    columns = (
        rich.table.Column(justify="left" if side == "l" else "right") for side in table.alignment
    )
    grid = rich.table.Table.grid(*columns, padding=(0, 2))
    grid.add_row(*map(Text, table.headings))
    grid.add_row(*(Rule(characters="-") for _ in table.headings))
    for row in table.rows:
        grid.add_row(*map(Text, row))
    lines = Console(width=sys.maxsize).render_lines(grid, pad=False)
    return "\n".join("".join(part.text for part in line).rstrip() for line in lines)


def ranking_text(results: Results, measures: Sequence[Measure] = ()) -> str:
    """Return the ranked table with its heading and notes. Several measures are each explained."""
    return _section_text(tables.ranking_section(results, measures))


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


def game_text(game: Game, rounds: int, best: Hindsight | UsageError) -> str:
    """Describe a game: its players, reward terms, best joint action and regret bounds.

    Args:
        game: The game.
        rounds: The horizon of the best joint action and of the bounds.
        best: The best constant joint action, or the error that says why it cannot be found.
    """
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
    players = counted(len(game.players), "player")
    title = f"{game.name}: {players} (graph: {graph_text(game.graph)})"
    listings = map(table_text, [tables.players(game), tables.terms(game)])
    return "\n\n".join([title, *listings, "\n".join(notes)])
