"""How `batched` and `online` mark a function with the engine that is to run it."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

from agents.engine.base import Engine
from agents.engine.rollouts import RolloutEngine
from agents.engine.team_learner import TeamLearner
from dag_env import UsageError
from dag_env.user_code.pickling import callable_name

_ENGINE_ATTRIBUTE = "dag_bandit_engine"


def mark_wrapper(
    wrapper: Callable[..., Any], function: Callable[..., Any], engine: type[Engine], **options: str
) -> None:
    """Give a wrapper the name and signature of a user's function, and record its engine.

    The mark goes on a wrapper so that the user's function stays as it is.

    Args:
        wrapper: A new function that calls `function`.
        function: What the decorator was given.
        engine: The class of the engine.
        **options: The engine's arguments, other than the team.

    Raises:
        UsageError: If `function` is not callable.
    """
    if not callable(function):
        raise UsageError(f"agents.{engine.name} takes a function, not {function!r}.")
    functools.update_wrapper(wrapper, function, updated=())
    wrapper.__name__ = callable_name(function)
    setattr(wrapper, _ENGINE_ATTRIBUTE, functools.partial(engine, **options))


def marked_engine(function: Callable[..., Any]) -> Engine | None:
    """Return the engine of a marked function, a `TeamLearner` or a partial of one, else None."""
    for inner in wrapped_functions(function):
        make_engine = getattr(inner, _ENGINE_ATTRIBUTE, None)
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
