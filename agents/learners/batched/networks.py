"""Networks with one hidden layer: their layout, forward and backward passes, and optimizer.

A network's input is a constant 1, which gives the hidden layer its bias, and the one-hot action of
each player that it sees. So its first layer is a sum of rows. All of a seed's networks lie in one
flat array of weights, and none is padded to another's shape.
"""

import math
from collections.abc import Sequence
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from dag_env import Graph
from dag_env.compute.arithmetic import log
from dag_env.compute.jit import Floats, Ints, Keys, kernel
from dag_env.compute.vectors import (
    SIZE,
    Singles,
    add_to,
    aligned_zeros,
    exp,
    filled,
    largest,
    load,
    maximum,
    padded,
    sqrt,
    store,
    total,
    where_positive,
)

Networks = Weights = SimpleNamespace  # what pickles of release 0.5 call parts of a learner

# The columns of `Layout.networks`: where a network's layers begin and where it ends in the weights,
# its number of outputs, and where its rows of `Layout.seen` begin and end.
FIRST, SECOND, BIAS, END, OUTPUTS, SEEN, SEEN_END = range(7)
# The rows of a seed's `state`: the weights, and the optimizer's moments of their gradients.
WEIGHTS, MEAN, SQUARE, LARGEST_SQUARE = range(4)

_ABSENT = -1e30  # the bias of the outputs that only fill a vector
_LEAST_LOGIT = -40.0  # below the largest; a lower one would give slow, subnormal numbers
_BETA_1, _BETA_2, _EPSILON = 0.9, 0.999, 1e-5  # Adam's
_TINY = 1e-15  # added to gradients, or idle weights' moments would decay to subnormal numbers
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


class Layout(NamedTuple):
    """Where each of some networks lies in a flat array of weights.

    Attributes:
        networks: A row for each network, with the columns from `FIRST` to `SEEN_END`.
        seen: For each player that a network sees, its position, and where its rows begin.
        hidden: The number of hidden units.
        width: That number in whole vectors, which is the length of a row of weights.
    """

    networks: Ints
    seen: Ints
    hidden: int
    width: int

    @classmethod
    def of(
        cls, graph: Graph, sees: Sequence[Sequence[str]], outputs: Sequence[int], hidden: int
    ) -> "Layout":
        """Lay out a network for each list of players to be seen, with its number of outputs."""
        networks, seen = [], []
        width, end, links = padded(hidden), 0, 0
        for names, count in zip(sees, outputs, strict=True):
            starts = end + width * np.cumsum([1, *graph.sizes(names)])
            seen.append(np.array([list(map(graph.position, names)), starts[:-1]], np.int64).T)
            second, bias = starts[-1], starts[-1] + count * width
            networks.append(
                (end, second, bias, bias + padded(count), count, links, links + len(names))
            )
            end, links = bias + padded(count), links + len(names)
        return cls(np.array(networks), np.ascontiguousarray(np.vstack(seen)), hidden, width)

    @property
    def size(self) -> int:
        """The length of the array of weights."""
        return int(self.networks[-1, END])

    def layers(self, weights: Singles, network: int) -> tuple[Singles, Singles, Singles]:
        """Return views of a network's layers, without padding, after any leading axes.

        Their shapes are (inputs, hidden), (outputs, hidden) and (outputs,).
        """
        first, second, bias, _, outputs, *_ = self.networks[network]

        def rows(start: int, end: int) -> Singles:
            shape = (*weights.shape[:-1], -1, self.width)
            return weights[..., start:end].reshape(shape)[..., : self.hidden]

        return rows(first, second), rows(second, bias), weights[..., bias : bias + outputs]

    def mark_absent_outputs(self, weights: Singles) -> None:
        """Give the outputs that only fill a vector so low a bias that they are never chosen."""
        for bias, end, outputs in self.networks[:, [BIAS, END, OUTPUTS]]:
            weights[..., bias + outputs : end] = _ABSENT


