"""Time games with chance nodes, against OpenSpiel and against a game without them.

    pip install open_spiel
    python -m benchmarks.chance [--repeats 3]

All times are processor time for one seed's round. Each repeat measures everything in turn.
"""

import argparse
import statistics
from functools import partial

import numpy as np

import agents
import dag_env
from benchmarks.deep_speed import per_round, sample, timed

GAMES = ["climbing", "tiny-hanabi", "signaling", "sensors", "pig-farm"]


def open_spiel(episodes: int = 5000) -> float:
    """Return the microseconds of an episode of Tiny Hanabi, for OpenSpiel's tabular Q-learners."""
    from open_spiel.python import rl_environment
    from open_spiel.python.algorithms.tabular_qlearner import QLearner

    env = rl_environment.Environment("tiny_hanabi")
    learners = [QLearner(seat, env.action_spec()["num_actions"]) for seat in range(2)]

    def train() -> None:
        for _ in range(episodes):
            step = env.reset()
            while not step.last():
                learner = learners[step.observations["current_player"]]
                step = env.step([learner.step(step).action])
            for learner in learners:
                learner.step(step)

    return 1e6 * timed(train) / episodes


def aec(game: str, rounds: int = 10_000) -> float:
    env = dag_env.env(game, rounds)
    return 1e6 * timed(partial(agents.play, env, dict.fromkeys(env.possible_agents, 0), 0)) / rounds


def batch(game: str, rounds: int = 1000, copies: int = 1024) -> float:
    env = dag_env.batch(game, copies, rounds, observation="context")
    team = dict.fromkeys(env.possible_agents, np.zeros_like)
    return 1e6 * timed(partial(agents.play, env, team)) / (rounds * copies)


WORK = {
    "`tsallis-inf`": lambda game: per_round(game, "tsallis-inf", 100_000, 100),
    "`batched-mappo`": lambda game: per_round(game, "batched-mappo", 12_800, 100),
    "`batched-qmix`": lambda game: per_round(game, "batched-qmix", 12_800, 100),
    "`dag_env.env`": aec,
    "`dag_env.batch`": batch,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    for measure in WORK.values():  # to load the compiled code
        measure("tiny-hanabi")
    measures = {(name, game): partial(WORK[name], game) for name in WORK for game in GAMES}
    times = sample(measures | {"OpenSpiel": open_spiel}, parser.parse_args().repeats)
    print(f"| µs | {' | '.join(f'`{game}`' for game in GAMES)} |\n|---|{'--:|' * len(GAMES)}")
    for name in WORK:
        row = (f"{statistics.median(times[name, game]):.2g}" for game in GAMES)
        print(f"| {name} | {' | '.join(row)} |")
    ours, theirs = times["`tsallis-inf`", "tiny-hanabi"], times["OpenSpiel"]
    slowdown = statistics.median(ours / times["`tsallis-inf`", "climbing"])
    print(f"\nOpenSpiel takes {statistics.median(theirs):.0f} µs.")
    print(f"tsallis-inf is {statistics.median(theirs / ours):,.0f} times as fast on tiny-hanabi.")
    print(f"It takes {slowdown:.1f} times as long there as on climbing.")
