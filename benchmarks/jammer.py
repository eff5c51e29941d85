"""Time the jammer on a ring of seven players, against the steady game and a Python adversary.

    python -m benchmarks.jammer

Each figure is the process time of one seed's round of `tsallis-inf`, through `compare` on one
worker. It is the least of several runs, which take turns.
"""

import time
from collections.abc import Mapping
from typing import Any

import numpy as np

import agents
from dag_env import Game, load_game

JAM, REPEATS = 0.8, 5
RING = load_game("network", topology="ring", players=7)


class LastCells:
    """The jammer with `memory=1`, as a Python adversary."""

    def __init__(self) -> None:
        self.terms = RING.reward.terms()

    def __call__(self, round_number: int, previous: Mapping[str, int] | None, rng: Any) -> list:
        """Return the tables, with the last round's cells jammed."""
        tables = [np.array(term.means) for term in self.terms]
        for term, table in zip(self.terms, tables if previous else (), strict=False):
            table[previous[term.players[0]], previous[term.players[1]]] *= 1 - JAM
        return tables


def seconds_per_round(game: Game, rounds: int, seeds: int) -> float:
    """Return the process time of one seed's round."""
    began = time.process_time()
    agents.compare(game, ["tsallis-inf"], rounds, seeds, workers=1)
    return (time.process_time() - began) / (rounds * seeds)


if __name__ == "__main__":
    runs = {
        "steady": (RING, 50_000, 64),
        "jam, memory=1": (load_game(RING, jam=JAM), 50_000, 64),
        "jam, memory=100": (load_game(RING, jam=JAM, memory=100), 50_000, 64),
        "adversary=": (Game(RING.graph, RING.reward, adversary=LastCells()), 5_000, 1),
    }
    times = np.min([[seconds_per_round(*run) for run in runs.values()] for _ in range(REPEATS)], 0)
    for name, seconds in zip(runs, times, strict=True):
        print(
            f"{name:16} {seconds * 1e9:8,.0f} ns, {seconds / times[0]:6.2f} times the steady game"
        )
