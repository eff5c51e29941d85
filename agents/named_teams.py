"""Preparing a named team for a run: its stored definition, its engine and its rough cost.

torch is imported only once a deep learner is prepared.
"""

import functools
import importlib.util
import math
from collections.abc import Mapping
from importlib import metadata
from typing import Any, NamedTuple

from agents.analysis.team_result import TeamDefinition
from agents.engine.base import COMPILED_TURN_SECONDS, Engine
from agents.engine.compiled import CompiledEngine
from agents.engine.online import OnlineEngine
from agents.engine.round_by_round import PerSeedEngine
from agents.learners.batched.engine import LearnerEngine
from agents.rules import Rule, tsallis_inf, tsallis_inf_rv
from agents.teams.catalogue import Entry, checked_values, plan_team
from agents.teams.plan import BanditSpec, Plan
from agents.teams.structure import Structure
from dag_env import Game, UsageError
from dag_env.errors import missing_extra
from dag_env.rewards.base import CompiledReward

# For each pip extra: its library's name in messages, the module that shows it to be installed, and
# the packages whose versions are part of a learner's definition.
EXTRAS = {
    "sb3": (
        "Stable-Baselines3",
        "stable_baselines3",
        ("stable-baselines3", "sb3-contrib", "torch"),
    ),
    "benchmarl": ("BenchMARL", "benchmarl", ("benchmarl", "torchrl", "tensordict", "torch")),
}
_SECONDS_PER_TURN = {
    "ppo": 1e-4,
    "dqn": 2e-4,
    "ippo": 4e-4,
    "mappo": 4e-4,
    "vdn": 6e-4,
    "qmix": 8e-4,
}
_FEWER = "Try fewer --rounds or --seeds (rounds=, seeds=)."
_MANY_ARMS = 1000
_STALLING_ARMS = 30_000  # above which rounding often keeps Tsallis-INF's solver from stopping early


class Cost(NamedTuple):
    """The rough cost of a team on a game.

    Attributes:
        seconds: The processor time of one round under one seed.
        advice: What to try instead of a run that would take hours, in whole sentences.
    """

    seconds: float
    advice: str


def prepare(
    entry: Entry, given: Mapping[str, Any], game: Game, rounds: int
) -> tuple[TeamDefinition, Engine, Cost]:
    """Return a team's stored definition, its engine and its cost, without running anything.

    Raises:
        UsageError: If a given hyperparameter is invalid, or the team cannot play the game.
    """
    if entry.rule:
        plan = plan_team(entry.name, given, Structure.of(game))
        definition = TeamDefinition(plan.name, parameters=plan.parameters, revision=entry.revision)
        return definition, *_bandit_engine(plan, game, rounds)

    name, values = entry.name, checked_values(entry.name, entry.parameters, given)
    if values["every"] > rounds:
        raise UsageError(
            f"{name!r} learns after every={values['every']:,} rounds, so in a run of {rounds:,} it "
            f"would never learn. Play more rounds, or lower every, as in {name}:every=N."
        )
    if entry.extra is None:
        engine, advice = LearnerEngine(name, values, game), _FEWER
        if name == "batched-mappo" and len(game.players) > 20:
            advice += " MAPPO's critics grow with the square of the players, unlike batched-ippo's."
        return (
            TeamDefinition(None, name, values, entry.revision),
            engine,
            Cost(engine.seconds, advice),
        )
    library, module, packages = EXTRAS[entry.extra]
    if importlib.util.find_spec(module) is None:
        raise UsageError(missing_extra(f"The learner {name!r}", library, entry.extra))
    versions = {package: metadata.version(package) for package in packages}
    definition = TeamDefinition(None, name, values, entry.revision, versions)
    return definition, *_library_engine(entry, values, game)


def _bandit_engine(plan: Plan, game: Game, rounds: int) -> tuple[Engine, Cost]:
    """Run a bandit team in the compiled engine, or as player objects if the reward is Python."""
    engine_class = CompiledEngine if isinstance(game.reward, CompiledReward) else PerSeedEngine
    seconds = len(game.players) * engine_class.round_cost * COMPILED_TURN_SECONDS
    seconds += sum(_bandit_seconds(plan.rule, bandit, rounds) for bandit in plan.bandits)
    joint = [own.members for own in plan.bandits if own.members[1:] and not own.is_factored]
    arms, advice = max(map(plan.graph.joint_actions, joint), default=0), _FEWER
    if arms >= _MANY_ARMS:
        advice = (
            f"A team that weighs {arms:,} joint actions in every round is slow, and 'tsallis-inf' "
            f"weighs only each player's own. {_FEWER}"
        )
    return engine_class(plan, "actions"), Cost(seconds, advice)


def _bandit_seconds(rule: Rule, bandit: BanditSpec, rounds: int) -> float:
    """Estimate how long one bandit's round takes under one seed.

    The figures were measured in blocks of 8 or 16 seeds on one core, with up to 60,025 arms or 100
    players. Most are within a factor of four, which is enough to warn of a run that takes hours.
    """
    if bandit.is_factored:  # it passes over all of its state for each decision
        decisions: float = rounds
        if rule.name.startswith("factored-thompson"):  # which holds its decisions ever longer
            decisions = min(rounds, 1000 * (1 + math.log(max(1, rounds / 1000))))
        return 5e-9 * bandit.state_rows * decisions / rounds
    arms = bandit.policy_rows
    if rule is tsallis_inf.RULE or rule is tsallis_inf_rv.RULE:
        return arms * (6e-8 if arms > _STALLING_ARMS else 6e-9)
    return arms * (5e-8 if rule.sampled else 2e-9)


def _library_engine(entry: Entry, values: dict[str, float], game: Game) -> tuple[Engine, Cost]:
    """Run another library's own training loop, a seed at a time."""
    module = importlib.import_module(f"agents.learners.{entry.extra}")
    engine = OnlineEngine(functools.partial(module.train, entry.name, values), keeps_model=True)
    advice = "For an answer in minutes, try --rounds 20000 --seeds 3 (rounds=20_000, seeds=3)."
    return engine, Cost(len(game.players) * _SECONDS_PER_TURN[entry.name], advice)
