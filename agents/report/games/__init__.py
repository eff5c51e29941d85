"""The sections of the report that only some games have. Each is a file here, and a row below.

Printing results reads this package, and must not wait for matplotlib. So a section imports
`agents.report.layout` inside the functions that draw.
"""

from agents.report.games import optimal_tax, taxation
from agents.report.parts import GameSection
from dag_env import Game

SECTIONS = (taxation.SECTION, optimal_tax.SECTION)


def sections_for(game: Game) -> list[GameSection]:
    """Return the sections that apply to a game."""
    return [section for section in SECTIONS if section.applies(game)]


def action_notes(game: Game) -> list[str]:
    """Return the sentences that explain the labels of a game's actions."""
    return [note for section in sections_for(game) for note in section.action_notes(game)]
