"""Saving a team mid-run, in a versioned format that holds no code."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from agents import migration
from agents.engine.frozen import frozen_player
from agents.files import DamagedFileError, check_format, read_archive, write_archive
from agents.learners.batched.policies import Policies
from agents.teams.algorithms.mirroring import MirroringPolicy
from agents.teams.catalogue import plan_team
from agents.teams.plan import Plan
from agents.teams.players.base import origin_of, plan_from, restore_stored
from agents.teams.players.single import BanditPlayer, build_players
from agents.teams.policies.bandit import Bandit
from dag_env import Graph, UsageError
from dag_env.inputs import user_path

_LAYERS = ("first", "second", "bias")
FORMAT, FORMAT_VERSION = "dag-bandit team", 3


def save_team(team: Mapping[str, Any], path: str | os.PathLike[str]) -> None:
    """Save built-in players, with what they have learned and their random streams.

    The file holds no code, and every later release can load it. A player may be saved between `act`
    and `update`, and keeps the numbered rounds that wait for a reward. An existing file is replaced
    atomically.

    Args:
        team: A dict by seat of `BanditPlayer` objects, or of the frozen players of a `batched-*`
            learner. They may come from several teams.
        path: The file to write, which is a NumPy `.npz` archive.

    Raises:
        UsageError: If a player is your own or another library's, or is batched. Use `pickle` for
            such a team.
    """
    if not isinstance(team, Mapping):
        raise UsageError(f"save_team takes a dict of players and then a path, not {team!r} first.")
    plans: dict[int, tuple[int, Plan]] = {}
    bandits: dict[int, int] = {}
    learners: dict[tuple[Policies, int], int] = {}
    seats: dict[str, dict[str, Any]] = {}
    arrays: dict[str, Any] = {}
    for seat, player in team.items():
        if isinstance(getattr(player, "learner", None), Policies):
            own = player.player
            number = learners.setdefault((own.learner, own.lane), len(learners))
            stream = [int(own._key), own._turn]
            seats[seat] = {"name": own.name, "learner": number, "stream": stream}
            continue
        if not isinstance(player, BanditPlayer):
            raise UsageError(
                f"The player of {seat!r} is not a built-in one, or is batched. A saved team "
                "holds no code. Leave that seat out and save it yourself, or pickle the whole team."
            )
        plan, bandit = _as_it_plays(player)
        if id(bandit) not in bandits:  # centralized seats share one
            number = bandits[id(bandit)] = len(bandits)
            arrays |= {f"{number}.{k}": a for k, a in bandit.to_arrays().items()}
        seats[seat] = {
            "name": player.name,
            "origin": plans.setdefault(id(plan), (len(plans), plan))[0],
            "bandit": bandits[id(bandit)],
            "pending": player._pending,
            "served": sorted(bandit.acted),
            "labels": player._seat.labels,
            "rounds": player._rounds.to_data(),
        }
    described = [origin_of(plan) for _, plan in plans.values()]
    header: dict[str, Any] = {
        "format": FORMAT,
        "version": FORMAT_VERSION,
        "origins": described,
        "seats": seats,
    }
    header["learners"] = []
    for (policies, lane), number in learners.items():
        header["learners"].append(
            {"players": policies.graph.to_dict(), "greedy": policies.is_greedy}
        )
        for position, layers in enumerate(policies.layers):
            for name, layer in zip(_LAYERS, layers, strict=True):
                arrays[f"learner-{number}.{position}.{name}"] = layer[lane]
    write_archive(user_path(path), header, arrays)


def load_team(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Load the players that `save_team` wrote. No code is executed.

    Args:
        path: The saved file.

    Returns:
        A dict of players by seat, which continue exactly as the saved ones would.

    Raises:
        UsageError: If the file is missing, damaged or from a later release, or if it needs a rule
            of yours that is not registered.
    """
    path = user_path(path)
    if not path.is_file():
        raise UsageError(f"There is no saved team at {path}. Check the path.")
    header, arrays = read_archive(path)
    check_format(path, header, FORMAT, FORMAT_VERSION)
    try:
        return _restored(migration.saved_team(header), arrays)
    except UsageError:
        raise
    except (LookupError, TypeError, ValueError) as error:
        raise DamagedFileError(f"{path} is damaged: its players do not fit its game.") from error


def _as_it_plays(player: BanditPlayer) -> tuple[Plan, Bandit]:
    """Return a player's plan and bandit. After a teammate deviates, they are Tsallis-INF's."""
    seat, plan = player._policy, player._plan
    if isinstance(seat, MirroringPolicy) and seat.has_fallen_back:
        return plan_team(seat.fallback.rule.name, {}, plan.structure), seat.fallback
    return plan, seat.bandit


def _restored(header: dict[str, Any], arrays: dict[str, Any]) -> dict[str, Any]:
    teams = [build_players(plan_from(origin), seed=0) for origin in header["origins"]]
    by_owner: dict[str, dict[str, Any]] = {}
    for key, array in arrays.items():
        owner, _, name = key.partition(".")
        by_owner.setdefault(owner, {})[name] = array
    policies = [
        _policies(saved, by_owner[f"learner-{number}"])
        for number, saved in enumerate(header["learners"])
    ]

    team, bandits = {}, {}
    for seat, saved in header["seats"].items():
        if "learner" in saved:
            learner = policies[saved["learner"]]
            team[seat] = frozen_player(learner, learner.graph, saved["name"], lane=0, lanes=1)
            own, (key, turn) = team[seat].player, saved["stream"]
            own._key, own._turn = np.uint64(key), turn
            continue
        player = team[seat] = teams[saved["origin"]][saved["name"]]
        number = saved["bandit"]
        if number not in bandits:
            bandits[number] = Bandit(player._policy.bandit.rule, player._policy.bandit.spec, [0])
            restore_stored(bandits[number], by_owner[str(number)] | {"acted": saved["served"]})
        player._policy.bandit = bandits[number]
        player._pending = None if saved["pending"] is None else tuple(saved["pending"])
        player._seat.labels = saved.get("labels", {})
        player._rounds.restore(saved.get("rounds", []))
    return team


def _policies(saved: dict[str, Any], arrays: dict[str, Any]) -> Policies:
    graph = Graph(saved["players"])
    positions = range(len(graph.players))
    layers = [[arrays[f"{position}.{name}"][None] for name in _LAYERS] for position in positions]
    return Policies(graph, layers, saved["greedy"])
