"""The reward of the paper's taxation game, and its best joint action in hindsight.

`dag_env.games.tax_games.taxation` states the rules. Here a *policy* is an action of the planner (a
tax rate for each bracket), and a *choice* is an action of a worker (an income, and its labour).

A worker's utility is min-max scaled over its choices, which subtracts utilities that may agree in
most of their digits. `income_to_utility` is fast, and is accurate enough in nearly every round of
an ordinary economy. `accurate_scaled_utility` never forms those utilities, and serves in the rest:
where rounding errors would move a reward by more than 1e-9, or 1e-6 if `eta` is below 0.99. Choices
or taxes that agree to 13 digits count as equal.
"""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from dag_env.compute.arithmetic import accumulate, exp, larger, log, smaller
from dag_env.compute.jit import Floats, Ints, Keys, kernel, lane_zeros
from dag_env.errors import UsageError, count_text
from dag_env.graph import Graph
from dag_env.rewards.base import (
    EXPECTED,
    REALISED,
    CompiledReward,
    Hindsight,
    ProgressCallback,
    Scope,
)
from dag_env.rewards.economy import PLANNER, ROUNDING, Economy

MAX_HINDSIGHT_STEPS = 20_000_000
_NARROW_SCALE = 1e-7  # of the total tax; on a narrower tax scale, rounding costs more than 1e-9

# The kernel's `layout`: the numbers of choices and policies, then the positions in the order of
# play of the planner and of each worker.
_CHOICES, _POLICIES, _PLANNER_POSITION, _WORKER_POSITIONS = range(4)

# The kernel's `values`: three scalars, then these tables, each with one entry per choice:
# - the income
# - the tax at the lowest rates, and at the highest rates
# - for each worker, the labour
# - for each policy, the tax
# - if the tax scale is narrow: for each policy, `Economy.extra_tax`. The scale then uses extra tax
#   throughout, and so do the two tables of the lowest and the highest rates.
_ETA, _UTILITY_SHARE, _TAX_SHARE, _TABLES = range(4)

# The rows of the kernel's `state`: four scratch rows, then:
# - for each choice, its tax in this round
# - for each choice, how many workers take it in this round
# - for each worker, its cumulative net income
# - for each worker, its scaled utility in this round
# - for each worker and choice, how often the worker has taken it
# - for each worker and choice, the utility of the net income that it would bring in this round
_TOTAL, _LEAST, _MOST, _GAIN, _TAX_DUE = range(5)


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


@kernel
def _is_doubtful(least: float, most: float, hidden: float, tolerance: float) -> bool:
    """Return whether rounding, or `exp`'s limit, may spoil a scale between these utilities."""
    return (ROUNDING * (abs(most) + hidden) > tolerance * (most - least)) | (least < -1e290)


