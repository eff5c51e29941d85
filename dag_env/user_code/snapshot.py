"""`Snapshot`: a user's code as it is before a run, of which every seed loads its own copy.

A copy has its own global variables, modules, closures, defaults, caches and class attributes, so
no seed can affect another, or the caller. Installed packages are shared.

A class is not replaced by a new one, since `isinstance`, `except`, `pickle` and libraries'
registries know it by its identity. The copy *borrows* it: the class has the copy's attributes and
methods until the seed ends. Only copies that are in use at the same time need new classes.
"""

import abc
import builtins
import contextlib
import enum
import functools
import inspect
import io
import pickle
import random
import sys
from collections.abc import Callable, Sequence
from types import FunctionType, MemberDescriptorType, ModuleType
from typing import Any

import numpy as np

from dag_env.compute.jit import is_kernel
from dag_env.errors import UsageError
from dag_env.user_code import pickling
from dag_env.user_code.copying import CONSTANTS, deep_copy_or_share, parts_of
from dag_env.user_code.seeding import include_new_libraries, user_code_lock

_LOADER = "loader"  # the persistent id of the `Copy` that is being loaded


class RandomGenerator(abc.ABC):  # noqa: B024 - it only lists other classes
    """The classes whose copies all draw the same numbers."""


for _kind in (random.Random, np.random.RandomState, np.random.BitGenerator, np.random.SeedSequence):
    RandomGenerator.register(_kind)
RandomGenerator.register(np.random.Generator)


def _is_generator(value: Any) -> bool:
    """Say whether a value is a random generator, other than a global one."""
    if torch := sys.modules.get("torch"):
        RandomGenerator.register(torch.Generator)
    return issubclass(type(value), RandomGenerator) and not _is_global_generator(value)


def _is_global_generator(value: Any) -> bool:
    torch = sys.modules.get("torch")
    return id(value) in pickling.GLOBAL_GENERATORS or bool(
        torch and value is torch.default_generator
    )


class Snapshot:
    """A value with all the user's code and state that it refers to, pickled once.

    Args:
        value: Any object.
        owner: What messages call it.
        new_classes: Whether each copy has classes of its own, and borrows none.

    Raises:
        UsageError: If it holds something that cannot be pickled, or a random generator outside a
            player that has `reseed`.
    """

    def __init__(self, value: Any, owner: str, new_classes: bool = False) -> None:
        self._owner = owner
        self._writer = _Writer(owner, new_classes)
        self._modules: list[str] = []  # which functions have imported; they follow the value
        self._add(value)

    def load(self, seeds: Sequence[int]) -> "Copy":
        """Return a copy whose players are reseeded. Hold the lock until it has been closed."""
        return Copy(self, seeds)

    def _add(self, value: Any) -> None:
        with user_code_lock():
            inspector = _Inspector(self._owner)
            inspector.dump(value)
            self._writer.dump((value, list(inspector.players.values())))


class Copy(pickle.Unpickler):
    """One copy of a snapshot. Leaving its `with` block returns the classes that it has borrowed.

    Attributes:
        value: The copy of the snapshot's value.
    """

    def __init__(self, snapshot: Snapshot, seeds: Sequence[int]) -> None:
        self._file = io.BytesIO(snapshot._writer.buffer.getvalue())
        super().__init__(self._file)
        self._snapshot, self._seeds = snapshot, list(seeds)
        self._builtins = vars(builtins) | {"__import__": self._import}
        self._tensors: dict[int, Any] = {}
        self._modules: list[Any] = []
        self._borrowed: dict[type, dict[str, Any]] = {}  # each class's own attributes
        with contextlib.ExitStack() as on_error:
            on_error.push(self)
            self.value = self._next()
            on_error.pop_all()

    def __enter__(self) -> "Copy":
        return self

    def __exit__(self, *_: object) -> None:
        for borrowed, own in self._borrowed.items():
            for name in _attributes(borrowed).keys() - own.keys():
                delattr(borrowed, name)
            _set_attributes(borrowed, own)

    def class_state(self) -> object:
        """Return a value that changes with all that the borrowed classes and their methods hold."""
        try:
            return pickling.dumps([list(map(_attributes, self._borrowed)), self._modules])
        except pickling.PICKLING_ERRORS:
            return object()

    def persistent_load(self, key: Any) -> Any:
        """Return an object that bypassed the pickle."""
        if key == _LOADER:
            return self
        part = self._snapshot._writer.excluded[key]
        return deep_copy_or_share(part, self._tensors) if _is_tensor(part) else part

    def _next(self) -> Any:
        value, players = self.load()
        for player in players:
            is_batched = "seeds" in inspect.signature(player.reseed).parameters
            player.reseed(self._seeds if is_batched else self._seeds[0])
        return value

    def _borrow(self, classes: list[type], index: int, bases: tuple[type, ...]) -> type:
        """Borrow a class. Its `bases` have been borrowed by loading that argument."""
        self._borrowed.setdefault(classes[index], _attributes(classes[index]))
        return classes[index]

    def _function(self, code: Any, namespace: dict[str, Any], *others: Any) -> FunctionType:
        namespace["__builtins__"] = self._builtins
        return FunctionType(code, namespace, *others)

    def _import(self, *arguments: Any, **keywords: Any) -> Any:
        """Import as usual, but give a function this copy's version of a module of the user's."""
        module = __import__(*arguments, **keywords)
        include_new_libraries()
        return self._users_copy(module)

    def _users_copy(self, module: ModuleType) -> ModuleType:
        """Return this copy's version of a user's module, which joins the snapshot on first use."""
        snapshot, name = self._snapshot, module.__name__
        if not pickling.is_users_module(name):
            return module
        if name not in snapshot._modules:
            snapshot._add(module)
            snapshot._modules.append(name)
        index = snapshot._modules.index(name)
        while len(self._modules) <= index:
            position = self._file.tell()
            self._file.write(snapshot._writer.buffer.getvalue()[position:])
            self._file.seek(position)
            self._modules.append(self._next())
        for key, part in list(vars(module).items()):  # a package gains its modules as they load
            if isinstance(part, ModuleType) and part.__name__ == f"{name}.{key}":
                setattr(self._modules[index], key, self._users_copy(part))
        return self._modules[index]


