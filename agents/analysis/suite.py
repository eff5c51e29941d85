"""A sweep's final results, arranged by team, setting and game.

A sweep's points repeat a team wherever another team's parameter changes. Here each team and setting
appears once on each game, and each combination of a game's swept parameters counts as a game.

The statistics that pool games are those that Agarwal et al. (2021) recommend in "Deep Reinforcement
Learning at the Edge of the Statistical Precipice", https://arxiv.org/abs/2108.13264.
"""

from __future__ import annotations

import json
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from agents.analysis.measures import REGRET, Measure
from agents.analysis.points import GAME_KEY, Point, all_keys, point_label, point_text
from agents.analysis.record import Row, missing_notes, records_of, table_rows, teams_with
from agents.analysis.statistics import Interval, Sample, mean_ranks, pooled_iqm, probability_of_less
from agents.analysis.team_result import TeamDefinition, TeamResult
from dag_env import UsageError
from dag_env.compute.jit import Floats
from dag_env.errors import list_text, unknown_name_error
from dag_env.inputs import canonical_name

if TYPE_CHECKING:
    from agents.experiment.results import Results

    Points = Sequence[tuple[Point, Results]]

DIVERGED = "diverged"  # what every table shows in place of such a setting's numbers


class Variant(NamedTuple):
    """A team with one setting of its swept parameters.

    Attributes:
        label: The team's label.
        setting: The values of its swept parameters. Empty if it has none.
        finals: Each seed's final value, by the game's index in `Suite.games`. On a game where it
            diverged, a single NaN.
        runs: The results that those values are from, on the games where it did not diverge.
    """

    label: str
    setting: dict[str, Any]
    finals: dict[int, Floats]
    runs: dict[int, TeamResult]

    @property
    def name(self) -> str:
        """The label followed by the setting, as in `ucb, ucb.c=0.5`."""
        return f"{self.label}, {point_text(self.setting)}" if self.setting else self.label

    @property
    def diverged(self) -> list[int]:
        """The games on which it diverged."""
        return [game for game in self.finals if game not in self.runs]

    def samples(self) -> list[Sample]:
        """Return its final values with their seeds, in the order of the games."""
        return [Sample(self.runs[game].seeds, self.finals[game]) for game in sorted(self.finals)]


