"""A team's *origin*: the data from which a saved or pickled player's plan is laid out again."""

from typing import Any

from agents.rules import names
from agents.teams.catalogue import find_team, plan_team
from agents.teams.plan import Plan
from agents.teams.structure import Structure
from dag_env import Graph, UsageError


def origin_of(plan: Plan) -> dict[str, Any]:
    """Describe a team's plan as JSON data."""
    return {
        "team": plan.name,
        "parameters": plan.parameters,
        "players": plan.graph.to_dict(),
        "cliques": plan.structure.cliques,
        "scopes": plan.structure.scopes,
    } | ({"built_in": True} if plan.is_marked_built_in else {})


def plan_from(origin: dict[str, Any]) -> Plan:
    """Rebuild the plan that `origin_of` described."""
    name = origin["team"]
    was_built_in = names.was_built_in(name, origin.get("built_in"))
    if find_team(name)[1].rule.is_built_in != was_built_in:
        kind, when = ("the built-in one", "after") if was_built_in else ("your own", "before")
        raise UsageError(
            f"Two teams are named {name!r}, and the saved one is {kind}. Call register_rule {when} "
            "loading it."
        )
    cliques = tuple(map(tuple, origin["cliques"]))
    scopes = tuple(map(tuple, origin.get("scopes", ())))  # only the factored teams need them
    structure = Structure(Graph(origin["players"]), cliques, scopes)
    return plan_team(name, origin["parameters"], structure)
