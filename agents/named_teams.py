"""Preparing a named team for a run: its stored definition, its engine and its rough cost.

torch is imported only once a deep learner is prepared.
"""

import functools
import importlib.util
import math
from collections.abc import Mapping, Sequence
from importlib import metadata
from typing import Any, NamedTuple

from agents import memory
from agents.analysis.team_result import TeamDefinition
from agents.engine.base import BLOCK_SIZE, COMPILED_TURN_SECONDS, Engine
from agents.engine.compiled import CompiledEngine
from agents.engine.online import OnlineEngine
from agents.engine.rollouts import RolloutEngine
from agents.engine.round_by_round import PerSeedEngine
from agents.parameters import checked_values
from agents.rules import Rule, tsallis_inf, tsallis_inf_rv
from agents.teams.catalogue import Entry, plan_team
from agents.teams.plan import BanditSpec, Plan
from agents.teams.structure import Structure
from dag_env import Game, Graph, UsageError
from dag_env.errors import missing_extra
from dag_env.rewards.base import CompiledReward

# For each pip extra: its library's name in messages, the module that shows it to be installed, and
# the packages whose versions are part of a learner's definition.
EXTRAS = {
    "torch": ("PyTorch", "torch", ()),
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
_BLOCK_BYTES = 32 * 2**20  # of the tensors in a gradient step; a larger block is slower per seed
_SECONDS_PER_BYTE, _SECONDS_PER_STEP = 3e-10, 5e-4  # of a gradient step; the second is per block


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
    if entry.extra is None:
        plan = plan_team(entry.name, given, Structure.of(game))
        definition = TeamDefinition(plan.name, parameters=plan.parameters, revision=entry.revision)
        return definition, *_bandit_engine(plan, game, rounds)

    name, values = entry.name, checked_values(entry.name, entry.parameters, given)
    if values["every"] > rounds:
        raise UsageError(
            f"{name!r} learns after every={values['every']:,} rounds, so in a run of {rounds:,} it "
            f"would never learn. Play more rounds, or lower every, as in {name}:every=N."
        )
    library, module, packages = EXTRAS[entry.extra]
    if importlib.util.find_spec(module) is None:
        raise UsageError(missing_extra(f"The learner {name!r}", library, entry.extra))
    versions = {package: metadata.version(package) for package in packages} or None
    definition = TeamDefinition(None, name, values, entry.revision, versions)
    if name in METHODS:
        return definition, *_rollout_engine(name, values, game)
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


class Method(NamedTuple):
    """Where a batched learner is, and what decides its size.

    Attributes:
        module: The module of `agents.learners.batched` that holds it.
        class_name: Its class there.
        critics_see: Whose actions each player's critic sees: `"parents"`, `"earlier"` players', or
            None if it has no critics.
        takes_turns: Whether its players take their gradient steps one after another.
    """

    module: str
    class_name: str
    critics_see: str | None = None
    takes_turns: bool = False

    def build(self, values: Mapping[str, float], game: Game, seeds: Sequence[int]) -> Any:
        """Return the learner for a block of seeds."""
        module = importlib.import_module(f"agents.learners.batched.{self.module}")
        return getattr(module, self.class_name)(game, seeds, **values)


METHODS = {
    "batched-ippo": Method("policy_gradient", "IPPO", "parents"),
    "batched-mappo": Method("policy_gradient", "MAPPO", "earlier"),
    "batched-happo": Method("policy_gradient", "HAPPO", takes_turns=True),
    "batched-iql": Method("value_factorization", "IQL"),
    "batched-vdn": Method("value_factorization", "VDN"),
    "batched-qmix": Method("value_factorization", "QMIX"),
}


def _rollout_engine(name: str, values: dict[str, float], game: Game) -> tuple[Engine, Cost]:
    """Return a learner's engine and cost, or refuse a game whose networks would not fit.

    The size of a block depends on the game alone, so that a seed repeats wherever it runs.
    """
    method, players = METHODS[name], len(game.players)
    importlib.import_module("torch")  # now, so that the run limits its threads
    weights, activations = _step_bytes(method, values, game.graph)
    in_a_step = (weights + activations) // (players if method.takes_turns else 1)
    block_size = min(max(_BLOCK_BYTES // in_a_step, 1), BLOCK_SIZE)
    replay = int(values.get("buffer", 0)) * (2 * players + 4)
    needed = weights + activations + replay
    block_size = min(block_size, max(16 * _BLOCK_BYTES // needed, 1))
    if not memory.fits(needed * block_size):
        raise UsageError(
            f"{name} needs about {memory.size_text(needed * block_size)} of memory on "
            f"{game.name!r}, which is not available. Each player's network is as large as the "
            "largest. Use fewer players, actions or parents, or lower hidden, every or buffer."
        )
    steps = values.get("epochs") or values["updates"]
    overhead = _SECONDS_PER_STEP * (players if method.takes_turns else 1) / block_size
    seconds = steps * (_SECONDS_PER_BYTE * (weights + activations) + overhead) / values["every"]
    advice = _FEWER
    if method.critics_see == "earlier" and players > 20:
        advice += " MAPPO's critics grow with the square of the players, unlike batched-ippo's."
    engine = RolloutEngine(functools.partial(method.build, values), "actions", block_size)
    return engine, Cost(seconds, advice)


def _step_bytes(method: Method, values: Mapping[str, float], graph: Graph) -> tuple[int, int]:
    """Estimate one seed's weights with Adam's state, and its activations in a gradient step."""
    hidden, rounds = int(values["hidden"]), int(max(values["every"], values.get("batch", 0)))
    of_parents = 1 + max(sum(graph.sizes(parents)) for parents in graph.parents.values())
    of_earlier = 1 + sum(graph.sizes(graph.players[:-1]))
    networks = [(of_parents, max(graph.action_counts.values()))]  # their inputs and outputs
    if method.critics_see:
        networks.append((of_parents if method.critics_see == "parents" else of_earlier, 1))
    weights = sum(8 * hidden * (inputs + outputs) for inputs, outputs in networks)
    activations = sum(rounds * (2 * inputs + 3 * hidden + 6 * out) for inputs, out in networks)
    return 4 * len(graph.players) * weights, 4 * len(graph.players) * activations
