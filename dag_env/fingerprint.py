"""Identify a user's Python code, so that stored results are not taken for another code's."""

import functools
import hashlib
import inspect
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from pathlib import PurePath
from types import CodeType
from typing import Any

import numpy as np

_LIBRARY_FOLDERS = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})


def is_users_module(name: str | None) -> bool:
    """Say whether a module is the user's own rather than Python's, ours or an installed one."""
    name = name or "__main__"
    if name.partition(".")[0] in {"agents", "dag_env", *sys.stdlib_module_names} - {"__main__"}:
        return False
    path = getattr(sys.modules.get(name), "__file__", None) or ""
    installed = path.startswith(_LIBRARY_FOLDERS) or "site-packages" in PurePath(path).parts
    return name == "__main__" or not installed


def callable_name(function: Any) -> str:
    """Return a readable name for a function, a partial or a callable object."""
    while isinstance(function, functools.partial):
        function = function.func
    return str(getattr(function, "__name__", type(function).__name__))


def fingerprint(value: Any) -> str:
    """Digest the user's code behind `value`, and the values that it closes over or refers to.

    Library code counts by its name alone, a PyTorch or Stable-Baselines3 model by its weights.
    Files that the code reads do not count. Bytecode differs between minor versions of Python.
    """
    digest = hashlib.sha256()
    for part in _parts(value, {}):
        digest.update(part if isinstance(part, bytes) else part.encode(errors="replace") + b"\0")
    return digest.hexdigest()[:16]


def _parts(value: Any, seen: dict[int, Any]) -> Iterator[str | bytes]:
    if isinstance(
        value, str | bytes | int | float | complex | range | PurePath | np.generic | None
    ):
        yield repr(value)
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield from (f"{value.dtype}{value.shape}", value.tobytes())
    elif isinstance(value, tuple) or id(value) not in seen:
        seen[id(value)] = value  # holding it keeps its id from being reused
        yield getattr(value, "__qualname__", type(value).__qualname__)
        for item in _contents(value):
            yield from _parts(item, seen)


def _contents(value: Any) -> list[Any]:
    """Return the things on which the behaviour of `value` depends."""
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, set | frozenset):
        return sorted(map(fingerprint, value))
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if inspect.ismethod(value):
        return [value.__func__, value.__self__]
    if isinstance(value, staticmethod | classmethod | property):
        return [getattr(value, "fget", None) or getattr(value, "__func__", None)]
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if inspect.isfunction(value):
        return _function_contents(value) if is_users_module(value.__module__) else []
    if inspect.isclass(value):
        if not is_users_module(value.__module__):
            return []
        hidden = ("__doc__", "__module__", "__firstlineno__", "__slotnames__", "__annotations__")
        return [value.__bases__, {k: v for k, v in vars(value).items() if k not in hidden}]
    return [] if inspect.ismodule(value) else _object_contents(value)


def _function_contents(function: Any) -> list[Any]:
    cells = [cell.cell_contents for cell in function.__closure__ or () if _is_filled(cell)]
    names = sorted(_names(function.__code__))
    referred = [function.__globals__[name] for name in names if name in function.__globals__]
    for module in filter(inspect.ismodule, list(referred)):
        if is_users_module(module.__name__):
            referred += [vars(module)[name] for name in names if name in vars(module)]
    return [function.__code__, function.__defaults__, function.__kwdefaults__, cells, referred]


def _object_contents(value: Any) -> list[Any]:
    kind = type(value)
    if hasattr(kind, "detach"):  # a tensor
        return [value.detach().cpu().numpy()]
    for method in ("get_parameters", "state_dict", "describe", "to_dict"):
        if hasattr(kind, method) and not is_users_module(kind.__module__):
            return [getattr(value, method)()]
    if hasattr(kind, "py_func") or "py_func" in getattr(value, "__dict__", {}):  # a kernel
        return [value.py_func]
    if is_users_module(kind.__module__) or kind.__module__.startswith(
        ("agents", "dag_env", "argparse", "types")
    ):
        return [kind, getattr(value, "__dict__", None)]
    return []


def _names(code: CodeType) -> set[str]:
    nested = (_names(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*nested)


def _is_filled(cell: Any) -> bool:
    try:
        cell.cell_contents  # noqa: B018
    except ValueError:
        return False
    return True
