"""Plain scalar Numba loops for the paper's taxation game: the yardstick for the engine.

They are what a researcher would write for this one game: one seed at a time, Numba's own random
generator, the C library's `pow`, and Newton's method from `d = sqrt(n)`. They share no code with
the library on purpose. Each returns the total reward.
"""

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

Array = NDArray[np.float64]


@njit(cache=True, nogil=True)
def _sample(losses: Array, visits: float, policy: Array) -> int:
    arms, least, distance = len(losses), losses.min(), math.sqrt(visits)
    for _ in range(50):
        total = slope = 0.0
        for arm in range(arms):
            inverse = 1.0 / (losses[arm] - least + distance)
            policy[arm] = visits * inverse * inverse
            total += policy[arm]
            slope += policy[arm] * inverse
        if abs(total - 1.0) < 1e-9:
            break
        distance += total * (math.sqrt(total) - 1.0) / slope
    left = np.random.random()  # noqa: NPY002
    for arm in range(arms - 1):
        left -= policy[arm]
        if left < 0.0:
            return arm
    return arms - 1


@njit(cache=True, nogil=True)
def _tax(income: float, low_rate: float, high_rate: float) -> float:
    return low_rate * min(income, 14.0) + high_rate * max(income - 14.0, 0.0)


@njit(cache=True, nogil=True)
def taxation_reward(actions: NDArray[np.int64], net: Array, labour: Array) -> float:
    """Pay one round, and update each worker's cumulative net income and labour."""
    low_rate, high_rate = 0.1 + 0.2 * (actions[0] // 3), 0.1 + 0.2 * (actions[0] % 3)
    utilities = tax = least_tax = most_tax = 0.0
    for worker in range(3):
        chosen = actions[worker + 1]
        least, most, own = math.inf, -math.inf, 0.0
        for choice in range(3):
            income = 5.0 * (choice + 1)
            kept = net[worker] + income - _tax(income, low_rate, high_rate)
            utility = (kept**0.7 - 1.0) / 0.7 - labour[worker] - (choice + 1) / (worker + 1)
            least, most = min(least, utility), max(most, utility)
            if choice == chosen:
                own = utility
        utilities += (own - least) / (most - least) if most > least else 1.0
        income = 5.0 * (chosen + 1)
        due = _tax(income, low_rate, high_rate)
        net[worker] += income - due
        labour[worker] += (chosen + 1) / (worker + 1)
        tax += due
        least_tax += _tax(income, 0.1, 0.1)
        most_tax += _tax(income, 0.5, 0.5)
    return min((utilities / 3.0 + 3.0 * (tax - least_tax) / (most_tax - least_tax)) / 4.0, 1.0)


@njit(cache=True, nogil=True)
def papers_team(seed: int, rounds: int) -> float:
    """Four Tsallis-INF players, with a learner per context."""
    return _four_players(seed, rounds, True)


@njit(cache=True, nogil=True)
def independent_team(seed: int, rounds: int) -> float:
    """Four Tsallis-INF players that ignore each other."""
    return _four_players(seed, rounds, False)


@njit(cache=True, nogil=True)
def _four_players(seed: int, rounds: int, observe: bool) -> float:
    np.random.seed(seed)  # noqa: NPY002
    sizes = (9, 3, 3, 3)
    losses, visits, policy = np.zeros((4, 81, 9)), np.zeros((4, 81)), np.zeros((4, 9))
    actions, contexts = np.zeros(4, np.int64), np.zeros(4, np.int64)
    net, labour, total = np.zeros(3), np.zeros(3), 0.0
    for _ in range(rounds):
        context = 0
        for player in range(4):
            contexts[player] = context
            visits[player, context] += 1.0
            own = losses[player, context, : sizes[player]]
            actions[player] = _sample(own, visits[player, context], policy[player])
            context = context * sizes[player] + actions[player] if observe else 0
        reward = taxation_reward(actions, net, labour)
        total += reward
        for player in range(4):
            arm = actions[player]
            losses[player, contexts[player], arm] += (1.0 - reward) / policy[player, arm]
    return total


@njit(cache=True, nogil=True)
def centralized_team(seed: int, rounds: int) -> float:
    """One Tsallis-INF learner over the 243 joint actions."""
    np.random.seed(seed)  # noqa: NPY002
    losses, policy, actions = np.zeros(243), np.zeros(243), np.zeros(4, np.int64)
    net, labour, total = np.zeros(3), np.zeros(3), 0.0
    for played in range(rounds):
        arm = _sample(losses, played + 1.0, policy)
        actions[0], actions[1], actions[2], actions[3] = (
            arm // 27,
            arm // 9 % 3,
            arm // 3 % 3,
            arm % 3,
        )
        reward = taxation_reward(actions, net, labour)
        total += reward
        losses[arm] += (1.0 - reward) / policy[arm]
    return total