@kernel
def _pay(
    layout: Ints,
    values: Floats,
    state: Floats,
    indices: Ints,
    keys: Keys,
    payout: Floats,
    round_number: int,
    actions: Ints,
) -> None:
    """Write each lane's reward to `payout`, and add the round to the workers' history."""
    lanes = len(keys)
    choices = layout[_CHOICES]
    positions = layout[_WORKER_POSITIONS:]
    workers = len(positions)

    eta = values[_ETA]
    incomes = values[_TABLES:]
    least_taxes = incomes[choices:]
    most_taxes = incomes[2 * choices :]
    labours = incomes[3 * choices :]
    taxes = incomes[(3 + workers) * choices :]
    extra_taxes = taxes[layout[_POLICIES] * choices :]

    total, least, most, gain = state[_TOTAL], state[_LEAST], state[_MOST], state[_GAIN]
    tax_due = state[_TAX_DUE:]
    head_count = state[_TAX_DUE + choices :]
    accounts = state[_TAX_DUE + 2 * choices :]
    prospects = accounts[(2 + choices) * workers :]
    policy = actions[layout[_PLANNER_POSITION]]
    reward = payout[REALISED]

    # Look up the tax on each choice under this round's policy, and what the choice would bring.
    reward[:] = 0.0
    for choice in range(choices):
        head_count[choice, :] = 0.0
        for lane in range(lanes):
            tax_due[choice, lane] = taxes[np.uint64(policy[lane] * choices + choice)]
        income = incomes[choice]
        for worker in range(workers):
            net, prospect = accounts[worker], prospects[worker * choices + choice]
            for lane in range(lanes):
                prospect[lane] = net[lane] + (income - tax_due[choice, lane])
    income_to_utility(prospects, eta)

    # A scaled utility is replaced by the accurate one only if it is off by more than the tolerance,
    # so that published seeds keep their rewards to the last bit. Where eta is small, utilities grow
    # large, and so do the errors of an ordinary long run.
    utility_share, tax_share = values[_UTILITY_SHARE], values[_TAX_SHARE]
    tolerance = (1e-6 if eta < 0.99 else 1e-9) / max(workers * utility_share, 1e-3)

    # Add each worker's utility, scaled between those of its worst and best choices.
    # The loops are short on purpose: joined, they no longer compile to vector instructions.
    for worker in range(workers):
        chosen = actions[positions[worker]]
        net = accounts[worker]
        scaled = accounts[workers + worker]
        counts = accounts[2 * workers + worker * choices :]
        for lane in range(lanes):
            least[lane], most[lane], scaled[lane], gain[lane] = np.inf, -np.inf, 0.0, 0.0
        hidden = 1.0 if eta == 1.0 else 1.0 / abs(1.0 - eta)  # the terms that a utility subtracts
        for choice in range(choices):
            # Labour before this round is the same for every choice, and cancels in the scale.
            income, labour = incomes[choice], labours[worker * choices + choice]
            hidden += labour
            prospect = prospects[worker * choices + choice]
            for lane in range(lanes):
                least[lane] = smaller(least[lane], prospect[lane] - labour)
                most[lane] = larger(most[lane], prospect[lane] - labour)
            for lane in range(lanes):
                taken = 1.0 * (chosen[lane] == choice)
                scaled[lane] += taken * (prospect[lane] - labour)
                gain[lane] += taken * (income - tax_due[choice, lane])
            for lane in range(lanes):
                taken = 1.0 * (chosen[lane] == choice)
                counts[choice, lane] += taken
                head_count[choice, lane] += taken
        doubts = 0
        for lane in range(lanes):
            scaled[lane] = min_max_scaled(scaled[lane], least[lane], most[lane])
            doubts += _is_doubtful(least[lane], most[lane], hidden, tolerance)
        for lane in range(lanes if doubts else 0):
            if _is_doubtful(least[lane], most[lane], hidden, tolerance):
                due, efforts = tax_due[:choices, lane], labours[worker * choices :]
                exact = accurate_scaled_utility(net[lane], incomes, due, efforts, eta, chosen[lane])
                if abs(exact - scaled[lane]) > tolerance:
                    scaled[lane] = exact
        for lane in range(lanes):
            reward[lane] += scaled[lane]
            net[lane] += gain[lane]

    # Add the total tax, scaled between what the lowest and the highest rates would collect.
    for choice in range(choices if len(extra_taxes) else 0):
        for lane in range(lanes):
            tax_due[choice, lane] = extra_taxes[np.uint64(policy[lane] * choices + choice)]
    for lane in range(lanes):
        total[lane] = least[lane] = most[lane] = 0.0
    for choice in range(choices):
        least_tax, most_tax = least_taxes[choice], most_taxes[choice]
        for lane in range(lanes):
            total[lane] += head_count[choice, lane] * tax_due[choice, lane]
            least[lane] += head_count[choice, lane] * least_tax
            most[lane] += head_count[choice, lane] * most_tax
    for lane in range(lanes):
        collected = min_max_scaled(total[lane], least[lane], most[lane])
        reward[lane] = min(utility_share * reward[lane] + tax_share * collected, 1.0)
        payout[EXPECTED, lane] = reward[lane]


