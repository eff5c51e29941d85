"""What a sweep measured, and its summaries."""

from __future__ import annotations

import json
import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic

from agents.analysis import aggregation
from agents.analysis.labels import point_label
from agents.analysis.record import COLUMNS, AnyRecord, dataframe
from agents.analysis.statistics import Interval
from agents.analysis.suite import Suite
from agents.analysis.tuning import Best, choices_across_games, choices_per_game
from dag_env import UsageError
from dag_env.errors import list_text

if TYPE_CHECKING:
    from pandas import DataFrame

__all__ = ["Best", "SweepRecord"]

logger = logging.getLogger("dag_bandit")


@dataclass(frozen=True, repr=False)
class SweepRecord(Generic[AnyRecord]):
    """The results at each point of a grid. Users receive the subclass `agents.Sweep`."""

    points: list[tuple[dict[str, Any], AnyRecord]]

    @property
    def quantity(self) -> str:
        """What the sweep reports: `"regret"` if every point has it, or else `"reward"`."""
        return "regret" if all(r.quantity == "regret" for _, r in self.points) else "reward"

    def table(self) -> tuple[list[str], list[tuple[Any, ...]]]:
        """Return the contents of `sweep.csv`. Unlike `to_dataframe`, this needs no pandas.

        Returns:
            The column names, and a row for each point and team at the last round. The columns are
            the grid's keys, followed by those of `Results.rows` for the sweep's `quantity`. A
            swept value that is neither a number nor text is written as JSON.
        """
        rows = []
        for point, results in self.points:
            values = [_table_cell(value) for value in point.values()]
            for row in results.rows(self.quantity):
                if row[1] == results.rounds:
                    rows.append((*values, *row))
        columns = self._columns(COLUMNS)
        return columns[: len(rows[0])], rows  # rows of rewards have no bound

    def best(self, *, across_games: bool = False) -> list[Best]:
        """Find each team's best hyperparameter setting, on each game or across all of them.

        The best setting has the least mean final regret, or the greatest mean total reward if
        `quantity` is `"reward"`. Its estimate is optimistic, since it is the best of several on
        these seeds. Report what `evaluate` gives on other seeds instead.

        If a best value is the smallest or the largest number tried, a better one may lie outside
        the grid. The `dag_bandit` logger then says so, at the level WARNING.

        Args:
            across_games: Whether to choose one setting per team for all games. The team's settings
                are ranked on each game, and the best mean rank wins, so a game's scale does not
                matter. A tie goes to the better mean over the games. A setting takes part only if
                it was run on all of the team's games.

        Returns:
            A `Best` for each game and each team that has a swept parameter. Each combination of a
            game's swept parameters counts as a game. With `across_games`, one `Best` for each such
            team, whose `game` is `{}`.

        Raises:
            UsageError: With `across_games`, if none of a team's settings was run on all its games.
        """
        suite = Suite(self.points, self.quantity)
        choices = choices_across_games(suite) if across_games else choices_per_game(suite)
        chosen = {choice.best.label for choice in choices}
        missing = [label for label in suite.tuned_teams() if label not in chosen]
        if missing:
            raise UsageError(
                f"No setting of {list_text(map(repr, missing))} was run on every game, so none "
                "can be chosen across games. Sweep the same values on all games."
            )
        for best, _, edges in choices:
            if edges:
                logger.warning(
                    "The best setting of %r%s is on the grid's edge: %s. Consider a wider grid.",
                    best.label,
                    f" at {point_label(best.game)}" if best.game else "",
                    ", and ".join(edges),
                )
        return [choice.best for choice in choices]

    def aggregate(self, reference: str = "random") -> DataFrame:
        """Summarize each team over all games, by its regret relative to a reference team.

        Each seed's final regret is divided by the reference team's mean on the same game, so 0 is
        optimal, 1 is as good as the reference, and less is better. These scores are pooled over
        games and seeds, as in Agarwal et al. (2021), https://arxiv.org/abs/2108.13264. Each
        combination of a game's swept parameters counts as a game.

        The estimates agree with their library, rliable 1.2.0, to rounding, and the intervals to
        within the bootstrap's sampling error. The intervals treat each team's runs on each game as
        independent, although the runs share their seeds. On closely related games, such as one
        game on several graphs, a seed's runs are correlated and the intervals are too narrow. The
        `dag_bandit` logger warns when the runs show that.

        Each team uses its own seeds, and every game has the same weight: if a team has more seeds
        on some games, its `iqm` uses only the seeds that all games have. A team that was not run on
        every game is left out, with a warning from the `dag_bandit` logger.

        Args:
            reference: The name of one of the sweep's teams, as in the result's index.

        Returns:
            A DataFrame with a row per team, best `iqm` first. The index is the team's label. A team
            with several settings on one game has a row for each, such as `"ucb, ucb.c=0.5"`.

            - `iqm`: the interquartile mean, which is the mean of the middle half of the scores.
            - `ci_low` and `ci_high`: its 95% interval, from 2,000 seeded resamples of each game's
              seeds (a stratified bootstrap). The games and the reference's means are held fixed.
              With a single seed, both are NaN.
            - `mean_rank`: the row's rank by mean regret, averaged over the games. The best is 1.

        Raises:
            UsageError: If regret is unknown, if the reference is not one team and setting that ran
                on every game, or if its mean regret is not positive on some game.
            ImportError: If pandas is not installed.
        """
        rows = aggregation.aggregate(Suite(self.points, self.quantity), reference)
        columns = ["agent", "iqm", "ci_low", "ci_high", "mean_rank"]
        return dataframe([(name, *row) for name, row in rows.items()], columns).set_index("agent")

    def probability_of_improvement(self, a: str, b: str) -> Interval:
        """Estimate the probability that a run of one team beats a run of another on a random game.

        On each game, every seed of `a` is compared with every seed of `b` (the Mann-Whitney
        statistic), so the teams may have different numbers of seeds. Less final regret wins, or
        more total reward if `quantity` is `"reward"`, and a tie counts as a half. The games are
        averaged with equal weights. This says how often `a` is better, not by how much.

        Args:
            a: A team's label. If the team has several settings on one game, give the name of one,
                such as `"ucb, ucb.c=0.5"`.
            b: The team to compare it with.

        Returns:
            The probability, with a 95% interval from 2,000 seeded resamples of each team's seeds on
            each game. An interval above 0.5 says that `a` is better. With a single seed, both of
            its ends are NaN. As in `aggregate`, it is too narrow on closely related games.

        Raises:
            UsageError: If a team is unknown, has several settings, or was not run on every game.
        """
        return aggregation.probability_of_improvement(Suite(self.points, self.quantity), a, b)

    def to_dataframe(self, *, per_seed: bool = False) -> DataFrame:
        """Return the results at the last round as a pandas DataFrame.

        A team is repeated at the points that differ only in other teams' parameters. Those rows are
        the same runs, so select one value of such a key before you pool rows.

        Args:
            per_seed: Whether to give every seed's result, in place of a summary over the seeds.

        Returns:
            A row for each point and team. There is a column for each key of the grid, then `agent`
            (the team's label), `round`, and the `mean`, `std`, `ci_low` and `ci_high` over the
            seeds of the sweep's `quantity`. For regret, the last column is `bound`. With
            `per_seed`, a row for each point, team and seed, whose columns after the grid's keys are
            `agent`, `seed`, `round` and either `regret` or `reward`. A key that has one of these
            names gets a prefix, so a swept `seed` of the game becomes `game.seed`.

        Raises:
            ImportError: If pandas is not installed.
        """
        if not per_seed:
            columns, rows = self.table()
            return dataframe(rows, columns)
        quantity = self.quantity
        rows = []
        for point, results in self.points:
            values = [_table_cell(value) for value in point.values()]
            for label, team in results.items():
                finals = getattr(team, quantity)[:, -1].tolist()
                for seed, final in zip(team.seeds, finals, strict=True):
                    rows.append((*values, label, seed, results.rounds, final))
        return dataframe(rows, self._columns(["agent", "seed", "round", quantity]))

    def _columns(self, own: Sequence[str]) -> list[str]:
        """Return the grid's keys, renamed where they clash, and then a table's own columns."""
        first_point, _ = self.points[0]
        return [*(f"game.{key}" if key in own else key for key in first_point), *own]


def _table_cell(value: Any) -> int | float | str:
    return value if isinstance(value, int | float | str) else json.dumps(value)
