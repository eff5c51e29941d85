"""Results and games as plain text. Markup is not interpreted, so names appear as written."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from rich.cells import cell_len

from agents.analysis.labels import graph_text
from agents.analysis.measures import Measure
from agents.analysis.record import chosen_measure
from agents.analysis.suite import Suite
from agents.report import sweep_tables, tables
from agents.report.games import action_notes
from agents.report.table import Table, counted, number
from agents.teams.catalogue import catalogue
from dag_env import Game, UsageError
from dag_env.rewards.base import Hindsight

if TYPE_CHECKING:
    from agents.experiment.results import Results

_WITHIN_MODEL = "The game is within the paper's model: its reward is a sum over disjoint cliques."
_MAX_WIDTH = 100  # of a table of results, in terminal columns


def table_text(table: Table) -> str:
    """Format a table in aligned columns, allowing for double-width characters."""
    widths = _widths(table)
    lines = [table.headings, ["-" * width for width in widths], *table.rows]
    return "\n".join(
        "  ".join(map(_padded, line, widths, table.alignment)).rstrip() for line in lines
    )


def _widths(table: Table) -> list[int]:
    return [max(map(cell_len, column)) for column in zip(table.headings, *table.rows, strict=True)]


def _padded(cell: str, width: int, alignment: str) -> str:
    space = " " * (width - cell_len(cell))
    return cell + space if alignment == "l" else space + cell


def ranking_text(results: Results, measures: Sequence[Measure] = ()) -> str:
    """Return the ranked table with its heading and notes. Several measures are each explained."""
    measures = measures or [chosen_measure([results], None)]
    meanings = [measure.meaning for measure in measures if len(measures) > 1]
    ranking = tables.ranking(results, measures)
    table = "\n\n".join(map(table_text, _blocks(ranking, ranking.headings.index("Team") + 1)))
    notes = "\n".join([*meanings, *tables.ranking_notes(results)])
    return f"{tables.heading(results)}\n\n{table}\n\n{notes}"


def sweep_text(suites: Sequence[Suite]) -> str:
    """Return the sweep's summary tables, followed by its teams' settings and its games."""
    parts = []
    for title, table, notes in sweep_tables.sections(suites):
        blocks = [table] if "l" in table.alignment[1:] else _blocks(table)
        parts += [title, *map(table_text, blocks), "\n".join(notes)]
    return "\n\n".join(filter(None, parts))


def _blocks(table: Table, names: int = 1) -> list[Table]:
    """Split a table into blocks that fit a terminal. Each repeats the first `names` columns."""
    widths = [width + 2 for width in _widths(table)]
    groups = [list(range(names + 1))]
    for column in range(names + 1, len(widths)):
        if sum(widths[index] for index in groups[-1]) + widths[column] - 2 > _MAX_WIDTH:
            groups.append(list(range(names)))
        groups[-1].append(column)
    return [table.only(group) for group in groups]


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
