"""Run every team on steady and changing games, and rewrite docs/teams.md's rankings and teams.csv.

    python -m benchmarks.suite [--rounds 100k] [--seeds 16]

Results go to results/suite-ROUNDS, so the command resumes. Delete that folder to measure afresh.
"""

import pandas as pd

import agents
import dag_env
from agents.teams.catalogue import team_kinds
from benchmarks.pages import DOCS, replace_table, size

CHANGING = ["alternating", "late-bloomer"]
MODIFIED = ["climbing", "stackelberg", "seven-player", "0101-chain", "network", "gem-mining"]
BEST_SHOWN, ALWAYS_SHOWN = 6, ["tsallis-inf", "factored-tsallis-inf", "certified-tsallis-inf"]


def changing_games() -> list[dag_env.Game]:
    """Return the built-in games that change, and two changing versions of some others."""
    games = [dag_env.load_game(name) for name in CHANGING]
    for name in MODIFIED:
        for key, value in [("switches", 4), ("swing", 0.5)]:
            game = dag_env.load_game(name, **{key: value})
            games.append(dag_env.Game(game.graph, game.reward, name=f"{name} {key}={value}"))
    return games


def ranking_table(suite: agents.Sweep, quantity: str) -> str:
    """Return the top of the aggregate ranking, with each team's worst game, which the IQM hides."""
    means = suite.to_dataframe(quantity=quantity).pivot(index="agent", columns="game")["mean"]
    worst = (means / means.loc["random"]).max(axis=1)
    ranking = suite.aggregate(reference="random", quantity=quantity)
    rows = ["| # | Team | IQM (%) | 95% interval | Worst game (%) |", "|--:|---|--:|--:|--:|"]
    for place, (team, row) in enumerate(ranking.iterrows(), start=1):
        if place <= BEST_SHOWN or team in ALWAYS_SHOWN:
            interval = f"{100 * row.ci_low:.2f}-{100 * row.ci_high:.2f}"
            cells = [place, f"`{team}`", f"{100 * row.iqm:.2f}", interval, round(100 * worst[team])]
            rows.append(f"| {' | '.join(map(str, cells))} |")
    return "\n".join(rows)


if __name__ == "__main__":
    rounds, seeds = size(__doc__, 100_000, 16)
    suites = {
        "steady": ([name for name in dag_env.list_games() if name not in CHANGING], "regret"),
        "changing": (changing_games(), "dynamic-regret"),
    }
    teams, frames = list(team_kinds()), []
    for name, (games, quantity) in suites.items():
        out = f"results/suite-{rounds}/{name}"
        suite = agents.sweep(games, {}, teams, rounds, seeds, out=out, progress=True)
        heading = f"{len(teams)} teams on {len(games)} games: {rounds:,} rounds, {seeds} seeds."
        replace_table("teams.md", f"{heading}\n\n{ranking_table(suite, quantity)}", name)
        frames.append(suite.to_dataframe(quantity=quantity).assign(quantity=quantity))
    pd.concat(frames).to_csv(DOCS / "teams.csv", index=False, float_format="%.1f")
