"""Reading and checking the `metrics()` of a `TeamLearner`, or of a user's players."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from dag_env import UsageError
from dag_env.compute.jit import Floats
from dag_env.errors import checked_name
from dag_env.inputs import as_numpy

MAX_METRICS = 100


class MetricReader:
    """Returns a team's present metrics when it is called, each of shape (seeds,).

    Args:
        owners: The objects that may have a `metrics` method, by the prefix of their names.
        shape: The shape that a value must have: `(seeds,)`, or `()` for players of one seed.
    """

    def __init__(self, owners: Mapping[str, Any], shape: tuple[int, ...]) -> None:
        self._owners = {prefix: own for prefix, own in owners.items() if _has_metrics(own)}
        self._shape = shape
        self._names: set[str] = set()

    @classmethod
    def of_players(cls, players: Mapping[str, Any], shape: tuple[int, ...]) -> "MetricReader":
        """Return the reader that names a player's metrics `player/name`."""
        return cls({f"{name}/": player for name, player in players.items()}, shape)

    def __call__(self) -> dict[str, Floats]:
        """Read each owner's metrics."""
        found = {}
        for prefix, owner in self._owners.items():
            source, values = f"{type(owner).__name__}.metrics", owner.metrics()
            if not isinstance(values, Mapping):
                if values is None or prefix:  # a player's method of that name may have another use
                    continue
                raise UsageError(
                    f"{source} returned a {type(values).__name__}. It must return a dict, such as "
                    "{'entropy': values}."
                )
            for name, value in values.items():
                name = prefix + checked_name(f"A name in {source}", name)
                found[name] = self._checked(f"{source} gave {name!r}", value)
        self._names.update(found)
        if len(self._names) > MAX_METRICS:
            raise UsageError(
                f"The team's metrics have over {MAX_METRICS} names, such as {max(found)!r}. Report "
                "fewer, and the same ones each time: average over players, or leave the round out."
            )
        return found

    def _checked(self, what: str, value: Any) -> Floats:
        try:
            values = np.asarray(as_numpy(value))
        except (ValueError, RuntimeError):  # unequal rows, or a list of tensors with gradients
            values = np.array(None)
        if values.dtype.kind not in "biuf":
            problem = f"the value {value!r:.60}"
        elif values.shape != self._shape:
            problem = f"the shape {values.shape}"
        else:
            return values.astype(np.float64).reshape(-1)
        wanted = f" for each seed, in the shape {self._shape}" if self._shape else ""
        raise UsageError(f"{what} {problem}. A metric is one number{wanted}.")


def _has_metrics(owner: Any) -> bool:
    """Say whether an object has a `metrics` method that needs no arguments."""
    try:
        method: Callable[[], Any] = owner.metrics
        inspect.signature(method).bind()
    except (AttributeError, TypeError, ValueError):
        return False
    return True
