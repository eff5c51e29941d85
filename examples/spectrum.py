"""Radios choose channels against a jammer: first in simulation, then in a process each.

Radios that are neighbours interfere if they share a channel. Each hears the channels of the
neighbours that transmit before it. All learn from one reward: the network's throughput.
"""

import multiprocessing
import tempfile
from collections import Counter, defaultdict
from collections.abc import Mapping
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np

import agents
import dag_env

# What the radios know: who hears whom, and which radios each part of the throughput involves.
CHANNELS = ["low", "middle", "high"]
LINKS = [["a", "b"], ["b", "c"], ["c", "d"], ["a", "d"]]
RADIOS = {
    name: {"actions": CHANNELS, "observes": [first for first, second in LINKS if second == name]}
    for name in "abcd"
}
SCOPES = [[name] for name in RADIOS] + LINKS


# What only the world knows.
class Jammer:
    """Every 1,500 rounds, moves to the channel that the most radios have just used."""

    channel = 0

    def __call__(
        self, round_number: int, previous: Mapping[str, int] | None, rng: np.random.Generator
    ) -> list[np.ndarray]:
        """Return a table for each scope: 1 unless a radio is jammed, or a link collides."""
        if previous and round_number % 1500 == 0:
            self.channel = Counter(previous.values()).most_common(1)[0][0]
        is_clear = 1 - np.eye(len(CHANNELS))
        return [is_clear[self.channel]] * len(RADIOS) + [is_clear] * len(LINKS)


TERMS = [dag_env.Term(scope, np.ones([len(CHANNELS)] * len(scope))) for scope in SCOPES]
GAME = dag_env.Game(RADIOS, TERMS, adversary=Jammer(), name="spectrum")


def simulate() -> None:
    """Rank some teams by reward. Regret would not do: each team meets different jamming."""
    teams = ["factored-thompson-restart", "discounted-ucb", "tsallis-inf", "random"]
    results = agents.compare(GAME, teams, rounds=4500, seeds=3)
    for team in results.ranking(quantity="reward"):
        print(f"{team.label}: mean reward {team.reward.mean:.3f}")


def radio(name: str, connection: Connection, path: Path) -> None:
    """Be one radio, which has no payoffs and no environment. It saves itself when it is stopped."""
    if path.exists():
        player = agents.load_team(path)[name]
    else:
        player = agents.make_team("discounted-ucb", RADIOS, scopes=SCOPES)[name]
    for kind, round_number, content in iter(connection.recv, "stop"):
        if kind == "act":
            connection.send(player.act(content, round_number=round_number))
        else:
            player.update(content, round_number=round_number)
    agents.save_team({name: player}, path)


def deploy(folder: Path) -> None:
    """Play the world to radios in separate processes, which are all restarted halfway."""
    world, rng = dag_env.env(GAME, max_cycles=4500), np.random.default_rng(0)
    world.reset(seed=0)
    in_transit = defaultdict(list)  # the rewards that arrive in each round
    context = multiprocessing.get_context("spawn")
    for rounds in (range(1, 2251), range(2251, 4501)):
        pipes, processes, rewards = {}, [], []
        for name in GAME.players:
            pipes[name], other_end = context.Pipe()
            arguments = name, other_end, folder / f"{name}.npz"
            processes.append(context.Process(target=radio, args=arguments, daemon=True))
            processes[-1].start()
            other_end.close()

        for number in rounds:
            channels = {}
            for name, pipe in pipes.items():
                heard = {parent: channels[parent] for parent in GAME.graph.parents[name]}
                pipe.send(("act", number, heard))
                action = pipe.recv()
                channels[name] = CHANNELS[action]
                world.step(action)
            rewards.append(world.rewards["a"])
            for name in pipes:
                if rng.random() < 0.95:  # the rest are lost
                    in_transit[number + rng.integers(6)].append((name, number, rewards[-1]))
            for name, earlier, reward in in_transit.pop(number, []):
                pipes[name].send(("reward", earlier, reward))

        for pipe, process in zip(pipes.values(), processes, strict=True):
            pipe.send("stop")
            process.join()
        print(f"Rounds {rounds[0]} to {rounds[-1]}: mean reward {np.mean(rewards):.3f}")


if __name__ == "__main__":
    simulate()
    with tempfile.TemporaryDirectory() as folder:
        deploy(Path(folder))
