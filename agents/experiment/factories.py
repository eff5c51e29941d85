"""Turning a user's own team, in any of its forms, into a function `factory(game, seed)`."""

import contextlib
import functools
import importlib
import inspect
import json
import warnings
from collections import ChainMap
from collections.abc import Callable, Mapping
from typing import Any

from agents.engine.decorators import marked_engine, wrapped_functions
from agents.experiment.argument_digests import argument_digest
from agents.experiment.run_spec import USER_ERROR_NOTE
from agents.store.manifest import OBJECT_MARK
from agents.teams.players.batched import BatchedPlayer
from dag_env import Game, UsageError
from dag_env.errors import unknown_name_error
from dag_env.players.base import Team, reseed, warn_of_generators
from dag_env.players.seating import checked_team
from dag_env.user_code.copying import isolated
from dag_env.user_code.origin import callable_name


def import_reference(reference: str, kind: str) -> Any:
    """Return what `module:name` refers to. `kind` is `"team"` or `"game"`, for error messages."""
    module_name, _, attribute = reference.partition(":")
    is_module_name = all(part.isidentifier() for part in module_name.split("."))
    if not is_module_name or module_name.endswith(".py"):
        raise UsageError(
            f"Cannot read {reference!r}. For my_{kind}.py, write my_{kind}:{attribute}."
        )
    try:
        module = importlib.import_module(module_name)
    except ImportError as error:
        advice = f"Run from the folder that holds {module_name}.py, or install what is missing."
        if kind == "team":
            advice += " Parameters are written NAME:key=value."
        raise UsageError(f"Cannot import the {kind} {reference!r}: {error}. {advice}") from None
    except Exception as error:
        error.add_note(f"{USER_ERROR_NOTE} importing {module_name}.")
        raise
    if not hasattr(module, attribute):
        names = [name for name, value in vars(module).items() if callable(value)]
        raise unknown_name_error(f"factory in {module_name}", attribute, names)
    return getattr(module, attribute)


def as_factory(team: Any, parameters: dict[str, Any], game: Game) -> Callable[[Game, int], Team]:
    """Return a factory that copies a dict of players, or a function with `parameters` bound."""
    if isinstance(team, Mapping):
        players = checked_team(team, game.players, game)
        if any(isinstance(player, BatchedPlayer) for player in players.values()):
            raise UsageError(
                "A batched team is tied to its seeds, so it cannot be copied for others. Give a "
                "function factory(game, seeds) that builds it, marked with @agents.batched."
            )
        warn_of_generators(players)
        return functools.partial(_copy_team, players)
    try:
        bound = inspect.signature(team).bind(game, 0, **parameters)
    except TypeError as error:
        raise UsageError(
            f"Cannot build a team from {callable_name(team)!r}: {error}. Give a team's name, a "
            "team, or a function factory(game, seed, **parameters) that returns one."
        ) from None
    if list(bound.arguments)[1:2] == ["seeds"] and not marked_engine(team):
        warnings.warn(
            f"{callable_name(team)!r} takes `seeds`, and is given one seed at a time. If it is "
            "written for many at once, mark it with @agents.batched.",
            stacklevel=2,
        )
    return functools.partial(team, **parameters)


def accepts_parameter(team: Any, parameter: str) -> bool:
    """Return whether a function accepts this keyword, besides the game and the seed."""
    try:
        inspect.signature(team).bind_partial(None, None, **{parameter: None})
    except (TypeError, ValueError):
        return False
    return True


def parameter_names(team: Any) -> list[str]:
    """Return the names of a function's parameters, besides the game and the seed."""
    try:
        names = list(inspect.signature(team).parameters)
    except (TypeError, ValueError):
        return []
    return [name for name in names if accepts_parameter(team, name)]


def bound_keywords(function: Any) -> dict[str, Any]:
    """Return the keyword arguments that `functools.partial` has bound to a function."""
    return dict(
        ChainMap(*(getattr(inner, "keywords", {}) for inner in wrapped_functions(function)))
    )


def arguments_suffix(function: Any, number: int) -> str:
    """Return a partial's arguments as `:key=value,...`, to tell two such functions apart."""

    def text(value: Any) -> str:
        name = callable_name(value) if callable(value) else " ".join(str(value).split())
        return f"value-{number}" if name.startswith("<") else name

    texts = [text(value) for value in getattr(function, "args", ())]
    texts += [f"{key}={text(value)}" for key, value in bound_keywords(function).items()]
    return ":" + ",".join(texts) if texts else ""


def bound_arguments(function: Any) -> tuple[dict[str, Any], dict[str, str]]:
    """Describe the arguments that `functools.partial` has bound to a function.

    Returns:
        The keyword arguments that JSON can hold, as JSON would give them back, and a digest of each
        other argument. A positional one is named by its number, from 1.
    """
    keywords = bound_keywords(function)
    plain = {}
    for key, value in keywords.items():
        with contextlib.suppress(TypeError, ValueError):
            text = json.dumps(value)
            if "NaN" not in text:  # NaN would never equal its stored value
                plain[key] = json.loads(text)
    partials = [each for each in wrapped_functions(function) if isinstance(each, functools.partial)]
    positional = [value for partial in reversed(partials) for value in partial.args]
    others = {str(number): value for number, value in enumerate(positional, 1)}
    others |= {key: value for key, value in keywords.items() if key not in plain}
    return plain, {name: argument_digest(value) for name, value in others.items()}


def reward_digests(game: Game) -> dict[str, str]:
    """Return a digest of each number and array that is bound to a Python reward or its means.

    An adversary's attributes count too. The keys name the arguments, for messages.
    """
    found = {}
    for part, role in [("function", "reward"), ("means", "means")]:
        function = getattr(game.reward, part, None)
        plain, digests = bound_arguments(function)
        if game.reward.is_adaptive:
            plain |= getattr(function, "__dict__", {})
        for name, digest in (digests | {k: argument_digest(v) for k, v in plain.items()}).items():
            if digest != OBJECT_MARK:
                found[f"the argument {name} of the {role}"] = digest
    return found


def _copy_team(team: dict[str, Any], game: Game, seed: int) -> Team:
    players = isolated(team)
    reseed(players, seed)
    return players
