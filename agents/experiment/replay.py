"""One seed's rounds, and its trained players. They are not stored, so the seed is replayed."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from agents import memory
from agents.analysis.record import pandas
from agents.analysis.team_result import TeamResult
from agents.engine.recording import Curves, Horizon
from agents.experiment.run_spec import RunSpec
from dag_env import Graph, UsageError
from dag_env.compute.jit import Floats
from dag_env.errors import whole_number

if TYPE_CHECKING:
    from pandas import DataFrame

Outcome = TypeVar("Outcome")

_COLUMNS = ("round", "reward", "expected_reward")


def trajectory(
    spec: RunSpec, stored: TeamResult, seed: int | None, rounds: int | None
) -> DataFrame:
    """Replay the first rounds of a seed, check them against `stored`, and return a DataFrame."""
    pandas()  # if it is not installed, say so before a long replay
    graph = spec.game.graph
    seed = stored_seed(stored, seed)
    rounds = whole_number("rounds", spec.rounds if rounds is None else rounds, 1, spec.rounds)
    # The trace and the DataFrame each take up to 8 bytes per round and column.
    if not memory.fits(2 * 8 * rounds * (len(graph.nodes) + len(_COLUMNS))):
        raise UsageError(f"{rounds:,} rounds do not fit in memory. Ask for fewer: rounds=.")

    # Play on to the next checkpoint, where the replay can be compared with the record. A team
    # whose play may depend on the horizon must be run for the whole of it.
    checkpoints = spec.horizon.checkpoints
    if not spec.engine.depends_on_horizon:
        checkpoints = checkpoints[: checkpoints.searchsorted(rounds) + 1]
    trace = np.zeros((rounds, len(graph.nodes) + 2))

    def replay(block: Sequence[int]) -> None:
        lane = block.index(seed)
        traced = dataclasses.replace(spec, horizon=Horizon(checkpoints, trace, traced_lane=lane))
        _check_replay(Curves.joined([traced.run(block)], [lane]), stored, seed)

    _replay_seed(spec, stored, seed, replay)
    return _trace_as_dataframe(trace, graph)


def trained_team(spec: RunSpec, stored: TeamResult, seed: int | None) -> dict[str, Any]:
    """Replay a seed to the last round, check it against `stored`, and return its players."""
    seed = stored_seed(stored, seed)

    def replay(block: Sequence[int]) -> dict[str, Any]:
        curves, players = spec.train(seed, block)
        _check_replay(curves, stored, seed)
        return players

    return _replay_seed(spec, stored, seed, replay)


def stored_seed(stored: TeamResult, seed: int | None) -> int:
    """Return a user's seed, by default the team's first, and refuse one that it did not run."""
    seeds = stored.seeds
    seed = whole_number("The seed", seeds[0] if seed is None else seed, most=2**64)
    if seed not in seeds:
        raise UsageError(
            f"{stored.label!r} ran the seeds {seeds[0]} to {seeds[-1]}, and not {seed}."
        )
    return seed


def _replay_seed(
    spec: RunSpec, stored: TeamResult, seed: int, replay: Callable[[Sequence[int]], Outcome]
) -> Outcome:
    """Call `replay` with the seed alone, and if that fails, with the block in which it ran.

    A team that is vectorized over seeds may be reproducible only in its original block, or even
    fail on one seed. Splitting the stored seeds again finds that block, if they ran in one call.
    """
    block: Sequence[int] = [seed]
    if spec.engine.depends_on_block:
        block = next(own for own in spec.split_seeds(stored.seeds, workers=1) if seed in own)
    if len(block) > 1:
        with contextlib.suppress(Exception):
            return replay([seed])
    return replay(block)


def _check_replay(replayed: Curves, stored: TeamResult, seed: int) -> None:
    """Refuse the replay of one seed if it differs from the record."""
    if not _matches_record(replayed, stored, seed):
        raise UsageError(
            f"Played again, seed {seed} of {stored.label!r} differs from its record. Its code has "
            "changed, or does not repeat: a team of many seeds must draw from dag_env.Streams."
        )


def _matches_record(replayed: Curves, stored: TeamResult, seed: int) -> bool:
    """Say whether a replay has the stored rewards and action counts at each of its checkpoints."""
    row = stored.seeds.index(seed)
    reached = replayed.reward.shape[1]
    if not np.array_equal(replayed.reward[0], stored.reward[row, :reached]):
        return False
    counts = [by_player[row, :reached] for by_player in stored.action_counts.values()]
    return not counts or np.array_equal(replayed.action_counts[0], np.hstack(counts))


def _trace_as_dataframe(trace: Floats, graph: Graph) -> DataFrame:
    """Label a trace, whose columns are each player's action, the reward and its expectation."""
    pd = pandas()
    columns = {"round": np.arange(1, len(trace) + 1)}
    for player in graph.nodes:
        actions, labels = trace[:, graph.position(player)], graph.labels(player)
        name = f"{player} (player)" if player in _COLUMNS else player
        columns[name] = pd.Categorical.from_codes(actions.astype(np.int64), labels)
    return pd.DataFrame(columns | {"reward": trace[:, -2], "expected_reward": trace[:, -1]})
