"""Measure the batched learners' speed, and print the tables in docs/benchmarks.md.

    taskset -c 0 python -m benchmarks.deep_speed [--repeats 3] [--only SECTION ...]

All times are processor time per seed and round, through `compare` in this process. One core keeps
JAX's idle threads from counting against it. Each repeat measures both sides of a ratio in turn.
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
from agents.learners.batched.engine import METHODS


class Idle(agents.TeamLearner):
    """Does nothing, so that only the engine and the game take time."""

    def act(self, player: str, observations: np.ndarray) -> np.ndarray:
        return np.zeros(observations.shape, np.int64)

    def learn(self, rollout: agents.Rollout) -> None:
        pass


def seconds(game: object, team: object, rounds: int, seeds: int) -> float:
    began = time.process_time()
    agents.compare(game, [team], rounds, seeds, workers=1, progress=False)
    return time.process_time() - began


def per_round(game: object, team: object, rounds: int, seeds: int) -> float:
    return 1e6 * seconds(game, team, rounds, seeds) / (rounds * seeds)


def timed(call: Callable[[], object]) -> float:
    began = time.process_time()
    call()
    return time.process_time() - began


def sample(measures: dict[object, Callable[[], float]], repeats: int) -> dict[object, np.ndarray]:
    passes = [[measure() for measure in measures.values()] for _ in range(repeats)]
    return dict(zip(measures, np.array(passes).T, strict=True))


def jax(repeats: int) -> None:
    """Race `batched-ippo` against the same method in JAX, whose compilation is not counted."""
    from benchmarks import jax_ippo

    print("| Game | Seeds | Ours, µs | JAX, µs | Speed-up | JAX compiles, s |")
    print("|---|--:|--:|--:|--:|--:|")
    for name in ("climbing", "seven-player"):
        game = dag_env.load_game(name)
        seconds(game, "batched-ippo", 640, 2)  # to load the compiled code
        for seeds, updates in ((100, 400), (10, 1000), (1, 1000)):
            began, rounds = time.process_time(), updates * jax_ippo.EVERY
            program = jax_ippo.compiled(game, seeds, updates)
            compiling = time.process_time() - began
            measures = {"ours": partial(seconds, game, "batched-ippo", rounds, seeds)}
            ours, theirs = sample(measures | {"JAX": partial(timed, program)}, repeats).values()
            times = (
                f"{1e6 * statistics.median(own) / rounds / seeds:.3f}" for own in (ours, theirs)
            )
            ratio = statistics.median(theirs / ours)
            print(f"| `{name}` | {seeds} | {' | '.join(times)} | {ratio:.1f} | {compiling:.0f} |")


def sizes(repeats: int) -> None:
    """Time every learner on `taxation`, and on games and networks of other shapes."""
    chain, clique = (dag_env.load_game("0101-chain", players=count) for count in (100, 10))
    wide = dag_env.load_game("stackelberg", leader_actions=50, follower_actions=50)
    work = {
        "`taxation`": ("taxation", "", 12_800, 100),
        "`hidden=256`": ("taxation", ":hidden=256", 3200, 20),
        "Chain of 100": (chain, "", 640, 10),
        "Clique of 10": (dag_env.load_game(clique, observes="all"), "", 3200, 20),
        "50 actions": (wide, "", 3200, 20),
    }
    print(f"| Learner | {' | '.join(work)} |\n|---|{'--:|' * len(work)}")
    for name in METHODS:
        seconds("taxation", name, 640, 1)
        measures = {
            title: partial(per_round, game, name + setting, rounds, seeds)
            for title, (game, setting, rounds, seeds) in work.items()
        }
        times = (f"{statistics.median(own):.2f}" for own in sample(measures, repeats).values())
        print(f"| `{name}` | {' | '.join(times)} |", flush=True)
    seconds("taxation", Idle, 640, 1)
    print(f"\nAround an idle TeamLearner: {per_round('taxation', Idle, 64_000, 100):.3f} µs")


def scaling(repeats: int) -> None:
    """Multiply the rounds, the seeds or the players of a chain by ten."""
    shapes = [(6400, 10, 10), (64_000, 10, 10), (6400, 100, 10), (6400, 10, 100)]
    print("| Learner | 10 x rounds | 10 x seeds | 10 x players |\n|---|--:|--:|--:|")
    for name in METHODS:
        seconds("0101-chain", name, 640, 1)
        measures = {
            (rounds, seeds, players): partial(
                seconds, dag_env.load_game("0101-chain", players=players), name, rounds, seeds
            )
            for rounds, seeds, players in shapes
        }
        base, *larger = sample(measures, repeats).values()
        ratios = " | ".join(f"{statistics.median(own / base):.1f}" for own in larger)
        print(f"| `{name}` | {ratios} |", flush=True)


def memory(repeats: int) -> None:
    """Trace Python's and NumPy's allocations."""
    for name in ("batched-mappo", "batched-qmix"):
        seconds("taxation", name, 640, 1)
        for rounds in (32_000, 320_000):
            tracemalloc.start()
            seconds("taxation", name, rounds, 10)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            print(f"{name}, {rounds:,} rounds: {peak / 1e6:.2f} MB at most", flush=True)


if __name__ == "__main__":
    sections = {section.__name__: section for section in (jax, sizes, scaling, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--only", nargs="+", choices=sections, default=list(sections))
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for chosen in options.only:
        sections[chosen](options.repeats)
        print()
