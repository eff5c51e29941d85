"""`Results`: what a comparison measured, with its summaries, figures and replays."""

from __future__ import annotations

import dataclasses
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from agents import bounds, migration
from agents.analysis import learned
from agents.analysis.dynamic_best import DynamicBest
from agents.analysis.measures import Measure
from agents.analysis.record import (
    Standing,
    asked_measure,
    chosen_measure,
    curve_rows,
    dataframe,
    standings,
    teams_with,
)
from agents.analysis.statistics import Estimate, Interval, estimate, summarize
from agents.analysis.team_result import TeamCurves, TeamDefinition, TeamResult, team_result
from agents.engine.online import OnlineEngine
from agents.engine.recording import Horizon
from agents.experiment.replay import stored_seed, trained_team, trajectory
from agents.experiment.run_spec import RunSpec
from agents.experiment.team_arguments import stored_run_spec
from agents.report import rendering, tables
from agents.store.folder import open_results
from agents.teams.catalogue import catalogue
from dag_env import Game, UsageError
from dag_env.compute.jit import Floats, Ints
from dag_env.errors import list_text, unknown_name_error
from dag_env.inputs import canonical_name, user_path
from dag_env.rewards.base import Hindsight

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame


class Results(Mapping[str, TeamResult]):
    """The outcome of `compare`: a read-only mapping from each team's label to its `TeamResult`.

    Get one from `compare` or `load_results`; there is no need to call the constructor. Printing
    it, or displaying it in a notebook, gives the ranked table. A label may be looked up in any
    case, and with `_` for `-`.

    Every method that ranks, tabulates or plots takes one of these as its `quantity`:

    - `"regret"`: cumulative, against the best constant joint action or, with chance nodes, the best
      policy. See `TeamResult`.
    - `"regret-per-round"`: regret divided by the rounds so far.
    - `"dynamic-regret"`: cumulative, against the best joint action of each round. It needs tables
      that are fixed in advance. The regret bounds do not apply to it.
    - `"reward"`: the total reward. Plots show `"reward-per-round"` in its place.
    - `"reward-per-round"`: the mean reward since round 1.
    - `"recent-reward"`: the mean reward per round in a window that ends at the checkpoint. With
      `checkpoints=n`, the windows are the n equal parts of the run. Without it, a window is about
      the last fifth of the rounds so far, and at least a tenth. Tables and plots state the window.
    - `"test-return"`: the exact mean reward of the next round, if every player were greedy. A team
      that lacks it is left out, and the `dag_bandit` logger gives the reason, at the level WARNING.
      In a sweep, so is a game that lacks it. It is unknown only if no team has it.

    Regret is unknown if the reward is a Python function without `means`, or if `rewards_only` was
    given. Then `best_totals`, `best_actions`, `bound` and `proved_bound` are all None. Against an
    adversary or with chance nodes the first two are None, since each seed has its own best total.

    Args:
        game: The game that was played. It is kept as the property `game`.
        checkpoints: The rounds at which the curves were recorded.
        best: The best constant joint action in hindsight with its totals, or None if unknown.
        runs: Each team's raw curves.
        diverged: The definition and the error's message of each team that diverged, by its label.
        settings: The parameters that the game was given, as text for the report.

    Attributes:
        checkpoints: The rounds at which the curves were recorded, of shape (checkpoints,). There
            are ten a decade, with every power of ten and the last round, and any evenly spaced ones
            that `checkpoints=` asked for.
        rounds: The horizon, which is the last checkpoint.
        has_regret: Whether regret is known.
        best_totals: The expected total reward of the best constant joint action up to each
            checkpoint, of shape (checkpoints,). Regret is measured against it.
        best_actions: The best constant joint action over the whole horizon, as a mapping from each
            player's name to its action's index.
        bound: The paper's stated regret bound at each checkpoint, of shape (checkpoints,), or None
            for a game outside the paper's model. It is no guarantee: see `agents.bounds`.
        proved_bounds: For the label of each team that has a proved regret bound on this game, that
            bound at each checkpoint. These teams are `factored-tsallis-inf`, and
            `certified-tsallis-inf` with its default parameters.
        certified: The labels in `proved_bounds` that are `certified-tsallis-inf`.
        proved_bound: Their bound, or None if there are none.
        definitions: For each label, a dict that says what the team is: a built-in team's `name` or
            a deep learner's `learner`, with its `parameters`, its `revision` and the `versions` of
            any other library that it uses; or, for your own code, its name
            under `python`, its `observation` encoding, any `arguments`, and any numeric `defaults`
            of the arguments that were not given.
        diverged: At a point of a sweep, the error's message for the label of each team that raised
            `DivergenceError`. Such a team is in `definitions`, but has no `TeamResult`.

    Example:
        >>> import agents
        >>> results = agents.compare("climbing", ["tsallis-inf", "random"], rounds=1000, seeds=4)
        >>> results["random"].regret.shape == (4, len(results.checkpoints))
        True
        >>> results.difference("tsallis-inf", "random").mean < 0
        True
    """

    # How each team was run, so that a seed can be replayed. These may hold a user's code.
    _specs: Sequence[RunSpec] = ()

    def __init__(
        self,
        game: Game,
        checkpoints: Ints,
        best: Hindsight | None,
        runs: Sequence[TeamCurves],
        diverged: Mapping[str, tuple[dict[str, Any], str]] | None = None,
        settings: str = "",
    ) -> None:
        self._settings = settings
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
            label
            for label in self.proved_bounds
            if self.definitions[label]["name"] == "certified-tsallis-inf"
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
        entry = catalogue().get(run.definition.get("name", ""))
        if entry is None or entry.rule is None or "revision" not in run.definition:
            return
        has_defaults = run.definition["parameters"] == entry.rule.parameters
        if entry.proved_bound and has_defaults and self.has_regret:
            curve = entry.proved_bound(game, self.checkpoints)
            if curve is not None:
                self.proved_bounds[run.label] = curve

    @property
    def game(self) -> Game:
        """The game that was played. In a sweep, a large game is rebuilt when it is asked for."""
        return self._game if isinstance(self._game, Game) else self._game()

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
        measure = asked_measure([self], quantity)
        labels = teams_with(self, measure)
        return {label: summarize(self._finals(label, measure), statistic) for label in labels}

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
        return standings(self, asked_measure([self], quantity))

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
            UsageError: If the quantity is unknown, or one of the two teams lacks it.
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
        return curve_rows(self, asked_measure([self], quantity))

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
        measure = asked_measure([self], quantity or (None if metric else "regret"), metric)
        if not per_seed:
            return dataframe(measure.table_columns, curve_rows(self, measure))
        rows = [
            (label, seed, checkpoint, value)
            for label, team in self.items()
            if measure.totals(team) is not None
            for seed, curve in zip(team.seeds, measure.values(team, self.checkpoints), strict=True)
            for checkpoint, value in zip(self.checkpoints.tolist(), curve.tolist(), strict=True)
        ]
        columns, name = ["agent", "seed", "round"], metric or measure.column
        return dataframe([*columns, f"metric.{name}" if name in columns else name], rows)

    def _finals(self, label: str, measure: Measure) -> Floats:
        if measure.totals(self[label]) is None:
            raise UsageError(learned.why_missing(self, label, measure.label.lower()))
        return measure.finals(self[label], self.checkpoints)

    def plot(
        self,
        ax: Axes | None = None,
        bound: bool = True,
        *,
        quantity: str | None = None,
        statistic: str = "mean",
        legend: bool = True,
        metric: str | None = None,
    ) -> Axes:
        """Plot each team's learning curve with its 95% confidence band, in your matplotlib style.

        The teams take the colours of the style's property cycle. Each also has dashes and a marker
        of its own, so any number of teams stay distinct, in greyscale too. A team looks the same in
        every panel of a figure.

        Given axes, it draws there and changes nothing else in the figure. A new figure has
        matplotlib's constrained layout. If its legend is large, that goes below the axes, and the
        figure is made taller by as much.

        Args:
            ax: The matplotlib Axes to draw on. By default, those of a new figure.
            bound: Whether to draw the regret bounds, or the best policy's value. The y axis is
                scaled to the teams, so a bound far above them runs out of the picture, and the
                legend gives its value.
            quantity: One of those that `Results` lists. By default, `Results.quantity`.
            statistic: `"mean"`, `"median"` or `"iqm"` over the seeds, as in `Results.summary`.
            legend: Whether to give the axes a legend. Without one the lines keep their labels, for
                a legend of your own.
            metric: A name in `TeamResult.metrics`, in place of a quantity. Teams and seeds without
                a value are left out, and an infinite result leaves a gap.

        Returns:
            The Axes that were drawn on.

        Raises:
            UsageError: If the statistic, the quantity or the metric is unknown, or if both a
                quantity and a metric are given.
        """
        from agents.report import figures, layout  # matplotlib is slow to import

        measure = asked_measure([self], quantity, metric).plotted
        axes = ax or layout.new_figure().add_subplot()
        lines = figures.plot(axes, self, measure, statistic, bound)
        if legend:
            layout.add_legend(axes, lines, may_go_below=ax is None)
        return axes

    def to_latex(self, statistic: str = "mean", *, quantity: str | None = None) -> str:
        """Format the ranking as a LaTeX table, with the median and the worst seed.

        Args:
            statistic: `"mean"`, `"median"` or `"iqm"` over the seeds, as in `Results.summary`.
            quantity: One of those that `Results` lists. By default, `Results.quantity`.

        Returns:
            The source of a `tabular`, with names escaped. It needs the LaTeX package booktabs.

        Raises:
            UsageError: If the statistic or the quantity is unknown.
        """
        return rendering.ranking_latex(self, statistic, quantity)

    def trajectory(
        self, label: str, seed: int | None = None, rounds: int | None = None
    ) -> DataFrame:
        """Return the actions and rewards of every round of one seed.

        Trajectories are not stored. The seed is replayed, which takes as long as it took to run,
        and the replay is checked against the recorded curves.

        Args:
            label: The team's label.
            seed: One of the seeds that the team ran. By default, the first.
            rounds: How many rounds to return, from round 1. By default, all.

        Returns:
            A pandas DataFrame with a row per round. Its columns are `round`, one for each player
            with the label of its action, `reward` and `expected_reward`.

        Raises:
            KeyError: If no team has this label.
            UsageError: If the seed or the rounds were not run, or do not fit in memory; if the
                replay differs from the record; or if the team is your own code and these results
                were loaded or unpickled, since stored results hold no code.
            ImportError: If pandas is not installed.
        """
        team = self[label]
        return trajectory(self._run_spec(team.label), team, seed, rounds)

    def team(self, label: str, seed: int | None = None, *, greedy: bool = False) -> dict[str, Any]:
        """Return one seed's trained players, as they were after the last round.

        With `greedy`, they are fixed players from the stored tables, which come at once, from a
        loaded folder too. Other players are not stored. The seed is replayed, which takes as long
        as it took to run, and the replay is checked against the recorded curves. The players can be
        played, mixed with others, entered in `compare`, and given to `policy_table`. They are:

        - For a built-in team or a registered rule, `BanditPlayer` objects, which go on learning
          exactly where the run stopped. `save_team` stores them.
        - For a deep learner, frozen players. The PPOs sample from their policy, and the Q-learners
          are greedy, without exploration. Those of other libraries are `ModelPlayer` objects.
        - For your own `TeamLearner`, frozen players that draw from its `strategy`, or else call its
          `act`. Each has the trained object as `learner`, and the seed's index as `lane`.
        - For your own factory, your own objects. A player that is batched, or that was trained on
          another `observation` than `"one-hot"`, comes in an adapter that plays one seed and
          reads any encoding. The adapter passes on your object's attributes, and has the object
          itself as `player`, and the seed's index in your arrays as `lane`. Built-in seats of a
          batched team are `BanditPlayer` objects. A team given as a dict comes back likewise.

        Args:
            label: The team's label.
            seed: One of the seeds that the team ran. By default, the first.
            greedy: Whether to return players that always take their `TeamResult.greedy` action.

        Returns:
            A new dict from each player's name to its player, in the order of play.

        Raises:
            KeyError: If no team has this label.
            UsageError: If the seed was not run, or its replay differs from the record; if the team
                is your own `online` loop, which alone holds its model; or if the team or the
                reward is your own code and these results were loaded, since they hold no code. With
                `greedy`, only if the seed was not run or the team has no tables.

        Example:
            >>> import agents
            >>> results = agents.compare("climbing", ["centralized-ucb"], rounds=5000, seeds=3)
            >>> results.team("centralized-ucb", seed=2)["leader"]
            <centralized-ucb player 'leader'>
        """
        stored = self[label]
        if greedy:
            return learned.greedy_team(self, label, stored.seeds.index(stored_seed(stored, seed)))
        definition = TeamDefinition(**self.definitions[stored.label])
        if stored.engine == OnlineEngine.name and not definition.learner:
            raise UsageError(
                "This team is your own training loop, so only the loop has its model. Keep it "
                "there: the loop is stopped by an exception, so write `try: model.learn(...)` and "
                "`finally: model.save(f'model-{seed}')`. Then seat the loaded model with "
                "model_team(model, game), or put a function of the observation in a team."
            )
        return trained_team(self._run_spec(stored.label), stored, seed)

    def cross_play(
        self, a: str, b: str | None = None, *, seats: Iterable[str] | None = None
    ) -> Floats:
        """Value greedy players that were trained apart, as in zero-shot coordination.

        Args:
            a: The label of the team that fills `seats`.
            b: The label of the team that fills the other seats. By default, `a`.
            seats: Some players' names. By default, the first player.

        Returns:
            An array with a row for each seed of `a` and a column for each of `b`, which holds the
            exact mean reward of one round. For one team, the diagonal is its self-play.

        Raises:
            KeyError: If no team has one of the labels.
            UsageError: If a team has no greedy tables, or the game's means are not steady tables.

        Example:
            >>> import agents
            >>> results = agents.compare("signaling", ["ucb"], rounds=2000, seeds=4)
            >>> results.cross_play("ucb").shape
            (4, 4)
        """
        return learned.cross_play(self, a, a if b is None else b, seats)

    def _run_spec(self, label: str) -> RunSpec:
        """Return how to run a team again, and raise if that needs code which is not held here."""
        spec = self._run_spec_on(self.game, label)
        if spec is None:
            raise UsageError(
                f"{label!r} is a team of your own, and stored results hold no code. Replay it from "
                "what compare or sweep returns: with the same out= and trust=True, it resumes."
            )
        stored = self.definitions[label].get("revision")
        if stored != spec.definition.revision:
            raise UsageError(
                f"These seeds are of revision {stored} of {label!r}, and this release plays "
                f"revision {spec.definition.revision}. Run the comparison again, or replay them "
                "with the release that stored them."
            )
        return spec

    def _run_spec_on(self, game: Game, label: str) -> RunSpec | None:
        """Return how to run a team on a game, or None if that needs code which is not held here."""
        for spec in self._specs:
            if spec.label == label:
                return dataclasses.replace(spec, game=game)
        definition = TeamDefinition(**self.definitions[label])
        return stored_run_spec(label, definition, game, Horizon(self.checkpoints))

    def _keep_specs(self, specs: Sequence[RunSpec]) -> None:
        """Keep the specs without their game, so that a sweep can free a large game's memory."""
        absent: Any = None
        self._specs = [dataclasses.replace(spec, game=absent) for spec in specs]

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

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(migration.results_state(state))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_specs": ()}  # a user's code may not be picklable

    def __repr__(self) -> str:
        return rendering.ranking_text(self)

    def _repr_html_(self) -> str:
        return rendering.html("notebook.html", sections=tables.ranking_sections(self))


def load_results(path: str | os.PathLike[str], *, partial: bool = False) -> Results:
    """Open a results folder. Loading executes no code from the folder.

    Args:
        path: The folder that `compare` was given as `out`, or one point's folder inside a sweep's.
        partial: Whether to accept an unfinished or damaged folder, with a warning, and return the
            seeds that are finished.

    Returns:
        Every team and seed that the folder holds.

    Raises:
        UsageError: If this is not a results folder, if its manifest is damaged or from a later
            release, or if it is incomplete and `partial` is false.
    """
    return Results(*open_results(user_path(path), partial).contents())
