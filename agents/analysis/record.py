"""The curves that an experiment measured, and their summaries as numbers and tables."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from agents import bounds
from agents.analysis.statistics import Estimate, Interval, estimate, estimates, summarize
from agents.engine.recording import Curves, counted_actions
from agents.teams.algorithms import certified
from dag_env import Game, UsageError
from dag_env.compute.jit import Floats, Ints
from dag_env.errors import unknown_name_error
from dag_env.inputs import canonical_name
from dag_env.rewards.base import Hindsight

if TYPE_CHECKING:
    from pandas import DataFrame

COLUMNS = ("agent", "round", "mean", "std", "ci_low", "ci_high", "bound")
_CERTIFIED = {"name": certified.RULE.name, "parameters": certified.RULE.parameters}
REGRET_UNKNOWN = (
    "Regret is unknown: the best joint action was not computed, because the reward is a Python "
    "function without means=, or only rewards were asked for."
)


class TeamRun(NamedTuple):
    """One team's raw curves, from which `Record` computes its `TeamResult`."""

    label: str
    engine: str
    seeds: range
    curves: Curves
    definition: dict[str, Any]


@dataclass(frozen=True, eq=False, repr=False)
class TeamResult:
    """One team's learning curves for every seed, as `results[label]` gives them.

    In each curve, axis 0 is the seed and axis 1 the checkpoint. Values are cumulative from round 1
    up to the round in `Results.checkpoints`.

    Regret on a Python reward function is computed from its `means`. So `compare` warns, also when
    it resumes, if a team's rewards are further from those means than noise allows. The test is a
    Chernoff bound, over all seeds and for each one. If the noise is drawn anew in each round and
    seed, it raises a false alarm in at most one comparison in a million. Near a mean of 0.5 it
    notices an error of about `3.5 / sqrt(rounds * seeds)`. It cannot notice a wrong mean of a joint
    action that no team plays.

    Attributes:
        label: The team's label.
        engine: What ran the team: `"compiled"`, `"batched"`, `"environment"` or `"online"`.
        seeds: The seeds, in the order of axis 0.
        regret: The joint pseudo-regret, of shape (seeds, checkpoints), or None if it is unknown.
            It is the expected total reward of the best constant joint action up to that round,
            minus the expected reward of the joint actions played, so reward noise does not enter
            it. It is negative where a team follows a change that no constant action can.
        reward: The total reward received, noise included, of shape (seeds, checkpoints).
        action_counts: For each player's name, how often it has played each action, of shape
            (seeds, checkpoints, actions). At most 512 actions are counted over all players, so
            some players of a large game are left out.
        final_actions: The joint action of the last round, of shape (seeds, players), with the
            players in the order of play. This is one sampled round, not a policy: a team that
            still explores may have played an action that it rarely plays.
        readings: The reward's raw quantities by name, as `DagEnv.readings` gives them. For
            taxation they are `income`, `tax`, `labour` and `utility`, each of shape
            (seeds, checkpoints, workers).

    Example:
        >>> import agents
        >>> team = agents.compare("climbing", ["ucb"], rounds=10, seeds=3)["ucb"]
        >>> team.regret.shape, team.final_actions.shape
        ((3, 8), (3, 2))
    """

    label: str
    engine: str
    seeds: range
    regret: Floats | None
    reward: Floats
    action_counts: dict[str, Ints]
    final_actions: Ints
    readings: dict[str, Floats]

    def __repr__(self) -> str:
        quantity = "reward" if self.regret is None else "regret"
        mean, _, low, high = estimate(getattr(self, quantity)[:, -1])
        interval = f" (95% interval {low:,.6g} to {high:,.6g})" if len(self.seeds) > 1 else ""
        return (
            f"<TeamResult {self.label!r}: seeds {self.seeds}, {self.engine}\n"
            f" mean final {quantity} {mean:,.6g}{interval}\n"
            f" .regret and .reward of shape {self.reward.shape}, .action_counts, .final_actions, "
            ".readings>"
        )


