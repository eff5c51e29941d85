"""The parameters of the taxation game, and the tax that follows from them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from dag_env.compute.jit import Floats
from dag_env.errors import UsageError, real_number, whole_number
from dag_env.rewards.tax_schedule import (
    MAX_WORKERS,
    Taxpayers,
    checked_brackets,
    checked_numbers,
    checked_rates,
    checked_skills,
    tax_due,
)
from dag_env.rewards.utility import ROUNDING

MAX_WORKER_ACTIONS = 100


@dataclass(frozen=True)
class Economy(Taxpayers):
    """The checked parameters of the taxation game, as `dag_env.games.taxation` describes them."""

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
    skills = checked_skills("skills", skills, workers)
    brackets = checked_brackets(brackets)
    incomes = checked_numbers("incomes", incomes, MAX_WORKER_ACTIONS)
    whole_number("The number of incomes", len(incomes), 1, MAX_WORKER_ACTIONS)
    if labour is None:
        labour = range(1, len(incomes) + 1)
    labour = checked_numbers("labour", labour, MAX_WORKER_ACTIONS)
    if len(labour) != len(incomes):
        raise UsageError(f"labour must hold {len(incomes)} numbers, one for each of the incomes.")

    economy = Economy(
        skills,
        brackets,
        checked_rates(rates, len(brackets) + 1),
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
