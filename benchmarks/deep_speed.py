"""Measure the batched learners' speed, and print the tables in docs/performance.md.

    python -m benchmarks.deep_speed [--repeats 3] [--only SECTION ...]

All times are processor time per seed and round, through `compare` in this process, without the
search for the best joint action. Each repeat measures both sides of a ratio in turn.
"""

import argparse
import statistics
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np

import agents
import dag_env
from examples.batched_ppo import batched_ppo

LEARNERS = [f"batched-{name}" for name in ("ippo", "mappo", "happo", "iql", "vdn", "qmix")]


class Idle(agents.TeamLearner):
    """Does nothing, so that only the engine and the game take time."""

    def act(self, player: str, observations: np.ndarray) -> np.ndarray:
        return np.zeros(observations.shape, np.int64)

    def learn(self, rollout: agents.Rollout) -> None:
        pass


def seconds(game: object, team: object, rounds: int, seeds: int) -> float:
    began = time.process_time()
    agents.compare(game, [team], rounds, seeds, workers=1, rewards_only=True, progress=False)
    return time.process_time() - began


def per_round(team: object, rounds: int, seeds: int) -> float:
    return 1e6 * seconds("taxation", team, rounds, seeds) / (rounds * seeds)


def sample(measures: dict[object, Callable[[], float]], repeats: int) -> dict[object, np.ndarray]:
    passes = [[measure() for measure in measures.values()] for _ in range(repeats)]
    return dict(zip(measures, np.array(passes).T, strict=True))


def taxation(repeats: int) -> None:
    """Time each learner at 100 seeds, against BenchMARL's learner of the same family."""
    measures = {name: partial(per_round, name, 1920, 1) for name in ("mappo", "qmix")}
    measures |= {name: partial(per_round, name, 6400, 100) for name in LEARNERS}
    measures["examples/batched_ppo.py"] = partial(per_round, batched_ppo, 1920, 100)
    measures["The engine alone"] = partial(per_round, Idle, 64_000, 100)
    for team in ["mappo", "qmix", *LEARNERS, Idle]:  # to load libraries and compiled code
        per_round(team, 128, 1)
    times = sample(measures, repeats)
    print("| Learner | Time, µs | Against | Speed-up |\n|---|--:|---|--:|")
    for name, own in times.items():
        reference = "mappo" if "ppo" in name else "qmix"
        ratio = f"`{reference}` | {statistics.median(times[reference] / own):,.0f}"
        against = ratio if "batched" in name else "|"
        print(f"| {name} | {statistics.median(own):,.2f} | {against} |", flush=True)


def scaling(repeats: int) -> None:
    """Multiply the rounds, the seeds or the players of a chain by ten."""
    sizes = [(640, 10, 10), (6400, 10, 10), (640, 100, 10), (640, 10, 100)]
    print("| Learner | 10 x rounds | 10 x seeds | 10 x players |\n|---|--:|--:|--:|")
    for name in LEARNERS:
        seconds("0101-chain", name, 64, 1)
        measures = {
            (rounds, seeds, players): partial(
                seconds, dag_env.load_game("0101-chain", players=players), name, rounds, seeds
            )
            for rounds, seeds, players in sizes
        }
        base, *larger = sample(measures, repeats).values()
        ratios = " | ".join(f"{statistics.median(own / base):.1f}" for own in larger)
        print(f"| `{name}` | {ratios} |", flush=True)


def memory(repeats: int) -> None:
    """Trace Python's and NumPy's allocations. torch's are all made anew in each update."""
    for name in ("batched-mappo", "batched-qmix"):
        seconds("taxation", name, 64, 1)
        for rounds in (3200, 32_000):
            tracemalloc.start()
            seconds("taxation", name, rounds, 10)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            print(f"{name}, {rounds:,} rounds: {peak / 1e6:.2f} MB at most", flush=True)


if __name__ == "__main__":
    sections = {section.__name__: section for section in (taxation, scaling, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--only", nargs="+", choices=sections, default=list(sections))
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for chosen in options.only:
        sections[chosen](options.repeats)
        print()
