"""Users' rewards that the pickles in tests/data refer to by name. Keep their names and results."""

import numpy as np


def coin(round_number, actions, rng):
    return float(rng.random() < 0.1 + 0.2 * actions["leader"] + 0.1 * actions["follower"])


class Grudge:
    """An adversary that lowers each joint action's payoff with how often it has been played."""

    def __init__(self):
        self.counts = np.zeros((3, 3))

    def __call__(self, round_number, previous, rng):
        if previous:
            self.counts[previous["leader"], previous["follower"]] += 1
        return [5 - 10 * self.counts / round_number, rng.random(3)]
