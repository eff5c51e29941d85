"""The built-in games, and `load_game`, which also reads game files."""

import inspect
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

from dag_env.errors import UsageError, listing, unknown
from dag_env.game import Game
from dag_env.games import tabular, taxation

GameLike: TypeAlias = Game | str | os.PathLike[str]

BUILT_IN: dict[str, Callable[..., Game]] = {
    "taxation": taxation.taxation,
    "seven-player": tabular.seven_player,
    "stackelberg": tabular.stackelberg,
    "climbing": tabular.climbing,
    "penalty": tabular.penalty,
    "0101-chain": tabular.chain_0101,
    "alternating": tabular.alternating,
    "needle": tabular.needle,
    "late-bloomer": tabular.late_bloomer,
    "random-dag": tabular.random_dag,
}


def list_games() -> dict[str, str]:
    """Return the name of each built-in game, with a line about it."""
    return {name: (build.__doc__ or "").partition("\n")[0] for name, build in BUILT_IN.items()}


def parameter_names(name: str) -> list[str]:
    """Return the parameters of a built-in game."""
    return list(inspect.signature(BUILT_IN[name]).parameters)


def load_game(game: GameLike, /, **parameters: Any) -> Game:
    """Return the built-in game of that name, or the game in that file. A `Game` passes through.

    Keywords set a built-in game's parameters.

    >>> load_game("taxation", workers=2).players
    ('planner', 'worker_1', 'worker_2')
    """
    if isinstance(game, str) and game in BUILT_IN:
        for key in parameters:
            if key not in parameter_names(game):
                raise unknown(f"{game} parameter", key, parameter_names(game))
        return BUILT_IN[game](**parameters)
    if isinstance(game, str | os.PathLike):
        path = Path(game)
        if isinstance(game, str) and path.name == game and not (path.suffix or path.is_file()):
            raise UsageError(f"{unknown('game', game, BUILT_IN)} Or give the path of a game file.")
        from dag_env.games.file import read_game  # pydantic is slow to import

        game = read_game(path)
    if not isinstance(game, Game):
        raise UsageError(f"Expected a Game, a built-in game's name or a path, not {game!r}.")
    if parameters:
        raise UsageError(
            f"Only a built-in game's name takes parameters. Leave out {listing(parameters)}, "
            f"or change the game {game.name!r} where it is defined."
        )
    return game
