"""Turning the `teams` argument of `compare` into labelled `RunSpec` objects."""

import dataclasses
import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias

from agents.analysis.points import is_parameter
from agents.analysis.team_result import TeamDefinition
from agents.engine.compiled import CompiledEngine
from agents.engine.recording import Horizon
from agents.engine.round_by_round import PerSeedEngine
from agents.engine.team_learner import TeamLearner
from agents.experiment import factories
from agents.experiment.factories import marked_engine
from agents.experiment.run_spec import RunSpec
from agents.named_teams import prepare
from agents.teams.catalogue import Entry, catalogue, read_label
from dag_env import Game, UsageError
from dag_env.envs.base import BaseEnv
from dag_env.errors import checked_name, unknown_name_error
from dag_env.players.base import Team
from dag_env.user_code.pickling import callable_name

TeamLike: TypeAlias = str | Callable[..., Team] | Team
Teams: TypeAlias = str | Iterable[TeamLike] | Mapping[str, TeamLike]

DEFAULT_TEAMS = ("tsallis-inf", "exp3", "independent")


class ParsedTeam(NamedTuple):
    """A team with its name looked up or imported.

    Attributes:
        label: Its label.
        team: The catalogue's entry of a named team, the user's own object, or a `RunSpec`.
        parameters: The values that were written in its name, or that a sweep gives it.
        reference: The `module:name` that it was imported from, if it was.
    """

    label: str
    team: Any
    parameters: dict[str, Any]
    reference: str | None = None

    def parameter_names(self) -> list[str]:
        """Return the names of the parameters that a sweep may set."""
        if isinstance(self.team, Entry):
            return list(self.team.parameters)
        names = inspect.signature(self.team).parameters if callable(self.team) else ()
        return list(filter(self.accepts, names))

    def accepts(self, name: str) -> bool:
        """Say whether the team takes a parameter, besides the game and the seed."""
        if isinstance(self.team, Entry):
            return is_parameter(name, self.team.parameters)
        try:
            inspect.signature(self.team).bind_partial(None, None, **{name: None})
        except (TypeError, ValueError):
            return False
        return True

    def pins(self, name: str) -> bool:
        """Say whether the team's name, or a `functools.partial`, already sets a parameter."""
        if isinstance(self.team, Entry):
            return is_parameter(name, self.parameters)
        return name in self.parameters or name in factories.bound_keywords(self.team)


def parse_teams(teams: Teams, game: Game) -> list[ParsedTeam]:
    """Label the teams, and look up or import those that are given by name."""
    return [_parse_team(label, team) for label, team in _labelled_teams(teams, game).items()]


def make_run_specs(
    game: Game, teams: Teams, horizon: Horizon, engine: str, observation: str
) -> list[RunSpec]:
    """Check the teams and choose their engines."""
    choices = ["auto", CompiledEngine.name, PerSeedEngine.name]
    if engine not in choices:
        raise unknown_name_error("engine", engine, choices)
    specs = (_make_run_spec(team, game, horizon, observation) for team in parse_teams(teams, game))
    return [with_requested_engine(spec, engine) for spec in specs]


def stored_run_spec(
    label: str, definition: TeamDefinition, game: Game, horizon: Horizon
) -> RunSpec | None:
    """Rebuild a team's spec from its stored definition, or return None if it is user code."""
    entry = catalogue().get(definition.name or definition.learner or "")
    if not (entry and entry.revision and definition.revision):
        return None
    return _named_run_spec(label, entry, definition.hyperparameters, game, horizon)


def with_requested_engine(spec: RunSpec, requested: str) -> RunSpec:
    """Apply the user's `engine=` argument. Batched and online teams keep their own engines."""
    is_compiled = isinstance(spec.engine, CompiledEngine)
    if requested == PerSeedEngine.name and is_compiled:
        return dataclasses.replace(spec, engine=PerSeedEngine(spec.plan, "actions"))
    if requested == CompiledEngine.name and not is_compiled:
        raise UsageError(
            f"The compiled engine runs built-in teams on built-in rewards, so not {spec.label!r} "
            f"on {spec.game.name!r}. Use engine='auto'."
        )
    return spec


def _parse_team(label: str, team: Any) -> ParsedTeam:
    """Read a team in any of the forms that `compare` accepts, or one that a sweep has parsed."""
    if isinstance(team, ParsedTeam):
        return team
    if isinstance(team, TeamLearner):
        own = type(team).__name__
        raise UsageError(
            f"Give the class {own}, not an instance: a TeamLearner is built anew for each block "
            f"of seeds. To set its hyperparameters, give functools.partial({own}, key=value)."
        )
    if not isinstance(team, str):
        return ParsedTeam(label, factories.checked_partial(team), {})
    name, parameters = read_label(team)
    if isinstance(name, Entry):
        return ParsedTeam(label, name, parameters)
    return ParsedTeam(label, factories.import_reference(name, "team"), parameters, name)


def _make_run_spec(parsed: ParsedTeam, game: Game, horizon: Horizon, observation: str) -> RunSpec:
    label, team, parameters, reference = parsed
    if isinstance(team, RunSpec):  # from a finished sweep, to be evaluated
        return team
    if isinstance(team, Entry):
        return _named_run_spec(label, team, parameters, game, horizon)

    factory = factories.as_factory(team, parameters, game)
    engine = marked_engine(factory) or PerSeedEngine(factory, observation)
    BaseEnv(game, horizon.rounds, engine.observation, False, None)  # refuses too many contexts
    definition = TeamDefinition(
        python=reference or callable_name(team),
        observation=engine.observation,
        arguments=factories.shown_arguments(factory, parameters) or None,
        defaults=factories.shown_defaults(factory) or None,
    )
    return RunSpec(label, definition, game, horizon, engine)


def _named_run_spec(
    label: str, entry: Entry, parameters: Mapping[str, Any], game: Game, horizon: Horizon
) -> RunSpec:
    definition, engine, cost = prepare(entry, parameters, game, horizon.rounds)
    return RunSpec(label, definition, game, horizon, engine, cost=cost)


def _labelled_teams(teams: Teams, game: Game) -> dict[str, TeamLike]:
    """Return the teams by their labels, which must be distinct."""
    if isinstance(teams, Mapping):
        if set(teams) == set(game.players):
            raise UsageError("teams is a single team. Give it a label: {'my team': team}.")
        pairs = list(teams.items())
    else:
        listed: list[Any] = (
            [teams] if isinstance(teams, str | TeamLearner) or callable(teams) else list(teams)
        )
        labels = [_default_label(team, number) for number, team in enumerate(listed, start=1)]
        pairs = []
        for number, (label, team) in enumerate(zip(labels, listed, strict=True), start=1):
            suffix = factories.arguments_suffix(team, number) if labels.count(label) > 1 else ""
            pairs.append((label + suffix, team))
    if not pairs:
        raise UsageError("There is no team to run. Name at least one, such as 'tsallis-inf'.")
    labelled = {}
    for label, team in pairs:
        if checked_name("A team's label", label) in labelled:
            raise UsageError(f"The team {label!r} is listed twice. List it once, or relabel one.")
        labelled[label] = team
    return labelled


def _default_label(team: Any, number: int) -> str:
    """Label a team with its name, or with its number in the list if it has none."""
    if isinstance(team, ParsedTeam):
        return team.label
    if isinstance(team, str):
        named, _ = read_label(team)
        return named.name + "".join(team.partition(":")[1:]) if isinstance(named, Entry) else team
    if callable(team) and not callable_name(team).startswith("<"):  # not "<lambda>"
        return callable_name(team)
    return f"team-{number}"
