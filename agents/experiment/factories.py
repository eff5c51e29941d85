"""Turning a user's own team, in any of its forms, into a function `factory(game, seed)`."""

import contextlib
import functools
import importlib
import inspect
import json
import numbers
import warnings
from collections import ChainMap
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from agents.engine.base import ENGINE_MARK, Engine
from agents.engine.rollouts import RolloutEngine
from agents.engine.team_learner import TeamLearner
from agents.experiment.run_spec import USER_ERROR_NOTE
from agents.teams.players.batched import BatchedPlayer
from dag_env import Game, UsageError
from dag_env.errors import unknown_name_error
from dag_env.players.base import Team
from dag_env.players.seating import checked_team
from dag_env.user_code.pickling import callable_name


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
    return checked_partial(getattr(module, attribute))


def checked_partial(value: Any) -> Any:
    """Return a team or a game, unless it is a partial with arguments that its function lacks."""
    if isinstance(value, functools.partial):
        signature = inspect.signature(value.func)
        try:
            signature.bind_partial(*value.args, **value.keywords)
        except TypeError as error:
            raise UsageError(
                f"The functools.partial of {callable_name(value)!r} does not fit it: {error}. Its "
                f"parameters are {', '.join(signature.parameters) or 'none'}."
            ) from None
    return value


def as_factory(team: Any, parameters: dict[str, Any], game: Game) -> Callable[[Game, int], Team]:
    """Return a factory for a dict of players, or a function with `parameters` bound."""
    if isinstance(team, Mapping):
        players = checked_team(team, game.players, game)
        if any(isinstance(player, BatchedPlayer) for player in players.values()):
            raise UsageError(
                "A batched team is tied to its seeds, so it cannot be copied for others. Give a "
                "function factory(game, seeds) that builds it, marked with @agents.batched."
            )
        return functools.partial(_same_team, players)
    try:
        bound = inspect.signature(team).bind(game, 0, **parameters)
    except TypeError as error:
        advice = (
            "Give a team's name, a team, or a function factory(game, seed, **parameters) that "
            "returns one."
        )
        if callable(team) and (own := list(inspect.signature(team).parameters)[2:]):
            advice = f"After the game and the seed, its parameters are {', '.join(own)}."
        raise UsageError(
            f"Cannot build a team from {callable_name(team)!r}: {error}. {advice}"
        ) from None
    if list(bound.arguments)[1:2] == ["seeds"] and not marked_engine(team):
        warnings.warn(
            f"{callable_name(team)!r} takes `seeds`, and is given one seed at a time. If it is "
            "written for many at once, mark it with @agents.batched.",
            stacklevel=2,
        )
    return functools.partial(team, **parameters)


def bound_keywords(function: Any) -> dict[str, Any]:
    """Return the keyword arguments that `functools.partial` has bound to a function."""
    return dict(
        ChainMap(*(getattr(inner, "keywords", {}) for inner in wrapped_functions(function)))
    )


def arguments_suffix(function: Any, number: int) -> str:
    """Return a partial's arguments as `:key=value,...`, to tell two such functions apart."""

    def text(value: Any) -> str:
        if callable(value) and not callable_name(value).startswith("<"):
            return callable_name(value)
        return " ".join(str(value).split()) if _is_shown(value) else f"value-{number}"

    texts = [text(value) for value in getattr(function, "args", ())]
    texts += [f"{key}={text(value)}" for key, value in bound_keywords(function).items()]
    return ":" + ",".join(texts) if texts else ""


def shown_arguments(factory: Any, written: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keyword arguments of a factory that results store, as JSON would give them back.

    Those are its numbers, and what was `written` in the team's name or in a sweep's grid.
    """
    given = bound_keywords(factory).items()
    return _storable({key: value for key, value in given if key in written or _is_shown(value)})


def shown_defaults(factory: Any) -> dict[str, Any]:
    """Return the numbers that a factory takes by default, for the arguments that were not given."""
    given = bound_keywords(factory)
    others = list(inspect.signature(factory).parameters.values())[2:]  # after the game and seed
    defaults = {each.name: each.default for each in others if each.name not in given}
    return _storable({k: v for k, v in defaults.items() if v is not None and _is_shown(v)})


def _storable(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return those values that JSON can hold, as it would give them back."""
    stored = {}
    for key, value in values.items():
        with contextlib.suppress(TypeError, ValueError):
            stored[key] = json.loads(json.dumps(value))
    return stored


def _is_shown(value: Any) -> bool:
    """Say whether a value is free of text, which may be a secret, such as a token."""
    if isinstance(value, list | tuple):
        return all(map(_is_shown, value))
    if isinstance(value, dict):
        return _is_shown(list(value.values()))
    return value is None or isinstance(value, numbers.Number | np.bool_)


def _same_team(team: dict[str, Any], game: Game, seed: int) -> Team:
    return team  # each seed calls its own copy of this factory


def marked_engine(function: Callable[..., Any]) -> Engine | None:
    """Return the engine of a marked function, a `TeamLearner` or a partial of one, else None."""
    for inner in wrapped_functions(function):
        make_engine = getattr(inner, ENGINE_MARK, None)
        if make_engine is not None:
            return make_engine(function)
        if isinstance(inner, type) and issubclass(inner, TeamLearner):
            return RolloutEngine(function, inner.observation)
    return None


def wrapped_functions(function: Any) -> Iterator[Any]:
    """Yield a function, and then those inside its partials and decorators, outermost first."""
    while function is not None:
        yield function
        if isinstance(function, functools.partial):
            function = function.func
        else:
            function = getattr(function, "__wrapped__", None)
