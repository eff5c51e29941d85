"""The built-in games, and `load_game`, which also reads game files."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable
from typing import Any, TypeAlias

from dag_env.errors import UsageError, list_text, unknown_name_error
from dag_env.game import Game
from dag_env.games import chance_games, table_games, tax_games
from dag_env.games.modifiers import MODIFIERS, OBSERVES, has_tables, modified
from dag_env.inputs import canonical_keys, canonical_name, user_path

GameLike: TypeAlias = Game | str | os.PathLike[str]
"""A `Game`, the name of a built-in game, or the path of a game file."""

INTEGER_MODIFIERS = ("switches", "period", "memory")
"""The `MODIFIERS` that are counts, which the command lets users write as in `20k`."""

BUILT_IN: dict[str, Callable[..., Game]] = {
    "taxation": tax_games.taxation,
    "seven-player": table_games.seven_player,
    "stackelberg": table_games.stackelberg,
    "climbing": table_games.climbing,
    "penalty": table_games.penalty,
    "0101-chain": table_games.chain_0101,
    "alternating": table_games.alternating,
    "needle": table_games.needle,
    "late-bloomer": table_games.late_bloomer,
    "random-dag": table_games.random_dag,
    "network": table_games.network,
    "gem-mining": table_games.gem_mining,
    "permutation": table_games.permutation,
    "qtran": table_games.qtran,
    "optimal-tax": tax_games.optimal_tax,
    "signaling": chance_games.signaling,
    "tiny-hanabi": chance_games.tiny_hanabi,
    "sensors": chance_games.sensors,
    "pig-farm": chance_games.pig_farm,
}
"""The function that builds each built-in game. Its docstring describes the game."""


def list_games() -> dict[str, str]:
    """List the built-in games.

    Returns:
        A one-line description of each game, by the name that `load_game` takes.

    Example:
        >>> list_games()["stackelberg"]
        'A leader and a follower, with a table of random means.'
    """
    return {name: (build.__doc__ or "").partition("\n")[0] for name, build in BUILT_IN.items()}


def load_game(game: GameLike, /, **parameters: Any) -> Game:
    """Build a built-in game or read a game file, and optionally change its graph or its payoffs.

    These are the built-in games and their parameters. For a game's rules, source and defaults, see
    its function, as in `help(dag_env.games.BUILT_IN["needle"])`.

    - `taxation`: `workers`, `skills`, `brackets`, `rates`, `incomes`, `labour`, `eta`,
      `utility_weight`, `tax_weight`, `observes`
    - `seven-player`: `actions`, `seed`, `noise`
    - `stackelberg`: `leader_actions`, `follower_actions`, `seed`, `noise`
    - `climbing`: `noise`
    - `penalty`: `k`, `noise`
    - `0101-chain`: `players`, `noise`
    - `alternating`: `actions`, `gap`, `noise`
    - `needle`: `actions`, `safe`, `noise`
    - `late-bloomer`: `change`, `noise`
    - `random-dag`: `players`, `actions`, `clique_size`, `edge_probability`, `seed`, `noise`
    - `network`: `topology`, `players`, `actions`, `seed`, `noise`
    - `gem-mining`: `villages`, `seed`, `noise`
    - `permutation`: `players`, `noise`
    - `qtran`: `diagonal`, `noise`
    - `optimal-tax`: `workers`, `skills`, `brackets`, `rates`, `hours`, `elasticity`, `aversion`,
      `shock`, `later_skills`, `noise`
    - `signaling`: `states`, `messages`, `skew`, `garble`
    - `tiny-hanabi`: `variant`
    - `sensors`: `players`, `signal`, `paid`
    - `pig-farm`: `months`

    Every game also takes `observes`, and every game of tables without chance nodes the others:

    - `observes` replaces the graph, and the payoffs follow the players' names. With `"none"`,
      `"previous"` or `"all"`, each player observes nobody, the player before it, or all before it,
      in the game's own order of play. It may also be a mapping from players to those that they
      observe, a `Graph`, or a `networkx.DiGraph` with edges to the observers. A player that is left
      out observes nobody. Players that are free to act go in the order of their names, so a new
      graph can change the order of `game.players`. What a player sees of nature stays.
    - `switches` and `period`, which is 20,000 by default. From round `i * period + 1`, for i from 1
      to `switches`, each player's action a pays what its action `a - i` would have, cyclically.
    - `swing`, a number s from 0 to 1. A mean m, rescaled to [0, 1], becomes `(1 - s) * m + s` in
      the first phase of `alternating` and every other one, and `(1 - s) * m` in between. That keeps
      the best joint action. Gaussian noise is added and clipped afterwards, which can reorder joint
      actions whose terms are clipped differently.
    - `jam`, a number s from 0 to 1, and `memory`, a number of rounds that is 1 by default. They add
      an adaptive adversary. Each cell of each table has a share f, which is 0 at first. In a round,
      its mean, rescaled to [0, 1], is multiplied by `1 - s * f`, before any noise. After the round,
      `f += (played - f) / memory`, where `played` is 1 for the cell that was played, and else 0.
      As with `Game(..., adversary=...)`, each seed has its own regret. With `jam=0` there is no
      adversary.

    These combine with each other, and with any changes that the tables have already. The jammer
    always acts last, on the means that the others give. A second jammer replaces the first.

    Args:
        game: The name of a built-in game, the path of a TOML game file, or a `Game`, which is
            returned as it is. In a name, case does not matter, and `_` may stand for `-`.
        **parameters: The parameters of a built-in game, and those that every game takes.

    Returns:
        The game.

    Raises:
        UsageError: If the name or a parameter is unknown, a value is invalid, the file cannot be
            read as a game, or a game that is not built in is given a parameter besides those
            above.

    Example:
        >>> load_game("taxation", workers=2).players
        ('planner', 'worker_1', 'worker_2')
        >>> load_game("climbing", observes={"leader": ["follower"]}).players
        ('follower', 'leader')
    """
    if name := built_in_name(game):
        return _build(name, parameters)
    if isinstance(game, str | os.PathLike):
        game = _read(game)
    if not isinstance(game, Game):
        raise UsageError(f"Expected a Game, a built-in game's name or a path, not {game!r}.")
    parameters = canonical_keys(parameters, MODIFIERS)
    if others := [key for key in parameters if key not in MODIFIERS]:
        raise UsageError(
            "Only a built-in game's name takes parameters other than "
            f"{list_text(game_parameters(game))}. Leave out {list_text(others)}, or change the "
            f"game {game.name!r} where it is defined."
        )
    return modified(game, parameters)


def built_in_name(game: object) -> str | None:
    """Return the name of the built-in game that `game` refers to, or None if there is none.

    Case does not matter, and `_` may stand for `-`, unless a file has exactly that spelling.
    """
    if not isinstance(game, str):
        return None
    if game not in BUILT_IN and _is_file(game):
        return None
    name = canonical_name(game, BUILT_IN)
    return name if name in BUILT_IN else None


def game_parameters(game: GameLike) -> list[str]:
    """Return the names of all the parameters that `load_game` takes with this game."""
    name = built_in_name(game)
    modifiers = MODIFIERS if has_tables(load_game(game)) else (OBSERVES,)
    return list(dict.fromkeys([*(parameter_names(name) if name else ()), *modifiers]))


def parameter_names(name: str) -> list[str]:
    """Return the names of a built-in game's own parameters."""
    return list(inspect.signature(BUILT_IN[name]).parameters)


