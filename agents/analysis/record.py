"""Reading what comparisons recorded: which measures they have, their rankings and their rows."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from agents.analysis import measures
from agents.analysis.dynamic_best import changes_until
from agents.analysis.learned import why_missing
from agents.analysis.measures import (
    DYNAMIC_REGRET,
    RECENT_REWARD,
    REGRET,
    REWARD,
    REWARD_PER_ROUND,
    Measure,
)
from agents.analysis.statistics import Estimate, as_floats, estimate, estimates
from dag_env import UsageError
from dag_env.compute.jit import Floats
from dag_env.errors import unknown_name_error

if TYPE_CHECKING:
    from pandas import DataFrame

    from agents.experiment.results import Results

logger = logging.getLogger("dag_bandit")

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
        reward: Its reward per round, averaged over the whole run. In a ranking by recent reward
            or by test return, it is that.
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


def standings(results: Results, measure: Measure) -> list[Standing]:
    """Rank the teams that have a measure by their mean at the last round, best first."""
    regret_kind = measure if measure.kind == "regret" else REGRET
    reward_kind = measure.plotted if measure.kind == "reward" else REWARD_PER_ROUND
    bound = _stated_bound(results, regret_kind)[-1]
    labels = teams_with(results, measure)
    values = {label: estimate(results._finals(label, measure)) for label in labels}
    ranked = []
    for label in sorted(labels, key=lambda each: measure.loss(values[each].mean, results.rounds)):
        regret = estimate(results._finals(label, regret_kind)) if results.has_regret else None
        reward = estimate(results._finals(label, reward_kind))
        standing = Standing(label, regret, reward, bool(regret and regret.mean > bound))
        finals = results._finals(label, measure)
        standing.value, standing.median = values[label], float(np.median(finals))
        standing.worst = measure.worst(finals)
        ranked.append(standing)
    return ranked


def records_of(points: Sequence[tuple[Any, Results]]) -> list[Results]:
    """Return the results at each point of a sweep."""
    return [record for _, record in points]


def chosen_measure(
    records: Sequence[Results], quantity: str | None, metric: str | None = None
) -> Measure:
    """Return the measure that `quantity` or `metric` names, or raise with the reason it is unknown.

    The default is regret, or the total reward if a record has no regret.
    """
    if metric is not None:
        names = metric_names(*records)
        if not names:
            raise UsageError(f"There is no metric {metric!r}: no team has a metrics() method.")
        if metric not in names:
            raise unknown_name_error("metric", metric, names)
        if quantity is not None:
            raise UsageError("Give either quantity= or metric=, not both.")
        return measures.metric_measure(metric)
    if quantity is None:
        # Against an adversary, regret comes with a team's curves, and every team may have diverged.
        finished = [record for record in records if record] or records
        return REGRET if all(record.has_regret for record in finished) else REWARD
    measure = measures.measure_named(quantity)
    if not is_known(records, measure):
        if reasons := missing_notes(records, measure):
            raise UsageError(" ".join(reasons))
        for record in records:
            if not is_known([record], measure):
                measure.check(record.game, record.has_regret)
    return measure


def asked_measure(
    records: Sequence[Results], quantity: str | None, metric: str | None = None
) -> Measure:
    """Return `chosen_measure` for a user's own call, and log the notes on it."""
    measure = chosen_measure(records, quantity, metric)
    for note in [*missing_notes(records, measure), *change_notes(records, measure)]:
        logger.warning(note)
    return measure


def missing_notes(records: Sequence[Results], measure: Measure) -> list[str]:
    """Give each reason why a team lacks a measure that may be missing."""
    reasons = (
        why_missing(record, label, measure.label.lower())
        for record in records
        for label, team in record.items()
        if measure.may_be_missing and measure.totals(team) is None
    )
    return list(dict.fromkeys(reasons))


def change_notes(records: Sequence[Results], measure: Measure) -> list[str]:
    """Say if the final test return, which is that of the next round, meets a change of a game."""
    if measure is not measures.TEST_RETURN:
        return []
    after = records[0].rounds + 1
    if not any(after in changes_until(record.game, after) for record in records):
        return []
    return [
        f"The means change in round {after:,}, right after the run, so the final test return is on "
        "means that no team has met. To score what was learned, end the run in another round."
    ]


