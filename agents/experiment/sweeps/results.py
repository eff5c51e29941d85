"""`Sweep`: the results at each point of a grid, with their summaries, figures and evaluation."""

from __future__ import annotations

import itertools
import logging
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from agents.analysis.measures import REGRET_UNKNOWN, measure_named
from agents.analysis.points import Point, all_keys, normalized, point_label
from agents.analysis.record import asked_measure, chosen_measure, dataframe, records_of
from agents.analysis.statistics import Interval
from agents.analysis.suite import (
    Suite,
    aggregate,
    final_table,
    keyed_table,
    probability_of_improvement,
    seed_table,
)
from agents.analysis.tuning import Best, choices, games_of
from agents.experiment.results import Results, load_results
from agents.experiment.runner import Runner
from agents.experiment.sweeps.evaluation import EvaluationRequest
from agents.experiment.workers.executors import Workers
from agents.report import rendering, sweep_tables
from agents.store.folder import holds_sweep, locked, require_results
from agents.store.outputs import PAGE, remembered_quantity
from agents.store.sweeps import first_unused_seed, point_folders, with_stored_game
from dag_env import UsageError
from dag_env.errors import list_text, unknown_name_error
from dag_env.inputs import user_path

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from distributed import Client
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame

logger = logging.getLogger("dag_bandit")


