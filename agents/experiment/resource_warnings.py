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


def warn_of_time(blocks: Mapping[RunSpec, Sequence[Sequence[int]]], workers: int) -> None:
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
