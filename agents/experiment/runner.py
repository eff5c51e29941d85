"""`compare`: run teams on a game, and compute only what a results folder lacks."""

import contextlib
import functools
import logging
import os
from concurrent import futures
from pathlib import Path
from typing import Any

from agents.experiment.design import DEFAULT_TEAMS, Entry, Teams, checkpoints_up_to, make_entries
from agents.experiment.executors import Workers, split_seeds
from agents.experiment.progress import Progress
from agents.experiment.results import Results
from agents.store.folder import Folder, Piece, assembled, locked
from agents.store.manifest import Manifest, TeamRecord
from dag_env import UsageError, load_game
from dag_env.compute.streams import checked_seed
from dag_env.errors import whole_number
from dag_env.game import MAX_ROUNDS
from dag_env.games import GameLike
from dag_env.games.record import game_to_record
from dag_env.observations import encoding_named
from dag_env.rewards.base import Hindsight

logger = logging.getLogger("dag_bandit")

MAX_SEEDS = 1_000_000


def compare(
    game: GameLike,
    teams: Teams = DEFAULT_TEAMS,
    rounds: int = 1_000_000,
    seeds: int = 100,
    *,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    executor: Any = None,
    engine: str = "auto",
    observation: str = "one-hot",
    rewards_only: bool = False,
    progress: bool | None = None,
) -> Results:
    """Run each team under each seed, and return its regret and reward curves.

    Seed n gives what `play(env, make_team(name, game, seed=n), seed=n)` gives, wherever it runs.

    Args:
        game: A `Game`, a built-in game's name or a game file's path.
        teams: A list, or a mapping from labels. Each is a name (`"exp3"`, `"ucb:c=0.5"`,
            `"module:factory"`), a function `factory(game, seed)` that returns a team, or a team,
            which is copied and reseeded for each seed.
        rounds: The horizon.
        seeds: How many seeds to run.
        seed: The first of them.
        out: A folder for the results and the report. What it already holds is not run again.
        workers: How many cores to use; all by default. With `executor`, how many it has.
        executor: A `concurrent.futures.Executor` or a Dask `Client` to run blocks of seeds on.
        engine: `"compiled"`, `"environment"`, or `"auto"` for the first where it applies.
        observation: The encoding that your own players are given.
        rewards_only: Skip the best joint action, and so regret, where that is too costly.
        progress: Whether to show progress. By default, on a terminal.

    >>> results = compare("climbing", ["tsallis-inf", "random"], rounds=1000, seeds=4)
    >>> [standing.label for standing in results.ranking()]
    ['tsallis-inf', 'random']
    """
    experiment = Experiment(game, teams, rounds, seeds, seed, engine, observation, rewards_only)
    return experiment.run(None if out is None else Path(out), Workers(workers, executor), progress)


class Experiment:
    """A checked request. Building one raises for any mistake in it, and runs nothing."""

    def __init__(
        self,
        game: GameLike,
        teams: Teams,
        rounds: int,
        seeds: int,
        seed: int = 0,
        engine: str = "auto",
        observation: str = "one-hot",
        rewards_only: bool = False,
    ) -> None:
        self.game = load_game(game)
        self.rounds = whole_number("rounds", rounds, 1, MAX_ROUNDS)
        first, count = checked_seed(seed), whole_number("seeds", seeds, 1, MAX_SEEDS)
        self.seeds = range(first, first + count)
        self.checkpoints = checkpoints_up_to(self.rounds)
        encoding_named(observation)
        self.entries = make_entries(self.game, teams, self.checkpoints, engine, observation)
        self.has_regret = self.game.reward.knows_means and not rewards_only
        try:
            if self.has_regret:
                self.game.reward.check_hindsight(self.rounds)
        except UsageError as error:
            way_out = "Or compare rewards alone, with --rewards-only (rewards_only=True)."
            raise UsageError(f"{error} {way_out}") from None

    def manifest(self) -> Manifest:
        """Return the manifest of a folder that holds this request alone."""
        teams = [self._record(entry) for entry in self.entries]
        record, checkpoints = game_to_record(self.game), self.checkpoints.tolist()
        return Manifest(record, checkpoints, self.seeds[0], self.has_regret, teams)

    def run(self, out: Path | None, pool: Workers, shown: bool | None) -> Results:
        """Compute what is missing, and return what was asked for."""
        with contextlib.nullcontext() if out is None else locked(out):
            folder = None if out is None else Folder.claim(out, self.manifest())
            pieces = {e.label: list(folder.pieces[e.label]) if folder else [] for e in self.entries}
            try:
                best = self._compute(pieces, folder, pool, shown)
            except Exception as error:
                if folder and not isinstance(error, OSError):  # a full disk is resumed
                    folder.withdraw()
                raise
            if folder:
                from agents.report.writer import write_outputs  # matplotlib is slow to import

                write_outputs(held := folder.record(Results), folder.path, every_figure=False)
                if sum(len(team.seeds) for team in held.values()) > len(pieces) * len(self.seeds):
                    logger.info("%s also holds earlier teams or seeds, which its files show.", out)
        runs = [assembled(self._record(e), pieces[e.label], self.seeds) for e in self.entries]
        return Results(self.game, self.checkpoints, best, runs)

    def _record(self, entry: Entry) -> TeamRecord:
        return TeamRecord(entry.label, entry.definition, entry.engine, len(self.seeds))

    def _compute(
        self,
        pieces: dict[str, list[Piece]],
        folder: Folder | None,
        pool: Workers,
        shown: bool | None,
    ) -> Hindsight | None:
        """Add the missing seeds to `pieces` and the folder, and return the best joint action."""
        missing = {
            entry: sorted(set(self.seeds).difference(*(p.seeds for p in pieces[entry.label])))
            for entry in self.entries
        }
        to_run, asked = sum(map(len, missing.values())), len(missing) * len(self.seeds)
        if to_run < asked:
            logger.info("Resuming: %d of %d runs are already finished.", asked - to_run, asked)
        best = folder.best if folder and self.has_regret else None
        progress = Progress(
            sum(len(s) * self.rounds * e.round_cost for e, s in missing.items()), shown
        )

        with progress.running(), pool.running(progress.add):
            pending: dict[futures.Future[Any], Any] = {}
            if self.has_regret and best is None:
                work = functools.partial(self.game.reward.hindsight, self.checkpoints)
                pending[pool.submit_local(work)] = None
            for entry, seeds in missing.items():
                blocks = split_seeds(entry, seeds, pool.count)
                for future, block in zip(pool.submit(entry, blocks), blocks, strict=True):
                    pending[future] = entry, block
            while pending:
                done, _ = futures.wait(pending, timeout=0.1, return_when=futures.FIRST_COMPLETED)
                progress.refresh()
                # A failure ends the run, so what succeeded beside it is saved first.
                for future in sorted(done, key=lambda f: f.exception() is not None):
                    outcome: Any = future.result()
                    if (job := pending.pop(future)) is None:
                        best = outcome
                        if folder:
                            folder.save_best(outcome)
                    else:
                        entry, block = job
                        pieces[entry.label].append(piece := Piece(block, outcome))
                        if folder:
                            folder.save_piece(self._record(entry), piece)
        return best
