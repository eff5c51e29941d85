"""One seed's players after the last round. They are not stored, so the seed is replayed."""

import contextlib
from collections.abc import Sequence
from typing import Any

from agents.analysis.team_result import TeamResult
from agents.experiment.run_spec import RunSpec
from agents.experiment.trajectory import check_replay, stored_seed


def trained_team(spec: RunSpec, stored: TeamResult, seed: int) -> dict[str, Any]:
    """Replay a seed to the last round, check it against `stored`, and return its players."""
    seed = stored_seed(stored, seed)

    def replay(block: Sequence[int]) -> dict[str, Any]:
        curves, players = spec.train(seed, block)
        check_replay(curves, stored, seed)
        return players

    if spec.engine.depends_on_block:
        # A batched team may be reproducible only in its original block, or even fail on one seed.
        # Splitting the stored seeds again finds that block, if they all ran in one call.
        block = next(own for own in spec.split_seeds(stored.seeds, workers=1) if seed in own)
        if len(block) > 1:
            with contextlib.suppress(Exception):
                return replay([seed])
            return replay(block)
    return replay([seed])
