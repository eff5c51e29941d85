"""Checks, before a run begins, of whether it may need too much memory or time."""

import warnings
from collections.abc import Mapping, Sequence

from agents import memory
from agents.engine.recording import counted_actions
from agents.experiment.run_spec import MEMORY_ADVICE, RunSpec
from agents.teams.contexts import most_bytes_per_lane
from dag_env.errors import UsageError, list_text


def check_curves_fit(specs: Sequence[RunSpec], seeds: int) -> None:
    """Refuse so many checkpoints that the teams' curves would not fit in memory."""
    graph, checkpoints = specs[0].game.graph, len(specs[0].horizon.checkpoints)
    numbers = 3 + sum(graph.sizes(counted_actions(graph)))  # two rewards, regret and the counts
    copies = 3  # the blocks of seeds, the results, and what the report is made from
    size = 8 * numbers * checkpoints * seeds * len(specs) * copies
    try:
        memory.require(size)
    except MemoryError:
        raise UsageError(
            f"The curves at {checkpoints:,} checkpoints need about {memory.size_text(size)} of "
            "memory, which is not available. Ask for fewer with --checkpoints (checkpoints=)."
        ) from None


def warn_of_memory(spec: RunSpec, seeds_at_once: int) -> None:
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
            + MEMORY_ADVICE,
            stacklevel=2,
        )


def warn_of_time(missing: Mapping[RunSpec, Sequence[int]], workers: int) -> None:
    """Warn if the deep learners' missing seeds will take over an hour.

    The default rounds and seeds suit the compiled engine, and would take a deep learner weeks.
    """
    seconds = {}
    runs = 0
    for spec, seeds in missing.items():
        if spec.deep_learner and seeds:
            seconds[spec.label] = spec.deep_learner.seconds(spec.game, spec.rounds * len(seeds))
            runs += len(seeds)
    if not runs:
        return
    hours = sum(seconds.values()) / min(workers, runs) / 3600
    if hours > 1:
        duration = f"{hours / 24:,.0f} days" if hours > 48 else f"{hours:.1f} hours"
        warnings.warn(
            f"{list_text(seconds)} will take roughly {duration}. For an answer in minutes, try "
            "--rounds 20000 --seeds 3 (rounds=20_000, seeds=3).",
            stacklevel=2,
        )
