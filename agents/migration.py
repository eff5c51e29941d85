"""Bringing what earlier releases stored to today's form, as it is read.

No other module knows an old format. docs/reference/formats.md lists the versions.
"""

import functools
from typing import Any

from agents.files import digest, slug
from dag_env.rewards.optimal_tax import USUAL_HOURS

# Up to release 0.5, only a built-in team with a newer name than these was marked as `built_in`.
_FIRST_RULES = ("tsallis-inf", "tsallis-inf-rv", "exp3", "ucb", "thompson")
_FIRST_TEAMS = {
    *(
        form + rule
        for form in ("", "independent-", "centralized-", "synchronized-")
        for rule in _FIRST_RULES
    ),
    *("certified-tsallis-inf", "optimistic-tsallis-inf", "hierarchical-ucb"),
    *("factored-thompson", "random"),
}


def team_definition(stored: dict[str, Any]) -> dict[str, Any]:
    """Give a built-in team of release 0.5 or earlier the revision 1, and drop a digest of code."""
    definition = {key: value for key, value in stored.items() if key not in ("built_in", "code")}
    if "learner" in stored or "built_in" in stored or stored.get("name") in _FIRST_TEAMS:
        definition["revision"] = 1
    return definition


def manifest(stored: dict[str, Any]) -> dict[str, Any]:
    """Return the contents of a `manifest.json` of any version."""
    if stored["version"] < 4:  # a team's folder was named by its definition, as that was stored
        for team in stored["teams"]:
            label, definition = team["label"], team["definition"]
            team["folder"] = f"{slug(label)}-{digest([label, definition])[:8]}"
            team["definition"] = team_definition(definition)
    return stored


def comparable_game(record: dict[str, Any]) -> dict[str, Any]:
    """Drop the digest of a reward's code, which is part of a folder's identity in release 0.1."""
    return record | {"reward": {k: v for k, v in record["reward"].items() if k != "code"}}


def sweep_index(stored: dict[str, Any]) -> dict[str, Any]:
    """Return the contents of a `sweep.json`. Up to release 0.5, it could list unfinished teams."""
    return stored | {"unfinished": bool(stored.get("unfinished") or stored.get("unchecked"))}


def results_state(state: dict[str, Any]) -> dict[str, Any]:
    """Return the attributes of a pickled `Results` of any release."""
    if "diverged" in state:  # it is from after release 0.5
        return state
    state = {"diverged": {}, "_settings": ""} | state
    state["definitions"] = {k: team_definition(d) for k, d in state["definitions"].items()}
    rebuild = state.get("_game")
    if isinstance(rebuild, functools.partial) and "optimal-tax" in rebuild.args:
        *source, point = rebuild.args  # which left out the hours that were the default
        point = type(point)({"hours": USUAL_HOURS, **point})
        state["_game"] = functools.partial(rebuild.func, *source, point)
    return state
