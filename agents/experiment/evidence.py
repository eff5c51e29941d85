"""Whether stored seeds of a user's code may be reused: one of them is played again, and compared.

No digest of code can be complete, since code can read any file or variable.
"""

import functools
import itertools
import logging
from collections.abc import Sequence

import numpy as np

from agents.engine.lockstep import BATCHED
from agents.engine.tally import Curves
from agents.experiment.design import stored_entry
from agents.experiment.entry import Entry
from agents.experiment.executors import Workers
from agents.experiment.progress import Progress
from agents.store.folder import Folder
from dag_env.errors import listing
from dag_env.rewards.base import Hindsight

logger = logging.getLogger("dag_bandit")


def outdated(
    folder: Folder, entries: Sequence[Entry], pool: Workers, shown: bool | None
) -> tuple[list[str], bool]:
    """Return the teams whose replay differs, and whether the game itself may have changed."""
    reward = entries[0].game.reward
    witnesses = [e for e in entries if not (e.is_built_in and reward.is_built_in)]
    witnesses = [entry for entry in witnesses if folder.pieces[entry.label]]
    if not reward.is_built_in and not any(entry.is_built_in for entry in witnesses):
        witnesses += _stored_built_in(folder, entries[0])

    firsts = {e: min(folder.pieces[e.label], key=lambda piece: piece.seeds[0]) for e in witnesses}
    bests: list[Hindsight] = []

    def replay(blocks: dict[Entry, Sequence[int]], with_search: bool) -> list[Entry]:
        if not blocks and not with_search:
            return []
        replays: dict[Entry, Curves] = {}
        with pool.running(Progress(shown, "Replaying")):
            for entry, seeds in blocks.items():
                pool.play(entry, [seeds], functools.partial(_keep, replays, entry))
            if with_search:
                pool.search(reward, entries[0].horizon.checkpoints, bests.append)
        stored = {e: Curves.joined([firsts[e].curves], slice(len(s))) for e, s in blocks.items()}
        return [entry for entry in blocks if not replays[entry].equals(stored[entry])]

    is_searched = bool(folder.best and reward.knows_means and not reward.is_built_in)
    singles = {entry: piece.seeds[:1] for entry, piece in firsts.items()}
    # A batched team may repeat only in the block that it was played in, or even fail on one seed.
    blocks = {e: p.seeds for e, p in firsts.items() if e.engine == BATCHED and p.seeds[1:]}
    try:
        differing = replay(singles, is_searched)
    except Exception:
        if not blocks:
            raise
        differing = replay(singles | blocks, is_searched)
    else:
        again = {entry: blocks[entry] for entry in differing if entry in blocks}
        differing = [entry for entry in differing if entry not in again] + replay(again, False)
    labels = [entry.label for entry in witnesses if entry in differing]
    if reward.is_built_in:
        return labels, False

    if not witnesses and (earlier := [label for label, held in folder.pieces.items() if held]):
        logger.warning(
            "%s holds %s, not asked for now, so nothing shows that the reward is still the same.",
            folder.path,
            listing(map(repr, earlier)),
        )
    # Only a built-in team can show that a difference is a team's own, and not the reward's.
    verdicts = [entry in differing for entry in witnesses if entry.is_built_in]
    has_new_best = folder.best is not None and not (
        bests and np.array_equal(bests[0].totals, folder.best.totals)
    )
    return labels, has_new_best or (any(verdicts) if verdicts else bool(differing))


def _keep(replays: dict[Entry, Curves], entry: Entry, seeds: Sequence[int], curves: Curves) -> None:
    replays[entry] = curves


def _stored_built_in(folder: Folder, beside: Entry) -> list[Entry]:
    """Return one built-in team that has seeds in the folder, if there is one."""
    stored = (team for team in folder.manifest.teams if folder.pieces[team.label])
    named = (team for team in stored if "name" in team.definition)
    entries = (stored_entry(t.label, t.definition, beside.game, beside.horizon) for t in named)
    return list(itertools.islice(filter(None, entries), 1))
