"""The games of the four rankings in docs/teams.md. Their changes suit 100,000 rounds."""

import numpy as np

from dag_env import Game, Term, list_games, load_game

_CHANGING = ["alternating", "late-bloomer"]
_PRIVATE = ["signaling", "tiny-hanabi", "sensors", "pig-farm"]
_MODIFIED = ["climbing", "stackelberg", "seven-player", "0101-chain", "network", "gem-mining"]
_JAMMED = ["climbing", "stackelberg", "seven-player", "network"]
QUICK_JAMMER, SLOW_JAMMER = "memory=1", "memory=1000"


def variant(name: str, **parameters: float) -> Game:
    """Return a built-in game, with its parameters in its name."""
    game = load_game(name, **parameters)
    settings = [f"{key}={value}" for key, value in parameters.items()]
    return Game(game.graph, game.reward, name=" ".join([name, *settings]))


def steady_games() -> list[Game | str]:
    """Return the steady built-in games. With two workers, centralized teams can afford a tax."""
    others = [name for name in list_games() if name not in [*_CHANGING, *_PRIVATE, "optimal-tax"]]
    return [*others, variant("optimal-tax", workers=2)]


def changing_games() -> list[Game]:
    """Return the built-in games that change, changing versions of others, and four hard cases."""
    games = [load_game(name) for name in _CHANGING]
    for name in _MODIFIED:
        games += [variant(name, switches=4), variant(name, swing=0.5)]
    return [
        *games,
        two_arms("improving arm", [0.5, 0.2], {20_000: [0.5, 0.9]}),
        two_arms("close arms", [0.45, 0.55], _in_turn([0.55, 0.45], [0.45, 0.55], 5000)),
        variant("climbing", switches=333, period=300),
        tidal_chain(),
    ]


def jammed_games() -> list[Game]:
    """Return four games, each under a quick and a slow jammer."""
    return [variant(name, jam=0.8, memory=memory) for name in _JAMMED for memory in (1, 1000)]


def private_games() -> list[Game]:
    """Return the built-in games with chance nodes."""
    return [load_game(name) for name in _PRIVATE]


def two_arms(name: str, means: list[float], changes: dict[int, list[float]]) -> Game:
    term = Term(["player"], means, changes=changes, noise="bernoulli")
    return Game({"player": {"actions": 2}}, [term], name=name)


def tidal_chain() -> Game:
    """Return a random chain of six, whose means are all 0.3 higher in every other 500 rounds."""
    chain = load_game("network", topology="chain", players=6)
    terms = []
    for term in chain.reward.terms():
        low = 0.7 * np.asarray(term.means)
        changes = _in_turn(low + 0.3, low, 500)
        terms.append(Term(term.players, low, changes=changes, noise="bernoulli"))
    return Game(chain.graph, terms, name="tidal chain")


def _in_turn(first: object, second: object, period: int) -> dict[int, object]:
    starts = range(period + 1, 100_000, period)
    return {start: second if number % 2 else first for number, start in enumerate(starts)}