@kernel
def _repeat_actions(
    arrays: Any, actions: Ints, rounds: int, totals: Floats, errors: Floats
) -> None:
    """Repeat each lane's joint action, and total each worker's scaled utility."""
    layout, values, state, indices, keys, payout = arrays
    first = _TAX_DUE + 2 * layout[_CHOICES] + len(totals)
    for round_number in range(rounds):
        _pay(layout, values, state, indices, keys, payout, round_number, actions)
        accumulate(totals, errors, state[first : first + len(totals)])


class TaxationReward(CompiledReward):
    """The weighted sum of the workers' scaled utilities and the scaled tax.

    It depends on the history of play, through each worker's cumulative net income.
    """

    pay = _pay
    _why_no_tables = "the taxation game's rewards depend on earlier play. Only regret is known"

    def __init__(self, graph: Graph, economy: Economy) -> None:
        self.graph = graph
        self.economy = economy
        self.scopes = (Scope(graph.players, 1.0),)
        workers, choices = len(economy.workers), len(economy.incomes)
        self._taxes = economy.tax(economy.policies)
        self._labours = np.array(economy.labour) / np.array(economy.skills)[:, None]
        extremes = np.array([[min(r), max(r)] for r in economy.rates]).T
        spans = economy.extra_tax(extremes[1])
        is_narrow = (spans[spans > 0] < _NARROW_SCALE * workers * self._taxes.max()).any()
        # Extra tax would suit every economy, but would change the last bits of published seeds.
        on_scale = economy.extra_tax if is_narrow else economy.tax
        self._scale_taxes, self._extreme_taxes = on_scale(economy.policies), on_scale(extremes)
        positions = [graph.position(name) for name in (PLANNER, *economy.workers)]
        self._layout = np.array([choices, len(self._taxes), *positions], np.int64)
        self._values = np.concatenate(
            [
                [economy.eta],
                np.array([economy.utility_weight, economy.tax_weight]) / (workers + 1),
                economy.incomes,
                self._extreme_taxes.ravel(),
                self._labours.ravel(),
                self._taxes.ravel(),
                self._scale_taxes.ravel() if is_narrow else [],
            ]
        )
        self._state_rows = _TAX_DUE + 2 * choices + (2 + 2 * choices) * workers

    def readings(self, state: Floats) -> dict[str, Floats]:
        """Return each worker's gross income, tax and labour so far, and its utility now."""
        workers, choices = self._labours.shape
        accounts = state[_TAX_DUE + 2 * choices :]
        net = accounts[:workers]
        counts = accounts[2 * workers : (2 + choices) * workers].reshape(workers, choices, -1)
        income, labour = np.zeros((2, *net.shape))
        for choice in range(choices):  # np.sum would add in an order that depends on the lanes
            income += counts[:, choice] * self.economy.incomes[choice]
            labour += counts[:, choice] * self._labours[:, choice, None]
        return {
            "income": income,
            "tax": income - net,
            "labour": labour,
            "utility": utilities(net, labour, self.economy.eta),
        }

    def check_hindsight(self, rounds: int) -> None:
        """Raise `UsageError` if the dynamic program would take too many steps."""
        policies, choices = self._taxes.shape
        workers = len(self.economy.workers)
        steps = policies * math.comb(workers + choices, choices) * choices
        if steps > MAX_HINDSIGHT_STEPS:
            raise UsageError(
                f"Finding this economy's best joint action takes {count_text(steps)} steps, above "
                f"the limit of {MAX_HINDSIGHT_STEPS:,}. Use fewer workers, incomes or rates."
            )

    def hindsight(self, horizons: Ints, report_progress: ProgressCallback) -> Hindsight:
        """Find the joint action that earns most if it is played in every round from the first.

        Given the policy, a worker's scaled utility depends only on its own choice, and the scaled
        tax only on how many workers take each choice. So it is enough to simulate each pair of a
        policy and a choice once, and then to use dynamic programming over those head counts.
        """
        self.check_hindsight(int(horizons[-1]))
        moves, head_counts = _head_counts(len(self.economy.workers), len(self.economy.incomes))
        # Its shape is (policies, head counts).
        collected = (head_counts * self._scale_taxes[:, None]).sum(axis=-1)
        least, most = (head_counts * self._extreme_taxes[:, None]).sum(axis=-1)
        with np.errstate(all="ignore"):  # compiled code may divide before it tests for 0 / 0
            scaled_tax = np.vectorize(min_max_scaled, [float])(collected, least, most)

        totals = []
        for horizon, utility_totals in zip(
            horizons, self._utility_totals(horizons, report_progress), strict=True
        ):
            gains = self._values[_UTILITY_SHARE] * utility_totals  # (workers, policies, choices)
            best = [np.zeros((len(self._taxes), 1))]  # per worker: (policies, head counts so far)
            for gain, move in zip(gains, moves, strict=True):
                layer = np.full((len(gain), move.max() + 1), -np.inf)
                for choice, targets in enumerate(move):
                    reached = best[-1] + gain[:, choice, None]
                    layer[:, targets] = np.maximum(layer[:, targets], reached)
                best.append(layer)
            final = best.pop() + horizon * self._values[_TAX_SHARE] * scaled_tax
            totals.append(final.max())

        # Backtrack through the last horizon's tables, to recover the joint action.
        actions = np.zeros(len(gains) + 1, np.int64)
        policy, head_count = np.unravel_index(final.argmax(), final.shape)
        actions[self._layout[_PLANNER_POSITION]] = policy
        for worker in reversed(range(len(gains))):
            choices, sources = np.nonzero(moves[worker] == head_count)
            best_move = (best[worker][policy, sources] + gains[worker, policy, choices]).argmax()
            actions[self._layout[_WORKER_POSITIONS + worker]] = choices[best_move]
            head_count = sources[best_move]
        return Hindsight(np.array(totals), tuple(actions.tolist()))

    def describe(self) -> dict[str, Any]:
        """Return the economy's parameters as JSON data."""
        return {"kind": "taxation", **dataclasses.asdict(self.economy)}

    def _utility_totals(
        self, horizons: Ints, report_progress: ProgressCallback
    ) -> Iterator[Floats]:
        """Yield, per horizon, each worker's total scaled utility under each policy and action."""
        policies, choices = self._taxes.shape
        workers = len(self.economy.workers)
        pairs = policies * choices
        lanes = -(-pairs // 8) * 8  # a multiple of the vector width; spare lanes are repeats
        policy, choice = np.divmod(np.arange(lanes) % pairs, choices)
        actions = np.tile(choice, (workers + 1, 1))
        actions[self._layout[_PLANNER_POSITION]] = policy
        arrays = self.arrays([0] * lanes)
        totals, errors = lane_zeros(workers, lanes), lane_zeros(workers, lanes)
        played = 0
        rounds_per_call = max(1, 20_000_000 // (lanes * workers * choices))
        for horizon in horizons.tolist():
            while played < horizon:
                report_progress(played / horizons[-1])
                rounds = min(rounds_per_call, horizon - played)
                _repeat_actions(arrays, actions, rounds, totals, errors)
                played += rounds
            yield totals[:, :pairs].reshape(workers, policies, choices)


def _head_counts(workers: int, choices: int) -> tuple[list[Ints], Ints]:
    """Enumerate how many of the first j workers can take each action, for each j.

    Returns:
        The moves and the final head counts. `moves[worker][choice, index]` is the index of the head
        count that results when that worker adds that choice to the head count `index`. The final
        head counts have the shape (head counts, choices).
    """
    counts = np.zeros((1, choices), np.int64)
    moves = []
    for _ in range(workers):
        extended = np.eye(choices, dtype=np.int64)[:, None] + counts
        counts, targets = np.unique(extended.reshape(-1, choices), axis=0, return_inverse=True)
        moves.append(targets.reshape(choices, -1))
    return moves, counts
