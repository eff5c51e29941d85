"""Building a game from any form that `sweep` accepts, including the user's own function."""

import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

from agents.analysis.points import point_text
from agents.experiment.factories import arguments_suffix, checked_partial, import_reference
from agents.experiment.run_spec import USER_ERROR_NOTE
from dag_env import Game, UsageError, load_game
from dag_env.games import MODIFIERS, OBSERVES, GameLike, built_in_name
from dag_env.user_code.pickling import callable_name

GameSource: TypeAlias = GameLike | Callable[..., Game]
"""What `load_game` accepts, a function `make_game(**parameters)`, or `"module:function"`."""


def resolve_game(game: GameSource) -> GameSource:
    """Import what the text `module:function` refers to. Return any other game as it is.

    A path with a colon, such as one with a Windows drive, is not taken for a reference.
    """
    if not isinstance(game, str) or os.path.isfile(game):  # noqa: PTH113 - as in built_in_name
        return checked_partial(game)
    module_name, _, attribute = game.partition(":")
    if not all(name.isidentifier() for name in [*module_name.split("."), attribute]):
        return game
    found = import_reference(game, "game")
    if not callable(found) and not isinstance(found, Game):
        raise UsageError(f"{game!r} is not a Game, or a function that returns one: {found!r}.")
    return found


def build_game(game: GameSource, parameters: Mapping[str, Any]) -> Game:
    """Build a game with these parameters, by calling the user's function or `load_game`."""
    game = resolve_game(game)
    if not callable(game):
        return load_game(game, **parameters)
    arguments, modifiers = split_parameters(game, parameters)
    return load_game(call_game_function(game, arguments), **modifiers)


def split_parameters(
    function: Callable[..., Game], parameters: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the arguments of the user's function, and the keys that modify the game it builds.

    A function is given `observes`, `switches` and the like if it has a parameter of that name. One
    that takes `**keywords` is given all of them but `observes`.
    """
    own = inspect.signature(function).parameters
    takes_any = any(each.kind is each.VAR_KEYWORD for each in own.values())
    keys = {OBSERVES} if takes_any else set(MODIFIERS)
    modifiers = {key: value for key, value in parameters.items() if key in keys.difference(own)}
    return {key: value for key, value in parameters.items() if key not in modifiers}, modifiers


def call_game_function(game: Callable[..., Game], arguments: Mapping[str, Any]) -> Game:
    """Call the user's function, and explain an argument or a result that does not fit."""
    signature = inspect.signature(game)
    name = callable_name(game)
    try:
        signature.bind_partial(**arguments)  # names a misspelt parameter before a missing one
        signature.bind(**arguments)
    except TypeError as error:
        raise UsageError(
            f"Cannot build a game from {name!r}: {error}. Its parameters are "
            f"{', '.join(signature.parameters) or 'none'}. Set those in the grid, or with --set "
            "(parameters=). A team's parameter is swept as LABEL.KEY."
        ) from None
    try:
        built = game(**arguments)
    except Exception as error:
        error.add_note(f"{USER_ERROR_NOTE} calling {name}({point_text(arguments)}).")
        raise
    if not isinstance(built, Game):
        raise UsageError(f"{name!r} must return a dag_env.Game, and returned {built!r}.")
    return built


def games_by_name(games: Sequence[GameSource]) -> dict[str, GameSource]:
    """Return a sweep's games by their names, which must differ. A function has its own name.

    Each is returned as a function, a `Game` or a built-in game's name. So a file is read only once.
    """
    sources = [resolve_game(game) for game in games]
    sources = [s if callable(s) else built_in_name(s) or load_game(s) for s in sources]
    plain_names = [_name(source) for source in sources]
    names = []
    for number, (name, source) in enumerate(zip(plain_names, sources, strict=True), start=1):
        is_shared = plain_names.count(name) > 1 and callable(source)
        names.append(name + arguments_suffix(source, number) if is_shared else name)
    if not names or len(set(names)) < len(names):
        raise UsageError(
            f"A sweep needs games whose names differ, unlike {names}. Name each one, with "
            "Game(..., name=...) or a function of its own. To vary a game, put its parameter in "
            "the grid."
        )
    return dict(zip(names, sources, strict=True))


def _name(game: GameSource) -> str:
    if callable(game):
        return callable_name(game)
    return game.name if isinstance(game, Game) else str(game)
