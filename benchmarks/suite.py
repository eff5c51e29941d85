"""Run every team on every built-in game, and rewrite the table in docs/teams.md.

    python -m benchmarks.suite [--rounds 1e6] [--seeds 16]

Results go to results/suite-ROUNDS, so the command resumes. Delete that folder to measure afresh.
"""

import agents
import dag_env
from agents.teams.catalogue import team_kinds
from benchmarks.pages import rewrite_table, size

if __name__ == "__main__":
    rounds, seeds = size(__doc__, 10**6, 16)
    games, out = list(dag_env.list_games()), f"results/suite-{rounds}"
    found = agents.sweep(games, {}, list(team_kinds()), rounds, seeds, out=out, progress=True)
    rewrite_table("teams.md", found, with_bounds=True)
