"""What a sweep remembers between its points, so that it computes and replays nothing twice."""

import json
from collections.abc import Sequence

from agents.engine.recording import Curves
from agents.experiment.run_spec import RunSpec
from agents.store.folder import Shard
from dag_env.rewards.base import Hindsight


class SweepCache:
    """What a sweep has found on one game, for reuse at its other points on that game.

    A team's results depend only on the setting of its own parameters, so they are kept by setting.

    Attributes:
        best: The best joint action in hindsight.
    """

    def __init__(self) -> None:
        self.best: Hindsight | None = None
        self._shards: dict[str, list[Shard]] = {}
        self._verdicts: dict[tuple[str, int], list[tuple[Curves, bool]]] = {}

    def shards(self, spec: RunSpec) -> list[Shard]:
        """Return the finished seeds of a team with this setting."""
        return self._shards.get(_setting_key(spec), [])

    def keep_shards(self, spec: RunSpec, shards: Sequence[Shard]) -> None:
        """Remember a team's finished seeds, which are up to date."""
        self._shards[_setting_key(spec)] = list(shards)
        self.keep_verdict(spec, first_shard(shards), is_current=True)

    def verdict(self, spec: RunSpec, stored: Shard) -> bool | None:
        """Say whether a stored shard's first seed is up to date, or None if that needs a replay.

        The answer is known if an identical record of that seed has been replayed or computed.
        """
        first_seed = _first_seed(stored)
        for curves, is_current in self._verdicts.get((_setting_key(spec), stored.seeds[0]), ()):
            if curves.equals(first_seed):
                return is_current
        return None

    def keep_verdict(self, spec: RunSpec, stored: Shard, is_current: bool) -> None:
        """Remember whether a stored shard's first seed is what the present code gives."""
        if self.verdict(spec, stored) is None:
            verdicts = self._verdicts.setdefault((_setting_key(spec), stored.seeds[0]), [])
            verdicts.append((_first_seed(stored), is_current))


def first_shard(shards: Sequence[Shard]) -> Shard:
    """Return the shard that holds the lowest seed."""
    return min(shards, key=lambda shard: shard.seeds[0])


def _first_seed(shard: Shard) -> Curves:
    return Curves.joined([shard.curves], slice(1))


def _setting_key(spec: RunSpec) -> str:
    """Identify a team and its setting. A definition alone omits arguments that are not JSON."""
    return json.dumps([spec.label, spec.definition.to_json(), dict(spec.setting)], sort_keys=True)
