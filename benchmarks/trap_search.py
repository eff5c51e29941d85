"""Search seeded random trap games for one on which a team exceeds the paper's stated bound.

    python -m benchmarks.trap_search [--games 200] [--first 0] [--agents NAME ...]

A team's score on a game is its largest ratio of mean regret to the bound, over the checkpoints.
"""

import argparse
import math

import numpy as np
from numpy.typing import NDArray

import agents
import dag_env

KINDS = ("hidden optimum", "late bloomer", "moving needle", "late decoy")
MAX_JOINT_ACTIONS = 120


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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--games", type=int, default=200)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--rounds", type=lambda text: int(float(text)), default=10**6)
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument("--agents", nargs="+", default=["tsallis-inf", "optimistic-tsallis-inf"])
    options = parser.parse_args()

    scores: dict[str, list[tuple[float, str]]] = {team: [] for team in options.agents}
    for number in range(options.first, options.first + options.games):
        game = trap_game(number, options.rounds)
        results = agents.compare(game, options.agents, options.rounds, options.seeds, workers=1)
        for team, found in results.items():
            scores[team].append((np.max(found.regret.mean(axis=0) / results.bound), game.name))
        print(f"{game.name:<36}", *(f"{s[-1][0]:7.3f}" for s in scores.values()), flush=True)

    print("\n| Team | Games over the bound | Median score | Worst score | Worst game |")
    print("|---|--:|--:|--:|---|")
    for team, found in scores.items():
        over, median = sum(s > 1 for s, _ in found), np.median([s for s, _ in found])
        worst, name = max(found)
        print(f"| `{team}` | {over} of {len(found)} | {median:.2f} | {worst:.2f} | {name} |")


if __name__ == "__main__":
    main()