class Activations(NamedTuple):
    """Scratch space for one seed's pass. After the first two, axis 0 is the network.

    Attributes:
        keys: A hash of each case, or of each case's context.
        table: The hash table in which `group` finds equal keys.
        counts: How many distinct contexts a network has met.
        contexts: The number of each case's context.
        examples: For each context, a case that has it.
        hidden: The hidden units in each context.
        outputs: The outputs in each context. `softmax` turns them into log-probabilities.
        policy: The probabilities.
        slopes: The gradient of a loss in the outputs. `backward` clears it.
    """

    keys: Keys
    table: Ints
    counts: Ints
    contexts: Ints
    examples: Ints
    hidden: Singles
    outputs: Singles
    policy: Singles
    slopes: Singles

    @classmethod
    def of(cls, layout: Layout, cases: int) -> "Activations":
        """Make room for this many cases."""
        networks, outputs = len(layout.networks), padded(layout.networks[:, OUTPUTS].max())
        return cls(
            np.zeros(cases, np.uint64),
            np.zeros(2 ** math.ceil(math.log2(2 * cases)), np.int64),
            np.zeros(networks, np.int64),
            np.zeros((networks, cases), np.int64),
            np.zeros((networks, cases), np.int64),
            aligned_zeros(networks, cases, layout.width),
            *(aligned_zeros(networks, cases, outputs) for _ in range(3)),
        )


@kernel
def hashed(key: np.uint64, number: int) -> np.uint64:
    """Add a number to a hash. Two different lists collide with a chance of about 1e-19."""
    return (key + np.uint64(number)) * _MULTIPLIER


@kernel
def group(keys: Keys, table: Ints, groups: Ints, examples: Ints) -> int:
    """Number the distinct keys in the order in which they appear, and return their count.

    Args:
        keys: Hashes.
        table: Scratch space. Its length is a power of two, and at least twice that of `keys`.
        groups: Receives each key's number.
        examples: Receives the first place of each distinct key.

    Returns:
        The number of distinct keys.
    """
    for slot in range(len(table)):
        table[slot] = -1
    count, mask = 0, np.uint64(len(table) - 1)
    for place in range(len(keys)):
        key = keys[place]
        slot = (key >> np.uint64(40)) & mask
        while table[slot] >= 0 and keys[np.uint64(examples[np.uint64(table[slot])])] != key:
            slot = (slot + np.uint64(1)) & mask
        if table[slot] < 0:
            table[slot], examples[count] = count, place
            count += 1
        groups[place] = table[slot]
    return count


@kernel
def find_contexts(
    layout: Layout, network: int, actions: Ints, cases: int, work: Activations
) -> None:
    """Find a network's distinct contexts, given joint actions of shape (players, cases)."""
    keys = work.keys[:cases]
    for case in range(cases):
        keys[case] = 0
    for link in range(layout.networks[network, SEEN], layout.networks[network, SEEN_END]):
        seen = actions[layout.seen[link, 0]]
        for case in range(cases):
            keys[case] = hashed(keys[case], seen[case])
    work.counts[network] = group(keys, work.table, work.contexts[network], work.examples[network])


@kernel
def forward(
    layout: Layout, network: int, weights: Singles, actions: Ints, work: Activations
) -> None:
    """Compute `outputs = second @ relu(first.T @ inputs) + bias` in each context."""
    own, width = layout.networks[network], layout.width
    for context in range(work.counts[network]):
        case = work.examples[network, context]
        hidden, outputs = work.hidden[network, context], work.outputs[network, context]
        for unit in range(0, width, SIZE):
            sums = load(weights, own[FIRST] + unit)
            for link in range(own[SEEN], own[SEEN_END]):
                row = layout.seen[link, 1] + width * actions[layout.seen[link, 0], case]
                sums += load(weights, row + unit)
            store(hidden, unit, maximum(sums, 0.0))
        for start in range(0, own[OUTPUTS], SIZE):
            store(outputs, start, load(weights, own[BIAS] + start))
        for output in range(own[OUTPUTS]):
            products = filled(0.0)
            for unit in range(0, width, SIZE):
                products += load(weights, own[SECOND] + output * width + unit) * load(hidden, unit)
            outputs[output] += total(products)


