"""The `optimal-tax` model in plain Python, one number at a time, as an independent reference."""

import numpy as np


def random_economy(seed):
    """Return the parameters of a small economy, with four choices of hours."""
    rng = np.random.default_rng(seed)
    brackets = np.sort(rng.uniform(5, 60, rng.integers(3))).tolist()
    return {
        "skills": rng.uniform(10, 100, rng.integers(2, 5)).tolist(),
        "brackets": brackets,
        "rates": rng.uniform(-0.5, 1, (len(brackets) + 1, 3)).tolist(),
        "hours": rng.uniform(0, 1.3, 4).tolist(),
        "elasticity": rng.uniform(0.1, 2),
        "aversion": rng.uniform(0, 3),
    }


def worker_outcome(economy, worker, policy, hours):
    """Return a worker's income, tax, utility and welfare weight."""
    skill, power = economy["skills"][worker], 1 + 1 / economy["elasticity"]
    income, edges = skill * hours, [0, *economy["brackets"], np.inf]
    tax = sum(rate * max(min(income, edges[i + 1]) - edges[i], 0) for i, rate in enumerate(policy))
    weights = [each ** -economy["aversion"] for each in economy["skills"]]
    utility = income - tax - skill * hours**power / power
    return income, tax, utility, weights[worker] * len(weights) / sum(weights)


def welfare(economy, policy, hours):
    """Return the weighted sum of the workers' utilities, after each gets its share of the tax."""
    outcomes = [worker_outcome(economy, worker, policy, own) for worker, own in enumerate(hours)]
    transfer = np.mean([tax for _, tax, _, _ in outcomes])
    return sum(weight * (utility + transfer) for _, _, utility, weight in outcomes)


def equilibrium(economy, policy):
    """Return the hours that the workers choose under a policy, and the welfare that results."""
    replies = [
        max((worker_outcome(economy, worker, policy, h)[2], h) for h in economy["hours"])[1]
        for worker in range(len(economy["skills"]))
    ]
    return replies, welfare(economy, policy, replies)
