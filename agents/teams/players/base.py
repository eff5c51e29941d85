"""What the built-in players for one seed and for many have in common, and how they are stored."""

import copy
import weakref
from collections.abc import Callable, Mapping, MutableMapping, Sequence
from typing import Any, ClassVar

import numpy as np

from agents import migration
from agents.teams.algorithms.factored_thompson import steady
from agents.teams.algorithms.mirroring import MirroringPolicy
from agents.teams.catalogue import catalogue, plan_team
from agents.teams.greedy import greedy_actions
from agents.teams.plan import Plan
from agents.teams.policies.bandit import Bandit, BatchedBandit, Context
from agents.teams.policies.base import Policy, new_policies
from agents.teams.structure import Structure
from dag_env import Graph, ObservationReader, UsageError
from dag_env.compute.definitions import PickledByDefinition
from dag_env.compute.jit import Ints
from dag_env.players.seat import Seat


class BuiltInPlayer(PickledByDefinition):
    """One player's part of a built-in team.

    Its pickle holds what a saved team does: the team's origin, and what play has changed.
    """

    def __init__(self, policy: Policy, plan: Plan, reader: ObservationReader) -> None:
        self.name = policy.name
        self._policy, self._plan, self._reader = policy, plan, reader
        self._seat = Seat(plan.graph, self.name, needs_parents=bool(policy.context_players))
        self._pending: Context | None = None  # the context of an act that awaits its reward

    def check_seat(self, graph: Graph, seat: str, observation: str | None = None) -> None:
        """Check that the player can take a seat. Whatever seats a team calls this.

        Args:
            graph: The graph of the game to be played.
            seat: The name of the seat.
            observation: The encoding that it will be shown, if known. It must not misread that.

        Raises:
            UsageError: If the seat's actions, or those of a parent on which the player's policy
                depends, differ in their number from those that it has learned, or if a label that
                it knows has another place. Labels that only replace others get a warning.
        """
        policy = self._policy
        self._seat.check(
            graph,
            seat,
            observation if policy.context_players or policy.checks_parents else None,
            has_learned=policy.has_learned,
            ignores_parents=not policy.context_players and len(policy.bandit.spec.members) == 1,
        )

    def _greedy(self, seen: Ints, parents: Sequence[str] = ()) -> Ints:
        """Return the greedy actions, (lanes, n), for the parents' actions, (lanes, n, parents).

        `parents` names those, for a seat that has more than the one the player was made for.
        """
        policy, graph = self._policy, self._plan.graph
        parents = max(graph.parents[self.name], parents, key=len)

        def actions(bandit: Bandit) -> Ints:
            spec = bandit.spec
            columns = [parents.index(name) for name in spec.context]
            states, places = bandit.states_at(seen, columns)
            keys, turn = bandit.keys, bandit.turn + 1
            joint = greedy_actions(bandit.rule, spec, graph, states, places, keys, turn)
            return np.broadcast_to(joint[spec.members.index(self.name)], seen.shape[:2])

        if isinstance(policy, MirroringPolicy) and policy.deviated.any():
            return np.where(
                policy.deviated[:, None], actions(policy.fallback), actions(policy.bandit)
            )
        return actions(policy.bandit)

    def _pending_context(self) -> Context:
        """Return the context of the act that awaits its reward."""
        if self._pending is None:
            raise UsageError(
                f"update() was called on {self.name!r} without act(). Call act(observation) first, "
                "then update(reward) once for that round."
            )
        return self._pending

    def _definition(self) -> dict[str, Any]:
        bandit = self._policy.bandit
        return {
            "name": self.name,
            "team": _SharedPart.of(self._plan, _team_data),
            "copies": len(bandit.action) if isinstance(bandit, BatchedBandit) else None,
            "bandit": _SharedPart.of(bandit, Bandit.to_data),
            "policy": self._policy.to_data(),
            "pending": self._pending,
            "labels": self._seat.labels,
        }

    def _restore(self, definition: dict[str, Any]) -> None:
        """Rebuild the player. It leaves what it builds in the shared parts, for its teammates."""
        name, team, copies, saved = (definition[k] for k in ("name", "team", "copies", "bandit"))
        if "plan" not in team:
            team["plan"] = plan_from(team["origin"])
        plan, unused = team["plan"], team.setdefault(("policies", copies), {})
        if name not in unused:
            policies = new_policies(plan, [0] * (copies or 1), is_batched=copies is not None)
            unused.update({policy.name: policy for policy in policies})
        policy = unused.pop(name)
        if "restored" not in saved:
            saved["restored"] = copy.deepcopy(policy.bandit)
            restore_stored(saved["restored"], saved)
        policy.bandit = saved["restored"]
        policy.restore(definition["policy"])
        if "reader" not in team:
            team["reader"] = ObservationReader(plan.graph)
        type(self).__init__(self, policy, plan, team["reader"])
        self._pending, self._seat.labels = definition["pending"], definition["labels"]

    def _restore_attributes(self, attributes: dict[str, Any]) -> None:
        # The constructor supplies the attributes that release 0.3 did not have.
        type(self).__init__(self, attributes["_policy"], attributes["_plan"], attributes["_reader"])
        vars(self).update(attributes)
        bandit = self._policy.bandit
        if bandit.rule is steady.RULE:
            streams, bandit.keys = len(bandit.keys), bandit.keys[:1]
            migration.factored_thompson(bandit.state(()), bandit.keys, streams)


