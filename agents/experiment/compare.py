"""`compare` runs teams on one game, and `sweep` does so at each point of a grid."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

from agents.experiment.experiment import Experiment, RunOptions
from agents.experiment.results import Results
from agents.experiment.runner import Runner
from agents.experiment.sweeps.game_arguments import GameSource
from agents.experiment.sweeps.grid_request import GridRequest
from agents.experiment.sweeps.results import Sweep, stored_sweep
from agents.experiment.team_arguments import DEFAULT_TEAMS, Teams
from agents.experiment.workers.executors import Workers
from dag_env.games import GameLike
from dag_env.inputs import user_path

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from distributed import Client

ValuesByKey: TypeAlias = Mapping[str, Iterable[Any]]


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
      `batched-happo`, `batched-iql`, `batched-vdn` and `batched-qmix`.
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
        rewards_only: Whether to skip the search for the best play, which can be costly. The
            results then have rewards but no regret.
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


def sweep(
    game: GameSource | Iterable[GameSource],
    grid: ValuesByKey,
    teams: Teams = DEFAULT_TEAMS,
    rounds: int = 1_000_000,
    seeds: int = 100,
    *,
    tune: ValuesByKey | None = None,
    parameters: Mapping[str, Any] | None = None,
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
) -> Sweep:
    """Run `compare` at every point of a grid of game parameters and team hyperparameters.

    A *point* is one combination of the grid's values, and a sweep has at most 1,000. Every point
    uses the same seeds, and all are checked before any runs.

    Give hyperparameters as `tune`, and each team runs only its own settings. To report the tuned
    teams, call `evaluate` on the result. In `grid` they are crossed with other teams' keys as well.
    A team then still runs once on each game for each of its settings, and several points share
    those results.

    A folder never mixes the results of old and new code. Without `trust`, the stored seeds of your
    own teams and rewards are set aside at every point, and those of this grid run again. If a
    game's tables or graph have changed, at any of the folder's points, the run is refused.

    A team that raises `DivergenceError` is marked as diverged at that point, and ranks last.

    Args:
        game: A `Game`, a built-in game's name, a game file's path, your own function
            `make_game(**parameters)` that returns a `Game`, or a reference to one as
            `"module:function"`. Or a list of those with distinct names, where a function has its
            own name. With a list, `"game"` is the first key of each point. Your function is
            called once for each setting of its own parameters, in this process, and its games stay
            in memory.
        grid: A list of values for each key. With `tune` or a list of games, it may be empty.
            A key is:

            - A parameter of a built-in game or of your function, such as `"workers"`.
            - `"observes"`, `"switches"`, `"jam"` or another key that modifies any game, as in
              `load_game`. Your function is given such a key instead if it has a parameter of that
              name, and with `**keywords` it is given all but `"observes"`. A point shows a
              `networkx.DiGraph` as a mapping from each player to its parents.
            - `"LABEL.KEY"`, such as `"ucb.c"`, for the parameter KEY of the team with that label.
              The parameters of your own factory are its keyword arguments. If no team has exactly
              that label, `"mappo.lr"` finds the team `"mappo:epochs=2"`, and `"Mine.lr"` finds
              `"module:Mine"`, unless the key could mean several.
            - `"team.KEY"`, for that parameter of every team that has it. A team that sets it in
              its name, as `"ucb:c=2"` does, or with `functools.partial`, keeps its own value.
        teams: The teams, as in `compare`: a list, or a mapping from labels. Each is a name such as
            `"exp3"`, `"ucb:c=0.5"` or `"mappo"`, a function `factory(game, seed)` that returns a
            team, one marked with `batched` or `online`, or a team, which is copied for each seed.
        rounds: The horizon of each run.
        seeds: How many seeds to run at each point.
        tune: A list of values for each `"LABEL.KEY"` or `"team.KEY"`. One team's keys are crossed
            with each other and with the grid, but never with another team's. So a point has the
            grid's keys and one team's, and holds the teams that have just those. The teams that are
            not tuned share a point with the grid's keys alone. A folder takes more values and more
            teams later, but no other keys for a team that it holds.
        parameters: Parameters of the game that are the same at every point.
        seed: The first seed. The others follow it consecutively.
        checkpoints: How many evenly spaced rounds to record, besides the log-spaced ones. At most
            10,000. A folder keeps the number that it began with.
        out: A folder for `sweep.csv`, a figure, a report, and a results folder for each point. By
            default nothing is written. Running again resumes, and more values add points. Under
            `tune`, or beyond 24 points, the points' own pages are left to `write_report`.
        workers: How many cores to use; all by default. With `executor`, how many it has.
        executor: A `concurrent.futures.Executor` or a Dask `Client` to run blocks of seeds on.
        engine: `"compiled"`, `"environment"`, or `"auto"` for the compiled engine where it applies.
        observation: The encoding of the observations that your own players are given.
        rewards_only: Whether to skip the search for the best play, and so regret.
        progress: Whether to show a progress bar. By default, only on a terminal.
        trust: Whether to reuse the stored seeds of your own code, as in `compare`.
        fresh: Whether to run the built-in teams again too, at the points of this grid.

    Returns:
        A `Sweep` with the `Results` of each point of this grid. The last key varies fastest.

    Raises:
        UsageError: If an argument is invalid at any point, if a parameter is both set and swept,
            if a key names no team or parameter or is in both `grid` and `tune`, or if `out` holds
            another experiment or is in use. An exception from your own code is raised as it is.

    Example:
        >>> grid = {"workers": [1, 2], "team.c": [0.5]}
        >>> found = sweep("taxation", grid, ["ucb"], rounds=10, seeds=2)
        >>> [(point, len(results.game.players)) for point, results in found.points]
        [({'workers': 1, 'team.c': 0.5}, 2), ({'workers': 2, 'team.c': 0.5}, 3)]
        >>> found = sweep("climbing", {}, ["ucb", "exp3"], 10, 2, tune={"ucb.c": [0.5, 1]})
        >>> [(point, list(results)) for point, results in found.points]
        [({'ucb.c': 0.5}, ['ucb']), ({'ucb.c': 1}, ['ucb']), ({}, ['exp3'])]
    """
    options = RunOptions(rounds, seeds, seed, checkpoints, engine, observation, rewards_only)
    request = GridRequest(game, grid, tune, parameters or {}, teams, options)
    runner = Runner(Workers(workers, executor), progress, trust, fresh)
    folder = None if out is None else user_path(out)
    points = runner.sweep(request, folder)
    return Sweep(points) if folder is None else stored_sweep(points, folder)
