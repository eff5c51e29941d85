"""Rank the teams on steady, changing and jammed games, and rewrite docs/teams.md and teams.csv.

    python -m benchmarks.suite [--rounds 100k] [--seeds 16]

Results go to results/suite-ROUNDS, so the command resumes, and runs again only the teams that are
new or have a new revision. Delete that folder to measure afresh.
"""

import pandas as pd

import agents
from agents.learners.batched.engine import METHODS
from agents.teams.catalogue import catalogue
from benchmarks import suite_games
from benchmarks.pages import DOCS, replace_table, size, table_text

BEST_SHOWN = 3
ALWAYS_SHOWN = [
    *("tsallis-inf", "certified-tsallis-inf", "factored-tsallis-inf", "factored-thompson-restart"),
    *("factored-thompson", "ucb", "discounted-ucb", *METHODS),
]
BANDIT_TEAMS = [name for name, own in catalogue().items() if own.rule and not own.short_for]
TWO_LEARNERS = ["batched-mappo", "batched-qmix"]
RANKINGS = {  # the games, the deep learners, and the quantities, of which the first ranks
    "steady": (suite_games.steady_games, list(METHODS), ["regret"]),
    "changing": (suite_games.changing_games, TWO_LEARNERS, ["dynamic-regret"]),
    "jammed": (suite_games.jammed_games, TWO_LEARNERS, ["reward", "regret"]),
}


def run(name: str, rounds: int, seeds: int, **options: object) -> agents.Sweep:
    games, learners, _ = RANKINGS[name]
    out = f"results/suite-{rounds}/{name}"
    return agents.sweep(games(), {}, [*BANDIT_TEAMS, *learners], rounds, seeds, out=out, **options)


def means(suite: agents.Sweep, quantity: str) -> pd.DataFrame:
    """Return each team's mean on each game, as a table of teams by games."""
    return suite.to_dataframe(quantity=quantity).pivot(index="agent", columns="game")["mean"]


def further_columns(suite: agents.Sweep, quantity: str) -> dict[str, pd.Series]:
    """Return what the IQM hides: a team's worst game, or how it does against each jammer."""
    own = means(suite, quantity)
    percentages = 100 * own / own.loc["random"]
    if quantity != "reward":
        return {
            "Worst game (%)": percentages.max(axis=1),
            "Games won": own.eq(own.min()).sum(axis=1),
        }
    columns, regrets = {}, means(suite, "regret")
    for speed, ending in [("Quick", suite_games.QUICK_JAMMER), ("Slow", suite_games.SLOW_JAMMER)]:
        games = [game for game in own if game.endswith(ending)]
        columns[f"{speed}: reward (%)"] = percentages[games].mean(axis=1)
        columns[f"{speed}: regret"] = regrets[games].mean(axis=1)
    return columns


def ranking_table(suite: agents.Sweep, quantity: str) -> str:
    """Return the top of the aggregate ranking, and the teams that the page discusses."""
    further = further_columns(suite, quantity)
    rows = [["Team", "IQM (%)", "95% interval", *further], ["---", *["--:"] * (2 + len(further))]]
    ranking = suite.aggregate(reference="random", quantity=quantity)
    for place, (team, row) in enumerate(ranking.iterrows(), start=1):
        if place <= BEST_SHOWN or team in ALWAYS_SHOWN:
            digits = 1 if quantity == "reward" else 2
            iqm, low, high = (f"{100 * x:.{digits}f}" for x in (row.iqm, row.ci_low, row.ci_high))
            cells = [f"{column[team]:z,.0f}" for column in further.values()]
            rows.append([f"`{team}`", iqm, f"{low}-{high}", *cells])
    return table_text(rows)


if __name__ == "__main__":
    rounds, seeds = size(__doc__, 100_000, 16)
    frames = []
    for name, (_, _, quantities) in RANKINGS.items():
        suite = run(name, rounds, seeds, progress=True)
        teams, games = means(suite, quantities[0]).shape
        heading = f"{teams} teams on {games} games: {rounds:,} rounds, {seeds} seeds."
        replace_table("teams.md", f"{heading}\n\n{ranking_table(suite, quantities[0])}", name)
        frames += [suite.to_dataframe(quantity=own).assign(quantity=own) for own in quantities]
    pd.concat(frames).to_csv(DOCS / "teams.csv", index=False, float_format="%.1f")
