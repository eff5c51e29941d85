"""`compare`: run teams on a game, and compute only what a results folder lacks."""

from __future__ import annotations

import functools
import logging
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from agents.analysis.measures import measure_named
from agents.engine.recording import Curves, Horizon, checkpoints_up_to
from agents.experiment import replay, resource_warnings
from agents.experiment.context import RunContext
from agents.experiment.factories import reward_digests
from agents.experiment.means_check import warn_of_wrong_means
from agents.experiment.options import RunOptions
from agents.experiment.results import Results
from agents.experiment.run_spec import RunSpec, is_from_play
from agents.experiment.switches_check import warn_of_idle_switches
from agents.experiment.team_arguments import DEFAULT_TEAMS, Teams, make_run_specs
from agents.experiment.workers.executors import Workers
from agents.experiment.workers.progress import Progress
from agents.experiment.workers.remote import LostWorkerError
from agents.store.folder import ResultsFolder, Shard, assemble_run, check_request, locked
from agents.store.manifest import Manifest, TeamEntry
from dag_env import UsageError, load_game
from dag_env.compute.rng import checked_seed
from dag_env.errors import list_text, whole_number
from dag_env.game import MAX_ROUNDS
from dag_env.games import GameLike
from dag_env.games.serialization import game_to_record
from dag_env.inputs import user_path
from dag_env.observations.encodings import encoding_named
from dag_env.rewards.base import BEST_TOTAL, Hindsight

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from distributed import Client

logger = logging.getLogger("dag_bandit")

MAX_SEEDS = 1_000_000
MAX_CHECKPOINTS = 10_000


def compare(
    game: GameLike,
    teams: Teams = DEFAULT_TEAMS,
    rounds: int = 1_000_000,
    seeds: int = 100,
    *,
    seed: int = 0,
    checkpoints: int | None = None,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    executor: Executor | Client | None = None,
    engine: str = "auto",
    observation: str = "one-hot",
    rewards_only: bool = False,
    progress: bool | None = None,
    trust: bool = False,
    fresh: bool = False,
) -> Results:
    """Run several teams on one game over many seeds, and return their regret and reward curves.

    Runs are reproducible. For a built-in bandit team, seed n gives the same actions as
    `play(env, make_team(name, game, seed=n), seed=n)`, with any engine and on any number of
    workers. Curves are recorded at ten log-spaced checkpoints per decade, and at the last round.

    A team is any of these:

    - The name of a bandit team, with optional hyperparameters: `"exp3"` or `"ucb:c=0.5"`.
      `list_teams` has the names.
    - The name of a deep learner, such as `"batched-mappo:lr=0.01"`. The others are `batched-ippo`,
      `batched-happo`, `batched-iql`, `batched-vdn` and `batched-qmix`. They need the `torch` extra.
    - The name of another library's learner. `"ppo"` and `"dqn"` need the `sb3` extra, and `"ippo"`,
      `"mappo"`, `"vdn"` and `"qmix"` need the `benchmarl` extra. They take up to a few milliseconds
      a round, so start with `rounds=20_000, seeds=3`.
    - A subclass of `TeamLearner`, or a `functools.partial` of one.
    - A function `factory(game, seed)` that builds new players and returns a dict from each
      player's name to a player, a function of the observation, or a constant action.
    - Such a dict, which is copied for each seed. A player that holds a random generator needs a
      `reseed(seed)` method, or every copy draws the same numbers.
    - A factory marked with `batched`, or a training loop marked with `online`.
    - A reference to any of your own, as `"module:name"` or `"module:name:key=value"`.

    Your own code is seeded, runs on one thread, and is checked by playing parts of it again. The
    reference page "What `compare` does with your code" explains that.

    Args:
        game: A `Game`, the name of a built-in game, or the path of a game file.
        teams: A list of teams, a dict from labels to teams, or one name or function. In a list,
            each team is labelled with its name or its function's name.
        rounds: How many rounds each seed plays: the horizon.
        seeds: How many seeds each team runs.
        seed: The first seed. The others follow consecutively.
        checkpoints: How many evenly spaced rounds to record, besides the log-spaced ones. At most
            10,000. A folder keeps the number that it began with.
        out: A folder for the results, tables, figures and `report.html`. Each block of seeds is
            saved as it finishes, and stored seeds are not run again. So the same call resumes an
            interrupted run, and a call with more seeds or teams adds them. By default nothing is
            written.
        workers: How many cores to use; all by default. With `executor`, how many jobs it runs at
            once. `workers=1` keeps everything in this process.
        executor: A `concurrent.futures.Executor` or a Dask `Client` that runs the blocks of seeds.
        engine: `"auto"` runs bandit teams on built-in rewards in the fast compiled engine.
            `"compiled"` refuses any team that cannot run there. `"environment"` runs those teams
            through the PettingZoo environment instead, with the same results.
        observation: How the parents' actions are encoded for your own players: `"one-hot"`,
            `"actions"` or `"context"`. A `TeamLearner` or a `batched` factory chooses its own.
        rewards_only: Whether to skip the search for the best joint action, which can be costly.
            The results then have rewards but no regret.
        progress: Whether to show progress on standard error. By default, only on a terminal.
        trust: Whether to reuse the stored seeds of your own code unchecked. By default the first
            is replayed, and if it differs, the stored seeds move to `set-aside/` in the folder
            and are computed again. So they are if an adversary plays some fixed episodes otherwise.
        fresh: Whether to set the teams' stored seeds aside and compute them again in any case.
            Use it after a change to your code that affects only seeds other than the first.

    Returns:
        A `Results`, which maps each label to a `TeamResult`. That holds cumulative `regret` and
        `reward` arrays of shape `(seeds, checkpoints)`.

    Raises:
        UsageError: If an argument is invalid, `out` holds a different experiment or is in use,
            memory is about to run out, or a worker is lost. An exception from your own code is
            raised as it is, with a note that names the team.

    Example:
        >>> import agents
        >>> results = agents.compare("climbing", ["tsallis-inf", "random"], rounds=1000, seeds=4)
        >>> [standing.label for standing in results.ranking()]
        ['tsallis-inf', 'random']
        >>> results["random"].regret.shape
        (4, 28)
    """
    options = RunOptions(
        rounds, seeds, seed, checkpoints, engine, observation, rewards_only, trust, fresh
    )
    experiment = Experiment(game, teams, options)
    folder = None if out is None else user_path(out)
    return experiment.run(folder, RunContext(Workers(workers, executor), progress)).requested


