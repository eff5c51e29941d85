"""The quantities by which teams are compared. Every ranking, table and plot reads from these."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from agents.analysis.learned import why_game_lacks
from agents.analysis.statistics import Estimate
from agents.analysis.team_result import TeamResult
from agents.engine.recording import evenly_spaced_count
from dag_env import Game, UsageError
from dag_env.compute.jit import Floats, Ints
from dag_env.errors import unknown_name_error
from dag_env.inputs import canonical_name

LESS_IS_BETTER, MORE_IS_BETTER = 1, -1
_ROUNDING = 1e-9  # per round
REGRET_UNKNOWN = (
    "Regret is unknown: the best play was not computed, because the reward is a Python "
    "function without means=, or only rewards were asked for."
)


class Windows(NamedTuple):
    """The windows of rounds over which recent reward is averaged. One ends at each checkpoint.

    Attributes:
        starts: The round after which each window begins. It is 0 or an earlier checkpoint.
        drawn: The indices of those that a plot shows. The first few are too short, and so too
            noisy, to share an axis with the rest.
        text: Their length in a few words, for an axis label.
    """

    starts: Ints
    drawn: Ints
    text: str


def windows(checkpoints: Ints) -> Windows:
    """Return the windows of a run with these checkpoints.

    With evenly spaced checkpoints, a window begins at the last of those that is at least one
    spacing back. Without them, it begins at the last checkpoint that is at least a tenth of the
    rounds so far back. So two checkpoints that happen to be close never make a window.

    >>> from agents.engine.recording import checkpoints_up_to
    >>> [int(windows(checkpoints_up_to(1001, n)).starts[-1]) for n in (None, 10)]
    [794, 900]
    """
    return _windows(tuple(checkpoints.tolist()))


@functools.lru_cache(maxsize=8)  # finding the spacing of many checkpoints is slow
def _windows(checkpoints: tuple[int, ...]) -> Windows:
    ends, rounds = np.array(checkpoints), checkpoints[-1]
    if count := evenly_spaced_count(ends):
        edges, length = rounds * np.arange(count + 1) // count, max(rounds // count, 1)
        latest, is_drawn = np.maximum(ends - length, 0), np.isin(ends, edges)
        about = "~" if rounds % count else ""
        text = f"last {about}{length:,} {'rounds' if length > 1 else 'round'}"
    else:
        edges, latest, is_drawn = np.append(0, ends), ends * 9 // 10, ends * 100 >= rounds
        text = "last ~20% of rounds"
    starts = edges[np.searchsorted(edges, latest, side="right") - 1]
    return Windows(starts, np.flatnonzero(is_drawn), text)


def _cumulative(totals: Floats, checkpoints: Ints) -> Floats:
    return totals


def _as_recorded(values: Floats, checkpoints: Ints) -> Floats:
    return values


def _since_round_1(totals: Floats, checkpoints: Ints) -> Floats:
    return totals / checkpoints


def _over_windows(totals: Floats, checkpoints: Ints) -> Floats:
    starts = windows(checkpoints).starts
    before = np.where(starts > 0, totals[..., np.searchsorted(checkpoints, starts)], 0)
    return (totals - before) / (checkpoints - starts)


def _check_regret(game: Game, has_regret: bool) -> None:
    if not has_regret:
        raise UsageError(f"{REGRET_UNKNOWN} Ask for the quantity 'reward'.")


def _check_dynamic_regret(game: Game, has_regret: bool) -> None:
    try:
        game.reward.check_dynamic_hindsight()
    except UsageError as error:
        raise UsageError(f"{game.name}: {error}") from None
    _check_regret(game, has_regret)


@dataclass(frozen=True)
class Measure:
    """A quantity that each seed has at each checkpoint.

    Attributes:
        name: What users give as `quantity=`.
        label: Its heading in a table.
        meaning: A sentence that defines it for a reader of the report.
        sign: `LESS_IS_BETTER` or `MORE_IS_BETTER`, so that `sign * value` is a loss. It is 0 for
            a metric, which is never ranked.
        totals: Gives a team's recorded curves, most of which are cumulative, or None if unknown.
        scale: Turns such curves into the measure's values, given the checkpoints.
        kind: Whether it is a regret or a reward, if it is either. Only then does a `Standing`
            give it under that name.
        is_bounded: Whether the regret bounds, scaled in the same way, apply to it.
        check: Raises `UsageError` with the reason if it would be unknown, given the game and
            whether regret is known. It is called before any seed runs.
        drawn_as: The measure that plots show in its place, if any.
        may_be_missing: Whether it is shown for the teams and games that have it, if others do not.
    """

    name: str
    label: str
    meaning: str
    sign: int
    totals: Callable[[TeamResult], Floats | None]
    scale: Callable[[Floats, Ints], Floats] = _cumulative
    kind: Literal["regret", "reward"] | None = None
    is_bounded: bool = False
    check: Callable[[Game, bool], None] = lambda game, has_regret: None
    drawn_as: Measure | None = None
    may_be_missing: bool = False

    def lack(self, game: Game, has_regret: bool) -> str | None:
        """Run `check`, and return the reason if the game lacks a measure that may be missing."""
        self.check(game, has_regret)
        return why_game_lacks(game, self.label.lower()) if self.may_be_missing else None

    def values(self, team: TeamResult, checkpoints: Ints) -> Floats:
        """Return a team's values, of shape (seeds, checkpoints). They must be known."""
        totals = self.totals(team)
        assert totals is not None
        return self.scale(totals, checkpoints)

    def finals(self, team: TeamResult, checkpoints: Ints) -> Floats:
        """Return each seed's value at the last round."""
        return self.values(team, checkpoints)[:, -1]

    def loss(self, values: Any, rounds: int) -> Any:
        """Return values of which less is better, and which tie if they differ only by rounding."""
        step = self.rounding(rounds) / 1000
        return self.sign * np.round(values / step) * step

    def worst(self, finals: Floats) -> float:
        """Return the value of the worst seed: the largest regret, or the smallest reward."""
        return float(finals[np.argmax(self.sign * finals)])

    def heading(self, statistic: str) -> str:
        """Name a statistic of the measure over the seeds, as in "Median regret"."""
        return f"{statistic.capitalize()} {self.label.lower().removeprefix(f'{statistic} ')}"

    def window(self, checkpoints: Ints) -> str:
        """Return the words that follow its name to say which rounds its last value covers.

        They are empty unless it `is_recent`.
        """
        if not self.is_recent:
            return ""
        return f" in rounds {windows(checkpoints).starts[-1] + 1:,} to {checkpoints[-1]:,}"

    def drawn(self, checkpoints: Ints) -> tuple[Ints | slice, str]:
        """Return the indices of the checkpoints that plots show, and any line for their y label."""
        if not self.is_recent:
            return slice(None), ""
        return windows(checkpoints).drawn, f"\n({windows(checkpoints).text})"

    def rounding(self, rounds: int) -> float:
        """Return the size up to which a value is only what rounding leaves of zero."""
        return _ROUNDING * (1 if self.is_per_round else rounds)

    @property
    def curve_label(self) -> str:
        """The label of its learning curves."""
        return self.label if self.is_per_round else f"Cumulative {self.label.lower()}"

    @property
    def column(self) -> str:
        """Its name in a DataFrame, and in the names of files."""
        return self.name.replace("-", "_")

    @property
    def table_columns(self) -> tuple[str, ...]:
        """The columns of its CSV file, and of `Results.rows`."""
        columns = ("agent", "round", *Estimate._fields)
        return (*columns, "bound") if self.is_bounded else columns

    @property
    def plotted(self) -> Measure:
        """The measure that a plot of this one shows."""
        return self.drawn_as or self

    @property
    def is_per_round(self) -> bool:
        """Whether its values are averages over rounds, and not totals."""
        return self.scale is not _cumulative

    @property
    def is_recent(self) -> bool:
        """Whether it averages over a window of the latest rounds."""
        return self.scale is _over_windows

    @property
    def has_log_rounds(self) -> bool:
        """Whether its plots need a logarithmic axis of rounds, because it moves mostly at first.

        That holds for an average over all rounds so far, for test return, and for a team's metrics.
        """
        return self.scale in (_since_round_1, _as_recorded)


