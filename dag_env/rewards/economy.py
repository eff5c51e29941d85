"""The parameters of the taxation game, and the tax that follows from them."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from dag_env.compute.jit import Floats
from dag_env.errors import UsageError, check_length, count_text, real_number, whole_number
from dag_env.inputs import as_numpy, is_list

MAX_WORKERS = 1_000
MAX_BRACKETS = 10_000
MAX_POLICIES = 100_000
MAX_WORKER_ACTIONS = 100


@dataclass(frozen=True)
class Economy:
    """The checked parameters of the taxation game, as `dag_env.games.taxation` describes them."""

    skills: tuple[float, ...]
    brackets: tuple[float, ...]
    rates: tuple[tuple[float, ...], ...]
    incomes: tuple[float, ...]
    labour: tuple[float, ...]
    eta: float
    utility_weight: float
    tax_weight: float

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

    def tax(self, rates: Floats) -> Floats:
        """Return the tax due on each income.

        Marginal rates of shape (..., brackets) give taxes of shape (..., incomes).
        """
        edges = np.array([0.0, *self.brackets, np.inf])
        taxable = np.diff(np.minimum(edges, np.array(self.incomes)[:, None]))
        takes_all = ((rates[..., None, :] == 1) | (taxable == 0)).all(axis=-1)
        # The parts of an income may not add up to it exactly, and utility is steep near 0.
        return np.where(takes_all, self.incomes, (rates[..., None, :] * taxable).sum(axis=-1))


def checked_economy(
    *,
    workers: Any = None,
    skills: Any,
    brackets: Any,
    rates: Any,
    incomes: Any,
    labour: Any,
    eta: Any,
    utility_weight: Any,
    tax_weight: Any,
) -> Economy:
    """Check the parameters, and fill in those that are None from the others."""
    if workers is not None:
        workers = whole_number("workers", workers, 1, MAX_WORKERS)
    if skills is None:
        skills = range(1, (workers or 3) + 1)
    skills = _checked_numbers("skills", skills, MAX_WORKERS)
    whole_number("The number of skills", len(skills), 1, MAX_WORKERS)
    if workers not in (None, len(skills)) or min(skills) <= 0:
        raise UsageError(f"skills must hold one number above 0 for each worker, not {skills}.")

    brackets = _checked_numbers("brackets", brackets, MAX_BRACKETS)
    if any(low >= high for low, high in itertools.pairwise((0.0, *brackets))):
        raise UsageError(f"brackets must be increasing thresholds above 0, not {brackets}.")

    incomes = _checked_numbers("incomes", incomes, MAX_WORKER_ACTIONS)
    whole_number("The number of incomes", len(incomes), 1, MAX_WORKER_ACTIONS)
    if labour is None:
        labour = range(1, len(incomes) + 1)
    labour = _checked_numbers("labour", labour, MAX_WORKER_ACTIONS)
    if len(labour) != len(incomes):
        raise UsageError(f"labour must hold {len(incomes)} numbers, one for each of the incomes.")

    economy = Economy(
        skills,
        brackets,
        _checked_rates(rates, len(brackets) + 1),
        incomes,
        labour,
        real_number("eta", eta, least=0),
        *_checked_weights(utility_weight, tax_weight, len(skills)),
    )
    if economy.eta >= 1 and (economy.tax(economy.policies) >= incomes).any():
        raise UsageError(
            "With eta >= 1 the utility of no income is minus infinity. Keep the incomes above 0 "
            "and the rates below 1, or lower eta."
        )
    return economy


def _checked_numbers(
    name: str, values: Any, most_values: int, largest: float = 1e100
) -> tuple[float, ...]:
    """Return a list of numbers, or a single one, as a tuple of floats from 0 to `largest`."""
    check_length(f"values in {name}", values, most_values)
    values = as_numpy(values)
    if not is_list(values):
        values = [values]
    return tuple(real_number(f"Each of {name}", as_numpy(value), 0, largest) for value in values)


def _checked_rates(rates: Any, brackets: int) -> tuple[tuple[float, ...], ...]:
    """Return the rates on offer in each bracket, given one list for all or a list for each."""
    check_length("values in rates", rates, MAX_POLICIES)
    rates = as_numpy(rates)
    if is_list(rates) and any(is_list(row) or getattr(row, "ndim", 0) for row in rates):
        rows = tuple(_checked_numbers("rates", row, MAX_POLICIES, largest=1) for row in rates)
    else:
        rows = (_checked_numbers("rates", rates, MAX_POLICIES, largest=1),) * brackets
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


def _checked_weights(utility: Any, tax: Any, workers: int) -> tuple[float, float]:
    """Return the paper's w and w_p, which satisfy M w + w_p = M + 1."""
    total = workers + 1
    if utility is None and tax is None:
        tax = workers
    if tax is not None:
        tax = real_number("tax_weight", tax, 0, total)
    if utility is None:
        utility = (total - tax) / workers
    utility = real_number("utility_weight", utility, 0, total / workers)
    if tax is None:
        tax = max(total - workers * utility, 0.0)
    if not math.isclose(workers * utility + tax, total, rel_tol=1e-9):
        raise UsageError(
            f"The weights must satisfy {workers} * utility_weight + tax_weight = {total}, which "
            "keeps rewards in [0, 1]. Give one of them, and the other follows."
        )
    return utility, tax
