"""`Experiment`: some teams on one game, and all that is checked before they run."""

import contextlib
import warnings
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from agents import memory
from agents.engine.recording import MAX_METRICS, Horizon, checkpoints_up_to, counted_actions
from agents.engine.team_learner import DivergenceError
from agents.experiment.run_spec import BANDIT_MEMORY_ADVICE, RunSpec
from agents.experiment.team_arguments import Teams, make_run_specs
from agents.store.manifest import Manifest, TeamEntry
from agents.teams.contexts import most_bytes_per_lane
from dag_env import Game, UsageError, load_game
from dag_env.compute.jit import Floats
from dag_env.compute.rng import checked_seed
from dag_env.errors import list_text, whole_number
from dag_env.game import MAX_ROUNDS
from dag_env.games import GameLike
from dag_env.games.modifiers import schedule_of, switch_rounds
from dag_env.games.serialization import game_to_record
from dag_env.observations.encodings import encoding_named
from dag_env.rewards.jam import unjammed
from dag_env.rewards.tables import TableReward

MAX_SEEDS = 1_000_000
MAX_CHECKPOINTS = 10_000
_COPIES = 3  # of the curves: the blocks of seeds, the results, and what the report is made from
_ROUNDS_FOR_METRICS = 2_000  # by which a team has usually learned, and so reports all its metrics


class RunOptions(NamedTuple):
    """How the teams are run. `compare` describes each option, and `Experiment` checks it.

    The exception is `settings`: the parameters that the game was given, as text for the report.
    """

    rounds: int
    seeds: int
    seed: int = 0
    checkpoints: int | None = None
    engine: str = "auto"
    observation: str = "one-hot"
    rewards_only: bool = False
    settings: str = ""


class Experiment:
    """A request to compare teams. The constructor raises for mistakes, and runs nothing.

    Attributes:
        specs: Each team on the game.
        has_regret: Whether regret will be known.
        has_best: Whether that needs a search. Against an adversary or nature, each seed has its
            own best total instead, which its curves hold.
    """

    def __init__(self, game: GameLike, teams: Teams, options: RunOptions) -> None:
        self.game, self.settings = load_game(game), options.settings
        self.rounds = whole_number("rounds", options.rounds, 1, MAX_ROUNDS)
        first = checked_seed(options.seed)
        self.seeds = range(first, first + whole_number("seeds", options.seeds, 1, MAX_SEEDS))
        if (checkpoints := options.checkpoints) is not None:
            checkpoints = whole_number("checkpoints", checkpoints, 0, MAX_CHECKPOINTS)
        self.checkpoints = checkpoints_up_to(self.rounds, checkpoints)
        encoding_named(options.observation)  # refuses an unknown name
        horizon = Horizon(self.checkpoints)
        self.specs = make_run_specs(self.game, teams, horizon, options.engine, options.observation)
        self.has_regret = self.game.reward.knows_means and not options.rewards_only
        is_per_seed = self.game.reward.is_adaptive or self.game.graph.chance_nodes
        self.has_best = self.has_regret and not is_per_seed
        try:
            if self.has_regret:
                self.game.reward.check_hindsight(self.rounds)
        except UsageError as error:
            advice = "Or compare rewards alone, with --rewards-only (rewards_only=True)."
            raise UsageError(f"{error} {advice}") from None

    def entry(self, spec: RunSpec) -> TeamEntry:
        """Return a team's entry in the manifest."""
        return TeamEntry(spec.label, spec.definition, spec.engine.name, len(self.seeds))

    def manifest(self) -> Manifest:
        """Return the manifest of a folder that holds this request alone."""
        identity = game_to_record(self.game), self.checkpoints.tolist(), self.seeds[0]
        teams = list(map(self.entry, self.specs))
        return Manifest(*identity, self.has_best, teams, [], self.settings, schedule_of(self.game))


