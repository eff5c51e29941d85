"""One seed's players after the last round. They are not stored, so the seed is replayed."""

from collections.abc import Sequence
from typing import Any

from agents.analysis.team_result import TeamResult
from agents.experiment.run_spec import RunSpec
from agents.experiment.trajectory import check_replay, replay_seed, stored_seed


def trained_team(spec: RunSpec, stored: TeamResult, seed: int) -> dict[str, Any]:
    """Replay a seed to the last round, check it against `stored`, and return its players."""
    seed = stored_seed(stored, seed)

    def replay(block: Sequence[int]) -> dict[str, Any]:
        curves, players = spec.train(seed, block)
        check_replay(curves, stored, seed)
        return players

    return replay_seed(spec, stored, seed, replay)
