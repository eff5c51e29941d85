"""Checking that stored seeds of user code may be reused, by replaying one of them.

A hash of the code would not be enough, since code can read any file or variable.
"""

import dataclasses
import functools
import logging
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager

import numpy as np

from agents.engine.base import RoundsCallback
from agents.engine.recording import Curves
from agents.experiment.context import RunContext
from agents.experiment.run_spec import RunSpec
from agents.experiment.team_arguments import stored_run_spec
from agents.experiment.workers.progress import Progress
from agents.store.folder import ResultsFolder, Shard, first_shard
from dag_env.errors import list_text

logger = logging.getLogger("dag_bandit")


def outdated(
    folder: ResultsFolder, specs: Sequence[RunSpec], context: RunContext
) -> tuple[list[str], bool]:
    """Replay the first stored seed of each team whose results depend on user code.

    Returns:
        The labels of the teams whose replay differs, and whether the game may have changed.
    """
    stored = {spec: first_shard(folder.shards[spec.label]) for spec in _to_replay(folder, specs)}
    verdicts = {spec: context.cache.verdict(spec, shard) for spec, shard in stored.items()}
    unknown = {spec: stored[spec] for spec, verdict in verdicts.items() if verdict is None}
    for spec, is_current in _replay_first_seeds(unknown, context).items():
        context.cache.keep_verdict(spec, stored[spec], is_current)
        verdicts[spec] = is_current
    labels = [spec.label for spec, is_current in verdicts.items() if not is_current]
    if specs[0].game.reward.is_built_in:
        return labels, False

    stored_labels = [label for label, shards in folder.shards.items() if shards]
    if stored_labels and not stored:
        logger.warning(
            "%s holds %s, not asked for now, so nothing shows that the reward is still the same.",
            folder.path,
            list_text(map(repr, stored_labels)),
        )
    # Only a built-in team can show whether the reward changed. Without one, assume that it did.
    controls = [spec for spec in stored if spec.is_built_in] or stored
    is_same_reward = all(verdicts[spec] for spec in controls)
    return labels, not (is_same_reward and _is_best_current(folder, specs[0], context))


def _to_replay(folder: ResultsFolder, specs: Sequence[RunSpec]) -> list[RunSpec]:
    """Return the teams that have stored seeds and run user code, their own or the reward's.

    With a Python reward they include a built-in team if the folder has one, even if it is not
    asked for: if its replay differs, it is the reward that has changed.
    """
    game, horizon = specs[0].game, specs[0].horizon
    chosen = [spec for spec in specs if spec.runs_user_code and folder.shards[spec.label]]
    if game.reward.is_built_in or any(spec.is_built_in for spec in chosen):
        return chosen
    for team in folder.manifest.teams:
        if folder.shards[team.label] and team.definition.name:
            control = stored_run_spec(team.label, team.definition, game, horizon)
            if control is not None:
                return [*chosen, control]
    return chosen


def _replay_first_seeds(
    stored: Mapping[RunSpec, Shard], context: RunContext
) -> dict[RunSpec, bool]:
    """Say for each team whether it still plays a shard's first seed as recorded.

    A batched team may be reproducible only in its original block, or even fail on a single seed.
    It then gets a second try, on the whole shard.
    """
    first_seeds = {spec: shard.first_seed() for spec, shard in stored.items()}
    whole_blocks = {
        spec: shard
        for spec, shard in stored.items()
        if spec.engine.depends_on_block and len(shard.seeds) > 1
    }
    try:
        verdicts = _replay(first_seeds, context)
    except Exception:
        if not whole_blocks:
            raise
        return _replay(first_seeds | whole_blocks, context)
    retries = {spec: shard for spec, shard in whole_blocks.items() if not verdicts[spec]}
    return verdicts | _replay(retries, context)


def _replay(stored: Mapping[RunSpec, Shard], context: RunContext) -> dict[RunSpec, bool]:
    """Play each team's shard again, and say whether it is as recorded.

    The check of workers runs here too, or a worker that lacks a setting would discard good seeds.
    """
    verdicts: dict[RunSpec, bool] = {}

    def check(spec: RunSpec, seeds: Sequence[int], curves: Curves) -> None:
        verdicts[spec] = curves.equals(stored[spec].curves)
        if verdicts[spec] and (names := curves.other_metrics(stored[spec].curves)):
            logger.warning(
                "A replay of %r gives other values of %s, and its stored seeds keep the old ones. "
                "If you changed their definition, run them again with --fresh (fresh=True).",
                spec.label,
                list_text(map(repr, names)),
            )

    if stored:
        with _replaying(context):
            for spec, shard in stored.items():
                replayed = _Replay.of(spec, shard.curves)
                context.workers.play(replayed, [shard.seeds], functools.partial(check, spec))
    return verdicts


def _is_best_current(folder: ResultsFolder, spec: RunSpec, context: RunContext) -> bool:
    """Say whether the stored best joint action, if any, has the totals that it would get now."""
    if folder.best is None:
        return True
    cache, reward = context.cache, spec.game.reward
    if cache.best is None and reward.knows_means:
        with _replaying(context):
            keep = functools.partial(setattr, cache, "best")
            context.workers.search(reward, spec.horizon.checkpoints, keep)
    # Releases add up the phases of a table in different orders.
    return cache.best is not None and np.allclose(cache.best.totals, folder.best.totals, 1e-14, 0)


def _replaying(context: RunContext) -> AbstractContextManager[None]:
    """Return the workers' `with` block for a replay, and say once how to skip replays."""
    if context.is_news("replay"):
        logger.info("Replaying stored seeds to check your code. --trust (trust=True) skips this.")
    return context.workers.running(Progress(context.progress, "Replaying"))


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class _Replay(RunSpec):
    """A spec whose run stops at the first checkpoint that differs from a record of its seeds."""

    expected: Curves

    @classmethod
    def of(cls, spec: RunSpec, expected: Curves) -> "_Replay":
        names = [field.name for field in dataclasses.fields(spec) if field.init]
        return cls(**{name: getattr(spec, name) for name in names}, expected=expected)

    def run(self, seeds: Sequence[int], progress: RoundsCallback = lambda _: None) -> Curves:
        """Return the whole record, or else that of the first checkpoint that differs."""
        return self.run_until(
            lambda index, latest: not latest.equals(self.expected.at(index)), seeds, progress
        )
