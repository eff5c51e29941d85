"""What a sweep measured, and its summaries."""

from __future__ import annotations

import itertools
import json
import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic

from agents.analysis import aggregation
from agents.analysis.labels import point_label
from agents.analysis.measures import REGRET, REGRET_UNKNOWN
from agents.analysis.points import all_keys
from agents.analysis.record import AnyRecord, Record, Row, chosen_measure, dataframe, table_rows
from agents.analysis.statistics import Interval
from agents.analysis.suite import DIVERGED, Suite
from agents.analysis.tuning import (
    Best,
    choices_across_games,
    choices_per_game,
    divergence_notes,
    games_of,
)
from dag_env import UsageError
from dag_env.errors import list_text, unknown_name_error

if TYPE_CHECKING:
    from pandas import DataFrame

logger = logging.getLogger("dag_bandit")


@dataclass(frozen=True, repr=False)
class SweepRecord(Generic[AnyRecord]):
    """The results at each point of a grid. Users receive the subclass `agents.Sweep`."""

    points: list[tuple[dict[str, Any], AnyRecord]]

    @property
    def quantity(self) -> str:
        """What is reported unless you choose: `"regret"` if every point has it, or `"reward"`."""
        return chosen_measure(records_of(self), None).name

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
        choices = choices_across_games(suite) if across_games else choices_per_game(suite)
        missing = [t for t in suite.tuned_teams() if not suite.variants(t, games_of(suite, t))]
        if across_games and missing:
            raise UsageError(
                f"No setting of {list_text(map(repr, missing))} was run on every game, so none "
                "can be chosen across games. Sweep the same values on all games."
            )
        for note in divergence_notes(suite, across_games):
            logger.warning(note)
        for best, _, edges in choices:
            if edges:
                logger.warning(
                    "The best setting of %r%s is on the grid's edge: %s. Consider a wider grid.",
                    best.label,
                    f" at {point_label(best.game)}" if best.game else "",
                    ", and ".join(edges),
                )
        return [choice.best for choice in choices]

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
        if quantity is None and self.quantity != "regret":
            raise UsageError(
                f"aggregate needs regret on every game. {REGRET_UNKNOWN} Give quantity='reward', "
                "or use probability_of_improvement."
            )
        keys = [by] if isinstance(by, str) else list(dict.fromkeys(by or ()))
        self._check_keys(keys)
        suite = self._suite(quantity)
        if tuned := set(keys).intersection(suite.tuned_keys):
            raise UsageError(f"Cannot pool by {list_text(tuned)}, which only some teams have.")
        pooled = aggregation.aggregate(suite, reference, keys)
        own = ["agent", "iqm", "ci_low", "ci_high", "mean_rank"]
        rows = [(*_cells(group, keys), name, *iqm, rank) for group, name, iqm, rank, _ in pooled]
        columns, rows = _with_status(_columns(keys, own), rows, [p.has_diverged for p in pooled])
        return dataframe(rows, columns).set_index(columns[: len(keys) + 1])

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
        return aggregation.probability_of_improvement(self._suite(quantity), a, b)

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
        if not per_seed:
            columns, rows = self.table(quantity)
            return dataframe(rows, columns)
        suite = self._suite(quantity)
        rows, diverged = [], []
        for point, record in suite.points:
            for label in record.definitions:
                finals, is_lost = suite.finals(point, label), suite.has_diverged(point, label)
                seeds: Any = [None] if is_lost else itertools.count(record[label].seeds.start)
                for seed, final in zip(seeds, finals.tolist(), strict=False):
                    rows.append((*_cells(point, suite.keys), label, seed, record.rounds, final))
                    diverged.append(is_lost)
        own = ["agent", "seed", "round", suite.measure.column]
        columns, rows = _with_status(_columns(suite.keys, own), rows, diverged)
        return dataframe(rows, columns)

    def _check_keys(self, keys: Iterable[str]) -> None:
        swept = all_keys(point for point, _ in self.points)
        for key in keys:
            if key not in swept:
                raise unknown_name_error("swept key", key, swept)

    def _suite(self, quantity: str | None) -> Suite:
        return Suite(self.points, chosen_measure(records_of(self), quantity))


def records_of(shown: Record | SweepRecord[Any]) -> list[Record]:
    """Return the results at each point of a sweep, or those of one comparison."""
    return [shown] if isinstance(shown, Record) else [record for _, record in shown.points]


def final_table(suite: Suite) -> tuple[list[str], list[tuple[Any, ...]]]:
    """Return the columns and rows of `Sweep.table`."""
    rows, diverged = [], []
    for point, record in suite.points:
        for label in record.definitions:
            [row] = table_rows(record, suite.measure, label, suite.finals(point, label)[:, None])
            rows.append((*_cells(point, suite.keys), *row))
            diverged.append(suite.has_diverged(point, label))
    # A swept key is renamed in the same way whether or not this measure has a column of bounds.
    return _with_status(_columns(suite.keys, REGRET.table_columns)[: len(rows[0])], rows, diverged)


def _with_status(
    columns: list[str], rows: list[Row], diverged: Sequence[bool]
) -> tuple[list[str], list[Row]]:
    """Add a column that says which rows diverged, if any did."""
    if not any(diverged):
        return columns, rows
    words = [DIVERGED if has_diverged else "finished" for has_diverged in diverged]
    rows = [(*row, word) for row, word in zip(rows, words, strict=True)]
    return _columns(columns, ["status"]), rows


def _columns(keys: Iterable[str], own: Sequence[str]) -> list[str]:
    """Return keys of the grid, renamed where they clash, and then a table's own columns."""
    return [*(f"game.{key}" if key in own else key for key in keys), *own]


def _cells(point: Mapping[str, Any], keys: Iterable[str]) -> list[int | float | str | None]:
    """Return a point's values for a table, with JSON text for a list or a mapping."""
    cells = {k: v if isinstance(v, int | float | str) else json.dumps(v) for k, v in point.items()}
    return [cells.get(key) for key in keys]
