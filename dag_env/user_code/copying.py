"""Giving each seed its own copy of what a user's code remembers."""

import contextlib
import copy
import dis
from types import CellType, FunctionType
from typing import Any

from dag_env.user_code.walk import is_users_module, walk


def isolated(value: Any) -> Any:
    """Deep-copy `value` together with its functions' closures and defaults.

    `copy.deepcopy` shares functions, and so whatever they close over.
    """
    memo: dict[int, Any] = {}
    cells: dict[int, tuple[CellType, CellType]] = {}
    functions = _functions(value, held_only=True)
    for function in functions:
        own = [
            cells.setdefault(id(old), (old, CellType()))[1] for old in function.__closure__ or ()
        ]
        clone = FunctionType(function.__code__, function.__globals__, closure=tuple(own))
        clone.__dict__.update(vars(function))
        memo[id(function)] = clone
    for old, new in cells.values():
        with contextlib.suppress(ValueError):  # the variable has no value yet
            new.cell_contents = copied_if_possible(old.cell_contents, memo)
    for function in functions:
        memo[id(function)].__defaults__ = copied_if_possible(function.__defaults__, memo)
        memo[id(function)].__kwdefaults__ = copied_if_possible(function.__kwdefaults__, memo)
    return copy.deepcopy(value, memo)


def copied_if_possible(value: Any, memo: dict[int, Any]) -> Any:
    """Deep-copy `value`, or share it if it is or holds a module, an open file or the like."""
    trial = dict(memo)  # a copy that fails leaves half-built objects in its memo
    try:
        result = copy.deepcopy(value, trial)
    except (TypeError, RuntimeError):
        return value
    memo.update(trial)
    return result


def shared_nonlocal(value: Any) -> str | None:
    """Name a variable that one function assigns and another reads. Pickling would split it."""
    users: dict[int, int] = {}
    assigned: dict[int, str] = {}
    for function in _functions(value, held_only=False):
        stored = {i.argval for i in dis.get_instructions(function) if i.opname == "STORE_DEREF"}
        for name, cell in zip(
            function.__code__.co_freevars, function.__closure__ or (), strict=True
        ):
            users[id(cell)] = users.get(id(cell), 0) + 1
            if name in stored:
                assigned[id(cell)] = name
    return next((name for cell, name in assigned.items() if users[cell] > 1), None)


def _functions(value: Any, held_only: bool) -> list[FunctionType]:
    found = {id(f): f for f in walk(value, held_only=held_only) if isinstance(f, FunctionType)}
    return [function for function in found.values() if is_users_module(function.__module__)]
