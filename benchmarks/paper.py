"""Print the table in docs/paper.md: the paper's experiment, by the engine and by scalar loops."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

import agents
from benchmarks import scalar_loops

HORIZONS = [10**3, 10**4, 10**5, 10**6]
TEAMS = {  # the scalar loop, if there is one, and its seeds
    "tsallis-inf": (scalar_loops.papers_team, 400),
    "independent": (scalar_loops.independent_team, 100),
    "centralized": (scalar_loops.centralized_team, 20),
    "exp3": (None, 0),
}


def row(team: str, source: str, regret: np.ndarray) -> str:
    cells = (f"{own.mean():,.0f} ({own.std(ddof=1):,.0f})" for own in regret.T)
    return f"| `{team}` | {source} | {len(regret):,} | {' | '.join(cells)} |"


if __name__ == "__main__":
    print(
        "| Team | Source | Seeds | T = 10^3 | 10^4 | 10^5 | 10^6 |\n|---|---|--:|--:|--:|--:|--:|"
    )
    for team, (loop, seeds) in TEAMS.items():
        results = agents.compare("taxation", [team], HORIZONS[-1], 1000 if seeds > 100 else 100)
        columns = results.checkpoints.searchsorted(HORIZONS)
        for count in sorted({100, len(results[team].seeds)}):
            print(row(team, "engine", results[team].regret[:count, columns]))
        if loop:
            with ThreadPoolExecutor() as pool:
                totals = [
                    list(pool.map(loop, range(seeds), [rounds] * seeds)) for rounds in HORIZONS
                ]
            print(
                row(team, "scalar loop", results.best_totals[columns] - np.array(totals).T),
                flush=True,
            )
