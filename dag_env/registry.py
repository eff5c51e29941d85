"""The environments' ids in PettingZoo's and Gymnasium's registries."""

import sys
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
    for view, vector in (("SingleSeat", "single_seats"), ("JointAction", "joint_actions")):
        gymnasium.registry[f"dag_env/{view}-v0"] = _Spec(
            f"dag_env/{view}-v0",
            f"dag_env.adapters:{view}Env",
            vector_entry_point=f"dag_env.adapters.vector:{vector}",
        )


class _Spec(EnvSpec):
    """Withholds its vector entry point from the calls that Gymnasium would refuse because of it.

    `make_vec` defaults to the entry point where there is one, and then raises if it was given
    `wrappers` or `vector_kwargs`, or the spec of an environment that has been wrapped. It has no
    hook for this, so the spec looks at who is asking. Those calls get the sync mode.
    """

    @property
    def vector_entry_point(self) -> Any:
        caller = sys._getframe(1)
        asker = caller.f_globals.get("__name__"), caller.f_code.co_name
        if asker == (EnvSpec.__module__, "make"):  # it is writing a built environment's spec
            return None
        if asker == (EnvSpec.__module__, "make_vec"):
            given = caller.f_locals
            if given["vectorization_mode"] is None and (
                given["wrappers"] or given["vector_kwargs"]
            ):
                return None
        return self._vector_entry_point

    @vector_entry_point.setter
    def vector_entry_point(self, value: Any) -> None:
        self._vector_entry_point = value
