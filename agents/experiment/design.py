"""What an experiment is: a game, a horizon, and the teams entered in it."""

import functools
import importlib
import inspect
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from agents.engine.compiled import run_compiled
from agents.engine.interpreted import run_in_environment
from agents.engine.tally import Curves
from agents.teams.catalogue import BuiltInTeam, split_label
from agents.teams.plan import Plan
from agents.teams.players import Origin, build_players
from agents.teams.structure import Structure
from dag_env import Game, UsageError
from dag_env.compute.jit import Ints
from dag_env.errors import plain_name, unknown
from dag_env.players import Team, reseed, seated
from dag_env.rewards.base import CompiledReward
from dag_env.user_code.copying import isolated
from dag_env.user_code.identity import callable_name, fingerprint
from dag_env.user_code.walk import GENERATORS, walk

TeamLike: TypeAlias = str | Callable[..., Team] | Team
Teams: TypeAlias = str | Iterable[TeamLike] | Mapping[str, TeamLike]

DEFAULT_TEAMS = ("tsallis-inf", "exp3", "independent")
COMPILED, ENVIRONMENT = "compiled", "environment"


def checkpoints_up_to(rounds: int) -> Ints:
    """Return ten log-spaced rounds a decade, with every power of ten and the last round.

    >>> checkpoints_up_to(25).tolist()
    [1, 2, 3, 4, 5, 6, 8, 10, 13, 16, 20, 25]
    """
    steps = (100, 126, 158, 200, 251, 316, 398, 501, 631, 794)  # 100 * 10**(n / 10)
    marks = {(step * 10**power + 50) // 100 for power in range(len(str(rounds))) for step in steps}
    return np.array(sorted({rounds, *(mark for mark in marks if mark < rounds)}))


@dataclass(frozen=True, eq=False)
class Entry:
    """One team on one game: all that a worker needs to run some seeds."""

    label: str
    definition: dict[str, Any]  # JSON data that tells it from any other team
    game: Game
    checkpoints: Ints
    build: Callable[[Game, int], Team]
    observation: str
    plan: Plan | None  # set where the compiled engine runs it

    @property
    def engine(self) -> str:
        """Which engine runs it."""
        return ENVIRONMENT if self.plan is None else COMPILED

    @property
    def round_cost(self) -> int:
        """Roughly how long a round takes, relative to the engine's, for the time remaining."""
        return 200 if self.plan is None else 1

    def run(self, seeds: Sequence[int], progress: Callable[[int], None] = lambda _: None) -> Curves:
        """Play the seeds to the last checkpoint."""
        game, checkpoints = self.game, self.checkpoints
        if self.plan is None:
            return run_in_environment(
                game, self.build, self.observation, seeds, checkpoints, progress
            )
        assert isinstance(game.reward, CompiledReward)
        return run_compiled(self.plan, game.reward, seeds, checkpoints, progress)


def make_entries(
    game: Game, teams: Teams, checkpoints: Ints, engine: str, observation: str
) -> list[Entry]:
    """Check the teams, and choose each one's engine."""
    if engine not in ("auto", COMPILED, ENVIRONMENT):
        raise unknown("engine", engine, ["auto", COMPILED, ENVIRONMENT])
    structure, entries = Structure.of(game), []
    for label, team in _labelled(teams, game).items():
        name, parameters = split_label(team) if isinstance(team, str) else (None, {})
        if name is not None and ":" not in name:
            known = BuiltInTeam.named(name, parameters)
            definition: dict[str, Any] = {"name": known.name, "parameters": known.parameters}
            if not known.kind.rule.is_built_in:
                definition["code"] = fingerprint([known.kind.rule.choose, known.kind.rule.learn])
            build: Any = functools.partial(_built_in, Origin(known, structure))
            plan: Plan | None = known.plan(structure)
            if engine == ENVIRONMENT or not isinstance(game.reward, CompiledReward):
                plan = None
            encoding = "actions"
        else:
            build = _factory(_imported(name) if name else team, parameters, game)
            definition = {"python": name or callable_name(team), "code": fingerprint(build)}
            definition["observation"] = encoding = observation
            plan = None
        if engine == COMPILED and plan is None:
            raise UsageError(
                f"The compiled engine runs built-in teams on built-in rewards, so not {label!r} on "
                f"{game.name!r}. Use engine='auto'."
            )
        entries.append(Entry(label, definition, game, checkpoints, build, encoding, plan))
    return entries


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
    if not hasattr(module, attribute):
        names = [name for name, value in vars(module).items() if callable(value)]
        raise unknown(f"factory in {module_name}", attribute, names)
    return getattr(module, attribute)


def _factory(team: Any, parameters: dict[str, Any], game: Game) -> Callable[[Game, int], Team]:
    if isinstance(team, Mapping):
        players = seated(team, game.players, game.players)
        for seat, player in players.items():
            is_random = any(isinstance(part, GENERATORS) for part in walk(player, held_only=True))
            if is_random and not hasattr(player, "reseed"):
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
