"""Checking that stored seeds of user code may be reused, by replaying one of them.

A hash of the code would not be enough, since code can read any file or variable.
"""

import contextlib
import dataclasses
import functools
import logging
import threading
import time
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from agents.engine.recording import Curves, StopPlay
from agents.experiment.run_spec import RunSpec
from agents.experiment.sweep_cache import SweepCache, first_shard
from agents.experiment.team_arguments import stored_run_spec
from agents.experiment.workers.executors import Workers
from agents.experiment.workers.progress import Progress
from agents.store.folder import ResultsFolder, Shard
from dag_env.errors import list_text
from dag_env.rewards.base import Hindsight

logger = logging.getLogger("dag_bandit")

_LONG_SECONDS = 3.0


class TrustHint:
    """Suggests `--trust` once, when the replays of a comparison or a sweep have taken long."""

    def __init__(self) -> None:
        self._seconds_left = _LONG_SECONDS
        self._is_shown = False

    @contextlib.contextmanager
    def timing(self) -> Iterator[None]:
        """Count a `with` block as time spent on replays."""
        timer = threading.Timer(self._seconds_left, self._show)
        began = time.monotonic()
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            self._seconds_left -= time.monotonic() - began

    def _show(self) -> None:
        if not self._is_shown:
            self._is_shown = True
            logger.warning(
                "Replaying stored seeds, to check that your code still gives the same results. "
                "If you know that it does, skip this with --trust (trust=True)."
            )


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class _Replay(RunSpec):
    """A spec whose run stops at the first checkpoint that differs from its stored seeds."""

    stored: Shard

    @classmethod
    def of(cls, spec: RunSpec, stored: Shard) -> "_Replay":
        names = [field.name for field in dataclasses.fields(spec) if field.init]
        return cls(**{name: getattr(spec, name) for name in names}, stored=stored)

    def run(self, seeds: Sequence[int], progress: Callable[[int], None] = lambda _: None) -> Curves:
        """Return the whole record, or else that of the first checkpoint that differs."""
        rows = [self.stored.seeds.index(seed) for seed in seeds]
        expected = Curves.joined([self.stored.curves], rows)
        differing: list[Curves] = []

        def check(index: int, latest: Curves) -> None:
            if not expected.at(index).equals(latest):
                differing.append(latest)
                raise StopPlay

        checked = dataclasses.replace(self, horizon=self.horizon._replace(on_checkpoint=check))
        try:
            return RunSpec.run(checked, seeds, progress)
        except (StopPlay, Exception):  # a user's loop may turn the stop into an error of its own
            if not differing:
                raise
            return differing[0]


def outdated(
    folder: ResultsFolder,
    specs: Sequence[RunSpec],
    workers: Workers,
    progress: bool | None,
    cache: SweepCache,
    hint: TrustHint,
) -> tuple[list[str], bool]:
    """Replay the first stored seed of each team whose results depend on user code.

    With a Python reward, the best joint action is also found again, and a built-in team is
    replayed if the folder has one: if that differs, it is the reward that has changed. Nothing
    is replayed that `cache` knows from another point of a sweep, and `cache` is updated.

    Returns:
        The labels of the teams whose replay differs, and whether the game may have changed.
    """
    reward = specs[0].game.reward
    to_replay = [spec for spec in specs if not (spec.is_built_in and reward.is_built_in)]
    to_replay = [spec for spec in to_replay if folder.shards[spec.label]]
    if not reward.is_built_in and not any(spec.is_built_in for spec in to_replay):
        to_replay += _stored_built_in(folder, specs[0])

    first_shards = {spec: first_shard(folder.shards[spec.label]) for spec in to_replay}
    verdicts = {spec: cache.verdict(spec, shard) for spec, shard in first_shards.items()}
    unknown = {spec: shard for spec, shard in first_shards.items() if verdicts[spec] is None}

    def keep_best(found: Hindsight) -> None:
        cache.best = found

    def replay(blocks: dict[RunSpec, Sequence[int]], with_search: bool) -> list[RunSpec]:
        """Play each team's given seeds, and return the teams that differ from their record."""
        if not blocks and not with_search:
            return []
        matching: set[RunSpec] = set()

        def check(spec: RunSpec, seeds: Sequence[int], curves: Curves) -> None:
            if curves.equals(Curves.joined([first_shards[spec].curves], slice(len(seeds)))):
                matching.add(spec)

        with hint.timing(), workers.running(Progress(progress, "Replaying")):
            for spec, seeds in blocks.items():
                replayed = _Replay.of(spec, first_shards[spec])
                workers.play(replayed, [seeds], functools.partial(check, spec))
            if with_search:
                workers.search(reward, specs[0].horizon.checkpoints, keep_best)
        return [spec for spec in blocks if spec not in matching]

    needs_search = bool(folder.best and reward.knows_means and not reward.is_built_in)
    needs_search = needs_search and cache.best is None
    first_seeds = {spec: shard.seeds[:1] for spec, shard in unknown.items()}
    # A batched team may be reproducible only in its original block, or even fail on a single seed.
    whole_blocks = {
        spec: shard.seeds
        for spec, shard in unknown.items()
        if spec.engine.depends_on_block and len(shard.seeds) > 1
    }
    try:
        differing = replay(first_seeds, needs_search)
    except Exception:
        if not whole_blocks:
            raise
        differing = replay(first_seeds | whole_blocks, needs_search)
    else:
        retries = {spec: whole_blocks[spec] for spec in differing if spec in whole_blocks}
        differing = [spec for spec in differing if spec not in retries]
        differing += replay(retries, with_search=False)
    for spec, shard in unknown.items():
        cache.keep_verdict(spec, shard, is_current=spec not in differing)
    differing += [spec for spec in to_replay if verdicts[spec] is False]
    labels = [spec.label for spec in to_replay if spec in differing]
    if reward.is_built_in:
        return labels, False

    stored_labels = [label for label, shards in folder.shards.items() if shards]
    if stored_labels and not to_replay:
        logger.warning(
            "%s holds %s, not asked for now, so nothing shows that the reward is still the same.",
            folder.path,
            list_text(map(repr, stored_labels)),
        )
    if folder.best is not None:
        is_same_best = cache.best and np.array_equal(cache.best.totals, folder.best.totals)
        if not is_same_best:
            return labels, True
    # Only a built-in team can show whether the reward changed. Without one, assume that it did.
    controls = [spec for spec in to_replay if spec.is_built_in] or to_replay
    return labels, any(spec in differing for spec in controls)


def _stored_built_in(folder: ResultsFolder, template: RunSpec) -> list[RunSpec]:
    """Return one built-in bandit team that has seeds in the folder, if there is one."""
    for team in folder.manifest.teams:
        if folder.shards[team.label] and team.definition.name:
            spec = stored_run_spec(team.label, team.definition, template.game, template.horizon)
            if spec is not None:
                return [spec]
    return []