class Standing(NamedTuple):
    """One team's row in `Results.ranking`, measured at the last round.

    Attributes:
        label: The team's label.
        regret: Its final cumulative regret over the seeds, or None if regret is unknown.
        reward: Its reward per round, averaged over the whole run.
        exceeds_bound: Whether its mean regret is above the paper's stated bound, `Results.bound`.
            False if there is no such bound.
    """

    label: str
    regret: Estimate | None
    reward: Estimate
    exceeds_bound: bool


class Record(Mapping[str, TeamResult]):
    """A mapping from each team's label to its `TeamResult`, with summaries over seeds.

    Users receive the subclass `agents.Results`, which adds figures and printed tables. Its
    docstring describes the arguments and the attributes.
    """

    def __init__(
        self, game: Game, checkpoints: Ints, best: Hindsight | None, runs: Sequence[TeamRun]
    ) -> None:
        self._game: Game | Callable[[], Game] = game
        self.checkpoints = checkpoints
        self.rounds = int(checkpoints[-1])
        self.definitions = {run.label: run.definition for run in runs}
        self._teams = {run.label: _team_result(run, game, best) for run in runs}

        self.best_totals: Floats | None = None
        self.best_actions: dict[str, int] | None = None
        self.bound: Floats | None = None
        self.proved_bound: Floats | None = None
        self.certified: list[str] = []
        if best is None:  # regret is unknown, so there is nothing to bound
            return
        self.best_totals = best.totals
        self.best_actions = dict(zip(game.players, best.actions, strict=True))
        self.bound = bounds.stated_bound(game, checkpoints)
        certified_labels = [run.label for run in runs if run.definition == _CERTIFIED]
        if certified_labels:
            self.proved_bound = bounds.proved_bound(game, checkpoints)
        if self.proved_bound is not None:
            self.certified = certified_labels

    @property
    def game(self) -> Game:
        """The game that was played. In a sweep, a large game is rebuilt when it is asked for."""
        return self._game if isinstance(self._game, Game) else self._game()

    @game.setter
    def game(self, game: Game) -> None:
        self._game = game

    @property
    def quantity(self) -> str:
        """What the teams are ranked by: `"regret"`, or `"reward"` if regret is unknown."""
        return "reward" if self.best_totals is None else "regret"

    def summary(self, statistic: str = "mean") -> dict[str, Interval]:
        """Summarize each team's final regret, or its total reward if regret is unknown.

        Where a few trapped seeds have far more regret than the rest, they dominate the mean, and
        its interval is too narrow. The median and the interquartile mean describe a typical seed
        but hide those seeds, and the regret bounds concern the mean. So report both kinds.

        Args:
            statistic: `"mean"`, with a Student t interval; or `"median"` or `"iqm"` (the mean of
                the middle half of the seeds), with a percentile bootstrap interval from 2,000
                seeded resamples. With under ten seeds a bootstrap interval is too narrow.

        Returns:
            For each team's label, the statistic with its 95% confidence interval.

        Raises:
            UsageError: If the statistic is unknown.
        """
        finals = {label: getattr(team, self.quantity)[:, -1] for label, team in self.items()}
        return {label: summarize(samples, statistic) for label, samples in finals.items()}

    def ranking(self) -> list[Standing]:
        """Rank the teams at the last round.

        Returns:
            A `Standing` for each team, best first: by least mean regret, or by greatest mean
            reward if regret is unknown.
        """
        standings = []
        for label, team in self.items():
            regret = None
            exceeds_bound = False
            if team.regret is not None:
                regret = estimate(team.regret[:, -1])
                exceeds_bound = self.bound is not None and bool(regret.mean > self.bound[-1])
            reward = estimate(team.reward[:, -1] / self.rounds)
            standings.append(Standing(label, regret, reward, exceeds_bound))
        return sorted(standings, key=lambda s: s.regret.mean if s.regret else -s.reward.mean)

    def difference(self, first: str, second: str) -> Estimate:
        """Estimate how much worse one team is than another, paired by seed.

        Args:
            first: One team's label.
            second: The other team's label.

        Returns:
            The first team's final regret minus the second's, over the seeds that both ran. If
            regret is unknown, the second team's total reward minus the first's. Either way, a
            negative mean says that `first` did better.

        Raises:
            KeyError: If no team has one of the labels.
        """
        teams = [self[first], self[second]]
        shared = min(len(team.seeds) for team in teams)
        losses = [-team.reward if team.regret is None else team.regret for team in teams]
        return estimate(losses[0][:shared, -1] - losses[1][:shared, -1])

    def rows(self, quantity: str = "regret") -> list[tuple[Any, ...]]:
        """Return the rows of `regret.csv` or `reward.csv`. Unlike `to_dataframe`, needs no pandas.

        Args:
            quantity: `"regret"` or `"reward"`. Both are cumulative.

        Returns:
            A tuple `(agent, round, mean, std, ci_low, ci_high)` for each team and checkpoint,
            where `agent` is the team's label and the last four are an `Estimate` over the seeds.
            For regret, each tuple ends with the paper's stated bound, or NaN if there is none.

        Raises:
            UsageError: If `quantity` is neither of the two, or is regret and that is unknown.
        """
        if quantity not in ("regret", "reward"):
            raise unknown_name_error("quantity", quantity, ["regret", "reward"])
        if quantity == "regret" and self.best_totals is None:
            raise UsageError(f"{REGRET_UNKNOWN} Ask for the quantity 'reward'.")
        bound = np.full(len(self.checkpoints), np.nan) if self.bound is None else self.bound
        rows = []
        for label, team in self.items():
            for index, summary in enumerate(estimates(getattr(team, quantity))):
                row: tuple[Any, ...] = (label, int(self.checkpoints[index]), *summary)
                if quantity == "regret":
                    row += (float(bound[index]),)
                rows.append(row)
        return rows

    def to_dataframe(self, quantity: str = "regret", *, per_seed: bool = False) -> DataFrame:
        """Return the learning curves as a pandas DataFrame, in long format.

        Args:
            quantity: `"regret"` or `"reward"`. Both are cumulative.
            per_seed: Whether to give every seed's curve, in place of a summary over the seeds.

        Returns:
            A row for each team and checkpoint, with the columns `agent` (the team's label),
            `round`, `mean`, `std`, `ci_low`, `ci_high` and, for regret, `bound`. With `per_seed`,
            a row for each team, seed and checkpoint, with the columns `agent`, `seed`, `round` and
            either `regret` or `reward`.

        Raises:
            UsageError: If `quantity` is neither of the two, or is regret and that is unknown.
            ImportError: If pandas is not installed.
        """
        rows = self.rows(quantity)
        if not per_seed:
            return dataframe(rows, COLUMNS[: len(rows[0])])
        rows = [
            (label, seed, checkpoint, value)
            for label, team in self.items()
            for seed, curve in zip(team.seeds, getattr(team, quantity).tolist(), strict=True)
            for checkpoint, value in zip(self.checkpoints.tolist(), curve, strict=True)
        ]
        return dataframe(rows, ["agent", "seed", "round", quantity])

    def __getitem__(self, label: str) -> TeamResult:
        if label not in self._teams:
            label = canonical_name(str(label), self)
        if label not in self._teams:
            raise KeyError(str(unknown_name_error("team", label, self._teams)))
        return self._teams[label]

    def __iter__(self) -> Iterator[str]:
        return iter(self._teams)

    def __len__(self) -> int:
        return len(self._teams)


AnyRecord = TypeVar("AnyRecord", bound=Record)


def _team_result(run: TeamRun, game: Game, best: Hindsight | None) -> TeamResult:
    """Compute a team's regret, and split its action counts by player."""
    curves = run.curves
    action_counts = {
        player: curves.action_counts[..., columns]
        for player, columns in counted_actions(game.graph).items()
    }
    return TeamResult(
        label=run.label,
        engine=run.engine,
        seeds=run.seeds,
        regret=None if best is None else best.totals - curves.expected_reward,
        reward=curves.reward,
        action_counts=action_counts,
        final_actions=curves.final_actions,
        readings=curves.readings,
    )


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