class Suite:
    """The final results of every team and setting on every game of a sweep.

    Args:
        points: The sweep's points with their results.
        measure: What to compare. A team that lacks it at a point is left out there, and so is a
            point with no other team.
        chosen_by: What chooses the best settings: the first of these measures that a team has, or
            else `measure`. So the tables of one report can all show the same settings.

    Attributes:
        points: The points with their results.
        omissions: The reasons why teams or points are left out.
        all_labels: The label of every team, left out or not.
        keys: The keys of all points.
        tuned_keys: Those that some points lack, as under `tune`.
        games: The keys that choose each game, in the order of the grid.
        indices: Their indices.
        records: For each game, the results at one of its points, with a team if any has one.
        teams: Each team's variants by its label, in the order of the grid.
        rounds: The horizon, which is the same at every point.
        window: The measure's `Measure.window`, which is the same at every point.
    """

    def __init__(
        self,
        points: Sequence[tuple[Mapping[str, Any], Results]],
        measure: Measure,
        chosen_by: Sequence[Measure] = (),
    ) -> None:
        self.measure, self.chosen_by = measure, [*chosen_by, measure]
        self.omissions = missing_notes(records_of(points), measure)
        self.all_labels = all_keys(record.definitions for _, record in points)
        points = [(point, record) for point, record in points if self.labels(record)]
        if not any(point for point, _ in points):  # only the teams that are not tuned are left
            points = [({GAME_KEY: record.game.name}, record) for _, record in points]
        self.points = [(Point(point), record) for point, record in points]
        self.keys = all_keys(point for point, _ in points)
        self.tuned_keys = [k for k in self.keys if any(k not in point for point, _ in points)]
        self.records: list[Results] = []
        self._indices: dict[Point, int] = {}  # of the games
        self._variants: dict[tuple[Point, str], Variant] = {}  # by point and label
        teams: dict[str, dict[Point, Variant]] = {}
        for point, record in self.points:
            index = self._indices.setdefault(point.game, len(self._indices))
            if index == len(self.records):
                self.records.append(record)
            elif not self.records[index]:
                self.records[index] = record
            for label in self.labels(record):
                setting = point.setting(label, TeamDefinition(**record.definitions[label]))
                variants = teams.setdefault(label, {})
                variant = variants.setdefault(setting, Variant(label, dict(setting), {}, {}))
                self._variants[point, label] = variant
                # If seeds were added later, one copy of a repeated team may have more seeds, or
                # may have diverged on one of them.
                if label in record.diverged or index in variant.diverged:
                    variant.finals[index] = np.array([np.nan])
                    variant.runs.pop(index, None)
                elif len(record[label].seeds) > len(variant.finals.get(index, ())):
                    variant.finals[index] = measure.finals(record[label], record.checkpoints)
                    variant.runs[index] = record[label]
        self.games, self.indices = list(self._indices), range(len(self._indices))
        self.rounds = self.records[0].rounds
        self.window = measure.window(self.records[0].checkpoints)
        self.teams = {label: list(variants.values()) for label, variants in teams.items()}

    def labels(self, record: Results) -> list[str]:
        """Return the labels of a point's teams that have the measure, or that diverged."""
        return [*teams_with(record, self.measure), *record.diverged]

    def check_has_measure(self, name: str) -> None:
        """Raise with the reason if a name is that of a team that is left out everywhere."""
        label = canonical_name(str(name), self.all_labels)
        if label in self.all_labels and label not in self.teams:
            raise UsageError(" ".join(self.omissions))

    def label_of(self, name: str) -> str:
        """Look up a team's label, in any case and with `_` for `-`."""
        self.check_has_measure(name)
        label = canonical_name(str(name), self.teams)
        if label not in self.teams:
            raise unknown_name_error("team", name, self.teams)
        return label

    def setting(self, point: Point, label: str) -> dict[str, Any]:
        """Return the keys of a point that tune a team."""
        return self._variants[point, label].setting

    def has_diverged(self, point: Point, label: str) -> bool:
        """Say whether a team diverged with its setting at a point, on that point's game."""
        return self._indices[point.game] not in self._variants[point, label].runs

    def finals(self, point: Point, label: str) -> Floats:
        """Return a team's final values at a point, for all the seeds that it ran in that way."""
        return self._variants[point, label].finals[self._indices[point.game]]

    def game_name(self, index: int) -> str:
        """Name a game by its swept keys, as in `penalty, k=-10`, or else by its own name."""
        keys = dict(self.games[index])
        parts = [keys.pop(GAME_KEY, ""), point_label(keys)]
        return ", ".join(filter(None, parts)) or self.records[index].game.name

    def competitors(self) -> dict[str, Variant]:
        """Return what can be compared across the games, by name.

        A team with one setting on each game is one competitor under its label, even if the setting
        differs between games. Any other team has a competitor for each `Variant.name`.
        """
        competitors = {}
        for label, variants in self.teams.items():
            games = [game for each in variants for game in each.finals]
            if len(variants) == 1:
                competitors[label] = variants[0]
            elif len(set(games)) == len(games):
                competitors[label] = self.best_of(variants)
            else:
                competitors.update({each.name: each for each in variants})
        return competitors

    def best_of(self, variants: Sequence[Variant]) -> Variant:
        """Return a team's best variant on each game as one, with its setting if it has just one."""
        best, settings = Variant(variants[0].label, {}, {}, {}), set()
        for game in self.indices:
            if present := [each for each in variants if game in each.finals]:
                winner = self._winner(present, game)
                best.finals[game] = winner.finals[game]
                if game in winner.runs:
                    best.runs[game] = winner.runs[game]
                    settings.add(Point(winner.setting))
        return best._replace(setting=dict(settings.pop())) if len(settings) == 1 else best

    def best_finals(self, points: Sequence[Point], label: str) -> Floats:
        """Return a team's final values at the best of some points, which are all on one game."""
        game = self._indices[points[0].game]
        return self._winner([self._variants[point, label] for point in points], game).finals[game]

    def _winner(self, variants: Sequence[Variant], game: int) -> Variant:
        """Return the first variant with the best mean on a game, or the first if all diverged."""
        finished, checkpoints = [v for v in variants if game in v.runs], self.records[0].checkpoints
        for measure in self.chosen_by:
            if known := [each for each in finished if measure.totals(each.runs[game]) is not None]:
                means = [measure.finals(each.runs[game], checkpoints).mean() for each in known]
                return known[measure.loss(np.array(means), self.rounds).argmin()]
        return variants[0]

    def winners(self) -> list[Variant]:
        """Return each team at its best setting on each game."""
        return [self.best_of(variants) for variants in self.teams.values()]

    def tuned_teams(self) -> list[str]:
        """Return the labels of the teams that have a swept parameter."""
        return [label for label, variants in self.teams.items() if variants[0].setting]

    def variants(self, label: str, games: Sequence[int]) -> list[Variant]:
        """Return those variants of a team that were run on all of these games."""
        return [each for each in self.teams[label] if all(game in each.finals for game in games)]

    def losses(self, variants: Sequence[Variant], games: Sequence[int]) -> Floats:
        """Return the means as losses, of which less is better, in the shape (variants, games).

        The loss of a variant that diverged is infinite, so that it ranks last.
        """
        means = np.array([[variant.finals[game].mean() for game in games] for variant in variants])
        return np.where(np.isnan(means), np.inf, self.measure.loss(means, self.rounds))


