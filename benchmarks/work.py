"""The pieces of work that are timed. Each returns its seconds per unit: a round, turn or call."""

import contextlib
import io
import itertools
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
import scipy.special

import agents
import dag_env
from benchmarks.scalar_loops import taxation_reward

COMMAND = Path(sys.executable).with_name("dag-bandit")


def timed(work: Callable[[], Any], units: int = 1) -> float:
    began = time.perf_counter()
    work()
    return (time.perf_counter() - began) / units


def engine(
    team: Any, rounds: int, game: Any = "taxation", seeds: int = 100, cores: int = 1
) -> float:
    """The simulation as `compare` runs it, set-up included, without the best joint action."""
    options = {"workers": cores, "rewards_only": True, "progress": False, "observation": "context"}
    return timed(lambda: agents.compare(game, [team], rounds, seeds, **options), rounds * seeds)


def noisy_games() -> list[dag_env.Game]:
    """A chain of seven players, with Bernoulli noise, Gaussian noise, or an adversary."""
    graph, table = dag_env.load_game("0101-chain", players=7).graph, [[0.2, 0.8], [0.6, 0.4]]
    pairs = list(itertools.pairwise(graph.players))
    coins = [dag_env.Term(pair, table, noise="bernoulli") for pair in pairs]
    return [
        dag_env.Game(graph, coins),
        dag_env.Game(graph, [dag_env.Term(p, table, noise="gaussian", sd=0.2) for p in pairs]),
        dag_env.Game(graph, coins, adversary=lambda *_: [np.array(table)] * len(pairs)),
    ]


def scalar(loop: Callable[[int, int], float], rounds: int, seeds: int, cores: int = 1) -> float:
    with ThreadPoolExecutor(cores) as pool:
        return timed(lambda: list(pool.map(loop, range(seeds), [rounds] * seeds)), rounds * seeds)


def command(*arguments: str, cold: bool = False) -> float:
    """Run `dag-bandit` in an empty folder; if `cold`, with nothing compiled."""
    with tempfile.TemporaryDirectory() as folder:
        env = os.environ | ({"NUMBA_CACHE_DIR": folder} if cold else {})
        options: dict[str, Any] = {"cwd": folder, "env": env, "capture_output": True}
        return timed(lambda: subprocess.run([COMMAND, *arguments], check=True, **options))


def turns(env: Any) -> float:
    """One episode of PettingZoo's usual loop, with a constant action."""
    count = 0

    def episode() -> None:
        nonlocal count
        for _ in env.agent_iter():
            _, _, terminated, truncated, _ = env.last()
            env.step(None if terminated or truncated else 1)
            count += 1

    env.reset(seed=0)
    return timed(episode) / count


def aec_rounds(rounds: int) -> float:
    env = dag_env.env("taxation", rounds, observation="context")

    def work() -> None:
        for _ in range(rounds):
            for player in env.possible_agents:
                env.observe(player)
                env.step(1)

    env.reset(seed=0)
    return timed(work, rounds)


def batch_rounds(rounds: int, copies: int) -> float:
    env = dag_env.batch("taxation", copies, rounds, observation="context")
    actions = np.random.default_rng(0).integers(3, size=copies)

    def work() -> None:
        for _ in range(rounds):
            for player in env.possible_agents:
                env.observe(player)
                env.step(actions)

    env.reset()
    return timed(work, rounds * copies)


def vector_steps(view: str, mode: str | None, steps: int, team: str | None = None) -> float:
    """256 copies. The first reset, which builds the teammates, is left out."""
    others = {"others": agents.make_team(team, "taxation")} if team else {}
    with warnings.catch_warnings(action="ignore"):  # that the sync mode copies the team
        envs = gymnasium.make_vec(f"dag_env/{view}-v0", 256, mode, **others)
    envs.reset(seed=0)
    actions = envs.action_space.sample()
    return timed(lambda: [envs.step(actions) and None for _ in range(steps)], steps * 256)


class OneHystereticQ:
    """examples/hysteretic.py's learner as one would write it for a single seed."""

    def __init__(self, game: dag_env.Game, name: str, seed: int) -> None:
        self.actions, self.round = game.graph.action_counts[name], 0
        self.q = np.ones((game.graph.joint_actions(game.graph.parents[name]), self.actions))
        self.rng = np.random.default_rng([seed, game.graph.position(name)])

    def act(self, context: int) -> int:
        self.round += 1
        explores = self.rng.random() < self.round**-0.5
        chosen = self.rng.integers(self.actions) if explores else self.q[context].argmax()
        self.played = context, chosen
        return chosen

    def update(self, reward: float) -> None:
        error = reward - self.q[self.played]
        self.q[self.played] += (0.1 if error > 0 else 0.01) * error


def one_hysteretic(game: dag_env.Game, seed: int) -> dict[str, OneHystereticQ]:
    return {name: OneHystereticQ(game, name, seed) for name in game.players}


def our_player(calls: int) -> float:
    """Nine arms, behind a parent, so that each call has an observation to read."""
    env = dag_env.env("stackelberg", follower_actions=9)
    player = agents.make_team("tsallis-inf", env.game)["follower"]
    env.reset(seed=0)
    env.step(0)
    observation = env.observe("follower")

    def work() -> None:
        for _ in range(calls):
            player.update(0.3 + player.act(observation) / 20)

    return timed(work, calls)


def river_player(calls: int) -> float:
    from river import bandit

    policy, arms = bandit.Exp3(gamma=0.01, seed=0), list(range(9))

    def work() -> None:
        for _ in range(calls):
            arm = policy.pull(arms)
            policy.update(arm, 0.3 + arm / 20)

    return timed(work, calls)


def smpybandits_team(rounds: int) -> float:
    """Four seats with a learner per context, paid by the scalar loop's compiled reward."""
    scipy.special.btdtri = scipy.special.betaincinv  # SciPy has removed the name that it imports
    with contextlib.redirect_stdout(io.StringIO()):
        from SMPyBandits.Policies import TsallisInf

    def learner(arms: int) -> Any:
        policy = TsallisInf(arms)
        policy.startGame()
        return policy

    seats = [defaultdict(lambda arms=arms: learner(arms)) for arms in (9, 3, 3, 3)]
    net, labour = np.zeros(3), np.zeros(3)

    def work() -> None:
        for _ in range(rounds):
            actions: list[int] = []
            for seat in seats:
                actions.append(seat[tuple(actions)].choice())
            reward = taxation_reward(np.array(actions), net, labour)
            for index, seat in enumerate(seats):
                seat[tuple(actions[:index])].getReward(actions[index], reward)

    return timed(work, rounds)


def kernel_parts(copies: int = 256, rounds: int = 20_000) -> dict[str, float]:
    """The paper's team on taxation, kernel by kernel, once it has played for a while."""
    env = dag_env.batch("taxation", copies, 2 * rounds, observation="context")
    team = agents.make_team("tsallis-inf", env.game, seeds=copies)
    agents.play(env, team, rounds=rounds)
    bandits = [player._policy.bandit for player in team.values()]
    parts = dict.fromkeys(["reward", "choosing", "learning"], 0.0)
    for _ in range(rounds):
        parts["reward"] += timed(partial(env.episode.pay_all, rounds, env.last_actions))
        for bandit in bandits:
            parts["choosing"] += timed(partial(bandit.choose, bandit._context))
            parts["learning"] += timed(partial(bandit.learn, bandit._context, env.reward))
    return {name: seconds / (rounds * copies) for name, seconds in parts.items()}
