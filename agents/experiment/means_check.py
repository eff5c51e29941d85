"""Checking a reward function's `means` against the rewards that it paid.

Regret is computed from the means alone, so wrong means would silently give a wrong ranking.

The test is a Chernoff bound that holds for any team. A reward r in [0, 1] whose mean, given the
past, is m has E[exp(s r)] <= 1 + m (exp(s) - 1) for every s. Take n rounds, with total reward R and
total mean M. By that and the concavity of the logarithm,

    exp(s R - n log(1 + (exp(s) - 1) M / n))

has an expectation of at most 1, so it exceeds 1 / p with a probability of at most p. A union bound
covers a fixed grid of s and all the sets of rounds that are tested.
"""

from collections.abc import Mapping

import numpy as np

from agents.engine.recording import Curves
from dag_env import UsageError
from dag_env.compute.jit import Floats, Ints

FALSE_ALARM_PROBABILITY = 1e-9  # at most, for one check: each block has one, and so has the whole
_SLOPES = [sign * 2.0 ** (power / 2) for sign in (-1, 1) for power in range(-28, 9)]


class WrongMeansError(UsageError):
    """The rewards contradict the game's `means`."""


def check_means(game_name: str, checkpoints: Ints, teams: Mapping[str, Curves]) -> None:
    """Raise if a team's rewards are further from their stated means than noise allows."""
    for label, curves in teams.items():
        if found := contradiction(checkpoints, curves, FALSE_ALARM_PROBABILITY / len(teams)):
            raise WrongMeansError(
                f"The means= of {game_name!r} do not match its reward function: {label!r} {found}. "
                "Regret is computed from the means, so correct them. If the noise is shared "
                "between rounds or seeds, compare with --rewards-only (rewards_only=True)."
            )


def contradiction(checkpoints: Ints, curves: Curves, probability: float) -> str | None:
    """Describe the rounds that most contradict the means, or return None if none do.

    Errors of opposite sign can cancel in a total. So this tests all seeds together, up to each
    checkpoint and between neighbouring ones, and also each seed alone.

    Args:
        checkpoints: The rounds at which `curves` were recorded.
        curves: One team's record.
        probability: An upper bound on the probability of a false alarm.
    """
    seeds = len(curves.reward)

    def totals(cumulative: Floats) -> Floats:
        """Return the total over each tested set of rounds, in the order of `places` below."""
        pooled = cumulative.sum(axis=0)
        return np.concatenate([pooled, np.diff(pooled), cumulative[:, -1]])

    rounds = totals(np.broadcast_to(checkpoints.astype(float), curves.reward.shape))
    received = totals(curves.reward) / rounds
    expected = np.clip(totals(curves.expected_reward) / rounds, 0, 1)
    log_ratio = np.zeros(len(rounds))  # the logarithm of the test statistic, at its best slope
    for slope in _SLOPES:
        per_round = slope * received - np.log1p(np.expm1(slope) * expected)
        log_ratio = np.maximum(log_ratio, rounds * per_round)
    worst = int(log_ratio.argmax())
    if not log_ratio[worst] > np.log(len(rounds) * len(_SLOPES) / probability):
        return None

    ends = checkpoints.tolist()
    places = [f"in rounds 1 to {end:,}" for end in ends]
    places += [f"in rounds {ends[i] + 1:,} to {ends[i + 1]:,}" for i in range(len(ends) - 1)]
    places += ["under one seed"] * seeds
    return (
        f"received {received[worst]:.4g} a round {places[worst]}, "
        f"where the means give {expected[worst]:.4g}"
    )
