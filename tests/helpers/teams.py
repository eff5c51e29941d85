"""Teams and players that several test modules use."""

import numpy as np

import agents
import dag_env
from dag_env import Game, Term


@agents.batched
def careless(game, seeds, arms=3):
    return dict.fromkeys(game.players, lambda seen: np.random.randint(arms, size=len(seen)))  # noqa: NPY002


def papers_team(game, seed, name="tsallis-inf"):
    agents.play(dag_env.env(game.unmetered, 50), agents.make_team("random", game))  # is free
    agents.play(dag_env.env(game, game.rounds), agents.make_team(name, game, seed))


def solo(name, arms=4, seed=0):
    game = Game({"p": {"actions": arms}}, [Term(["p"], np.zeros(arms))])
    return agents.make_team(name, game, seed)["p"]
