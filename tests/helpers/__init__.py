"""What many test modules use. No test module imports another."""

import itertools
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
from hypothesis import strategies as st

import agents
import dag_env
from dag_env import Game, Term

ROOT = Path(__file__).parents[2]
DATA = ROOT / "tests" / "data"
RELAY = ROOT / "examples" / "games" / "relay.toml"
PAIR = {"leader": {"actions": 3}, "follower": {"actions": 3, "observes": ["leader"]}}
TEAMS = [name for name, summary in agents.list_teams().items() if not summary.startswith("Short")]
MIRRORING = [name for name in TEAMS if name.startswith(("optimistic", "certified", "synchronized"))]
TWO_BY_TWO = Game(  # on which private copies part ways if they differ in the last bit
    {"leader": {"actions": 2}, "follower": {"actions": 2, "observes": ["leader"]}},
    [Term(["leader", "follower"], [[0.5, 0.3], [0.3, 0.6]], noise="bernoulli")],
)
COMMAND = [sys.executable, "-c", "from agents.cli import main; main()"]


@st.composite
def table_games(draw, most_players=5):
    """Any small DAG, with terms that may overlap, be no cliques, be noisy and change."""
    names = draw(st.permutations([f"p{i}" for i in range(draw(st.integers(1, most_players)))]))
    players = {
        name: {
            "actions": draw(st.integers(1, 3)),
            "observes": [parent for parent in names[:index] if draw(st.booleans())],
        }
        for index, name in enumerate(names)
    }
    rng, terms = np.random.default_rng(draw(st.integers(0, 999))), []
    for _ in range(draw(st.integers(1, 5))):
        scope = draw(st.lists(st.sampled_from(names), min_size=1, max_size=3, unique=True))
        shape = [players[name]["actions"] for name in scope]
        starts = draw(st.lists(st.integers(2, 30), max_size=2, unique=True))
        terms.append(
            Term(
                scope,
                rng.random(shape),
                weight=rng.uniform(0.1, 3),
                noise=draw(st.sampled_from(["none", "bernoulli"])),
                changes={start: rng.random(shape) for start in starts},
            )
        )
    return Game(players, terms), terms


def mean_reward(terms, round_number, actions):
    """Equation (1), straight from the terms."""
    total = 0.0
    for term in terms:
        started = [start for start in term.changes if start <= round_number]
        table = term.changes[max(started)] if started else term.means
        total += term.weight * table[tuple(actions[name] for name in term.players)]
    return total / sum(term.weight for term in terms)


def joint_actions(game):
    ranges = map(range, game.graph.sizes(game.players))
    return [dict(zip(game.players, joint, strict=True)) for joint in itertools.product(*ranges)]


def actions_played(game, team, rounds, seed=0, **options):
    """Play through the environment, and return the actions as (rounds, players)."""
    turns = agents.collect(dag_env.env(game, rounds, **options), team, seed)
    return np.array([turn.action for turn in turns]).reshape(rounds, -1)


class Spy:
    """Plays one action, and records what it is given."""

    def __init__(self, action=0):
        self.action, self.seen, self.rewards = action, [], []

    def act(self, observation):
        self.seen.append(observation)
        return self.action

    def update(self, reward):
        self.rewards.append(reward)


def run_python(code, cwd, *arguments):
    """Run a script in a new process, and return its output."""
    done = subprocess.run(
        [sys.executable, *code, *arguments], cwd=cwd, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def blocks(page, language):
    """Return a page's code blocks. One whose fence says more than the language is run elsewhere."""
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)
