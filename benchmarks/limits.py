"""Measure the cases in docs/teams.md on which an advised team does badly.

python -m benchmarks.limits
"""

import collections

import numpy as np

import agents
import dag_env
from dag_env import Game, Term

RESTART = "factored-thompson-restart"


def traps(teams: list[str], tiny_terms: int, rounds: int) -> None:
    """A sure option is a little worse than a noisy one, and further terms have tiny weights."""
    players = {"a": {"actions": 2}, "b": {"actions": 2, "observes": ["a"]}}
    terms = [
        Term(["a"], [1, 0]),
        Term(["a", "b"], [[0, 0], [0.3, 0.7]], noise="bernoulli", weight=2),
    ]
    for number in range(tiny_terms):
        players[f"idle_{number}"] = {"actions": 2}
        terms.append(Term([f"idle_{number}"], [0, 1], weight=1e-3))
    for label, team in agents.compare(Game(players, terms), teams, rounds, 256).items():
        finals = team.regret[:, -1]
        trapped = (finals > rounds / 20).sum()
        print(f"{label}: regret {finals.mean():,.0f}, {trapped} of 256 trapped")


def probes() -> None:
    """Without noise, the team finds the best reward of 1, and then leaves it to probe."""
    game = dag_env.load_game("permutation", noise="none")
    results = agents.compare(game, [RESTART], 3000, 16, checkpoints=30)
    even = results.checkpoints % 100 == 0
    rewards = np.diff(results[RESTART].reward[:, even].mean(axis=0), prepend=0) / 100
    print(f"{RESTART}, reward in each 100 rounds: {rewards.round(3).tolist()}")


def late_regret(name: str, delay: int, seed: int, rounds: int = 9000) -> float:
    """Return the dynamic regret on `climbing` with two switches, when every reward is late."""
    game = dag_env.load_game("climbing", switches=2, period=3000)
    team, episode = agents.make_team(name, game, seed), game.reward.start(seed)
    waiting, expected = collections.deque(), 0.0
    for number in range(1, rounds + 1):
        leader = team["leader"].act({}, round_number=number)
        follower = team["follower"].act({"leader": leader}, round_number=number)
        waiting.append((number, episode.pay(number, [leader, follower])))
        expected += episode.payout[1, 0]
        if len(waiting) > delay:
            played, reward = waiting.popleft()
            for player in team.values():
                player.update(reward, round_number=played)
    return game.reward.dynamic_hindsight(np.array([rounds]))[0] - expected


def late_rewards() -> None:
    for name in ("discounted-ucb", "thompson"):
        for delay in (0, 30, 300):
            mean = np.mean([late_regret(name, delay, seed) for seed in range(16)])
            print(f"{name}, delay {delay}: dynamic regret {mean:,.0f}", flush=True)


if __name__ == "__main__":
    probes()
    late_rewards()
    traps(["factored-thompson", RESTART], tiny_terms=0, rounds=30_000)
    traps([RESTART, "factored-tsallis-inf"], tiny_terms=20, rounds=200_000)
