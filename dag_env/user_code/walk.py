"""Everything on which the behaviour of a user's function or object depends."""

import argparse
import contextlib
import dis
import importlib.util
import inspect
import random
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePath
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

PLAIN = (str, bytes, int, float, complex, range, PurePath, np.generic, type(None))
GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)

_LIBRARY_FOLDERS = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})
_CLASS_TRIVIA = ("__doc__", "__module__", "__firstlineno__", "__slotnames__", "__annotations__")
_MAX_DEPTH = 60  # some objects make a new object each time they are asked what they hold


def is_users_module(name: str | None) -> bool:
    """Say whether a module is the user's own rather than Python's, ours or an installed one."""
    if name is None or name == "__main__":
        return True
    if name.partition(".")[0] in {"agents", "dag_env", *sys.stdlib_module_names}:
        return False
    return not _is_installed(getattr(sys.modules.get(name), "__file__", None) or "")


def _is_installed(path: str) -> bool:
    return path.startswith(_LIBRARY_FOLDERS) or "site-packages" in PurePath(path).parts


def walk(root: Any, *, held_only: bool = False) -> Iterator[Any]:
    """Yield `root` and all that it reaches, in an order that is the same in every process.

    Library functions and classes are yielded but not entered. With `held_only`, neither are the
    user's classes, nor the global variables that their functions read.
    """
    seen: dict[int, Any] = {}  # holding each value keeps its id from being reused
    stack = [(root, 0)]
    while stack:
        value, depth = stack.pop()
        yield value
        if isinstance(value, PLAIN) or depth > _MAX_DEPTH:
            continue
        if isinstance(value, tuple) or id(value) not in seen:
            seen[id(value)] = value
            stack += [(item, depth + 1) for item in reversed(_contents(value, held_only))]


def _contents(value: Any, held_only: bool) -> list[Any]:
    if type(value) in (list, tuple):
        return list(value)
    if isinstance(value, set | frozenset):
        return sorted(value, key=lambda item: repr(item).partition(" at 0x")[0])
    if type(value) is dict or type(value).__name__ == "mappingproxy":
        return list(value.items())
    if isinstance(value, np.ndarray):
        return value.ravel().tolist() if value.dtype == object else []
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, FunctionType) and is_users_module(value.__module__):
        return _function_contents(value, held_only)
    if isinstance(value, type | ModuleType):
        return [] if held_only else _definition(value)
    if inspect.ismethod(value):
        return [value.__func__, value.__self__]
    if isinstance(value, property | staticmethod | classmethod):
        return [value.fget if isinstance(value, property) else value.__func__]
    return _object_contents(value)


def _definition(value: type | ModuleType) -> list[Any]:
    if isinstance(value, ModuleType):
        return _source(value.__name__) if value.__name__ != "__main__" else []
    if not is_users_module(value.__module__):
        return []
    return [value.__bases__, {k: v for k, v in vars(value).items() if k not in _CLASS_TRIVIA}]


def _source(module: str) -> list[bytes]:
    """Return the text of a module of the user's, which need not have been imported yet."""
    with contextlib.suppress(ImportError, ValueError, OSError):
        spec = importlib.util.find_spec(module) if is_users_module(module) else None
        if spec and spec.origin and not _is_installed(spec.origin):
            return [Path(spec.origin).read_bytes()]
    return []


def _object_contents(value: Any) -> list[Any]:
    kind, attributes = type(value), getattr(value, "__dict__", {})
    if isinstance(value, GENERATORS):  # its state moves on, so only a seed that was given counts
        entropy = getattr(getattr(getattr(value, "bit_generator", 0), "seed_seq", 0), "entropy", 0)
        return [entropy] if isinstance(entropy, int) and entropy < 2**64 else []
    if "__wrapped__" in attributes:  # a cache, a kernel or the like
        return [attributes["__wrapped__"]]
    if hasattr(kind, "requires_grad_") and hasattr(kind, "detach"):  # a tensor
        return [value.detach().cpu().double().numpy()]
    if hasattr(kind, "named_modules"):  # a network, whose attributes keep its last activations
        return [kind, repr(value), dict(value.state_dict())]
    if hasattr(kind, "get_parameters") and "policy" in attributes:  # a Stable-Baselines3 model
        return [attributes["policy"]]
    try:
        recipe = value.__reduce_ex__(4)  # what pickle would store
    except Exception:  # it cannot be pickled, for a reason of its own
        return [kind, attributes if is_users_module(kind.__module__) else None]
    parts = [] if isinstance(recipe, str) else recipe[1:]
    return [kind, *(list(part) if isinstance(part, Iterator) else part for part in parts)]


def _function_contents(function: FunctionType, held_only: bool) -> list[Any]:
    held = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # the variable has no value yet
            held[name] = cell.cell_contents
    read = (
        held.values() if held_only else _values_read(function.__code__, held, function.__globals__)
    )
    return [function.__code__, function.__defaults__, function.__kwdefaults__, list(read)]


def _values_read(code: CodeType, held: Mapping[str, Any], globals_: Mapping[str, Any]) -> list[Any]:
    """Return the outer values that code reads. Of `settings.rate` that is the rate alone."""
    values: list[Any] = []
    is_chain = False
    for step in dis.get_instructions(code):
        name, was_chain, is_chain = step.argval, is_chain, False
        scope = {"LOAD_DEREF": held, "LOAD_GLOBAL": globals_, "LOAD_NAME": globals_}.get(
            step.opname
        )
        if scope is not None and name in scope:
            values.append(scope[name])
            is_chain = True
        elif was_chain and step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            is_namespace = isinstance(values[-1], ModuleType | argparse.Namespace | SimpleNamespace)
            if is_chain := is_namespace and _is_users(values[-1]) and name in vars(values[-1]):
                values[-1] = vars(values[-1])[name]
        elif step.opname == "IMPORT_NAME" and name:
            values += _source(name)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            values += _values_read(constant, held, globals_)
    return values


def _is_users(namespace: Any) -> bool:
    return not isinstance(namespace, ModuleType) or is_users_module(namespace.__name__)
