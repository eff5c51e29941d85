"""Results and games as plain text. Markup is not interpreted, so names appear as written."""

from collections.abc import Sequence
from typing import Any

from rich.cells import cell_len

from agents import bounds
from agents.analysis.labels import graph_text
from agents.analysis.measures import Measure
from agents.analysis.record import Record, chosen_measure
from agents.analysis.sweep_record import SweepRecord, records_of
from agents.report import sweep_tables, tables
from agents.report.tables import Table
from dag_env import Game, UsageError
from dag_env.rewards.base import Hindsight

_MAX_WIDTH = 120  # of a sweep's summary table, in terminal columns


def table_text(table: Table) -> str:
    """Format a table in aligned columns, allowing for double-width characters."""
    lines = [table.headings, *table.rows]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join(
        "  ".join(map(_padded, line, widths, table.alignment)).rstrip() for line in lines
    )


def _padded(cell: str, width: int, alignment: str) -> str:
    space = " " * (width - cell_len(cell))
    return cell + space if alignment == "l" else space + cell


def ranking_text(results: Record, measures: Sequence[Measure] = ()) -> str:
    """Return the ranked table with its heading and notes. Several measures are each explained."""
    measures = measures or [chosen_measure([results], None)]
    meanings = [measure.meaning for measure in measures if len(measures) > 1]
    notes = "\n".join([*meanings, *tables.ranking_notes(results)])
    return (
        f"{tables.heading(results)}\n\n{table_text(tables.ranking(results, measures))}\n\n{notes}"
    )


def sweep_text(sweep: SweepRecord[Any], measures: Sequence[Measure] = ()) -> str:
    """Return the sweep's summary tables, followed by its teams' settings and its games."""
    measures = measures or [chosen_measure(records_of(sweep), None)]
    parts = []
    for index, (title, table, notes) in enumerate(sweep_tables.sections(sweep, measures)):
        blocks = _blocks(table) if index < len(measures) else [table]
        parts += [title, *map(table_text, blocks), "\n".join(notes)]
    return "\n\n".join(filter(None, parts))


def _blocks(table: Table) -> list[Table]:
    """Split a wide table into blocks of columns that fit a terminal. Each repeats the first."""
    lines = [table.headings, *table.rows]
    widths = [max(map(cell_len, column)) + 2 for column in zip(*lines, strict=True)]
    groups = [[0, 1]]
    for column in range(2, len(widths)):
        if sum(widths[index] for index in groups[-1]) + widths[column] > _MAX_WIDTH:
            groups.append([0])
        groups[-1].append(column)
    blocks = []
    for group in groups:
        headings, *rows = ([line[index] for index in group] for line in lines)
        blocks.append(Table(headings, rows, "".join(table.alignment[index] for index in group)))
    return blocks


def game_text(game: Game, rounds: int, best: Hindsight | UsageError) -> str:
    """Describe a game: its players, reward terms, best joint action and regret bounds.

    Args:
        game: The game.
        rounds: The horizon of the best joint action and of the bounds.
        best: The best constant joint action, or the error that says why it cannot be found.
    """
    notes = []
    if game.cliques:
        notes.append(
            "The game is within the paper's model: its reward is a sum over disjoint cliques."
        )
    notes.append(f"Over {rounds:,} rounds:")
    if isinstance(best, Hindsight):
        notes.append(f"Best constant joint action: {tables.joint_action(game, best.actions)}")
        notes.append(f"Its expected reward: {best.totals[-1] / rounds:.6g} a round")
    else:
        notes.append(str(best))
    notes.append(tables.bound_note(game, rounds))
    proved = bounds.proved_bound(game, rounds)
    if proved:
        notes.append(f"The certified team's proved bound: {tables.number(proved)}")
    if factored := bounds.factored_bound(game, rounds):
        notes.append(f"The proved bound of factored-tsallis-inf: {tables.number(factored)}")
    players = tables.counted(len(game.players), "player")
    sections = [
        f"{game.name}: {players} (graph: {graph_text(game.graph)})",
        table_text(tables.players(game)),
        table_text(tables.terms(game)),
        "\n".join(notes),
    ]
    return "\n\n".join(sections)
