"""Checks, before a run begins, of its switches, its memory and its time."""

import contextlib
import warnings
from collections.abc import Mapping, Sequence

import numpy as np

from agents import memory
from agents.engine.recording import MAX_METRICS, counted_actions
from agents.engine.team_learner import DivergenceError
from agents.experiment.run_spec import BANDIT_MEMORY_ADVICE, RunSpec
from agents.teams.contexts import most_bytes_per_lane
from dag_env import Game
from dag_env.compute.jit import Floats
from dag_env.errors import UsageError, list_text
from dag_env.rewards.jam import JamReward
from dag_env.rewards.tables import TableReward

_COPIES = 3  # of the curves: the blocks of seeds, the results, and what the report is made from
_ROUNDS_FOR_METRICS = 2_000  # by which a team has usually learned, and so reports all its metrics


def late_switches(game: Game, rounds: int) -> str | None:
    """Refuse a run that meets none of its game's switches, and describe any that it misses."""
    tables = game.reward.terms if isinstance(game.reward, JamReward) else game.reward
    if not isinstance(tables, TableReward):
        return None
    series = [(count, period) for count, period in tables.switches if count]
    if not series:
        return None
    if all(_ignores_switches(table.means) for table in tables.tables):
        raise UsageError(
            f"The switches of {game.name!r} change nothing, because its payoffs are the same when "
            "every player's actions move on by one. Use another game, or leave the switches out."
        )
    switches = np.unique(np.hstack([np.arange(1, n + 1) * period + 1 for n, period in series]))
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
    estimates = [
        (
            spec.label,
            spec.cost.seconds * spec.rounds * sum(map(len, own)),
            len(own),
            spec.cost.advice,
        )
        for spec, own in blocks.items()
        if spec.cost
    ]
    longest = max((seconds for _, seconds, _, _ in estimates), default=0)
    if not longest:
        return
    slow = [estimate for estimate in estimates if estimate[1] >= longest / 10]
    labels, seconds, jobs, advice = zip(*slow, strict=True)
    hours = sum(seconds) / min(workers, sum(jobs)) / 3600
    if hours > 1:
        duration = f"{hours / 24:,.0f} days" if hours > 48 else f"{hours:.1f} hours"
        remedies = " ".join(dict.fromkeys(advice))
        warnings.warn(f"{list_text(labels)} will take roughly {duration}. {remedies}", stacklevel=2)
