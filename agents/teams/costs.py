"""Roughly how long one bandit's round takes under one seed, in seconds.

The figures were measured in blocks of 8 or 16 seeds on one core, with up to 60,025 arms or 100
players. Most are within a factor of four, which is enough to warn of a run that will take hours.
"""

import math

from agents.rules import Rule, tsallis_inf, tsallis_inf_rv
from agents.teams.plan import BanditSpec

_STALLING_ARMS = 30_000  # above which rounding often keeps Tsallis-INF's solver from stopping early


def by_arms(rule: Rule, bandit: BanditSpec, rounds: int) -> float:
    """Estimate a bandit that visits each of its arms in every round."""
    arms = bandit.policy_rows
    if rule is tsallis_inf.RULE or rule is tsallis_inf_rv.RULE:
        return arms * (6e-8 if arms > _STALLING_ARMS else 6e-9)
    return arms * (5e-8 if rule.sampled else 2e-9)


def by_cells(rule: Rule, bandit: BanditSpec, rounds: int) -> float:
    """Estimate a bandit that passes over all of its state in every round."""
    return 5e-9 * bandit.state_rows


def by_decisions(rule: Rule, bandit: BanditSpec, rounds: int) -> float:
    """Estimate a bandit that does so for each decision, and holds those ever longer as it goes."""
    decisions = min(rounds, 1000 * (1 + math.log(max(1, rounds / 1000))))
    return by_cells(rule, bandit, rounds) * decisions / rounds