def _fill_function(fill: Callable[..., None], function: Any, state: Any) -> None:
    """Set a function's state with cloudpickle's `fill`, which would replace its built-ins."""
    fill(function, state)
    function.__globals__["__builtins__"] = function.__builtins__


def _attributes(own_class: type) -> dict[str, Any]:
    """Return a class's methods and attributes, without what Python and decorators record in it."""
    return {
        name: value
        for name, value in vars(own_class).items()
        if isinstance(value, FunctionType | classmethod | staticmethod)
        or not (name.startswith(("__", "_abc_")) or isinstance(value, MemberDescriptorType))
    }


def _set_attributes(own_class: type, attributes: dict[str, Any]) -> None:
    for name, value in attributes.items():
        setattr(own_class, name, value)


def _is_tensor(value: Any) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and issubclass(type(value), torch.Tensor)


class _Writer(pickling.Pickler):
    """Pickles for a `Copy` in this process."""

    def __init__(self, owner: str, new_classes: bool) -> None:
        super().__init__()
        self._classes: list[type] = []
        self.excluded[id(self._classes)] = self._classes
        self._owner, self._new_classes = owner, new_classes
        self._names: dict[int, str] = {}  # of variables and attributes, by their values' ids
        self._latest: Any = None

    def dump(self, value: Any) -> None:
        """Add a pickle, or raise a `UsageError` that names what cannot be pickled."""
        try:
            super().dump(value)
        except UsageError:
            raise
        except pickling.PICKLING_ERRORS as error:
            raise UsageError(
                f"{self._owner} holds {self._description(self._latest)}, which cannot be copied "
                f"for each seed: {error}. Create it inside your function."
            ) from error

    def _description(self, value: Any) -> str:
        name = self._names.get(id(value))
        return f"an object of type {type(value).__name__}" + (f" in {name!r}" if name else "")

    def persistent_id(self, value: Any) -> Any:
        if type(value) in CONSTANTS:
            return None
        if value is self:
            return _LOADER
        self._latest = value
        if type(value) is dict:
            self._names |= {id(part): key for key, part in value.items() if isinstance(key, str)}
        # Compiled functions hold no state, and would take seconds to compile for each seed.
        is_compiled = is_kernel(value) or (
            callable(value) and type(value).__module__[:6] == "numba."
        )
        is_constant = isinstance(value, type) and issubclass(value, BaseException | enum.Enum)
        is_global = value is sys.stdout or value is sys.stderr or _is_global_generator(value)
        # Pickling would detach a tensor from its views, so it is deep-copied on loading.
        if is_compiled or is_constant or is_global or _is_tensor(value):
            self.excluded[id(value)] = value
        return id(value) if id(value) in self.excluded else None

    def reducer_override(self, value: Any) -> Any:
        reduction = super().reducer_override(value)
        if reduction is NotImplemented or not isinstance(value, FunctionType | type):
            return reduction
        if isinstance(value, FunctionType):
            with contextlib.suppress(ValueError):  # a closure variable has no value yet
                cells = zip(value.__code__.co_freevars, value.__closure__ or (), strict=True)
                self._names |= {id(cell.cell_contents): name for name, cell in cells}
            _, arguments, *state, fill = reduction
            fill = functools.partial(_fill_function, fill)
            return Copy._function, (self, *arguments), *state, fill
        if len(reduction) == 2:  # one of Python's own types
            return reduction
        if self._new_classes:  # cloudpickle reuses a class whose id is its last argument but one
            make, arguments, *rest = reduction
            return make, (*arguments[:-2], None, None), *rest
        self._classes.append(value)
        arguments = self, self._classes, len(self._classes) - 1, value.__bases__
        return Copy._borrow, arguments, _attributes(value), None, None, _set_attributes


class _Inspector(_Writer):
    """Goes through what a snapshot would hold, and refuses random generators outside players.

    Attributes:
        players: The players that have `reseed`, whose generators are therefore harmless, by id.
    """

    def __init__(self, owner: str) -> None:
        super().__init__(owner, new_classes=False)
        self.players: dict[int, Any] = {}

    def persistent_id(self, value: Any) -> Any:
        if type(value) in CONSTANTS:
            return None
        if hasattr(type(value), "act") and hasattr(value, "reseed"):
            self.players[id(value)] = value
            return 0
        if type(value).__module__.startswith(("stable_baselines3.", "sb3_contrib.")):
            return 0  # a seated model draws from its player's stream, and not from its own
        if _is_generator(value):
            raise _generator_error(self._owner, self._description(value))
        return super().persistent_id(value)


def refuse_generators(value: Any, owner: str) -> None:
    """Raise if `isolated(value)` would copy a random generator."""
    for part in filter(_is_generator, parts_of(value)):
        raise _generator_error(owner, f"an object of type {type(part).__name__}")


def _generator_error(owner: str, description: str) -> UsageError:
    return UsageError(
        f"{owner} holds a random generator ({description}), whose copies would all draw the same "
        "numbers. In a reward or an adversary, draw from the rng argument. In a team, make the "
        "generator inside your function, from its seed or with dag_env.Streams, or give the "
        "player a reseed(seed) method."
    )