def final_table(suite: Suite) -> tuple[list[str], list[Row]]:
    """Return the columns and rows of `Sweep.table`."""
    rows = [
        (point, row, suite.has_diverged(point, label))
        for point, record in suite.points
        for label in suite.labels(record)
        for row in table_rows(record, suite.measure, label, suite.finals(point, label)[:, None])
    ]
    return keyed_table(suite.keys, suite.measure.table_columns, rows, REGRET.table_columns)


def seed_table(suite: Suite) -> tuple[list[str], list[Row]]:
    """Return columns, and a row for each point, team and seed. What diverged has one row."""
    rows = []
    for point, record in suite.points:
        for label in suite.labels(record):
            is_lost = suite.has_diverged(point, label)
            for index, final in enumerate(suite.finals(point, label).tolist()):
                seed = None if is_lost else record[label].seeds.start + index
                rows.append((point, (label, seed, record.rounds, final), is_lost))
    return keyed_table(suite.keys, ["agent", "seed", "round", suite.measure.column], rows)


def keyed_table(
    keys: Sequence[str],
    columns: Sequence[str],
    rows: Sequence[tuple[Point, Row, bool]],
    reserved: Sequence[str] = (),
) -> tuple[list[str], list[Row]]:
    """Put keys of the grid before a table's own columns, and `status` after, if a row diverged.

    Args:
        keys: The keys. One that has the name of another column gets the prefix `game.`.
        columns: The table's own columns.
        rows: For each row: its point, its own cells, and whether it diverged.
        reserved: Further names for which a key gets the prefix, as it does in a related table.
    """
    has_status = any(has_diverged for _, _, has_diverged in rows)
    columns = [*columns, "status"] if has_status else columns
    lines = []
    for point, own, has_diverged in rows:
        cells = {
            k: v if isinstance(v, int | float | str) else json.dumps(v) for k, v in point.items()
        }
        status = [DIVERGED if has_diverged else "finished"] if has_status else []
        lines.append((*map(cells.get, keys), *own, *status))
    renamed = [f"game.{key}" if key in [*columns, *reserved] else key for key in keys]
    return [*renamed, *columns], lines


