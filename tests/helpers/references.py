"""The teams' formulas, written independently with NumPy and SciPy."""

import math

import numpy as np
from scipy import optimize

from agents.teams.algorithms.factored_thompson import model
from agents.teams.structure import Structure


def by_bracketing(losses, visits):
    gaps, low = np.subtract(losses, np.min(losses)), math.sqrt(visits)
    excess = lambda d: math.fsum(visits / (gaps + d) ** 2) - 1  # noqa: E731
    root = optimize.brentq(
        excess, low * 0.99, low * 1.01 * len(gaps) ** 0.5, xtol=1e-14, rtol=1e-15
    )
    return visits / (gaps + root) ** 2


def model_of(game, max_cells=1000):
    """Return the layout, and a function from a joint action to its features, written in NumPy."""
    sizes = game.graph.sizes(game.players)
    tables = model.model_tables(Structure.of(game), max_cells)

    def features(joint):
        parts = [np.zeros([sizes[player] for player in table]) for table in tables]
        for part, table in zip(parts, tables, strict=True):
            part[tuple(joint[player] for player in table)] = 1
        return np.concatenate([*parts, [1]], axis=None)

    return np.array(model.layout(sizes, tables), float), features