@kernel
def backward(
    layout: Layout,
    network: int,
    weights: Singles,
    actions: Ints,
    work: Activations,
    gradient: Singles,
) -> None:
    """Turn `work.slopes` into the gradient in a network's weights, and add that to `gradient`."""
    own, width = layout.networks[network], layout.width
    for context in range(work.counts[network]):
        case, slopes = work.examples[network, context], work.slopes[network, context]
        for unit in range(0, width, SIZE):
            hidden, hidden_slopes = load(work.hidden[network, context], unit), filled(0.0)
            for output in range(own[OUTPUTS]):
                row = own[SECOND] + output * width + unit
                hidden_slopes += slopes[output] * load(weights, row)
                add_to(gradient, row, slopes[output] * hidden)
            hidden_slopes = where_positive(hidden, hidden_slopes)
            add_to(gradient, own[FIRST] + unit, hidden_slopes)
            for link in range(own[SEEN], own[SEEN_END]):
                row = layout.seen[link, 1] + width * actions[layout.seen[link, 0], case]
                add_to(gradient, row + unit, hidden_slopes)
        for start in range(0, own[OUTPUTS], SIZE):
            add_to(gradient, own[BIAS] + start, load(slopes, start))
            store(slopes, start, 0.0)


@kernel
def softmax(layout: Layout, network: int, work: Activations) -> None:
    """Turn a network's outputs into log-probabilities, and write the probabilities too."""
    count = layout.networks[network, OUTPUTS]
    for context in range(work.counts[network]):
        outputs, policy = work.outputs[network, context], work.policy[network, context]
        tops, sums = load(outputs, 0), filled(0.0)
        for start in range(SIZE, count, SIZE):
            tops = maximum(tops, load(outputs, start))
        top = largest(tops)
        for start in range(0, count, SIZE):
            logits = store(outputs, start, maximum(load(outputs, start) - top, _LEAST_LOGIT))
            sums += store(policy, start, exp(logits))
        divisor = np.float64(total(sums))
        for start in range(0, count, SIZE):
            store(policy, start, load(policy, start) / divisor)
            store(outputs, start, load(outputs, start) - log(divisor))


@kernel
def greedy_action(outputs: Singles, count: int) -> int:
    """Return the first of the `count` actions that has the highest output."""
    best = 0
    for action in range(1, count):
        if outputs[action] > outputs[best]:
            best = action
    return best


@kernel
def plan_steps(lr: float, steps_taken: int, schedule: Floats) -> None:
    """Write the rate and the epsilon of each coming step, with Adam's corrections of bias."""
    for step in range(len(schedule)):
        number = steps_taken + step + 1
        correction = math.sqrt(1 - _power(_BETA_2, number))
        schedule[step, 0] = lr * correction / (1 - _power(_BETA_1, number))
        schedule[step, 1] = _EPSILON * correction


@kernel
def _power(base: float, exponent: int) -> float:
    """Return a power of a decay. Beyond this limit it is as good as 0, and Numba would call C."""
    return base**exponent if exponent < 60_000 else 0.0


@kernel
def descend(
    state: Singles, gradient: Singles, rates: Singles, start: int, end: int, step: Floats
) -> None:
    """Take a step of AMSGrad (Reddi et al., 2018) on some weights, and clear their gradient.

    It is Adam, but divides by the largest second moment so far. Under a constant reward Adam's own
    scale would decay, until the entropy bonus threw a good policy away.

    Args:
        state: One seed's rows, from `WEIGHTS` to `LARGEST_SQUARE`.
        gradient: The gradient.
        rates: A factor on each weight's learning rate. It is 0 for padding.
        start: The first weight.
        end: The weight after the last.
        step: A row of `plan_steps`.
    """
    rate, epsilon = filled(step[0]), filled(step[1])
    for at in range(start, end, SIZE):
        slope = load(gradient, at) + _TINY
        store(gradient, at, 0.0)
        mean = store(state[MEAN], at, _BETA_1 * load(state[MEAN], at) + (1 - _BETA_1) * slope)
        square = _BETA_2 * load(state[SQUARE], at) + (1 - _BETA_2) * slope * slope
        store(state[SQUARE], at, square)
        square = store(state[LARGEST_SQUARE], at, maximum(load(state[LARGEST_SQUARE], at), square))
        change = rate * load(rates, at) * mean / (sqrt(square) + epsilon)
        store(state[WEIGHTS], at, load(state[WEIGHTS], at) - change)
