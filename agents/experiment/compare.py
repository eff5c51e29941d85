"""`compare`: run teams on one game."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

from agents.experiment.experiment import Experiment, RunOptions
from agents.experiment.results import Results
from agents.experiment.runner import Runner
from agents.experiment.team_arguments import DEFAULT_TEAMS, Teams
from agents.experiment.workers.executors import Workers
from dag_env.games import GameLike
from dag_env.inputs import user_path

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from distributed import Client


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
      `reseed(seed)` method.
    - A factory marked with `batched`, or a training loop marked with `online`.
    - A reference to any of your own, as `"module:name"` or `"module:name:key=value"`.

    Each seed runs its own copy of your code, seeded and on one thread. The reference page "What
    `compare` does with your code" explains that.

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
            saved as it finishes, and stored seeds of built-in teams and rewards are not run again.
            So the same call resumes an interrupted run, and a call with more seeds or teams adds
            them. By default nothing is written.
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
        trust: Whether your own teams and reward are as they were when the stored seeds ran, so
            that those can be reused. By default they run again, and the old seeds move to
            `set-aside/` in the folder once the first new ones are ready.
        fresh: Whether to run the built-in teams again too.

    Returns:
        A `Results`, which maps each label to a `TeamResult`. That holds cumulative `regret` and
        `reward` arrays of shape `(seeds, checkpoints)`.

    Raises:
        UsageError: If an argument is invalid, `out` holds a different experiment or is in use,
            the rewards contradict the game's `means`, memory is about to run out, or a worker is
            lost. An exception from your own code is raised as it is, with a note that names the
            team.
        DivergenceError: If a team's training diverges.

    Example:
        >>> import agents
        >>> results = agents.compare("climbing", ["tsallis-inf", "random"], rounds=1000, seeds=4)
        >>> [standing.label for standing in results.ranking()]
        ['tsallis-inf', 'random']
        >>> results["random"].regret.shape
        (4, 28)
    """
    options = RunOptions(rounds, seeds, seed, checkpoints, engine, observation, rewards_only)
    runner = Runner(Workers(workers, executor), progress, trust, fresh)
    return runner.compare(Experiment(game, teams, options), None if out is None else user_path(out))
