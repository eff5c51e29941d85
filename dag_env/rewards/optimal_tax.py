"""The economy of the `optimal-tax` game, and the tables that follow from it.

Results store the economy in place of its tables, so the tables must be the same to the bit on every
machine and in every release. They are computed with IEEE 754 operations in a fixed order, and with
this library's `exp` and `log`.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Sequence
from statistics import NormalDist
from typing import Any, NamedTuple, Self

import numpy as np

from dag_env.compute.arithmetic import exp, log
from dag_env.compute.jit import Floats, Ints
from dag_env.errors import UsageError, real_number, whole_number
from dag_env.graph import Graph
from dag_env.rewards.economy import (
    MAX_WORKERS,
    PLANNER,
    Taxpayers,
    checked_brackets,
    checked_numbers,
    checked_rates,
    checked_skills,
    tax_due,
)
from dag_env.rewards.tables import TableReward
from dag_env.rewards.term import Table, Term, check_table_size, checked_tables

MAX_HOURS = 10_000  # choices of hours
TIE = 1e-12  # amounts that differ by less than this share of their parts count as equal
_TINY, _HUGE = 1e-100, 1e100  # between these, no product overflows and `log` is valid
_ALL_HOURS = tuple(tenths / 10 for tenths in range(11))
USUAL_HOURS = _ALL_HOURS[4:]
_SHOCK_SHARES = np.linspace(0, 1, 21)  # of a run's rounds that come after the shock


class Choices(NamedTuple):
    """What each choice of hours brings one worker. The arrays have the shape (policies, hours)."""

    income: Floats
    tax: Floats
    utility: Floats  # u, before the tax is handed back
    welfare: Floats  # the worker's part of social welfare, g u + T
    credited: Floats  # its table, g u + min(T, T*), which omits tax on work that it would not do
    is_best: np.ndarray  # whether the hours maximize the worker's own utility
    reply: Ints  # (policies,): of those hours, the ones that pay the most tax


@dataclasses.dataclass(frozen=True)
class LabourEconomy(Taxpayers):
    """The checked parameters of `optimal-tax`, which `games.tax_games.optimal_tax` describes."""

    hours: tuple[float, ...]
    elasticity: float
    aversion: float
    shock: int | None
    later_skills: tuple[float, ...] | None

    def in_round(self, round_number: int) -> Self:
        """Return the economy that has this round's skills in every round."""
        later = self.later_skills if self.shock and round_number >= self.shock else None
        return dataclasses.replace(self, skills=later or self.skills, shock=None, later_skills=None)

    @property
    def phase_starts(self) -> list[int]:
        """The first round of each set of skills that is ever in force."""
        return sorted({1, self.shock or 1})

    @property
    def weights(self) -> Floats:
        """The workers' welfare weights, whose mean is 1."""
        lowest = min(self.skills)
        weights = [exp(-self.aversion * log(skill / lowest)) for skill in self.skills]
        return np.array(weights) / (math.fsum(weights) / len(weights))

    def choices(self, policies: Floats) -> Iterator[Choices]:
        """Yield each worker's choices, under marginal rates of shape (policies, brackets)."""
        power = 1 + 1 / self.elasticity
        effort = np.array([exp(power * log(h)) / power if h > _TINY else 0.0 for h in self.hours])
        for skill, weight in zip(self.skills, self.weights, strict=True):
            income, cost = skill * np.array(self.hours), skill * effort
            tax = tax_due(self.brackets, policies, income, add=_sum_in_order)
            utility, error = income - tax - cost, TIE * (income + cost)
            is_best = utility + error >= (utility - error).max(axis=1, keepdims=True)
            reply = np.where(is_best, tax, -np.inf).argmax(axis=1)
            welfare = weight * utility + tax
            credited = welfare - np.maximum(tax - np.take_along_axis(tax, reply[:, None], 1), 0)
            incomes = np.broadcast_to(income, tax.shape)
            yield Choices(incomes, tax, utility, welfare, credited, is_best, reply)


def _sum_in_order(values: Floats, axis: int) -> Floats:
    """Add from first to last. `np.sum` promises no order, and so no last bit."""
    return np.asarray(np.cumsum(values, axis).take(-1, axis))


def _lognormal_skills(workers: int) -> list[float]:
    """Return the default skills. The normal quantiles are rounded, since their last bits vary."""
    quantiles = (NormalDist().inv_cdf((index + 0.5) / workers) for index in range(workers))
    return [50 * exp(0.7 * round(quantile, 8)) for quantile in quantiles]


