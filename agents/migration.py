"""Bringing what earlier releases stored to today's form, as it is read.

No other module knows an old format of a file or folder. docs/reference/formats.md lists the
versions. A class that is pickled reads its own old pickles, in `_restore_attributes` or the like.
"""

import functools
import re
from pathlib import Path
from typing import Any

import numpy as np

from agents.files import digest, slug
from dag_env.compute.jit import Floats, Keys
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
# Up to release 0.5, a user's rule could have the name of one of these built-in teams.
_LATER_TEAMS = {
    *("exp3s", "discounted-ucb", "factored-thompson-restart", "factored-tsallis-inf"),
    *("ppo", "dqn", "ippo", "mappo", "vdn", "qmix"),
    *(f"batched-{name}" for name in ("ippo", "mappo", "happo", "iql", "vdn", "qmix")),
}
# Releases up to 0.3 kept no list of outputs. Their `report` command saved these as PNG and PDF.
_UNLISTED_FIGURES = (
    *("actions_*_????", "graph", "reward", "spread"),
    *("regret_cumulative", "regret_linear", "regret_log"),
    *("tax_rates", "utility", "workers"),
)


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


def unlisted_outputs(path: Path) -> list[str]:
    """Return the names of the figures that a release without lists would have written."""
    if not (path / "report.html").exists():  # no run has ended here
        return []
    patterns = ["utility.png", *(["sweep.pdf"] if any(path.glob("*/graph.pdf")) else [])]
    if all((path / f"{stem}.pdf").exists() for stem in ("graph", "reward", "spread")):
        patterns += [f"{stem}.{suffix}" for stem in _UNLISTED_FIGURES for suffix in ("png", "pdf")]
    return [found.name for pattern in patterns for found in path.glob(pattern)]


def team_result_state(state: dict[str, Any]) -> dict[str, Any]:
    """Return the attributes of a pickled `TeamResult`. Earlier releases recorded less."""
    return {"metrics": {}, "test_return": None, "greedy": None} | state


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


def users_team(name: str) -> str:
    """Return the name of a team of a user's rule. A name that is now reserved gains `-own`."""
    rule = re.sub("^(independent|centralized|synchronized)-", "", name)
    return f"{name}-own" if rule in _LATER_TEAMS else name


def saved_team(header: dict[str, Any]) -> dict[str, Any]:
    """Return the header of a saved team of any version."""
    for origin in header["origins"]:
        if header["version"] < 3 and not origin.get("built_in"):
            origin["team"] = users_team(origin["team"])
    return {"learners": []} | header


def factored_thompson(state: Floats, keys: Keys, stored_streams: int) -> None:
    """Bring a `factored-thompson` learner of the first revision up to date, in place.

    That revision began with 16 random rounds, whose rewards were hashed into the key of the shared
    stream, in row 5 of the state. Row 0 counted these rounds, and each player had a stream.

    A player that was past them keeps its key, and so goes on exactly as it would have. Any other
    takes the first player's stream as the shared one. It cannot know whether its teammates were
    saved before or after their turn or their reward, so all wait until round 16 is over, and then
    learn in step. Row 0 now holds minus the rounds still to wait.
    """
    if stored_streams > 1 or state[0, 0] > 0:
        state[0] -= 16
        if state[0, 0] == 0:
            keys[0] = state[5].astype(np.uint64) << np.uint64(11)


def torch_learner(state: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments of `Policies`, given a batched learner that release 0.5 pickled.

    Its networks were padded to one shape, and lay in one tensor of (seeds, players, weights).
    """
    graph, networks = state["graph"], state.get("actors") or state["values"]
    weights = networks.weights.values.detach().numpy()
    ends = np.cumsum([rows * columns for rows, columns in networks._shapes])
    first, second, bias = (
        part.reshape(*weights.shape[:2], *shape)
        for part, shape in zip(np.split(weights, ends[:-1], axis=2), networks._shapes, strict=True)
    )
    layers = []
    for seat, player in enumerate(graph.players):
        inputs, outputs = 1 + sum(graph.sizes(graph.parents[player])), graph.action_counts[player]
        own = first[:, seat, :, :inputs].mT, second[:, seat, :outputs], bias[:, seat, :outputs, 0]
        layers.append(own)
    return {"graph": graph, "layers": layers, "is_greedy": "values" in state}
