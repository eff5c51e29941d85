"""Writing a sweep over games into a page of the docs."""

import argparse
import re
from pathlib import Path

import agents
from agents.settings import parse_count

DOCS = Path(__file__).parents[1] / "docs"


def size(description: str, rounds: int, seeds: int) -> tuple[int, int]:
    """Read the rounds and seeds from the command line."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--rounds", type=parse_count, default=rounds)
    parser.add_argument("--seeds", type=parse_count, default=seeds)
    options = parser.parse_args()
    return options.rounds, options.seeds


def rewrite_table(page: str, found: agents.Sweep, marker: str) -> None:
    """Write a table of teams by games into a page."""
    games = [results for _, results in found.points]
    seeds = len(next(iter(games[0].values())).seeds)
    rows = [["Team", *(results.game.name for results in games)], ["---", *["--:"] * len(games)]]
    for team in games[0]:
        rows.append([f"`{team}`", *(_cell(results, team) for results in games)])
    heading = f"Regret after {games[0].rounds:,} rounds, over {seeds} seeds."
    replace_table(page, f"{heading}\n\n{table_text(rows)}", marker)


def table_text(rows: list[list[str]]) -> str:
    """Write rows of cells as Markdown. The second row holds the columns' alignments."""
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def replace_table(page: str, table: str, marker: str = "table") -> None:
    """Replace what stands between a marker comment of the page and the next end comment."""
    marked, path = re.compile(rf"(?<=<!-- {marker} -->\n).*?(?=<!-- end -->)", re.S), DOCS / page
    text = marked.sub(lambda _: table + "\n", path.read_text(encoding="utf-8"), count=1)
    path.write_text(text, encoding="utf-8")
    print(f"Rewrote {path}")


def regret_text(results: agents.Results, team: str, quantity: str = "regret") -> str:
    """Write a team's mean final regret, with half the width of its 95% interval."""
    mean, _, high = results.summary(quantity=quantity)[team]
    return f"{mean:z,.0f} ± {high - mean:,.0f}"


def _cell(results: agents.Results, team: str) -> str:
    text = regret_text(results, team)
    return f"**{text}**" if team == results.ranking()[0].label else text
