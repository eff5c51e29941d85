"""The curves that an experiment measured, and their summaries as numbers and tables."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from agents import bounds, migration
from agents.analysis.dynamic_best import DynamicBest
from agents.analysis.measures import (
    DYNAMIC_REGRET,
    REGRET,
    REWARD,
    REWARD_PER_ROUND,
    Measure,
    measure_named,
    metric_measure,
)
from agents.analysis.points import Point
from agents.analysis.statistics import Estimate, Interval, as_floats, estimate, estimates, summarize
from agents.analysis.team_result import TeamCurves, TeamResult, team_result
from agents.rules.names import CERTIFIED
from agents.teams.catalogue import stored_kind
from dag_env import Game, UsageError
from dag_env.compute.jit import Floats, Ints
from dag_env.errors import list_text, unknown_name_error
from dag_env.inputs import canonical_name
from dag_env.rewards.base import Hindsight
from dag_env.rewards.optimal_tax import USUAL_HOURS

if TYPE_CHECKING:
    from pandas import DataFrame

Row = tuple[Any, ...]


class _StandingFields(NamedTuple):
    label: str
    regret: Estimate | None
    reward: Estimate
    exceeds_bound: bool


class Standing(_StandingFields):
    """One team's row in `Results.ranking`, measured at the last round.

    It is a named tuple of its first four attributes.

    Attributes:
        label: The team's label.
        regret: Its final cumulative regret over the seeds, or None if regret is unknown. In a
            ranking by another kind of regret, it is that kind.
        reward: Its reward per round, averaged over the whole run. In a ranking by recent reward,
            it is that.
        exceeds_bound: Whether the mean of `regret` is above the paper's stated bound,
            `Results.bound`. False if no such bound applies.
        value: The quantity that the teams were ranked by, whichever that is. Like the next two, it
            is None in a `Standing` that you construct.
        median: The median of that quantity over the seeds.
        worst: Its value in the worst seed: the largest regret, or the smallest reward. If that is
            far from the median, a few seeds decide the mean, and its interval is too narrow.
    """

    value: Estimate | None = None
    median: float | None = None
    worst: float | None = None


class Record(Mapping[str, TeamResult]):
    """A mapping from each team's label to its `TeamResult`, with summaries over seeds.

    Users receive the subclass `agents.Results`, which adds figures and printed tables. Its
    docstring describes the arguments and the attributes.
    """

    _settings = ""  # the parameters that the game was given, as text

    def __init__(
        self,
        game: Game,
        checkpoints: Ints,
        best: Hindsight | None,
        runs: Sequence[TeamCurves],
        diverged: Mapping[str, tuple[dict[str, Any], str]] | None = None,
    ) -> None:
        self._dynamic_best = DynamicBest(game, checkpoints, best.totals if best else None)
        self._keep_game(game)
        self.checkpoints = checkpoints
        self.rounds = int(checkpoints[-1])
        self.definitions = {run.label: run.definition for run in runs}
        self.diverged: dict[str, str] = {}
        for label, (definition, message) in (diverged or {}).items():
            self.definitions[label], self.diverged[label] = definition, message
        self._teams = {run.label: team_result(run, game, best, self._dynamic_best) for run in runs}

        self.has_regret = best is not None or any(team.regret is not None for team in self.values())
        self.best_totals = best.totals if best else None
        self.best_actions = dict(zip(game.players, best.actions, strict=True)) if best else None
        self.bound = bounds.stated_bound(game, checkpoints) if self.has_regret else None
        self.proved_bounds: dict[str, Floats] = {}
        self._problems: list[str] = []  # ways in which a team's curves would mislead
        for run in runs:
            self._examine(run, game)
        self.certified = [
            label for label in self.proved_bounds if self.definitions[label]["name"] == CERTIFIED
        ]
        self.proved_bound = self.proved_bounds[self.certified[0]] if self.certified else None

    def _examine(self, run: TeamCurves, game: Game) -> None:
        """Note metrics that only some seeds have, and what the catalogue says of a team's run."""
        lacking = {name: np.isnan(own).all(axis=1) for name, own in run.curves.metrics.items()}
        if mixed := [repr(name) for name, seeds in lacking.items() if seeds.any() != seeds.all()]:
            self._problems.append(
                f"{run.label!r} on {game.name!r}: only some seeds have {list_text(mixed)}, so the "
                "metrics' summaries leave out the others. If those ran before a metric was added, "
                "run them again without --trust (trust=True)."
            )
        kind = stored_kind(run.definition.get("name"), "revision" in run.definition)
        if kind is None:
            return
        has_defaults = run.definition["parameters"] == kind.rule.parameters
        if kind.proved_bound and has_defaults and self.has_regret:
            curve = kind.proved_bound(game, self.checkpoints)
            if curve is not None:
                self.proved_bounds[run.label] = curve

    @property
    def game(self) -> Game:
        """The game that was played. In a sweep, a large game is rebuilt when it is asked for."""
        return self._game if isinstance(self._game, Game) else self._game()

    @game.setter
    def game(self, game: Game) -> None:
        self._keep_game(game)

    def _keep_game(self, game: Game | Callable[[], Game]) -> None:
        """Keep the game, or only a function that rebuilds it."""
        self._game = self._dynamic_best.game = game

    @property
    def quantity(self) -> str:
        """What teams are ranked by unless you choose: `"regret"`, or else `"reward"`."""
        return chosen_measure([self], None).name

    def _warn_of_problems(self) -> None:
        for problem in self._problems:
            warnings.warn(problem, stacklevel=2)

    def summary(
        self, statistic: str = "mean", *, quantity: str | None = None
    ) -> dict[str, Interval]:
        """Summarize each team's result at the last round.

        Where a few trapped seeds have far more regret than the rest, they dominate the mean, and
        its interval is too narrow. The median and the interquartile mean describe a typical seed
        but hide those seeds, and the regret bounds concern the mean. So report both kinds.

        Args:
            statistic: `"mean"`, with a Student t interval; or `"median"` or `"iqm"` (the mean of
                the middle half of the seeds), with a percentile bootstrap interval from 2,000
                seeded resamples. With under ten seeds a bootstrap interval is too narrow.
            quantity: One of those that `Results` lists. By default, `Results.quantity`.

        Returns:
            For each team's label, the statistic with its 95% confidence interval.

        Raises:
            UsageError: If the statistic or the quantity is unknown.
        """
        measure = chosen_measure([self], quantity)
        return {label: summarize(self._finals(label, measure), statistic) for label in self}

    def ranking(self, quantity: str | None = None) -> list[Standing]:
        """Rank the teams by their mean at the last round.

        Args:
            quantity: One of those that `Results` lists. By default, `Results.quantity`.

        Returns:
            A `Standing` for each team, best first. Tied teams keep their order. A team that
            diverged has none: see `Results.diverged`.

        Raises:
            UsageError: If the quantity is unknown.
        """
        measure = chosen_measure([self], quantity)
        regret_kind = measure if measure.kind == "regret" else REGRET
        reward_kind = measure.plotted if measure.kind == "reward" else REWARD_PER_ROUND
        bound = _stated_bound(self, regret_kind)[-1]
        values = {label: estimate(self._finals(label, measure)) for label in self}
        standings = []
        for label in sorted(self, key=lambda each: measure.sign * values[each].mean):
            regret = estimate(self._finals(label, regret_kind)) if self.has_regret else None
            reward = estimate(self._finals(label, reward_kind))
            standing = Standing(label, regret, reward, bool(regret and regret.mean > bound))
            finals = self._finals(label, measure)
            standing.value, standing.median = values[label], float(np.median(finals))
            standing.worst = measure.worst(finals)
            standings.append(standing)
        return standings

    def difference(self, first: str, second: str, *, quantity: str | None = None) -> Estimate:
        """Estimate how much worse one team is than another at the last round, paired by seed.

        Args:
            first: One team's label.
            second: The other team's label.
            quantity: One of those that `Results` lists. By default, `Results.quantity`.

        Returns:
            The first team's value minus the second's, over the seeds that both ran. Where more is
            better, as with a reward, it is the second's minus the first's. Either way, a negative
            mean says that `first` did better.

        Raises:
            KeyError: If no team has one of the labels.
            UsageError: If the quantity is unknown.
        """
        measure = chosen_measure([self], quantity)
        losses = [measure.sign * self._finals(label, measure) for label in (first, second)]
        shared = min(map(len, losses))
        return estimate(losses[0][:shared] - losses[1][:shared])

    def rows(self, quantity: str = "regret") -> list[tuple[Any, ...]]:
        """Return the rows of a quantity's CSV file. Unlike `to_dataframe`, this needs no pandas.

        Args:
            quantity: One of those that `Results` lists.

        Returns:
            A tuple `(agent, round, mean, std, ci_low, ci_high)` for each team and checkpoint,
            where `agent` is the team's label and the last four are an `Estimate` over the seeds.
            For `"regret"` and `"regret-per-round"`, each tuple ends with the paper's stated bound,
            or NaN if there is none.

        Raises:
            UsageError: If the quantity is unknown.
        """
        return curve_rows(self, chosen_measure([self], quantity))

    def to_dataframe(
        self, quantity: str | None = None, *, per_seed: bool = False, metric: str | None = None
    ) -> DataFrame:
        """Return the learning curves as a pandas DataFrame, in long format.

        Args:
            quantity: One of those that `Results` lists. By default, `"regret"`.
            per_seed: Whether to give every seed's curve, in place of a summary over the seeds.
            metric: A name in `TeamResult.metrics`, in place of a quantity. Only the teams that have
                it get rows, and a summary is over the seeds that have a value at that checkpoint.

        Returns:
            A row for each team and checkpoint, with the columns `agent` (the team's label),
            `round`, `mean`, `std`, `ci_low`, `ci_high` and, where it applies, `bound`. With
            `per_seed`, a row for each team, seed and checkpoint, with the columns `agent`, `seed`,
            `round` and the quantity's name, with `_` for `-`. A metric's column has its exact name,
            after `metric.` if that is one of the other three.

        Raises:
            UsageError: If the quantity or the metric is unknown, or both are given.
            ImportError: If pandas is not installed.
        """
        measure = chosen_measure([self], quantity or (None if metric else "regret"), metric)
        if not per_seed:
            return dataframe(curve_rows(self, measure), measure.table_columns)
        rows = [
            (label, seed, checkpoint, value)
            for label, team in teams_with(self, measure).items()
            for seed, curve in zip(team.seeds, measure.values(team, self.checkpoints), strict=True)
            for checkpoint, value in zip(self.checkpoints.tolist(), curve.tolist(), strict=True)
        ]
        columns, name = ["agent", "seed", "round"], metric or measure.column
        return dataframe(rows, [*columns, f"metric.{name}" if name in columns else name])

    def _finals(self, label: str, measure: Measure) -> Floats:
        return measure.finals(self[label], self.checkpoints)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"diverged": {}} | state)
        rebuild = state.get("_game")
        is_old = "diverged" not in state  # from release 0.5 or earlier
        if is_old:
            self.definitions = {
                k: migration.team_definition(d) for k, d in self.definitions.items()
            }
        if is_old and isinstance(rebuild, functools.partial) and "optimal-tax" in rebuild.args:
            *source, parameters = rebuild.args  # which left out the hours that were the default
            parameters = Point({"hours": USUAL_HOURS, **parameters})
            self._keep_game(functools.partial(rebuild.func, *source, parameters))

    def __getitem__(self, label: str) -> TeamResult:
        if label not in self._teams:
            label = canonical_name(str(label), self.definitions)
        if label in self.diverged:
            raise KeyError(f"{label!r} diverged, so it has no results. {self.diverged[label]}")
        if label not in self._teams:
            raise KeyError(str(unknown_name_error("team", label, self._teams)))
        return self._teams[label]

    def __iter__(self) -> Iterator[str]:
        return iter(self._teams)

    def __len__(self) -> int:
        return len(self._teams)


