"""Search seeded random trap games for one on which a team exceeds its bound.

    python -m benchmarks.trap_search [--games 200] [--first 0] [--agents NAME ...]

A team's score on a game is its largest ratio of mean regret to the bound, over the checkpoints.
The bound is the proved one for the certified team, and the paper's stated one for any other.
Regret has a heavy tail here, so a game that scores above 0.5 is run again on many fresh seeds.
"""

import argparse
import math

import numpy as np
from numpy.typing import NDArray

import agents
import dag_env
from agents.settings import parse_count

KINDS = ("hidden optimum", "late bloomer", "moving needle", "late decoy")
MAX_JOINT_ACTIONS = 120
SEEDS, FRESH_SEEDS, SUSPECT = 8, 64, 0.5
TEAMS = [
    "tsallis-inf",
    "optimistic-tsallis-inf:k=1.5",
    "optimistic-tsallis-inf",
    "certified-tsallis-inf",
]


def trap_game(number: int, rounds: int) -> dag_env.Game:
    """Return the numbered game: one clique of two to four players, and one of the traps."""
    rng = np.random.RandomState(number)
    players, kind = rng.randint(2, 5), KINDS[number % len(KINDS)]
    shape = [MAX_JOINT_ACTIONS + 1]
    while math.prod(shape) > MAX_JOINT_ACTIONS:
        shape = [*rng.randint(2, 5, players - 1), rng.choice([2, 3, 5, 10, 25, 50])]

    def spot() -> tuple[int, ...]:
        return tuple(rng.randint(size) for size in shape)

    def haystack(needle: tuple[int, ...], safe: float) -> NDArray[np.float64]:
        """Safe everywhere, but poor under the first actions of the needle's path."""
        means = np.clip(safe - rng.uniform(0, rng.choice([0, 0.1, 0.3]), shape), 0, 1)
        branch = needle[: rng.randint(1, players)]
        means[branch] = rng.uniform(0, rng.choice([0, 0.5]) * safe, means[branch].shape)
        return means

    needle, safe = spot(), rng.uniform(0.3, 0.95)
    prize = rng.choice([1.0, safe + (1 - safe) * rng.uniform(0.1, 1)])
    change = int(rounds ** rng.uniform(0.4, 0.93))
    before = haystack(needle, safe)
    after = before.copy()
    after[needle] = prize
    if kind == "hidden optimum":
        before = after
    elif kind == "late bloomer":
        before[needle] = 0
    elif kind == "moving needle":
        first = spot()
        before = haystack(first, safe)
        before[first] = prize
    else:  # the needle is best throughout, but its branch turns poor around it
        before = np.full(shape, safe)
        before[needle[0]] = prize

    names = [f"p{index}" for index in range(players)]
    graph = {n: {"actions": int(shape[i]), "observes": names[:i]} for i, n in enumerate(names)}
    noise = str(rng.choice(["bernoulli", "none"]))
    term = dag_env.Term(names, before, noise=noise, changes={change: after})
    return dag_env.Game(graph, [term], name=f"{number}, {kind}, {'x'.join(map(str, shape))}")


def score(game: dag_env.Game, team: str, rounds: int, seeds: int, first_seed: int) -> float:
    results = agents.compare(
        game, [team], rounds, seeds, seed=first_seed, workers=1, progress=False
    )
    bound = results.proved_bound if results.certified else results.bound
    return float(np.max(results[team].regret.mean(axis=0) / bound))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--games", type=int, default=200)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--rounds", type=parse_count, default=10**6)
    parser.add_argument("--agents", nargs="+", default=TEAMS)
    options = parser.parse_args()
    games = [trap_game(options.first + index, options.rounds) for index in range(options.games)]

    rows = ["| Team | Median score | Worst | Run again | Then above 1 | Then the worst |"]
    rows.append("|---|--:|--:|--:|--:|--:|")
    for team in options.agents:
        scores, again = [], []
        for game in games:
            scores.append(score(game, team, options.rounds, SEEDS, 0))
            if scores[-1] > SUSPECT:
                again.append(score(game, team, options.rounds, FRESH_SEEDS, SEEDS))
            fresh = f", then {again[-1]:.3f}" if scores[-1] > SUSPECT else ""
            print(f"{team} on {game.name}: {scores[-1]:.3f}{fresh}", flush=True)
        counts = f"{len(again)} of {len(games)} | {sum(value > 1 for value in again)}"
        first = f"{np.median(scores):.2f} | {max(scores):.2f}"
        rows.append(f"| `{team}` | {first} | {counts} | {max(again, default=0):.2f} |")
    print("", *rows, sep="\n")


if __name__ == "__main__":
    main()
