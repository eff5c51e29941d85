"""`Sweep`, which adds figures, tables and evaluation to a sweep's record, and its loader."""

from __future__ import annotations

import os
from itertools import compress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from agents.analysis.labels import point_label
from agents.analysis.points import Point, normalized
from agents.analysis.sweep_record import SweepRecord
from agents.experiment.results import Results
from agents.experiment.runner import Runner
from agents.experiment.sweeps.evaluation import EvaluationRequest
from agents.experiment.workers.executors import Workers
from agents.report import latex, pages, plotting, text
from agents.store.sweeps import first_unused_seed, read_points
from dag_env import UsageError
from dag_env.errors import list_text
from dag_env.inputs import user_path

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from distributed import Client
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Sweep(SweepRecord[Results]):
    """The outcome of `sweep`: the `Results` at each point of a grid.

    Get one from `sweep` or `load_sweep`. Printing it, or displaying it in a notebook, gives the
    tables of its report: each team and setting on each game; the best settings, or the teams'
    hyperparameters if none is swept; and each game's graph and bound. Games become the rows if
    there are more than four and they outnumber the teams.

    Each combination of a game's swept parameters counts as a game, so sweeping a random game's
    `seed` lets `aggregate` pool its instances.

    Attributes:
        points: A list of `(point, results)` pairs. Each point is a dict from the grid's keys to
            their values, such as `{"workers": 2, "team.c": 0.5}`. In a sweep over several games
            its first key is `"game"`. Under `tune`, a point also has the keys of the teams that it
            holds, and lacks those of the other teams.

    Example:
        >>> import agents
        >>> sweep = agents.sweep("climbing", {"team.c": [0.5, 1]}, ["ucb"], rounds=10, seeds=2)
        >>> [point for point, results in sweep.points]
        [{'team.c': 0.5}, {'team.c': 1}]
    """

    _folder: Path | None = None  # which may hold more seeds than the points do

    def select(self, /, **values: Any) -> Sweep:
        """Return the points that have these values, as a sweep of their own.

        Args:
            **values: A value for some of the grid's keys, as it was given to `sweep`. Write a key
                with a dot as `select(**{"ucb.c": 0.5})`.

        Returns:
            A `Sweep` of the matching points, which keep all their keys and share their results. A
            key of `tune` selects among its own team's points, and the other teams all stay.

        Raises:
            UsageError: If a key was not swept, or no point has these values.

        Example:
            >>> import agents
            >>> grid = {"observes": ["none", "all"]}
            >>> sweep = agents.sweep(["climbing", "penalty"], grid, ["ucb"], rounds=10, seeds=2)
            >>> [point["game"] for point, _ in sweep.select(observes="none").points]
            ['climbing', 'penalty']
        """
        self._check_keys(values)
        wanted = Point(normalized(values))
        parts = [Point(point).only(wanted) for point, _ in self.points]
        matching = [part == wanted.only(part) for part in parts]
        if {key for part in compress(parts, matching) for key in part} != wanted.keys():
            held = list_text(f"({point_label(part)})" for part in dict.fromkeys(parts) if part)
            raise UsageError(f"No point has {point_label(wanted)}. This sweep has {held}.")
        return sweep_in_folder(list(compress(self.points, matching)), self._folder)

    def evaluate(
        self,
        seeds: int = 100,
        *,
        across_games: bool = False,
        quantity: str | None = None,
        out: str | os.PathLike[str] | None = None,
        workers: int | None = None,
        executor: Executor | Client | None = None,
        progress: bool | None = None,
        trust: bool = False,
    ) -> Sweep:
        """Run each team's best setting, and the teams that were not tuned, on fresh seeds.

        A best setting looks better than it is on the seeds that chose it, so report these results
        instead. The seeds begin after the highest one that this sweep or its folder holds. The
        games, horizon, checkpoints, engine, observations and `rewards_only` are this sweep's.

        A loaded or unpickled sweep holds no code. If it has a team or a reward of your own, call
        `sweep` again with the same `out` and `trust=True`, and evaluate the result.

        Args:
            seeds: How many seeds to run on each game.
            across_games: Whether each team has one setting for all games, or its best on each
                game, as in `best`.
            quantity: What chooses the best settings, as in `best`.
            out: A folder for the new sweep, which must not be this sweep's. Running again resumes.
                By default nothing is written.
            workers: How many cores to use; all by default. With `executor`, how many it has.
            executor: A `concurrent.futures.Executor` or a Dask `Client` to run blocks of seeds on.
            progress: Whether to show a progress bar. By default, only on a terminal.
            trust: Whether to reuse the seeds of your own code that `out` holds, as in `compare`.

        Returns:
            A `Sweep` with a point for each game, whose keys are those that choose the game, or
            `"game"` if there are none. The teams keep their labels. Printing it shows their
            hyperparameters, which are in each point's `Results.definitions`.

        Raises:
            UsageError: If this sweep was loaded or unpickled, and lacks the code of a team or a
                reward of your own; if an argument is invalid; or if `out` holds another experiment.

        Example:
            >>> import agents
            >>> sweep = agents.sweep("climbing", {"ucb.c": [0.5]}, ["ucb", "random"], 10, seeds=2)
            >>> [(point, results)] = sweep.evaluate(seeds=3).points
            >>> point, results["ucb"].seeds, results.definitions["ucb"]["parameters"]["c"]
            ({'game': 'climbing'}, range(2, 5), 0.5)
        """
        ends = [team.seeds.stop for _, results in self.points for team in results.values()]
        if not ends:
            raise UsageError("Every setting diverged, so there is none to evaluate. Sweep others.")
        first_seed = max(ends)
        if self._folder is not None:
            first_seed = max(first_seed, first_unused_seed(self._folder))
        winners = self.best(across_games=across_games, quantity=quantity)
        request = EvaluationRequest(self.points, winners, seeds, first_seed)
        runner = Runner(Workers(workers, executor), progress, trust)
        folder = None if out is None else user_path(out)
        return sweep_in_folder(runner.sweep(request, folder), folder)

    def plot(
        self,
        ax: Axes | None = None,
        bound: bool = True,
        *,
        quantity: str | None = None,
        statistic: str = "mean",
        legend: bool = True,
    ) -> Axes:
        """Plot each team's value at the last round against the first swept parameter.

        There is a line for each team and each value of the other parameters, with 95% intervals.
        A team has one colour and one entry in the legend, and markers tell its lines apart. Styles
        and legends are otherwise as in `Results.plot`. For learning curves, see `plot_curves`.

        - Under `tune`, the x axis is the grid's, and each team is at its best setting. If the grid
          has one point, the x axis is the first tuned key. The report plots every tuned key.
        - Numbers are joined by lines. The x axis is logarithmic if that spreads them more evenly.
        - Games and other values, such as those of `observes`, are drawn as markers side by side.
        - If the x axis is another team's hyperparameter, a team is a horizontal line. The sweep's
          report gives a team that is tuned by another key its own panel.
        - If the games' results differ tenfold or more, the y axis is logarithmic. It is linear
          near zero if a result is not positive.
        - A bound is drawn only at the points where it applies.

        Args:
            ax: The matplotlib Axes to draw on. By default, those of a new figure.
            bound: Whether to draw the regret bounds. The y axis is scaled to the teams, so a bound
                far above them runs out of the picture.
            quantity: One of those that `Results` lists. By default, `Sweep.quantity`.
            statistic: `"mean"`, `"median"` or `"iqm"` over the seeds, as in `Results.summary`.
            legend: Whether to give the axes a legend. Without one the lines keep their labels, for
                a legend of your own.

        Returns:
            The Axes that were drawn on.

        Raises:
            UsageError: If the statistic or the quantity is unknown.
        """
        return plotting.plot(self, ax, bound, quantity, statistic, legend)

    def plot_curves(self, *, quantity: str | None = None, statistic: str = "mean") -> Figure:
        """Plot the learning curves, with a panel for each game and graph, in your matplotlib style.

        A team has one colour in all panels, and one entry in the legend below them. A tuned team is
        shown at its best setting on each game, which flatters it. For a paper, plot what `evaluate`
        returns. Use `select` for fewer panels, or `Results.plot` on axes of your own.

        Args:
            quantity: One of those that `Results` lists. By default, `Sweep.quantity`.
            statistic: `"mean"`, `"median"` or `"iqm"` over the seeds, as in `Results.summary`.

        Returns:
            A new matplotlib Figure with constrained layout, so `set_size_inches` can resize it.

        Raises:
            UsageError: If the statistic or the quantity is unknown.
        """
        return plotting.plot_curves(self._suite(quantity), statistic)

    def to_latex(self, statistic: str = "mean", *, quantity: str | None = None) -> str:
        """Format the final results as a LaTeX table, with the best of each column in bold.

        There is a row for each team and setting, and a column for each game and its parameters.
        The lower half repeats the rows, with the median and the worst seed.

        Args:
            statistic: `"mean"`, `"median"` or `"iqm"` over the seeds, as in `Results.summary`.
            quantity: One of those that `Results` lists. By default, `Sweep.quantity`.

        Returns:
            The source of a `tabular`, with names escaped. It needs the LaTeX package booktabs.

        Raises:
            UsageError: If the statistic or the quantity is unknown.
        """
        return latex.teams_by_games(self, statistic, quantity)

    def __repr__(self) -> str:
        return text.sweep_text(self)

    def _repr_html_(self) -> str:
        return pages.sweep_html(self)


def sweep_in_folder(points: list[tuple[dict[str, Any], Results]], folder: Path | None) -> Sweep:
    """Return a `Sweep` that remembers its folder, so that `evaluate` avoids the seeds there."""
    sweep = Sweep(points)
    sweep._folder = None if folder is None else folder.absolute()
    return sweep


def load_sweep(path: str | os.PathLike[str]) -> Sweep:
    """Open a sweep's folder. Loading executes no code from the folder.

    Args:
        path: The folder that `sweep` was given as `out`.

    Returns:
        Every point that the folder lists, including those kept from earlier runs.

    Raises:
        UsageError: If this is not a sweep's folder, or is damaged, or its last run was interrupted.
            Run the sweep again to finish it. `load_results` still opens each finished point.
    """
    folder = user_path(path)
    return sweep_in_folder(read_points(folder, Results), folder)