AnyRecord = TypeVar("AnyRecord", bound=Record)


def chosen_measure(
    records: Sequence[Record], quantity: str | None, metric: str | None = None
) -> Measure:
    """Return the measure that `quantity` or `metric` names, or raise with the reason it is unknown.

    The default is regret, or the total reward if a record has no regret.
    """
    if metric is not None:
        names = metric_names(records[0])
        if not names:
            raise UsageError(f"There is no metric {metric!r}: no team has a metrics() method.")
        if metric not in names:
            raise unknown_name_error("metric", metric, names)
        if quantity is not None:
            raise UsageError("Give either quantity= or metric=, not both.")
        return metric_measure(metric)
    if quantity is None:
        # Against an adversary, regret comes with a team's curves, and every team may have diverged.
        finished = [record for record in records if record] or records
        return REGRET if all(record.has_regret for record in finished) else REWARD
    measure = measure_named(quantity)
    for record in records:
        if not is_known([record], measure):
            measure.check(record.game, record.has_regret)
    return measure


def metric_names(record: Record) -> list[str]:
    """Return the names of the metrics that any team has."""
    return list(dict.fromkeys(name for team in record.values() for name in team.metrics))


def teams_with(teams: Mapping[str, TeamResult], measure: Measure) -> dict[str, TeamResult]:
    """Return the teams that have a measure, by their labels."""
    return {label: team for label, team in teams.items() if measure.totals(team) is not None}


