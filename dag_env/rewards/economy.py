"""The workers, brackets and tax rates of both tax games, and the paper's economy.

A *policy* is an action of the planner: a marginal tax rate for each bracket.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dag_env.compute.jit import Floats
from dag_env.errors import (
    UsageError,
    check_length,
    count_text,
    list_text,
    real_number,
    whole_number,
)
from dag_env.inputs import as_numpy, is_list

PLANNER = "planner"
MAX_WORKERS = 1_000
MAX_BRACKETS = 10_000
MAX_POLICIES = 100_000
ROUNDING = 3e-14  # a relative difference this small may be nothing but rounding error


@dataclass(frozen=True)
class Taxpayers:
    """The checked parameters that both tax games have: the workers, and the taxes on offer."""

    skills: tuple[float, ...]
    brackets: tuple[float, ...]
    rates: tuple[tuple[float, ...], ...]

    @property
    def workers(self) -> tuple[str, ...]:
        """The workers' names."""
        return tuple(f"worker_{number}" for number in range(1, len(self.skills) + 1))

    @property
    def policies(self) -> Floats:
        """The tax rates for each action of the planner, of shape (policies, brackets).

        The first bracket's rate varies slowest.
        """
        return np.array(list(itertools.product(*self.rates)))


def policy_labels(policies: Floats) -> list[str]:
    """Return each policy's label, such as `10%/30%`."""
    return ["/".join(f"{100 * rate:.10g}%" for rate in policy) for policy in policies]


def tax_due(
    brackets: Sequence[float],
    rates: Floats,
    incomes: ArrayLike,
    add: Callable[..., Floats] = np.sum,
) -> Floats:
    """Return the tax on a list of incomes: rates of shape (..., brackets) give (..., incomes).

    `add(taxes, axis)` totals the brackets' taxes.
    """
    edges = np.array([0.0, *brackets, np.inf])
    taxable = np.diff(np.minimum(edges, np.array(incomes)[:, None]))
    takes_all = ((rates[..., None, :] == 1) | (taxable == 0)).all(axis=-1)
    # The parts of an income may not add up to it exactly, and utility is steep near 0.
    return np.where(takes_all, incomes, add(rates[..., None, :] * taxable, -1))


def checked_skills(name: str, skills: Any, workers: int | None) -> tuple[float, ...]:
    """Return a skill above 0 for each worker. If `workers` is None, there may be any number."""
    values = checked_numbers(name, skills, MAX_WORKERS)
    whole_number(f"The number of {name}", len(values), 1, MAX_WORKERS)
    if workers not in (None, len(values)) or min(values) <= 0:
        raise UsageError(
            f"{name} must hold one number above 0 for each worker, {workers or len(values):,} in "
            f"all, not {list_text(values)}."
        )
    return values


def checked_brackets(brackets: Any) -> tuple[float, ...]:
    """Return the incomes at which one bracket ends and the next begins."""
    edges = checked_numbers("brackets", brackets, MAX_BRACKETS)
    if any(low >= high for low, high in itertools.pairwise((0.0, *edges))):
        raise UsageError(f"brackets must be increasing thresholds above 0, not {edges}.")
    return edges


def checked_numbers(
    name: str, values: Any, most_values: int, least: float = 0, largest: float = 1e100
) -> tuple[float, ...]:
    """Return a list of numbers, or a single one, as a tuple of floats within the given limits."""
    check_length(f"values in {name}", values, most_values)
    values = as_numpy(values)
    if not is_list(values):
        values = [values]
    return tuple(
        real_number(f"Each of {name}", as_numpy(value), least, largest) for value in values
    )


def checked_rates(rates: Any, brackets: int, least: float = 0) -> tuple[tuple[float, ...], ...]:
    """Return the rates on offer in each bracket, given one list for all or a list for each."""
    check_length("values in rates", rates, MAX_POLICIES)
    rates = as_numpy(rates)
    if is_list(rates) and any(is_list(row) or getattr(row, "ndim", 0) for row in rates):
        rows = tuple(checked_numbers("rates", row, MAX_POLICIES, least, 1) for row in rates)
    else:
        rows = (checked_numbers("rates", rates, MAX_POLICIES, least, 1),) * brackets
    if len(rows) != brackets or not all(rows):
        raise UsageError(
            f"rates must be one list of rates, or a list for each of the {brackets} brackets."
        )
    policies = math.prod(map(len, rows))
    if policies > MAX_POLICIES:
        raise UsageError(
            f"The number of tax policies is {count_text(policies)}, above the limit of "
            f"{MAX_POLICIES:,}. Use fewer brackets or rates. A flat list offers all its rates in "
            "every bracket: to fix one rate for each, nest them, as in [[0.1], [0.3]]."
        )
    return rows


@dataclass(frozen=True)
class Economy(Taxpayers):
    """The checked parameters of the taxation game, which `games.tax_games.taxation` describes."""

    incomes: tuple[float, ...]
    labour: tuple[float, ...]
    eta: float
    utility_weight: float
    tax_weight: float

    def tax(self, rates: Floats) -> Floats:
        """Return the tax due on each income.

        Marginal rates of shape (..., brackets) give taxes of shape (..., incomes).
        """
        return tax_due(self.brackets, rates, self.incomes)

    def extra_tax(self, rates: Floats) -> Floats:
        """Return `tax` minus the tax at the lowest rates, without subtracting two large amounts.

        A rate or an income that only rounding sets above a lowest rate or a bracket adds nothing.
        """
        raised = rates - [min(offered) for offered in self.rates]
        incomes = [
            next((edge for edge in self.brackets if math.isclose(edge, x, rel_tol=ROUNDING)), x)
            for x in self.incomes
        ]
        return tax_due(self.brackets, np.where(raised > ROUNDING * rates, raised, 0), incomes)