class Outcome(NamedTuple):
    """What a run leaves.

    Attributes:
        requested: The teams and seeds that were asked for.
        stored: All that the folder now holds, which may be more. Without a folder, the same.
    """

    requested: Results
    stored: Results


class Experiment:
    """A request to compare teams. The constructor raises for mistakes, and runs nothing."""

    def __init__(self, game: GameLike, teams: Teams, options: RunOptions) -> None:
        if options.trust and options.fresh:
            raise UsageError("--trust reuses stored seeds, and --fresh recomputes them. Give one.")
        self._options = options
        self.game = load_game(game)
        self.rounds = whole_number("rounds", options.rounds, 1, MAX_ROUNDS)
        first = checked_seed(options.seed)
        count = whole_number("seeds", options.seeds, 1, MAX_SEEDS)
        self.seeds = range(first, first + count)
        if (checkpoints := options.checkpoints) is not None:
            checkpoints = whole_number("checkpoints", checkpoints, 0, MAX_CHECKPOINTS)
        self.checkpoints = checkpoints_up_to(self.rounds, checkpoints)
        encoding_named(options.observation)  # refuses an unknown name
        self.specs = make_run_specs(self.game, teams, Horizon(self.checkpoints), options)
        if checkpoints:
            resource_warnings.check_curves_fit(self.specs, count)
        self.game.reward.warn_of_copies(count)
        self.has_regret = self.game.reward.knows_means and not options.rewards_only
        # Against an adversary, each seed has its own best joint action, which its curves hold.
        self._has_best = self.has_regret and not self.game.reward.is_adaptive
        try:
            if self.has_regret:
                self.game.reward.check_hindsight(self.rounds)
        except UsageError as error:
            advice = "Or compare rewards alone, with --rewards-only (rewards_only=True)."
            raise UsageError(f"{error} {advice}") from None

    def check(self, context: RunContext) -> None:
        """Raise if the results would lack the quantity to rank by, and warn of idle switches."""
        if context.quantity is not None:
            measure_named(context.quantity).check(self.game, self.has_regret)
        warn_of_idle_switches(self.game, self.rounds, context)

    def manifest(self) -> Manifest:
        """Return the manifest of a folder that holds this request alone."""
        teams = [self.entry(spec) for spec in self.specs]
        game = game_to_record(self.game)
        identity = game, self.checkpoints.tolist(), self.seeds[0]
        digests, settings = reward_digests(self.game), self._options.settings
        return Manifest(*identity, self._has_best, teams, [], digests, settings=settings)

    @property
    def is_built_in(self) -> bool:
        """Whether no user code takes part, in the reward or in a team."""
        return not any(spec.runs_user_code for spec in self.specs)

    def run(self, out: Path | None, context: RunContext, has_page: bool = True) -> Outcome:
        """Compute the seeds that the results folder `out` lacks, or all if there is none.

        Without `has_page`, the folder gets its outputs only if it had some before.
        """
        self.check(context)
        if out is None:
            results = self._compute(None, context)
            return Outcome(results, results)
        with locked(out):
            wanted = self.manifest()
            folder = ResultsFolder.claim(out, wanted)
            try:
                self._set_aside_outdated(folder, wanted, context)
                self._record_reward(folder, wanted, context)
                results = self._compute(folder, context)
            except Exception as error:
                is_mistake = isinstance(error, UsageError) or is_from_play(error)
                if is_mistake and not isinstance(error, LostWorkerError):
                    folder.remove_unstarted_teams()
                raise
            from agents.report.writer import write_outputs  # matplotlib is slow to import

            stored = folder.record(Results)
            write_outputs(stored, out, context.quantity, every_figure=False, has_page=has_page)
            if sum(len(team.seeds) for team in stored.values()) > len(results) * len(self.seeds):
                logger.info("%s also holds earlier teams or seeds, which its files show.", out)
        return Outcome(results, stored)

    def agrees_with(self, path: Path, context: RunContext) -> bool:
        """Return whether a folder's seeds of these teams may be reused, without changing it.

        Raises:
            UsageError: If the folder holds another game, or another team under one of the labels.
        """
        wanted = self.manifest()
        check_request(path, wanted)
        folder = ResultsFolder(path, Manifest.read(path))
        if _with_other_arguments(folder, wanted) or self._has_other_reward(folder, wanted, context):
            return False
        folder.shards = {spec.label: [] for spec in self.specs} | folder.shards
        if self._options.trust:
            return True
        return not any(replay.outdated(folder, self.specs, context))

    def entry(self, spec: RunSpec) -> TeamEntry:
        """Return a team's entry in the manifest."""
        return TeamEntry(
            spec.label, spec.definition, spec.engine.name, len(self.seeds), spec.argument_digests
        )

    def _set_aside_outdated(
        self, folder: ResultsFolder, wanted: Manifest, context: RunContext
    ) -> None:
        """Move the stored seeds that may not be reused to the folder's `set-aside/`."""

        def set_aside(labels: Sequence[str], whole_game: bool, reason: str) -> None:
            stored = [label for label, shards in folder.shards.items() if shards]
            labels = [label for label in stored if whole_game or label in labels]
            if labels or (whole_game and folder.best):
                place = folder.set_aside(labels, wanted, whole_game)
                what = list_text(map(repr, labels)) or "the best joint action"
                logger.warning(
                    "Recomputing %s: %s. The old results are in %s.", what, reason, place
                )

        if self._options.fresh:
            labels = [spec.label for spec in self.specs]
            set_aside(labels, not self.game.reward.is_built_in, "a fresh run was asked for")
            return
        if self._has_other_reward(folder, wanted, context):
            set_aside([], True, "the adversary plays differently")
        set_aside(_with_other_arguments(folder, wanted), False, "its arguments have changed")
        if not self._options.trust:
            reason = "a replay differs, so the code or its inputs changed, or it does not repeat"
            labels, whole_game = replay.outdated(folder, self.specs, context)
            set_aside(labels, whole_game, reason)

    def _has_other_reward(
        self, folder: ResultsFolder, wanted: Manifest, context: RunContext
    ) -> bool:
        """Say whether the stored seeds met another adversary, and warn of other arguments."""
        stored = folder.manifest
        if not any(folder.shards.values()):
            return False
        if difference := stored.reward_difference(wanted):
            context.warn_once(
                f"Since the stored seeds were run, {difference}. They are reused unless a check "
                "shows other rewards, so if it changes any, run with --fresh (fresh=True)."
            )
        if self._options.trust:
            return False
        return stored.has_other_adversary(context.cache.adversary_check(self.game, self.rounds))

    def _record_reward(self, folder: ResultsFolder, wanted: Manifest, context: RunContext) -> None:
        """Record the user's reward in the manifest, unless stored seeds may have met another."""
        stored = folder.manifest
        may_differ = self._options.trust or stored.reward_difference(wanted)
        is_kept = any(folder.shards.values()) and (may_differ or stored.adversary_check)
        if not (is_kept or self.game.reward.is_built_in):
            stored.reward_digests = wanted.reward_digests
            stored.adversary_check = context.cache.adversary_check(self.game, self.rounds)
            stored.write(folder.path)

    def _compute(self, folder: ResultsFolder | None, context: RunContext) -> Results:
        """Run the missing seeds and the search for the best joint action, saving as they end."""
        workers, cache = context.workers, context.cache
        shards: dict[str, list[Shard]] = {spec.label: [] for spec in self.specs}
        if folder:
            shards = {label: list(folder.shards[label]) for label in shards}
        requested = len(self.specs) * len(self.seeds)
        finished = requested - sum(len(self._missing_seeds(own)) for own in shards.values())
        if finished:
            logger.info("Resuming: %d of %d runs are already finished.", finished, requested)
        best = folder.best if folder and self._has_best else None

        def save_best(found: Hindsight) -> None:
            nonlocal best
            best = found
            if folder:
                folder.save_best(found)

        def save_shard(label: str, seeds: Sequence[int], curves: Curves) -> None:
            shard = Shard(seeds, curves)
            shards[label].append(shard)
            if folder:
                folder.save_shard(label, shard)

        if self._has_best and cache.best and best is None:
            save_best(cache.best)
        missing = {spec: self._missing_seeds(shards[spec.label]) for spec in self.specs}
        for spec in self.specs:
            for shard in cache.shards(spec):
                if not set(shard.seeds).isdisjoint(missing[spec]):
                    save_shard(spec.label, *shard)
                    missing[spec] = sorted(set(missing[spec]).difference(shard.seeds))

        blocks = {spec: spec.split_seeds(seeds, workers.count) for spec, seeds in missing.items()}
        if workers.is_local:
            for spec in self.specs:
                seeds_at_once = sum(map(len, blocks[spec][: workers.count]))
                resource_warnings.warn_of_memory(spec, seeds_at_once)
        resource_warnings.warn_of_time(blocks, workers.count)
        with workers.running(Progress(context.progress)):
            if self._has_best and best is None:
                workers.search(self.game.reward, self.checkpoints, save_best)
            for spec in blocks:
                workers.play(spec, blocks[spec], functools.partial(save_shard, spec.label))

        cache.best = best or cache.best
        for spec in self.specs:
            cache.keep_shards(spec, shards[spec.label])
        return self._results(shards, best)

    def _missing_seeds(self, shards: Sequence[Shard]) -> list[int]:
        return sorted(set(self.seeds).difference(*(shard.seeds for shard in shards)))

    def _results(self, shards: dict[str, list[Shard]], best: Hindsight | None) -> Results:
        """Assemble the requested seeds, and check a Python reward's means against them."""
        runs = [
            assemble_run(self.entry(spec), shards[spec.label], self.seeds) for spec in self.specs
        ]
        if not self.has_regret:
            for run in runs:
                run.curves.readings.pop(BEST_TOTAL, None)
        if self._has_best and not self.game.reward.is_built_in:
            curves = {run.label: run.curves for run in runs}
            warn_of_wrong_means(self.game.name, self.checkpoints, curves)
        results = Results(self.game, self.checkpoints, best, runs)
        results._keep_specs(self.specs)
        results._settings = self._options.settings
        results._warn_of_problems()
        return results


def _with_other_arguments(folder: ResultsFolder, wanted: Manifest) -> list[str]:
    """Return the labels of the stored teams whose factories are now given other arguments.

    Whether an object that is no number or array makes a difference is left to the replay.
    """
    stored = {team.label: team for team in folder.manifest.teams}
    return [
        team.label
        for team in wanted.teams
        if team.label in stored and stored[team.label].argument_difference(team)
    ]
