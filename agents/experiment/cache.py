"""`RunCache`, through which a sweep computes and replays nothing twice."""

import json
from collections.abc import Hashable, Sequence

from agents.engine.recording import Curves
from agents.experiment.adversary_check import adversary_check
from agents.experiment.run_spec import RunSpec
from agents.store.folder import Shard, first_shard
from dag_env import Game
from dag_env.rewards.base import Hindsight


class RunCache:
    """What a run has found on one game, which a sweep reuses at its other points on that game.

    A team's results depend only on the setting of its own parameters, so they are kept by setting.

    Attributes:
        best: The best joint action in hindsight, as the present code gives it.
    """

    def __init__(self) -> None:
        self.best: Hindsight | None = None
        self._adversary_check: dict[str, float] | None = None
        self._shards: dict[Hashable, list[Shard]] = {}
        self._verdicts: dict[tuple[Hashable, int], list[tuple[Curves, bool]]] = {}

    def adversary_check(self, game: Game, rounds: int) -> dict[str, float]:
        """Return what the present adversary pays in the fixed episodes, which are played once."""
        if self._adversary_check is None:
            self._adversary_check = adversary_check(game, rounds)
        return self._adversary_check

    def shards(self, spec: RunSpec) -> list[Shard]:
        """Return the finished seeds of a team with this setting."""
        return self._shards.get(_team_key(spec), [])

    def keep_shards(self, spec: RunSpec, shards: Sequence[Shard]) -> None:
        """Remember a team's finished seeds, which also settles the replay of the first."""
        self._shards[_team_key(spec)] = list(shards)
        self.keep_verdict(spec, first_shard(shards), is_current=True)

    def verdict(self, spec: RunSpec, stored: Shard) -> bool | None:
        """Return the verdict on an identical record of the shard's first seed, if there is one."""
        first_seed = stored.first_seed().curves
        for curves, is_current in self._verdicts.get((_team_key(spec), stored.seeds[0]), ()):
            if curves.equals(first_seed):
                return is_current
        return None

    def keep_verdict(self, spec: RunSpec, stored: Shard, is_current: bool) -> None:
        """Remember the verdict, with the record that it is about."""
        if self.verdict(spec, stored) is None:
            verdicts = self._verdicts.setdefault((_team_key(spec), stored.seeds[0]), [])
            verdicts.append((stored.first_seed().curves, is_current))


def _team_key(spec: RunSpec) -> Hashable:
    """Identify a team and its setting. A definition alone omits arguments that are not JSON."""
    return spec.label, json.dumps(spec.definition.to_json()), spec.setting