def teams_with(record: Results, measure: Measure) -> list[str]:
    """Return the labels of the teams that have a measure."""
    return [label for label, team in record.items() if measure.totals(team) is not None]


def metric_names(*records: Results) -> list[str]:
    """Return the names of the metrics that any team has."""
    teams = (team for record in records for team in record.values())
    return list(dict.fromkeys(name for team in teams for name in team.metrics))


def is_known(records: Sequence[Results], measure: Measure) -> bool:
    """Say whether every team of these records has a measure or, if it may be missing, any team."""
    has = [measure.totals(team) is not None for record in records for team in record.values()]
    return any(has) if has and measure.may_be_missing else all(has)


def reported_measures(records: Sequence[Results], quantity: str | None) -> list[Measure]:
    """Return the measures that a report tabulates. The first is the one that it ranks by.

    The default one is always among them, and dynamic regret is if it differs from regret. Recent
    reward is if there is a best policy, with whose value it can be compared.
    """
    shown = [chosen_measure(records, quantity), chosen_measure(records, None)]
    if is_known(records, DYNAMIC_REGRET) and any(_has_two_regrets(r) for r in records if r):
        shown.append(DYNAMIC_REGRET)
    if any(map(has_best_policy, records)):
        shown.append(RECENT_REWARD)
    return list(dict.fromkeys(shown))


def has_best_policy(record: Results) -> bool:
    """Say whether regret is against the best policy of a game with chance nodes."""
    is_per_seed = record.has_regret and record.best_actions is None  # spares rebuilding a game
    return is_per_seed and bool(record.game.graph.chance_nodes)


def best_policy_value(record: Results) -> float | None:
    """Return the best policy's value, if the run found it and the game is steady, of tables."""
    if has_best_policy(record):
        return record.game.best_policy().value
    if record.best_totals is None:
        return None
    try:
        is_steady = not len(record.game.reward.mean_tables().change_rounds())
    except UsageError:
        return None
    return float(record.best_totals[-1]) / record.rounds if is_steady else None


def _has_two_regrets(record: Results) -> bool:
    """Say whether the two regrets differ by more than rounding. Their gap is that of every team."""
    label = next(iter(record))
    gap = record._finals(label, DYNAMIC_REGRET)[0] - record._finals(label, REGRET)[0]
    return bool(gap > REGRET.rounding(record.rounds))


def curve_rows(record: Results, measure: Measure) -> list[Row]:
    """Return the rows of `Results.rows`, for the teams that have a measure."""
    rounds = record.checkpoints
    return [
        row
        for label in teams_with(record, measure)
        for row in table_rows(record, measure, label, measure.values(record[label], rounds))
    ]


def table_rows(record: Results, measure: Measure, label: str, curves: Floats) -> list[Row]:
    """Return rows of `Results.rows`, from the seeds' values at all checkpoints or the last few."""
    last = slice(-curves.shape[1], None)
    bound = as_floats(_stated_bound(record, measure)[last])
    cells = zip(record.checkpoints[last].tolist(), estimates(curves), bound, strict=True)
    return [(label, at, *mean, most)[: len(measure.table_columns)] for at, mean, most in cells]


def _stated_bound(record: Results, measure: Measure) -> Floats:
    """Return the paper's bound on a measure at each checkpoint, or NaN if it states none."""
    if record.bound is None or not measure.is_bounded:
        return np.full(len(record.checkpoints), np.nan)
    return measure.scale(record.bound, record.checkpoints)


def dataframe(columns: Sequence[str], rows: Sequence[Row]) -> DataFrame:
    """Return a pandas DataFrame."""
    return pandas().DataFrame(rows, columns=list(columns))


def pandas() -> ModuleType:
    """Import pandas, or say how to install it."""
    try:
        import pandas as pd
    except ImportError as error:
        raise ImportError("A DataFrame needs pandas. Install it: pip install pandas") from error
    return pd
