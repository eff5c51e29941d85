"""What an experiment is: a game, a horizon, and the teams entered in it."""

import dataclasses
import functools
import importlib
import inspect
import warnings
from collections import ChainMap
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np

from agents.engine.marks import layers, mark_of
from agents.engine.metered import ONLINE
from agents.experiment.entry import COMPILED, ENVIRONMENT, RAISED, Entry
from agents.learners.catalogue import LEARNERS, ReadyMade
from agents.teams.catalogue import BuiltInTeam, list_teams, split_label
from agents.teams.players import Origin, build_players
from agents.teams.structure import Structure
from dag_env import Game, UsageError
from dag_env.compute.jit import Ints
from dag_env.errors import plain_name, unknown
from dag_env.observations import encoding_named
from dag_env.rewards.base import CompiledReward
from dag_env.seats.players import Team, reseed
from dag_env.seats.seating import seated
from dag_env.user_code.copying import holds_generator, isolated
from dag_env.user_code.origin import callable_name

TeamLike: TypeAlias = str | Callable[..., Team] | Team
Teams: TypeAlias = str | Iterable[TeamLike] | Mapping[str, TeamLike]

DEFAULT_TEAMS = ("tsallis-inf", "exp3", "independent")


def checkpoints_up_to(rounds: int) -> Ints:
    """Return ten log-spaced rounds a decade, with every power of ten and the last round.

    >>> checkpoints_up_to(25).tolist()
    [1, 2, 3, 4, 5, 6, 8, 10, 13, 16, 20, 25]
    """
    steps = (100, 126, 158, 200, 251, 316, 398, 501, 631, 794)  # 100 * 10**(n / 10)
    marks = {(step * 10**power + 50) // 100 for power in range(len(str(rounds))) for step in steps}
    return np.array(sorted({rounds, *(mark for mark in marks if mark < rounds)}))


def make_entries(
    game: Game, teams: Teams, checkpoints: Ints, engine: str, observation: str
) -> list[Entry]:
    """Check the teams, and choose each one's engine."""
    if engine not in ("auto", COMPILED, ENVIRONMENT):
        raise unknown("engine", engine, ["auto", COMPILED, ENVIRONMENT])
    entries = []
    for label, team in _labelled(teams, game).items():
        entry = _entry(label, team, game, checkpoints, observation)
        if engine == ENVIRONMENT and entry.engine == COMPILED:
            entry = dataclasses.replace(entry, engine=ENVIRONMENT)
        if engine == COMPILED and entry.engine != COMPILED:
            raise UsageError(
                f"The compiled engine runs built-in teams on built-in rewards, so not {label!r} on "
                f"{game.name!r}. Use engine='auto'."
            )
        entries.append(entry)
    return entries


def built_in_entry(label: str, team: BuiltInTeam, game: Game, checkpoints: Ints) -> Entry:
    """Enter a team that has a name."""
    structure = Structure.of(game)
    return Entry(
        label,
        {"name": team.name, "parameters": team.parameters},
        game,
        checkpoints,
        COMPILED if isinstance(game.reward, CompiledReward) else ENVIRONMENT,
        functools.partial(_built_in, Origin(team, structure)),
        "actions",
        team.plan(structure),
    )


def _entry(label: str, team: Any, game: Game, checkpoints: Ints, observation: str) -> Entry:
    name, parameters = split_label(team) if isinstance(team, str) else (None, {})
    if name in LEARNERS and name not in list_teams():  # where a user's rule has the name, it wins
        learner = ReadyMade.named(name, parameters)
        named = {"learner": name, "parameters": learner.parameters}
        return Entry(label, named, game, checkpoints, ONLINE, learner, observation)
    if name is not None and ":" not in name:
        if name not in list_teams():
            raise unknown("team", name, [*list_teams(), *LEARNERS])
        return built_in_entry(label, BuiltInTeam.named(name, parameters), game, checkpoints)
    build = _factory(_imported(name) if name else team, parameters, game)
    engine, observation = mark_of(build) or (ENVIRONMENT, observation)
    encoding = encoding_named(observation)(game.graph)
    for parents in game.graph.parents.values():  # refuses contexts that are too many
        encoding.space(list(map(game.graph.position, parents)))
    definition: dict[str, Any] = {"python": name or callable_name(team), "observation": observation}
    if arguments := _plain_keywords(build):
        definition["arguments"] = arguments
    return Entry(label, definition, game, checkpoints, engine, build, observation)


def _plain_keywords(function: Any) -> dict[str, Any]:
    """Return those of a partial's keywords that are numbers or text."""
    keywords = dict(ChainMap(*(getattr(layer, "keywords", {}) for layer in layers(function))))
    return {k: v for k, v in keywords.items() if isinstance(v, int | float | str) and v == v}


def _labelled(teams: Teams, game: Game) -> dict[str, TeamLike]:
    if isinstance(teams, Mapping):
        if set(teams) == set(game.players):
            raise UsageError("teams is a single team. Give it a label: {'my team': team}.")
        pairs = list(teams.items())
    else:
        listed = [teams] if isinstance(teams, str) or callable(teams) else teams
        pairs = [(_label(team, number), team) for number, team in enumerate(listed, start=1)]
    if not pairs:
        raise UsageError("There is no team to run. Name at least one, such as 'tsallis-inf'.")
    labelled = {}
    for label, team in pairs:
        if plain_name("A team's label", label) in labelled:
            raise UsageError(f"The team {label!r} is listed twice. List it once, or relabel one.")
        labelled[label] = team
    return labelled


def _label(team: Any, number: int) -> str:
    if isinstance(team, str):
        return team
    name = callable_name(team) if callable(team) else "<"
    return f"team-{number}" if name.startswith("<") else name


def _imported(reference: str) -> Any:
    module_name, _, attribute = reference.partition(":")
    if not all(part.isidentifier() for part in module_name.split(".")) or module_name.endswith(
        ".py"
    ):
        raise UsageError(f"Cannot read {reference!r}. For my_team.py, write my_team:{attribute}.")
    try:
        module = importlib.import_module(module_name)
    except ImportError as error:
        raise UsageError(
            f"Cannot import the team {reference!r}: {error}. Run from the folder that holds "
            f"{module_name}.py, or install what is missing. Parameters are written NAME:key=value."
        ) from None
    except Exception as error:
        error.add_note(f"{RAISED} importing {module_name}.")
        raise
    if not hasattr(module, attribute):
        names = [name for name, value in vars(module).items() if callable(value)]
        raise unknown(f"factory in {module_name}", attribute, names)
    return getattr(module, attribute)


def _factory(team: Any, parameters: dict[str, Any], game: Game) -> Callable[[Game, int], Team]:
    if isinstance(team, Mapping):
        players = seated(team, game.players, game)
        for seat, player in players.items():
            if not hasattr(player, "reseed") and holds_generator(player):
                warnings.warn(
                    f"The player of {seat!r} holds a random generator, whose copies will draw the "
                    "same numbers under every seed, so the intervals will be too narrow. Give it "
                    "a reseed(seed) method, or pass a factory(game, seed) in place of the team.",
                    stacklevel=2,
                )
        return functools.partial(_copied, players)
    try:
        inspect.signature(team).bind(game, 0, **parameters)
    except TypeError as error:
        raise UsageError(
            f"Cannot build a team from {callable_name(team)!r}: {error}. Give a team's name, a "
            "team, or a function factory(game, seed, **parameters) that returns one."
        ) from None
    return functools.partial(team, **parameters)


def _built_in(origin: Origin, game: Game, seed: int) -> Team:
    return build_players(origin, seed)


def _copied(team: dict[str, Any], game: Game, seed: int) -> Team:
    own = isolated(team)
    reseed(own, seed)
    return own