class Aggregate(NamedTuple):
    """One team's result over a group of games, as `Sweep.aggregate` describes it."""

    group: Point
    agent: str
    iqm: Interval
    mean_rank: float
    has_diverged: bool = False


def aggregate(suite: Suite, reference: str, by: Sequence[str]) -> tuple[list[Aggregate], list[str]]:
    """Pool the games for each value of the keys `by`. Within a group, the best team comes first.

    Returns:
        The rows, and a note for each team that is left out.
    """
    groups, rows, notes = defaultdict(list), [], []
    for point, record in suite.points:
        groups[point.only(by)].append((point, record))
    for group, points in groups.items():
        part = Suite(points, suite.measure) if by else suite
        games, baseline = part.indices, _reference(part, reference).samples()
        teams, diverged = {}, []
        for name, team in part.competitors().items():
            if team.diverged:
                diverged.append(Aggregate(group, name, Interval(*[math.nan] * 3), math.nan, True))
            elif len(team.finals) == len(games):
                teams[name] = team
            else:
                notes.append(f"{name!r} is left out, since it was not run on every game.")
        ranks = mean_ranks(part.losses(list(teams.values()), games))
        pooled = [
            Aggregate(group, name, pooled_iqm(team.samples(), baseline), float(rank))
            for (name, team), rank in zip(teams.items(), ranks, strict=True)
        ]
        rows += sorted(pooled, key=lambda row: suite.measure.sign * row.iqm.value) + diverged
    return rows, list(dict.fromkeys(notes))


def probability_of_improvement(suite: Suite, first: str, second: str) -> Interval:
    """Return the probability that a run of `first` beats one of `second`, averaged over games."""

    def losses(name: str) -> list[Sample]:
        samples = _competitor(suite, name).samples()
        return [Sample(seeds, suite.measure.loss(own, suite.rounds)) for seeds, own in samples]

    return probability_of_less(losses(first), losses(second))


def _reference(suite: Suite, reference: str) -> Variant:
    """Return the reference team, whose mean must be positive on each game."""
    suite.check_has_measure(reference)
    if canonical_name(str(reference), suite.teams) not in [*suite.teams, *suite.competitors()]:
        raise UsageError(
            f"The reference team {reference!r} is not in this sweep. Add it to the sweep's teams, "
            f"or give reference= one of: {list_text(suite.competitors(), most=24)}."
        )
    team = _competitor(suite, reference)
    measure = suite.measure
    [means] = measure.sign * suite.losses([team], suite.indices)
    faults = [
        f"{suite.game_name(index)} ({mean:z.3f})"
        for index, mean in enumerate(means)
        if mean <= measure.rounding(suite.rounds)
    ]
    if faults:
        raise UsageError(
            f"The {measure.heading('mean').lower()} of the reference team {reference!r} is not "
            f"positive on {list_text(faults)}, so other teams' results cannot be divided by it. "
            "Choose another reference, or leave those games out. probability_of_improvement needs "
            "no reference."
        )
    return team


def _competitor(suite: Suite, name: str) -> Variant:
    """Look up a team by its name in `Suite.competitors`. It must have a result on every game."""
    suite.check_has_measure(name)
    competitors = suite.competitors()
    known = canonical_name(str(name), dict.fromkeys([*competitors, *suite.teams]))
    if known in suite.teams and known not in competitors:
        settings = list_text(repr(variant.name) for variant in suite.teams[known])
        raise UsageError(
            f"The team {name!r} has several settings. Call evaluate() to run the best one on new "
            f"seeds, or name one of: {settings}."
        )
    if known not in competitors:
        raise unknown_name_error("team", name, competitors)
    team = competitors[known]
    missing = [suite.game_name(game) for game in suite.indices if game not in team.finals]
    if missing:
        raise UsageError(
            f"The team {name!r} was not run on {list_text(missing)}. Sweep it on every game."
        )
    if team.diverged:
        raise UsageError(
            f"The team {name!r} diverged on {list_text(map(suite.game_name, team.diverged))}, so "
            "it has no result there. Name another team or setting, or select() the other games."
        )
    return team
