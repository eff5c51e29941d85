"""Statistics that pool a sweep's games, as recommended by Agarwal et al. (2021).

See "Deep Reinforcement Learning at the Edge of the Statistical Precipice"
(https://arxiv.org/abs/2108.13264).
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from agents.analysis.points import Point
from agents.analysis.statistics import Interval, mean_ranks, pooled_iqm, probability_of_less
from agents.analysis.suite import Suite, Variant
from dag_env import UsageError
from dag_env.errors import list_text, unknown_name_error
from dag_env.inputs import canonical_name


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
    losses = [_competitor(suite, name).samples(suite.measure.sign) for name in (first, second)]
    return probability_of_less(*losses)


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
        if mean <= measure.rounding(suite.records[index].rounds)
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
