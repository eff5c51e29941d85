"""The sections of the report that only some games have. Each is a file here, and a row below.

Printing results reads this package, and must not wait for matplotlib. So a section imports
`agents.report.layout` inside the functions that draw.
"""

from agents.analysis.suite import Suite
from agents.report.games import optimal_tax, taxation
from agents.report.parts import Drawing, GameSection, Section
from dag_env import Game

SECTIONS = (taxation.SECTION, optimal_tax.SECTION)


def sections_for(game: Game) -> list[GameSection]:
    """Return the sections that apply to a game."""
    return [section for section in SECTIONS if section.applies(game)]


def sweep_parts(suite: Suite) -> tuple[list[Drawing], list[Section]]:
    """Return the figures and tables that the sections of a sweep's games add to its page."""
    figures, tables = list[Drawing](), list[Section]()
    for section in SECTIONS:
        if games := [g for g in suite.indices if section.applies(suite.records[g].game)]:
            figures += section.sweep_figures(suite, games)
            tables += section.sweep_tables(suite, games)
    return figures, tables


def action_notes(game: Game) -> list[str]:
    """Return the sentences that explain the labels of a game's actions."""
    return [note for section in sections_for(game) for note in section.action_notes(game)]