def late_switches(game: Game, rounds: int) -> str | None:
    """Refuse a run that meets none of its game's switches, and describe any that it misses."""
    tables = unjammed(game.reward)
    if not (isinstance(tables, TableReward) and len(switches := switch_rounds(tables))):
        return None
    if all(_ignores_switches(table.means) for table in tables.tables):
        raise UsageError(
            f"The switches of {game.name!r} change nothing, because its payoffs are the same when "
            "every player's actions move on by one. Use another game, or leave the switches out."
        )
    problem = (
        f"The run ends in round {rounds:,}, so it misses {(switches > rounds).sum():,} of the "
        f"{len(switches):,} switches of {game.name!r}. To meet them all, play at least "
        f"{switches[-1]:,} rounds, or set a shorter period (--set period=N)."
    )
    if switches[0] > rounds:
        raise UsageError(problem)
    return problem if switches[-1] > rounds else None


def _ignores_switches(means: Floats) -> bool:
    return np.array_equal(means, np.roll(means, 1, axis=tuple(range(1, means.ndim))))


def check_curves_fit(specs: Sequence[RunSpec], seeds: range) -> None:
    """Refuse a run whose curves would not fit in memory."""
    game, checkpoints = specs[0].game, len(specs[0].horizon.checkpoints)
    numbers = 3 + sum(game.graph.sizes(counted_actions(game.graph)))  # rewards, regret and counts
    if game.reward.is_built_in:
        numbers += sum(own.size for own in game.reward.start(0).readings().values())

    def size(metrics: int) -> int:
        return 8 * (numbers * len(specs) + metrics) * checkpoints * len(seeds) * _COPIES

    learners = [spec for spec in specs if spec.plan is None]
    if memory.fits(size(MAX_METRICS * len(learners))):
        return
    metrics = 0
    for spec in learners:  # only play shows how many metrics a team has
        with contextlib.suppress(DivergenceError):
            metrics += len(spec.run_start(seeds[:2], _ROUNDS_FOR_METRICS).metrics)
    if not memory.fits(size(metrics)):
        raise UsageError(
            f"The curves and metrics at {checkpoints:,} checkpoints need about "
            f"{memory.size_text(size(metrics))} of memory, which is not available. Ask for fewer "
            "--checkpoints or --seeds (checkpoints=, seeds=)."
        )


def warn_of_resources(
    blocks: Mapping[RunSpec, Sequence[Sequence[int]]], workers: int, is_local: bool
) -> None:
    """Warn if these blocks of seeds may need too much of this machine's memory, or take hours."""
    for spec, own in blocks.items() if is_local else ():
        _warn_of_memory(spec, sum(map(len, own[:workers])))
    _warn_of_time(blocks, workers)


def _warn_of_memory(spec: RunSpec, seeds_at_once: int) -> None:
    """Warn if a bandit team's worst case exceeds the available memory.

    This is no error, because players that converge see far fewer contexts than the worst case.
    """
    if spec.plan is None:
        return
    bound = most_bytes_per_lane(spec.plan, spec.rounds) * seeds_at_once
    if bound <= memory.RESERVE:
        return
    available = memory.available_bytes()
    if bound > available:
        warnings.warn(
            f"{spec.label!r} may need up to {memory.size_text(bound)} of memory, and "
            f"{memory.size_text(available)} is available. It stops before that runs out. "
            + BANDIT_MEMORY_ADVICE,
            stacklevel=2,
        )


def _warn_of_time(blocks: Mapping[RunSpec, Sequence[Sequence[int]]], workers: int) -> None:
    """Warn if the named teams' blocks of seeds will take over an hour, and name the slow teams."""
    costs = {spec: spec.cost for spec, own in blocks.items() if spec.cost and own}
    seconds = {s: cost.seconds * s.rounds * sum(map(len, blocks[s])) for s, cost in costs.items()}
    slow = [spec for spec in costs if seconds[spec] >= max(seconds.values()) / 10]
    jobs = sum(len(blocks[spec]) for spec in slow)
    hours = sum(seconds[spec] / min(workers, jobs) for spec in slow) / 3600
    if hours > 1:
        labels = list_text([spec.label for spec in slow])
        duration = f"{hours / 24:,.0f} days" if hours > 48 else f"{hours:.1f} hours"
        remedies = " ".join(dict.fromkeys(costs[spec].advice for spec in slow))
        warnings.warn(f"{labels} will take roughly {duration}. {remedies}", stacklevel=2)