REGRET = Measure(
    "regret",
    "Regret",
    "Regret is the total expected reward lost, compared with the best constant joint action in "
    "hindsight. Lower is better.",
    LESS_IS_BETTER,
    lambda team: team.regret,
    kind="regret",
    is_bounded=True,
    check=_check_regret,
)
REGRET_PER_ROUND = Measure(
    "regret-per-round",
    "Regret per round",
    "Regret per round is the regret divided by the rounds played. Lower is better.",
    LESS_IS_BETTER,
    lambda team: team.regret,
    _since_round_1,
    kind="regret",
    is_bounded=True,
    check=_check_regret,
)
DYNAMIC_REGRET = Measure(
    "dynamic-regret",
    "Dynamic regret",
    "Dynamic regret is the total expected reward lost, compared with the best joint action of each "
    "round, which follows every change. Lower is better. No regret bound applies to it.",
    LESS_IS_BETTER,
    lambda team: team.dynamic_regret,
    kind="regret",
    check=_check_dynamic_regret,
)
REWARD_PER_ROUND = Measure(
    "reward-per-round",
    "Mean reward since round 1",
    "The mean reward is the total reward divided by the rounds played. Higher is better.",
    MORE_IS_BETTER,
    lambda team: team.reward,
    _since_round_1,
    kind="reward",
)
REWARD = Measure(
    "reward",
    "Total reward",
    "The total reward is what the team received over all rounds. Higher is better.",
    MORE_IS_BETTER,
    lambda team: team.reward,
    kind="reward",
    drawn_as=REWARD_PER_ROUND,  # totals rise so alike that their lines are hard to tell apart
)
RECENT_REWARD = Measure(
    "recent-reward",
    "Recent reward",
    "Recent reward is the mean reward per round in a window of the last rounds. Higher is better.",
    MORE_IS_BETTER,
    lambda team: team.reward,
    _over_windows,
    kind="reward",
)
TEST_RETURN = Measure(
    "test-return",
    "Test return",
    "Test return is the exact mean reward of the next round if every player takes its greedy "
    "action, without exploring. Higher is better.",
    MORE_IS_BETTER,
    lambda team: team.test_return,
    _as_recorded,
    kind="reward",
    may_be_missing=True,
)

_ALL = (REGRET, REGRET_PER_ROUND, DYNAMIC_REGRET, REWARD, REWARD_PER_ROUND, RECENT_REWARD)
MEASURES = {measure.name: measure for measure in (*_ALL, TEST_RETURN)}


def metric_measure(name: str) -> Measure:
    """Return a team's own metric as a measure to tabulate and plot. It has no sign to rank by."""
    return Measure(name, name, "", 0, lambda team: team.metrics.get(name), _as_recorded)


def measure_named(quantity: str) -> Measure:
    """Look up a measure by its name, in any case and with `_` or a space for `-`."""
    name = canonical_name(str(quantity).replace(" ", "-"), MEASURES)
    if name not in MEASURES:
        raise unknown_name_error("quantity", quantity, MEASURES)
    return MEASURES[name]
