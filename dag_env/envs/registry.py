"""Registers the environments' ids with PettingZoo and Gymnasium."""

import copy
from typing import Any

import gymnasium
import pettingzoo
from gymnasium.envs.registration import EnvSpec

from dag_env.games import BUILT_IN


def register() -> None:
    """Make the environments known to `pettingzoo.make`, `gymnasium.make` and `make_vec`."""
    for kind, entry_point in (("aec", "dag_env:env"), ("parallel", "dag_env.adapters:MarlEnv")):
        for name in BUILT_IN:
            pettingzoo.register(kind, f"dag_env/{name}-v0", entry_point, kwargs={"game": name})
        pettingzoo.register(kind, "dag_env/game-v0", entry_point)
    vector_factories = {"SingleSeat": "single_seats", "JointAction": "joint_actions"}
    for adapter, vector_factory in vector_factories.items():
        gymnasium.registry[f"dag_env/{adapter}-v0"] = _Spec(
            f"dag_env/{adapter}-v0",
            f"dag_env.adapters:{adapter}Env",
            vector_entry_point=f"dag_env.adapters.vector:{vector_factory}",
        )


class _Spec(EnvSpec):
    """A spec for which `make_vec` uses the sync mode when it gets `wrappers` or `vector_kwargs`.

    `make_vec` defaults to the vector entry point where there is one, and then refuses those two
    arguments. It offers no hook, but before it chooses a mode it copies the spec and calls
    `kwargs.pop("wrappers", wrappers)` on the copy, which tells `_SpecArguments` what it was given.

    If a version of Gymnasium stops doing so, this is an ordinary spec. Such calls then get
    Gymnasium's own error, and need `vectorization_mode="sync"`.
    """

    def __deepcopy__(self, memo: dict[int, Any]) -> "_Spec":
        duplicate = copy.copy(self)
        memo[id(self)] = duplicate
        vars(duplicate).update(copy.deepcopy(vars(self), memo))
        arguments = _SpecArguments(duplicate.kwargs)
        arguments.spec = duplicate
        duplicate.kwargs = arguments
        return duplicate


class _SpecArguments(dict[str, Any]):
    """The `kwargs` of a copied `_Spec`, which turn off its vector entry point when needed."""

    spec: EnvSpec | None = None

    def pop(self, key: str, /, *default: Any) -> Any:
        value = super().pop(key, *default)
        if key in ("wrappers", "vector_kwargs") and value and self.spec is not None:
            self.spec.vector_entry_point = None
        return value