def is_known(records: Sequence[Record], measure: Measure) -> bool:
    """Say whether every team of these records has a measure."""
    return all(measure.totals(team) is not None for record in records for team in record.values())


def reported_measures(records: Sequence[Record], quantity: str | None) -> list[Measure]:
    """Return the measures that a report tabulates. The first is the one that it ranks by.

    The default one is always among them, and dynamic regret is if it differs from regret.
    """
    shown = [chosen_measure(records, quantity), chosen_measure(records, None)]
    if is_known(records, DYNAMIC_REGRET) and any(_has_two_regrets(r) for r in records if r):
        shown.append(DYNAMIC_REGRET)
    return list(dict.fromkeys(shown))


def _has_two_regrets(record: Record) -> bool:
    """Say whether the two regrets differ by more than rounding. Their gap is that of every team."""
    label = next(iter(record))
    gap = record._finals(label, DYNAMIC_REGRET)[0] - record._finals(label, REGRET)[0]
    return bool(gap > REGRET.rounding(record.rounds))


def curve_rows(record: Record, measure: Measure) -> list[Row]:
    """Return the rows of `Record.rows`, for the teams that have a measure."""
    return [
        row
        for label, team in teams_with(record, measure).items()
        for row in table_rows(record, measure, label, measure.values(team, record.checkpoints))
    ]


def table_rows(record: Record, measure: Measure, label: str, curves: Floats) -> list[Row]:
    """Return rows of `Record.rows`, from the seeds' values at all checkpoints or the last few."""
    last = slice(-curves.shape[1], None)
    bound = as_floats(_stated_bound(record, measure)[last])
    cells = zip(record.checkpoints[last].tolist(), estimates(curves), bound, strict=True)
    return [(label, at, *mean, most)[: len(measure.table_columns)] for at, mean, most in cells]


def _stated_bound(record: Record, measure: Measure) -> Floats:
    """Return the paper's bound on a measure at each checkpoint, or NaN if it states none."""
    if record.bound is None or not measure.is_bounded:
        return np.full(len(record.checkpoints), np.nan)
    return measure.scale(record.bound, record.checkpoints)


def dataframe(rows: Sequence[Sequence[Any]], columns: Sequence[str]) -> DataFrame:
    """Return a pandas DataFrame."""
    return pandas().DataFrame(rows, columns=list(columns))


def pandas() -> ModuleType:
    """Import pandas, or say how to install it."""
    try:
        import pandas as pd
    except ImportError as error:
        raise ImportError("A DataFrame needs pandas. Install it: pip install pandas") from error
    return pd
