"""Ordinary mistakes, each of which gets a message that names its cause."""

import functools
import json

import gymnasium
import pytest
from pettingzoo.utils import BaseWrapper

import agents
import dag_env
from dag_env import Game, Term, UsageError, batch, env, load_game
from dag_env.adapters import JointActionEnv, MarlEnv, SingleSeatEnv

PLAYER = {"a": {"actions": 2}}
TERM = Term(["a"], [0, 1])
TEAM = {"leader": 0, "follower": 0}
compare = functools.partial(agents.compare, rounds=10, seeds=2, workers=1)
sweep = functools.partial(agents.sweep, rounds=10, seeds=2, workers=1)


def pay(round_number, actions, rng):
    return 0.5


def started(environment):
    environment.reset()
    return environment


def vector():
    return gymnasium.make_vec("dag_env/JointAction-v0", 2, env="climbing")


class Diverging(agents.TeamLearner):
    def __init__(self, game, seeds, lr=1):
        raise agents.DivergenceError("The loss is NaN.")


MISTAKES = {
    "chance must be a mapping": lambda: Game(PLAYER, TERM, chance=["coin"]),
    "coin.values is missing": lambda: Game(PLAYER, TERM, chance={"coin": {}}),
    "both a player and a chance node": lambda: Game(PLAYER, TERM, chance={"a": {"values": 2}}),
    "Unknown chance node 'sender'": lambda: load_game("signaling").graph.distribution("sender"),
    "A game needs players": lambda: Game(["a"], TERM),
    "players.a must be a mapping": lambda: Game({"a": 2}, TERM),
    "names a player twice": lambda: Game(
        PLAYER | {"b": {"actions": 2, "observes": ["a", "a"]}}, TERM
    ),
    "must be a dag_env.Term": lambda: Game(PLAYER, [0, 1]),
    "must be a list of dag_env.Term or a function": lambda: Game(PLAYER, {"a": [0, 1]}),
    "changes must be a mapping": lambda: Game(PLAYER, Term(["a"], [0, 1], changes=[[1, 0]])),
    "means is for a reward function": lambda: Game(PLAYER, TERM, means=TERM),
    "means must be a list of Terms": lambda: Game(PLAYER, pay, means=0.5),
    "Supply its expected": lambda: Game(PLAYER, pay).best_joint_action(10),
    "would call means": lambda: Game(PLAYER, pay, means=lambda r, a: 1).best_joint_action(10**9),
    "Expected a Game": lambda: load_game(PLAYER),
    "Unknown observation encoding": lambda: env(observation="onehot"),
    "Unknown render mode": lambda: env(render_mode="rgb"),
    "always one-hot": lambda: env(observation="context", padded=True),
    "has not begun": lambda: env().state(),
    "There are no seeds": lambda: batch(seeds=[]),
    "a seed for each of 2 copies": lambda: batch(seeds=2).reset([0]),
    "Unknown player 'boss'": lambda: SingleSeatEnv(seat="boss"),
    "already built": lambda: SingleSeatEnv(env(), max_cycles=5),
    "Unknown kind of actions": lambda: JointActionEnv(actions="box"),
    "takes an unwrapped environment": lambda: MarlEnv(BaseWrapper(env())),
    "It is the turn of 'seat_0'": lambda: started(MarlEnv()).step({"seat_1": 0}),
    "one for each of 2 copies": lambda: vector().reset(seed=[0]),
    "for each copy and player": lambda: started(vector()).step([0, 0]),
    "A team is a mapping": lambda: agents.play(env("climbing"), [0, 0]),
    "Expected an environment": lambda: agents.play("climbing", TEAM),
    "A batch has its own seeds": lambda: agents.play(batch("climbing"), TEAM, seed=0),
    "reset=False goes on": lambda: agents.play(env("climbing"), TEAM, reset=False),
    "name must be text": lambda: agents.make_team(None, "climbing"),
    "depends on an observation": lambda: agents.make_team("ucb", "climbing")["follower"].strategy(),
    "There is no saved team": lambda: agents.load_team("absent.npz"),
    "online takes a function": lambda: agents.online("train"),
    "at least one action count": lambda: agents.bounds.clique([], 10),
    "Unknown engine": lambda: compare("climbing", engine="fast"),
    "--trust reuses stored seeds": lambda: compare("climbing", trust=True, fresh=True),
    "it would never learn": lambda: compare("climbing", "batched-ippo"),
    "c is set twice": lambda: compare("climbing", "ucb:c=1,c=2"),
    "as a list in the first argument": lambda: sweep("climbing", {"game": ["penalty"]}),
    "The grid is empty": lambda: sweep("climbing", {}),
    "is not a Game": lambda: sweep("math:pi", {"k": [1]}),
    "Every setting diverged": lambda: sweep("climbing", {"team.lr": [1]}, [Diverging]).evaluate(),
    "merge takes the paths": lambda: agents.merge([compare("climbing")], "all"),
    "has no sweep.json": lambda: agents.load_sweep("."),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named(message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(UsageError, match=message):
        MISTAKES[message]()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "edit", [{"teams": None}, {"first_seed": 1}, {"schedule": {"swing": "high"}}], ids=str
)
def test_an_edited_manifest_is_refused(edit, tmp_path):
    agents.compare(dag_env.load_game("climbing", swing=0.5), "ucb", 10, 2, out=tmp_path)
    path = tmp_path / "manifest.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | edit))
    with pytest.raises(UsageError, match="damaged, or has been edited"):
        agents.load_results(tmp_path)
