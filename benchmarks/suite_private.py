"""Rank the teams on games with private information, and rewrite that table in docs/teams.md.

    python -m benchmarks.suite_private [--rounds 100k] [--seeds 50]

Results go to results/private-ROUNDS, so the command resumes.
"""

import agents
from benchmarks.pages import regret_text, replace_table, size, table_text
from benchmarks.suite_games import private_games

TUNING_SEEDS = 10
ROUNDING = 1e-9
_UCB = {"c": [0.125, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4]}
_PPO = {"lr": [0.015, 0.05, 0.15], "barrier": [10, 100, 1000]}
_Q = {"lr": [0.0015, 0.005, 0.015], "epsilon": [0.005, 0.02, 0.08]}
GRIDS = {  # nine settings for each team, one of which is its default
    "ucb": _UCB,
    "hierarchical-ucb": _UCB,
    "exp3": {"rate": [0.125, 0.25, 0.5, 1, 2, 4, 8, 16, 32]},
    **dict.fromkeys(["batched-ippo", "batched-mappo", "batched-happo"], _PPO),
    **dict.fromkeys(["batched-iql", "batched-vdn", "batched-qmix"], _Q),
}
WITHOUT_HYPERPARAMETERS = ["tsallis-inf", "tsallis-inf-rv", "thompson", "independent", "random"]


def run(rounds: int, seeds: int) -> tuple[agents.Sweep, agents.Sweep]:
    """Return the results at the defaults and after tuning, on seeds that the tuning never saw."""
    games, out = private_games(), f"results/private-{rounds}"
    teams = [*GRIDS, *WITHOUT_HYPERPARAMETERS]
    defaults = agents.sweep(games, {}, teams, rounds, seeds, seed=TUNING_SEEDS, out=f"{out}/plain")
    tune = {f"{team}.{key}": grid[key] for team, grid in GRIDS.items() for key in grid}
    tuning = agents.sweep(games, {}, [*GRIDS], rounds, TUNING_SEEDS, tune=tune, out=f"{out}/tuning")
    return defaults, tuning.evaluate(seeds, across_games=True, out=f"{out}/tuned")


def cell(results: agents.Results, team: str) -> str:
    """Write a team's regret, and the share of its seeds whose greedy policy is a best one."""
    is_best = results[team].test_return[:, -1] >= results.game.best_policy().value - ROUNDING
    return f"{regret_text(results, team)} ({is_best.mean():.0%})"


def ranking_table(defaults: agents.Sweep, tuned: agents.Sweep) -> str:
    """Rank the teams at their defaults. Under each is its tuned setting, if that differs."""
    plain_games, tuned_games = ([own for _, own in found.points] for found in (defaults, tuned))
    names = [f"`{results.game.name}`" for results in plain_games]
    rows = [["Team", *names], ["---", *["--:"] * len(names)]]
    for team in defaults.aggregate(reference="random").index:
        rows.append([f"`{team}`", *(cell(results, team) for results in plain_games)])
        if team in GRIDS:
            default = plain_games[0].definitions[team]["parameters"]
            chosen = tuned_games[0].definitions[team]["parameters"]
            changes = [f"`{key}={chosen[key]:g}`" for key in chosen if chosen[key] != default[key]]
            if changes:
                label = f"↳ tuned: {', '.join(changes)}"
                rows.append([label, *(cell(results, team) for results in tuned_games)])
    return table_text(rows)


if __name__ == "__main__":
    rounds, seeds = size(__doc__, 100_000, 50)
    heading = f"Regret after {rounds:,} rounds, over {seeds} seeds."
    replace_table("teams.md", f"{heading}\n\n{ranking_table(*run(rounds, seeds))}", "private")
