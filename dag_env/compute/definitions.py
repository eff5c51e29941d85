"""How this library's objects are pickled: as versioned definitions, and with their own arrays."""

import copy
import inspect
from typing import Any, Self

import numpy as np

from dag_env.errors import UsageError

PICKLE_VERSION = 1
_VERSION_KEY = "pickle_version"


class PickledByDefinition:
    """A mixin whose pickles hold what defines an object, and nothing that is derived from that.

    By default the definition is the constructor's arguments, which the object must keep in
    attributes of the same names. Unpickling calls the constructor again.
    """

    def _definition(self) -> dict[str, Any]:
        """Return what `_restore` needs to build an equal object."""
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}

    def _restore(self, definition: dict[str, Any]) -> None:
        """Set up a new object from its definition."""
        type(self).__init__(self, **definition)

    def _restore_attributes(self, attributes: dict[str, Any]) -> None:
        """Set up a new object from a pickle of release 0.4 or earlier, which has all attributes."""
        names = inspect.signature(type(self)).parameters
        self._restore({name: attributes[name] for name in names if name in attributes})

    def __getstate__(self) -> dict[str, Any]:
        return {_VERSION_KEY: PICKLE_VERSION, **self._definition()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if _VERSION_KEY not in state:
            self._restore_attributes(state)
        elif state[_VERSION_KEY] <= PICKLE_VERSION:
            self._restore({name: value for name, value in state.items() if name != _VERSION_KEY})
        else:
            raise UsageError(
                f"This pickle has version {state[_VERSION_KEY]}, and this release reads versions "
                f"up to {PICKLE_VERSION}. Upgrade dag-bandit."
            )

    # A copy stays in this process, so it takes the attributes and skips the cost of rebuilding.

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = memo[id(self)] = object.__new__(type(self))
        vars(twin).update(copy.deepcopy(vars(self), memo))
        return twin


class OwnsArrays:
    """A mixin that copies an object's arrays when it is unpickled.

    joblib and Ray pass arrays to their workers as read-only shared memory.
    """

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            vars(self)[name] = (
                np.array(value, order="C") if isinstance(value, np.ndarray) else value
            )
