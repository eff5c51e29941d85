"""The entries of the bandit teams: the built-in ones, and those of the user's registered rules."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from agents.analysis.definition import TeamDefinition
from agents.catalogue.entry import Cost, Entry, Section
from agents.engine.base import COMPILED_TURN_SECONDS, Engine
from agents.engine.compiled import CompiledEngine
from agents.engine.round_by_round import PerSeedEngine
from agents.rules import RULES, names
from agents.teams.catalogue import FORMS, plan_team, team_kinds
from agents.teams.kind import TeamKind
from agents.teams.plan import Plan
from agents.teams.structure import Structure
from dag_env import Game
from dag_env.rewards.base import CompiledReward

_RULES = Section(f"Rules, each of which is a team. {FORMS[''].summary}")
_OTHERS = Section("Other teams")
_MANY_ARMS = 1000


@dataclasses.dataclass(frozen=True)
class BanditEntry(Entry):
    """A team that runs in the compiled engine, or as player objects if the reward is Python."""

    kind: TeamKind

    def prepare(
        self, given: Mapping[str, Any], game: Game, rounds: int
    ) -> tuple[TeamDefinition, Engine, Cost]:
        """Lay the team out on the game."""
        plan = plan_team(self.name, given, Structure.of(game))
        definition = TeamDefinition(plan.name, parameters=plan.parameters, revision=self.revision)
        engine_class = CompiledEngine if isinstance(game.reward, CompiledReward) else PerSeedEngine
        seconds = len(game.players) * engine_class.round_cost * COMPILED_TURN_SECONDS
        seconds += sum(self.kind.seconds(plan.rule, bandit, rounds) for bandit in plan.bandits)
        return definition, engine_class(plan, "actions"), Cost(seconds, _advice(plan))


def bandit_entries() -> list[Entry]:
    """Return an entry for each bandit team and each short name, as the rules are registered now."""
    kinds = team_kinds()
    kinds |= {alias: kinds[name] for alias, name in names.ALIASES.items()}
    entries: list[Entry] = []
    for name, kind in kinds.items():
        form = name.removesuffix(f"-{kind.rule.name}")
        summary, section = kind.summary, _OTHERS
        if name in RULES:
            summary, section = kind.rule.summary, _RULES
        elif form in FORMS:
            section = Section(f"{form}-RULE (tsallis-inf by default). {FORMS[form].summary}", True)
        is_ours = kind.rule.is_built_in
        entries.append(
            BanditEntry(name, summary, kind.parameters, section, kind, is_built_in=is_ours)
        )
    return entries


def _advice(plan: Plan) -> str:
    """Say how to shorten a run, and why it is long if the team weighs many joint actions."""
    advice = "Try fewer --rounds or --seeds (rounds=, seeds=)."
    joint = [own.members for own in plan.bandits if own.members[1:] and not own.is_factored]
    arms = max(map(plan.graph.joint_actions, joint), default=0)
    if arms < _MANY_ARMS:
        return advice
    return (
        f"A team that weighs {arms:,} joint actions in every round is slow, and 'tsallis-inf' "
        f"weighs only each player's own. {advice}"
    )