def integer_parameters(game: str) -> list[str]:
    """Return the names of the whole-number parameters of a built-in game or a game file."""
    name = built_in_name(game)
    parameters = inspect.signature(BUILT_IN[name], eval_str=True).parameters if name else {}
    own = [key for key, value in parameters.items() if value.annotation in (int, int | None)]
    return [*own, *INTEGER_MODIFIERS]


def _build(name: str, parameters: dict[str, Any]) -> Game:
    """Build a built-in game, after checking the names of the parameters."""
    own = parameter_names(name)
    known = list(dict.fromkeys([*own, *MODIFIERS]))
    parameters = canonical_keys(parameters, known)
    for key in parameters:
        if key not in known:
            error = unknown_name_error(f"{name} parameter", key, game_parameters(name))
            raise UsageError(
                f"{error} A team's parameter is set as in ucb:c=1, and swept as ucb.c."
            )
    game = BUILT_IN[name](**{key: value for key, value in parameters.items() if key in own})
    return modified(game, {key: value for key, value in parameters.items() if key not in own})


def _read(game: str | os.PathLike[str]) -> Game:
    """Read a game file. A bare word that names no file is reported as an unknown game."""
    path = user_path(game)
    if isinstance(game, str) and path.name == game and not path.suffix and not _is_file(game):
        raise UsageError(
            f"{unknown_name_error('game', game, BUILT_IN)} Or give the path of a game file."
        )
    from dag_env.games.file import read_game  # pydantic is slow to import

    return read_game(path)


def _is_file(text: str) -> bool:
    return os.path.isfile(text)  # noqa: PTH113 - Path.is_file raises for a name that is too long