@dataclass(frozen=True, repr=False)
class Sweep:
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
        _folder: Private. The absolute path of its folder, which may hold more seeds than it does.
        _quantity: Private. What it was last ranked by, if that was chosen.

    Example:
        >>> import agents
        >>> sweep = agents.sweep("climbing", {"team.c": [0.5, 1]}, ["ucb"], rounds=10, seeds=2)
        >>> [point for point, results in sweep.points]
        [{'team.c': 0.5}, {'team.c': 1}]
    """

    points: list[tuple[dict[str, Any], Results]]
    _folder: Path | None = field(default=None, compare=False)
    _quantity: str | None = field(default=None, compare=False)

    @property
    def quantity(self) -> str:
        """What is reported unless you choose.

        A sweep in a folder keeps the quantity of that folder's report, and an evaluation the one
        that chose its settings. Otherwise it is `"regret"` if every point has that, or else
        `"reward"`.
        """
        return chosen_measure(records_of(self.points), self._quantity).name

    def table(self, quantity: str | None = None) -> tuple[list[str], list[tuple[Any, ...]]]:
        """Return the contents of `sweep.csv`. Unlike `to_dataframe`, this needs no pandas.

        Args:
            quantity: One of those that `Results` lists. By default, `Sweep.quantity`.

        Returns:
            The column names, and a row for each point and team at the last round. The columns are
            the grid's keys, followed by those of `Results.rows`. A swept value that is neither a
            number nor text is written as JSON. A key of `tune` is None in other teams' rows.
            If any setting diverged, a last column `status` says `"diverged"` or `"finished"`, and
            the results of a diverged setting are NaN.

        Raises:
            UsageError: If the quantity is unknown at some point.
        """
        return final_table(self._suite(quantity))

    def best(self, *, across_games: bool = False, quantity: str | None = None) -> list[Best]:
        """Find each team's best hyperparameter setting, on each game or across all of them.

        The best setting has the best mean at the last round. Its estimate is optimistic, since it
        is the best of several on these seeds. Report what `evaluate` gives on other seeds instead.

        If a best value is the smallest or the largest number tried, a better one may lie outside
        the grid. The `dag_bandit` logger then says so, at the level WARNING.

        A setting that diverged is never chosen. A team whose settings all diverged gets no `Best`
        there, and the logger says so too.

        Args:
            across_games: Whether to choose one setting per team for all games. The team's settings
                are ranked on each game, and the best mean rank wins, so a game's scale does not
                matter. A tie goes to the better mean over the games. A setting takes part only if
                it was run on all of the team's games, and diverged on none.
            quantity: One of those that `Results` lists. By default, `Sweep.quantity`.

        Returns:
            A `Best` for each game and each team that has a swept parameter. Each combination of a
            game's swept parameters counts as a game. With `across_games`, one `Best` for each such
            team, whose `game` is `{}`.

        Raises:
            UsageError: If the quantity is unknown at some point; or, with `across_games`, if none
                of a team's settings was run on all its games.
        """
        suite = self._suite(quantity)
        found, notes = choices(suite, across_games)
        missing = [t for t in suite.tuned_teams() if not suite.variants(t, games_of(suite, t))]
        if across_games and missing:
            raise UsageError(
                f"No setting of {list_text(map(repr, missing))} was run on every game, so none "
                "can be chosen across games. Sweep the same values on all games."
            )
        for note in notes:
            logger.warning(note)
        for best, _, _, edges in found:
            if edges:
                logger.warning(
                    "The best setting of %r%s is on the grid's edge: %s. Consider a wider grid.",
                    best.label,
                    f" at {point_label(best.game)}" if best.game else "",
                    ", and ".join(edges),
                )
        return [choice.best for choice in found]

    def aggregate(
        self,
        reference: str = "random",
        *,
        by: str | Sequence[str] | None = None,
        quantity: str | None = None,
    ) -> DataFrame:
        """Summarize each team over all games, by its regret relative to a reference team.

        Each seed's final regret is divided by the reference team's mean on the same game, so 0 is
        optimal, 1 is as good as the reference, and less is better. These scores are pooled over
        games and seeds, as in Agarwal et al. (2021), https://arxiv.org/abs/2108.13264. Each
        combination of a game's swept parameters counts as a game.

        The estimates agree with their library, rliable 1.2.0, to rounding. The intervals differ
        from rliable's, which take all runs as independent. Here games share their seeds, so each
        resample draws a seed for all games at once, and for the reference team too.

        Each team uses its own seeds, and every game has the same weight: if a team has more seeds
        on some games, its `iqm` uses only the seeds that all games have. A team that was not run on
        every game is left out, with a warning from the `dag_bandit` logger.

        Args:
            reference: The name of one of the sweep's teams, as in the result's index.
            by: A key of the grid, such as `"observes"`, or several. The games are then pooled
                separately for each of its values, each against the reference's results there.
            quantity: One of those that `Results` lists. By default, regret. A reward is divided
                by the reference's in the same way, and then more is better.

        Returns:
            A DataFrame with a row per team, best `iqm` first. The index is the team's label. A team
            with several settings on one game has a row for each, such as `"ucb, ucb.c=0.5"`.
            With `by`, the index is `(value, label)`, with the values in the order of the grid and
            written as in `to_dataframe`.

            - `iqm`: the interquartile mean, which is the mean of the middle half of the scores.
            - `ci_low` and `ci_high`: its 95% interval, from 2,000 seeded resamples of the seeds.
              The games are held fixed. With a single seed, both are NaN.
            - `mean_rank`: the row's rank by its mean, averaged over the games. The best is 1.
            - `status`, only if a row diverged on some game: `"diverged"` or `"finished"`. Those
              that diverged come last, and their numbers are NaN.

        Raises:
            UsageError: If the quantity or a key is unknown, if the reference is not one team and
                setting with a result on every game, or if its mean is not positive on some game.
            ImportError: If pandas is not installed.
        """
        if not (quantity or self._quantity) and self.quantity != "regret":
            raise UsageError(
                f"aggregate needs regret on every game. {REGRET_UNKNOWN} Give quantity='reward', "
                "or use probability_of_improvement."
            )
        keys = [by] if isinstance(by, str) else list(dict.fromkeys(by or ()))
        self._check_keys(keys)
        suite = self._suite(quantity)
        if tuned := set(keys).intersection(suite.tuned_keys):
            raise UsageError(f"Cannot pool by {list_text(tuned)}, which only some teams have.")
        pooled, notes = aggregate(suite, reference, keys)
        for note in notes:
            logger.warning(note)
        rows = [(group, (name, *iqm, rank), is_lost) for group, name, iqm, rank, is_lost in pooled]
        frame = dataframe(
            *keyed_table(keys, ["agent", "iqm", "ci_low", "ci_high", "mean_rank"], rows)
        )
        return frame.set_index(list(frame.columns[: len(keys) + 1]))

    def probability_of_improvement(
        self, a: str, b: str, *, quantity: str | None = None
    ) -> Interval:
        """Estimate the probability that a run of one team beats a run of another on a random game.

        On each game, every seed of `a` is compared with every seed of `b` (the Mann-Whitney
        statistic), so the teams may have different numbers of seeds. The better result at the last
        round wins, and a tie counts as a half. The games are averaged with equal weights. This
        says how often `a` is better, not by how much.

        Args:
            a: A team's label. If the team has several settings on one game, give the name of one,
                such as `"ucb, ucb.c=0.5"`.
            b: The team to compare it with.
            quantity: One of those that `Results` lists. By default, `Sweep.quantity`.

        Returns:
            The probability, with a 95% interval from 2,000 seeded resamples. Each draws a seed for
            both teams and all games at once. An interval above 0.5 says that `a` is better. With a
            single seed, both of its ends are NaN.

        Raises:
            UsageError: If the quantity is unknown, or if a team is unknown, has several settings,
                was not run on every game, or diverged on one.
        """
        return probability_of_improvement(self._suite(quantity), a, b)

    def to_dataframe(self, quantity: str | None = None, *, per_seed: bool = False) -> DataFrame:
        """Return the results at the last round as a pandas DataFrame.

        A team is repeated at the points that differ only in other teams' parameters. Those rows are
        the same runs, with every seed that any of those points has. So select one value of such a
        key before you pool rows. Under `tune` no run is repeated, and a team's key is missing (NaN)
        in the other teams' rows.

        Args:
            quantity: One of those that `Results` lists. By default, `Sweep.quantity`.
            per_seed: Whether to give every seed's result, in place of a summary over the seeds.

        Returns:
            A row for each point and team. There is a column for each key of the grid, then `agent`
            (the team's label), `round`, and the `mean`, `std`, `ci_low` and `ci_high` over the
            seeds. Where the paper's bound applies to the quantity, the last column is `bound`. With
            `per_seed`, a row for each point, team and seed, whose columns after the grid's keys are
            `agent`, `seed`, `round` and the quantity's name. A key that has one of these
            names gets a prefix, so a swept `seed` of the game becomes `game.seed`. A setting
            that diverged has one row, of NaN, and there is then a column `status`, as in `table`.

        Raises:
            UsageError: If the quantity is unknown at some point.
            ImportError: If pandas is not installed.
        """
        suite = self._suite(quantity)
        return dataframe(*(seed_table(suite) if per_seed else final_table(suite)))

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
        if {key for part in itertools.compress(parts, matching) for key in part} != wanted.keys():
            held = list_text(f"({point_label(part)})" for part in dict.fromkeys(parts) if part)
            raise UsageError(f"No point has {point_label(wanted)}. This sweep has {held}.")
        return replace(self, points=list(itertools.compress(self.points, matching)))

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
        quantity = quantity or self._quantity
        winners = self.best(across_games=across_games, quantity=quantity)
        request = EvaluationRequest(self.points, winners, seeds, first_seed)
        runner = Runner(Workers(workers, executor), progress, trust, quantity=quantity)
        folder = None if out is None else user_path(out)
        return Sweep(runner.sweep(request, folder), folder and folder.absolute(), quantity)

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
        from agents.report import layout, sweep_figures  # matplotlib is slow to import

        asked = self._suite(quantity)
        suite = Suite(self.points, asked.measure.plotted, asked.chosen_by)
        axes = ax or layout.new_figure().add_subplot()
        lines = sweep_figures.plot(axes, suite, statistic, bound)
        if legend:
            layout.add_legend(axes, lines, may_go_below=ax is None)
        return axes

    def plot_curves(
        self,
        *,
        quantity: str | None = None,
        statistic: str = "mean",
        teams: str | Sequence[str] | None = None,
        metric: str | None = None,
    ) -> Figure:
        """Plot the learning curves, with a panel for each game and graph, in your matplotlib style.

        A team has one colour in all panels, and one entry in the legend below them. A tuned team is
        shown at its best setting on each game, which flatters it. For a paper, plot what `evaluate`
        returns. Use `select` for fewer panels, or `Results.plot` on axes of your own. The panels of
        one game's graphs share their y axis.

        The best setting is that by the quantity of the folder's report, if one was chosen for it,
        and otherwise by `quantity`.

        Args:
            quantity: One of those that `Results` lists. By default, `Sweep.quantity`.
            statistic: `"mean"`, `"median"` or `"iqm"` over the seeds, as in `Results.summary`.
            teams: The labels of the teams to draw, in the legend's order. By default, all. A team
                looks the same whichever others are drawn.
            metric: A name in `TeamResult.metrics`, in place of a quantity, as in `Results.plot`.
                A tuned team is then at its best setting by `Sweep.quantity`.

        Returns:
            A new matplotlib Figure with constrained layout, so `set_size_inches` can resize it.

        Raises:
            UsageError: If the statistic, the quantity, the metric or a team is unknown, or if both
                a quantity and a metric are given.
        """
        from agents.report import layout, sweep_figures  # matplotlib is slow to import

        shown = quantity if metric else quantity or self._quantity
        measure = chosen_measure(records_of(self.points), shown, metric).plotted
        suite = self._suite(quantity)
        names = [teams] if isinstance(teams, str) else suite.teams if teams is None else teams
        labels = list(map(suite.label_of, names))
        return sweep_figures.draw_curves(layout.new_figure(), suite, measure, statistic, labels)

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
        return rendering.sweep_latex(self._suite(quantity), statistic)

    def _check_keys(self, keys: Iterable[str]) -> None:
        swept = all_keys(point for point, _ in self.points)
        for key in keys:
            if key not in swept:
                raise unknown_name_error("swept key", key, swept)

    def _suite(self, quantity: str | None) -> Suite:
        measure = asked_measure(records_of(self.points), quantity or self._quantity)
        return Suite(
            self.points, measure, [measure_named(self._quantity)] if self._quantity else []
        )

    def __repr__(self) -> str:
        return rendering.sweep_text([self._suite(None)])

    def _repr_html_(self) -> str:
        return rendering.html("notebook.html", sections=sweep_tables.sections([self._suite(None)]))


def load_sweep(path: str | os.PathLike[str]) -> Sweep:
    """Open a sweep's folder. Loading executes no code from the folder.

    Args:
        path: The folder that `sweep` was given as `out`.

    Returns:
        Every point that the folder lists, including those kept from earlier runs. It is ranked
        by the same quantity as the folder's report.

    Raises:
        UsageError: If this is not a sweep's folder, or is damaged, or its last run was interrupted.
            Run the sweep again to finish it. `load_results` still opens each finished point.
    """
    folder = user_path(path)
    points = [
        (point, with_stored_game(load_results(own), own)) for point, own in point_folders(folder)
    ]
    return stored_sweep(points, folder)


def stored_sweep(points: list[tuple[dict[str, Any], Results]], folder: Path) -> Sweep:
    """Return some of a folder's points as a sweep, which ranks as the folder's report does."""
    return Sweep(points, folder.absolute(), remembered_quantity(folder, records_of(points)))


def write_report(path: str | os.PathLike[str], *, quantity: str | None = None) -> Path:
    """Rebuild the report of a results or sweep folder from the results stored there.

    This rewrites the CSV files and `report.html`, a single page that works offline, and saves
    every figure as both PNG and PDF. For a sweep it does the same in each point's folder. No seed
    is run again, and no file of your own is replaced. The command `dag-bandit report DIR` calls
    this function.

    If a sweep uses `tune` or has more than 24 points, each point gets its CSV files and a brief
    page, which draws only the ranked quantity and the metrics. For all of a point's figures, give
    that point's folder as `path`. From then on they are kept up to date.

    In the PNG and PDF files, characters that no installed font covers appear as boxes. Action
    counts are plotted for the first eight players.

    Args:
        path: A folder that was given as `out` to `compare` or `sweep`.
        quantity: What the page ranks by, from those that `Results` lists. It also gets a CSV file
            and a figure. The folder remembers it, for later reports and runs. Until one is given,
            it is regret, or the total reward if regret is unknown.

    Returns:
        The path of `report.html`.

    Raises:
        UsageError: If the folder holds no readable results, another run is writing to it, or the
            quantity is unknown.
        OSError: If a file cannot be written.
    """
    from agents.report import writer  # matplotlib is slow to import

    path = user_path(path)
    if holds_sweep(path):
        points = load_sweep(path).points
        chosen_measure(records_of(points), quantity)  # refuse before anything is written
        with locked(path):
            writer.write_sweep_report(points, path, quantity)
    else:
        require_results(path)  # before a lock file is created in it
        with locked(path):
            results = load_results(path)
            chosen_measure([results], quantity)
            writer.write_outputs(results, path, quantity, every_figure=True)
    return path / PAGE
