"""A worker's isoelastic utility, and its min-max scale over the worker's choices.

The scale subtracts utilities that may agree in most of their digits. `income_to_utility` is fast,
and is accurate enough in nearly every round of an ordinary economy. `accurate_scaled_utility`
never forms those utilities, and serves in the other rounds.
"""

import numpy as np

from dag_env.compute.arithmetic import exp, log
from dag_env.compute.jit import Floats, kernel

ROUNDING = 3e-14  # a relative difference this small may be nothing but rounding error


def utilities(net_income: Floats, labour: Floats, eta: float) -> Floats:
    """Return the paper's isoelastic utility, or its logarithmic limit at eta = 1."""
    values = np.array(net_income, np.float64, order="C")
    if 0 < abs(1 - eta) < 1e-4:  # the power is so near 1 that subtracting 1 would lose digits
        with np.errstate(divide="ignore"):
            return np.expm1((1 - eta) * np.log(values)) / (1 - eta) - labour
    income_to_utility(values.reshape(1, -1), eta)
    return values - labour


@kernel
def income_to_utility(table: Floats, eta: float) -> None:
    """Replace each net income by its utility, before labour is subtracted."""
    values = table.flat  # one long loop fills the vectors even if there are few lanes
    if eta == 1.0:
        for index in range(table.size):
            values[index] = log(values[index])
        return
    # In one loop, `exp` would wait for `log`. In two, the processor overlaps more iterations.
    for index in range(table.size):
        values[index] = (1.0 - eta) * log(values[index]) if values[index] > 0.0 else -np.inf
    for index in range(table.size):
        power = exp(values[index]) if values[index] > -np.inf else 0.0
        values[index] = (power - 1.0) * (1.0 / (1.0 - eta))


@kernel
def min_max_scaled(value: float, least: float, most: float) -> float:
    """Min-max scale a value to [0, 1]. A range that is empty but for rounding gives 1."""
    return (value - least) / (most - least) if most - least > ROUNDING * abs(most) else 1.0


@kernel
def accurate_scaled_utility(
    net: float, incomes: Floats, taxes: Floats, labours: Floats, eta: float, chosen: int
) -> float:
    """Return the scaled utility of a worker's choice, from its advantage over a base choice.

    `net` is the worker's net income before this round. The arrays have an entry for each choice.
    """
    base = 0  # the choice with the largest power of its net income, so that no ratio overflows
    for choice in range(len(taxes)):
        if (1.0 - eta) * ((incomes[choice] - taxes[choice]) - (incomes[base] - taxes[base])) > 0.0:
            base = choice
    base_gain = incomes[base] - taxes[base]
    power = exp(min(max((1.0 - eta) * log(net + base_gain), -600.0), 600.0))

    value = least = most = 0.0
    for choice in range(len(taxes)):
        gain = incomes[choice] - taxes[choice]
        advantage = labours[base] - labours[choice]
        size = labours[base] + labours[choice] if advantage else 0.0  # of the rounded terms
        if gain != base_gain:
            benefit = power * _utility_of_ratio(net, gain, base_gain, eta)
            advantage += benefit
            size += benefit * ((incomes[base] + incomes[choice]) / (gain - base_gain))
        if abs(advantage) > ROUNDING * size:  # or else the worker is indifferent between the two
            least, most = min(least, advantage), max(most, advantage)
            value += advantage * (choice == chosen)
    return min_max_scaled(value, least, most)


@kernel
def _utility_of_ratio(net: float, gain: float, base_gain: float, eta: float) -> float:
    """Return the utility of (net + gain) / (net + base_gain), even if that or eta is near 1.

    Near 1, log(x) / (x - 1) hardly depends on how x was rounded. That factor gives `log1p` and
    `expm1` from our `log` and `exp`, which are the same on every machine.
    """
    ratio, growth = (net + gain) / (net + base_gain), (gain - base_gain) / (net + base_gain)
    if ratio <= 0.0:
        return -1.0 / (1.0 - eta)
    logarithm = growth if ratio == 1.0 else growth * (log(ratio) / (ratio - 1.0))
    power = exp((1.0 - eta) * logarithm)
    if power < 0.5:
        return (power - 1.0) / (1.0 - eta)
    return logarithm if power == 1.0 else logarithm * ((power - 1.0) / log(power))
