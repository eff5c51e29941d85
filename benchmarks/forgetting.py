"""Choose the defaults of exp3s and discounted-ucb, on random games that are not built in.

    python -m benchmarks.forgetting

A score is dynamic regret as a fraction of random play's, averaged over twelve games and over a
rule's contextual and centralized teams. Each default is the setting with the lowest score.
"""

import itertools

import numpy as np

import agents
from dag_env import Game, Term

ROUNDS, SEEDS = 100_000, 8
SHAPES, PERIODS, NOISES = [(2, 4), (3, 3, 3)], [2_000, 10_000, 50_000], ["none", "bernoulli"]
GRIDS = {
    "exp3s": {"gamma": [0.02, 0.05, 0.1, 0.2], "alpha": [1e-6, 1e-5, 1e-4, 1e-3]},
    "discounted-ucb": {"discount": [0.99, 0.999, 0.9995, 0.9999], "xi": [0.003, 0.01, 0.03, 0.1]},
}


def scores(teams: list[str], shape: tuple[int, ...], period: int, noise: str) -> list[float]:
    """Return each team's score on a clique whose table is drawn afresh in every period."""
    rng = np.random.default_rng([period, *shape, NOISES.index(noise)])
    names = [f"p{index}" for index in range(len(shape))]
    players = {name: {"actions": shape[i], "observes": names[:i]} for i, name in enumerate(names)}
    tables = rng.random((ROUNDS // period, *shape))
    changes = {1 + index * period: table for index, table in enumerate(tables) if index}
    game = Game(players, [Term(names, tables[0], noise=noise, changes=changes)])
    results = agents.compare(game, teams, ROUNDS, SEEDS, workers=1, rewards_only=True)
    best = np.mean([table.max() for table in tables])
    earned = [results[team].reward[:, -1].mean() / ROUNDS for team in teams]
    return [(best - reward) / (best - tables.mean()) for reward in earned]


if __name__ == "__main__":
    for rule, grid in GRIDS.items():
        for values in itertools.product(*grid.values()):
            setting = ",".join(map("{}={}".format, grid, values))
            teams = [f"{rule}:{setting}", f"centralized-{rule}:{setting}"]
            found = [scores(teams, *game) for game in itertools.product(SHAPES, PERIODS, NOISES)]
            print(f"{teams[0]:42} mean {np.mean(found):.3f}, worst {np.max(found):.3f}", flush=True)