def checked_labour_economy(
    skills: Any,
    brackets: Any,
    rates: Any,
    hours: Any,
    elasticity: Any,
    aversion: Any,
    shock: Any,
    later_skills: Any,
    workers: Any = None,
) -> LabourEconomy:
    """Check the parameters, and fill in the default skills and hours."""
    if workers is not None:
        workers = whole_number("workers", workers, 1, MAX_WORKERS)
    skills = checked_skills(
        "skills", _lognormal_skills(workers or 4) if skills is None else skills, workers
    )
    brackets = checked_brackets(brackets)
    rates = checked_rates(rates, len(brackets) + 1, least=-1)
    has_default_hours = hours is None
    hours = USUAL_HOURS if has_default_hours else checked_numbers("hours", hours, MAX_HOURS)
    whole_number("The number of values in hours", len(hours), 1)
    if real_number("elasticity", elasticity, most=1000) < _TINY:
        raise UsageError(
            f"elasticity must be above 0, not {elasticity!r}, because the cost of work has the "
            "power 1 + 1 / elasticity. For hours that hardly respond to the tax, use 0.01."
        )
    elasticity = float(elasticity)
    if max(hours) > _HUGE ** (1 / (1 + 1 / elasticity)):
        raise UsageError(
            f"The cost of working {max(hours):g} hours is too large to compute at this elasticity. "
            "Give hours as shares of full time: an untaxed worker chooses 1."
        )
    if (shock is None) != (later_skills is None):
        raise UsageError("shock is the round from which workers have later_skills. Give both.")
    if shock is not None:
        shock = whole_number("shock", shock, 1)
        later_skills = checked_skills("later_skills", later_skills, len(skills))
    real_number("The lowest skill", min([*skills, *(later_skills or ())]), _TINY)
    aversion = real_number("aversion", aversion, least=0)
    usual = LabourEconomy(skills, brackets, rates, hours, elasticity, aversion, shock, later_skills)
    if not has_default_hours:
        return usual
    _check_size(usual)
    extended = dataclasses.replace(usual, hours=_ALL_HOURS)
    return usual if np.array_equal(_best_policies(usual), _best_policies(extended)) else extended


def _best_policies(economy: LabourEconomy) -> np.ndarray:
    """Mark the policies of the best constant joint actions, in the shape (runs, policies).

    With a shock they depend on the horizon, so there is a run for each of `_SHOCK_SHARES`.
    """
    shares = _SHOCK_SHARES if len(economy.phase_starts) > 1 else [0]
    welfare, output = np.zeros((len(shares), len(economy.policies))), 0.0
    for own in _choices_by_worker(economy):
        before, after = own[0].credited, own[-1].credited
        welfare += [((1 - share) * before + share * after).max(axis=1) for share in shares]
        output += max(choices.income.max() for choices in own)
    return welfare >= welfare.max(axis=1, keepdims=True) - TIE * output


def _choices_by_worker(economy: LabourEconomy) -> Iterator[tuple[Choices, ...]]:
    """Yield each worker's choices in each phase, under all the policies."""
    phases = [economy.in_round(start).choices(economy.policies) for start in economy.phase_starts]
    return zip(*phases, strict=True)


def _check_size(economy: LabourEconomy) -> None:
    cells = math.prod(map(len, economy.rates)) * len(economy.hours)
    check_table_size(len(economy.phase_starts) * len(economy.skills) * cells)


def welfare_reward(graph: Graph, economy: LabourEconomy, noise: str) -> OptimalTaxReward:
    """Return the reward with a table for each worker, whose rows peak at its selfish choices."""
    _check_size(economy)
    terms = []
    for worker, own in zip(economy.workers, _choices_by_worker(economy), strict=True):
        means = np.array([choices.credited for choices in own])
        low, high = means.min(), means.max()
        weight = high - low  # so that the reward is the tables' plain sum, rescaled
        if weight <= TIE * max(choices.income.max() for choices in own):  # a constant table
            means, low, high, weight = np.ones_like(means), 0, 1, 0
        changes = dict(zip(economy.phase_starts[1:], means[1:], strict=True))
        options = {"weight": weight, "noise": noise, "range": (low, high), "changes": changes}
        terms.append(Term([PLANNER, worker], means[0], **options))
    if not any(term.weight for term in terms):
        terms = [dataclasses.replace(term, weight=1) for term in terms]
    recipe = {"kind": "optimal-tax", "economy": dataclasses.asdict(economy), "noise": noise}
    return OptimalTaxReward(graph, checked_tables(graph, terms), economy, recipe)


class OptimalTaxReward(TableReward):
    """The tables of `optimal-tax`, with what a report needs to give the actions their meaning.

    Attributes:
        economy: The parameters from which the tables were made.
    """

    def __init__(
        self,
        graph: Graph,
        tables: Sequence[Table],
        economy: LabourEconomy,
        recipe: dict[str, Any] | None = None,
        switches: Sequence[Sequence[int]] = (),
        swing: float = 0.0,
        own_changes: Sequence[int] = (),
    ) -> None:
        super().__init__(graph, tables, recipe, switches, swing, own_changes)
        self.economy = economy

    def shift(self, round_number: int) -> int:
        """Return the i for which, in this round, each action a stands for the action `a - i`."""
        return sum(min((round_number - 1) // period, count) for count, period in self.switches)

    def describe(self) -> dict[str, Any]:
        """Return the economy as JSON data, with the tables if they have been changed since."""
        own = {"economy": dataclasses.asdict(self.economy), "switches": self.switches}
        return self.recipe or own | super().describe() | {"kind": "optimal-tax"}
