"""Sending a team and a game to another process, which may not have the user's files."""

import contextlib
import functools
import io
import pickle
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from agents.engine.tally import Curves
from agents.experiment.design import Entry
from dag_env import UsageError
from dag_env.user_code.copying import shared_nonlocal
from dag_env.user_code.walk import is_users_module


def pack(entry: Entry) -> bytes:
    """Pickle an entry with the user's own modules inside."""
    buffer, reward = io.BytesIO(), getattr(entry.game.reward, "function", None)
    try:
        if name := shared_nonlocal([entry.build, reward]):
            raise pickle.PicklingError(f"two functions share the nonlocal variable {name!r}")
        with _by_value([module for module in list(sys.modules.values()) if _travels(module)]):
            _Pickler(buffer).dump(entry)
    except (pickle.PicklingError, TypeError, AttributeError, RuntimeError) as error:
        raise UsageError(
            f"{entry.label!r} or its game cannot be sent to another process: {error}. Keep state "
            "in an object, and create open files and locks inside the team's factory."
        ) from error
    return buffer.getvalue()


def run_parcel(parcel: bytes, seeds: Sequence[int]) -> Curves:
    """Run what `pack` made, on a worker."""
    try:
        entry = pickle.loads(parcel)
    except (ImportError, AttributeError) as error:
        raise UsageError(
            f"A worker cannot load the team or the game: {error}. Install on the workers what it "
            "imports, or run in this process with --workers 1 (workers=1)."
        ) from error
    return entry.run(seeds)


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """cloudpickle sends a `functools.cache` by name, which a worker cannot look up."""
        if hasattr(type(value), "cache_info") and is_users_module(value.__module__):
            return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def _travels(module: Any) -> bool:
    if type(module) is not ModuleType or sys.modules.get(module.__name__) is not module:
        return False
    is_source = Path(vars(module).get("__file__") or "").suffix == ".py"
    return is_source and module.__name__ != "__main__" and is_users_module(module.__name__)


@contextlib.contextmanager
def _by_value(modules: Sequence[ModuleType]) -> Iterator[None]:
    already = cloudpickle.list_registry_pickle_by_value()
    added = {module.__name__: module for module in modules if module.__name__ not in already}
    for module in added.values():
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in added.values():
            cloudpickle.unregister_pickle_by_value(module)
