"""The settings of modules that a user's code imports only when it runs.

A worker imports such a module afresh, and would miss what the user's script has assigned in it.
"""

import contextlib
import dis
import importlib
import pickle
import sys
from collections.abc import Iterable, Iterator, Mapping
from types import CodeType, FunctionType, ModuleType

from dag_env.user_code import pickling
from dag_env.user_code.origin import is_users_module

Settings = Mapping[str, Mapping[str, bytes]]


def settings_of(functions: Iterable[FunctionType]) -> Settings:
    """Pickle the variables of the user's loaded modules that these functions import."""
    roots = {
        name for f in functions for name in _imports(f.__code__, f.__globals__.get("__package__"))
    }
    found: dict[str, dict[str, bytes]] = {}
    for name, module in list(sys.modules.items()):
        if name.partition(".")[0] in roots - {"__main__"} and module and is_users_module(name):
            for key, value in list(vars(module).items()):
                if not (key.startswith("__") or callable(value) or isinstance(value, ModuleType)):
                    with contextlib.suppress(*pickling.REFUSALS):  # the worker's own must do
                        found.setdefault(name, {})[key] = pickling.dumps(value, classes=False)
    return found


def apply(settings: Settings) -> None:
    """Import the modules here, and give their variables the values that they had there."""
    for name, variables in settings.items():
        with contextlib.suppress(ImportError):  # if the code does need it, it will say so
            module = importlib.import_module(name)
            vars(module).update({key: pickle.loads(value) for key, value in variables.items()})


def _imports(code: CodeType, package: str | None) -> Iterator[str]:
    """Yield the top-level packages that code imports. Its own counts, for a relative import."""
    for step in dis.get_instructions(code):
        if step.opname == "IMPORT_NAME":
            name = step.argval.partition(".")[0]
            yield name if name in sys.modules else (package or "").partition(".")[0]
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _imports(constant, package)