def restore_stored(bandit: Bandit, data: Mapping[str, Any]) -> None:
    """Continue a bandit from what its `to_data` returned, in this release or an earlier one."""
    if bandit.rule is steady.RULE:
        bandit.restore({**data, "keys": data["keys"][:1]})
        migration.factored_thompson(bandit.state(()), bandit.keys, len(data["keys"]))
    else:
        bandit.restore(data)


def origin_of(plan: Plan) -> dict[str, Any]:
    """Return a team's *origin*: the JSON data from which its plan is laid out again."""
    return {
        # An old pickle can hold a user's rule under a name that is now reserved.
        "team": plan.name if plan.rule.is_built_in else migration.users_team(plan.name),
        "parameters": plan.parameters,
        "players": plan.graph.to_dict(),
        "cliques": plan.structure.cliques,
        "scopes": plan.structure.scopes,
    }


def plan_from(origin: dict[str, Any]) -> Plan:
    """Rebuild the plan that `origin_of` described."""
    name = origin["team"]
    if name not in catalogue():
        raise UsageError(
            f"The saved team {name!r} runs a rule of your own. Before loading it, call "
            "register_rule with that rule, named so that list_teams() has this team."
        )
    cliques = tuple(map(tuple, origin["cliques"]))
    scopes = tuple(map(tuple, origin.get("scopes", ())))  # only the factored teams need them
    structure = Structure(Graph(origin["players"]), cliques, scopes)
    return plan_team(name, origin["parameters"], structure)


def _team_data(plan: Plan) -> dict[str, Any]:
    """Describe a plan. One with a user's rule is kept whole, since that may not be registered."""
    return {"origin": origin_of(plan)} if plan.rule.is_built_in else {"plan": plan}


class _SharedPart:
    """Stands in a pickle for a plan or a bandit, and is unpickled as a dict that describes it.

    Seats that share the object get the same stand-in for as long as the pickler holds that. So it
    is stored once, and they share the dict.
    """

    _in_use: ClassVar[MutableMapping[int, "_SharedPart"]] = weakref.WeakValueDictionary()

    def __init__(self, part: Any, describe: Callable[[Any], dict[str, Any]]) -> None:
        self._part, self._describe = part, describe

    @classmethod
    def of(cls, part: Any, describe: Callable[[Any], dict[str, Any]]) -> "_SharedPart":
        return cls._in_use.setdefault(id(part), cls(part, describe))

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (self._describe(self._part),)
