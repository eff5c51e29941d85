"""Run every team on every built-in game, and rewrite the table in docs/teams.md.

    python -m benchmarks.suite [--rounds 1e6] [--seeds 16]

Results go to results/suite-ROUNDS, so the command resumes. Delete that folder to measure afresh.
"""

import argparse
import re
from collections.abc import Sequence
from pathlib import Path

import agents
import dag_env
from agents.report.tables import number
from agents.teams.catalogue import team_kinds

PAGE = Path(__file__).parents[1] / "docs" / "teams.md"
GAMES_PER_TABLE = 5


def cell(results: agents.Results, team: str) -> str:
    ranking = results.ranking()
    standing = next(standing for standing in ranking if standing.label == team)
    mean, _, _, high = standing.regret
    text = f"{mean:z,.0f} ± {high - mean:,.0f}{' !' * standing.exceeds_bound}"
    return f"**{text}**" if standing is ranking[0] else text


def table(games: Sequence[agents.Results]) -> str:
    rows = [["Team", *(results.game.name for results in games)], ["---", *["--:"] * len(games)]]
    rows += [[f"`{team}`", *(cell(results, team) for results in games)] for team in games[0]]
    for name, bound in [
        ("stated bound", agents.bounds.stated_bound),
        ("unweighted sum", agents.bounds.unweighted_bound),
    ]:
        values = [bound(results.game, results.rounds) for results in games]
        rows.append(
            [f"*{name}*", *("none" if value is None else number(value) for value in values)]
        )
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=lambda text: int(float(text)), default=10**6)
    parser.add_argument("--seeds", type=int, default=16)
    options = parser.parse_args()

    found, teams = [], list(team_kinds())
    for game in dag_env.list_games():
        print(game, flush=True)
        out = Path("results") / f"suite-{options.rounds}" / game
        found.append(agents.compare(game, teams, options.rounds, options.seeds, out=out))

    parts = [f"Regret after {options.rounds:,} rounds, over {options.seeds} seeds."]
    parts += [table(found[i : i + GAMES_PER_TABLE]) for i in range(0, len(found), GAMES_PER_TABLE)]
    marked = re.compile(r"(?<=<!-- table -->\n).*(?=<!-- end -->)", re.S)
    text = marked.sub(lambda _: "\n\n".join(parts) + "\n", PAGE.read_text(encoding="utf-8"))
    PAGE.write_text(text, encoding="utf-8")
    print(f"Rewrote {PAGE}")


if __name__ == "__main__":
    main()
