"""The best policy of an influence diagram, as a mixed-integer program on a rooted junction tree.

The method is that of Parmentier et al. (2020), https://arxiv.org/abs/1902.07039. Each node has a
*cluster*: itself, its parents, and the earlier nodes that later ones need together with it. The
program's variables are each cluster's probabilities, as shares of an upper bound, and a 0 or 1 for
each context and action of each player.
"""

import contextlib
import functools
import math
import os
import threading
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from dag_env.compute.jit import Floats, Ints
from dag_env.rewards.elimination import elimination_steps
from dag_env.rewards.policy_value import Diagram, Factor, TooLargeError

MAX_ENTRIES = 25_000  # of all clusters
MAX_PROGRAM_WORK = 15_000_000  # variables, times the relaxation's iterations, times search nodes
MAX_NODES = 2_000
_SCALE = 1e4  # of the objective, since HiGHS stops at an absolute gap of 1e-6
# The node limit does not count cuts, strong branching and heuristics, which can take minutes.
_OPTIONS = {
    "mip_rel_gap": 0,
    "mip_feasibility_tolerance": 1e-9,
    "mip_pool_soft_limit": 1,
    "mip_pscost_minreliable": 0,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
_ONE = np.zeros(1, np.int64)  # the first variable, which is fixed at 1
_OUTPUT_LOCK = threading.Lock()


def integer_program(diagram: Diagram) -> tuple[dict[int, Factor], float]:
    """Return the best actions of each player who matters, and the proved bound on any policy."""
    nodes = diagram.ancestors(diagram.terms)
    scopes = [(*diagram.parents[node], node) for node in nodes]
    _check_size(diagram, scopes)
    steps = elimination_steps(scopes + [own for own, _ in diagram.terms if own], nodes[::-1])
    _check_size(diagram, [(*step.others, step.variable) for step in steps])
    program, rules = _Program(), {}
    clusters: dict[int, tuple[tuple[int, ...], Ints, Floats]] = {}
    for node, others, _ in reversed(steps):
        cluster, marginal, bound = (*others, node), _ONE, np.ones(1)
        if others:  # the cluster agrees with the one above it on the nodes that they share
            above, shares, above_bound = clusters[others[-1]]
            bound = _bound(diagram, above, above_bound, others)
            marginal = program.variables(bound.shape)
            program.constrain(shares, marginal, above_bound / np.where(bound > 0, bound, 1))
        bound, marginal = (diagram.spread((others, own), cluster) for own in (bound, marginal))
        if node in diagram.chance:
            bound = bound * diagram.spread(diagram.chance[node], cluster)
            shares = np.broadcast_to(marginal, bound.shape)
        else:
            shares = program.variables([*diagram.shape(cluster), 1])
            family = (*diagram.parents[node], node)
            rule = rules[node] = program.variables([*diagram.shape(family), 1], is_whole=True)
            program.constrain(rule, np.broadcast_to(_ONE, rule[..., :1, :].shape))
            program.constrain(shares, marginal)
            is_chosen = np.broadcast_to(diagram.spread((family, rule), cluster), shares.shape)
            program.constrain(shares, is_chosen, slack=np.inf)
        clusters[node] = cluster, shares, np.broadcast_to(bound, shares.shape)
    gains = np.zeros(len(program.is_whole))
    for own, table in diagram.terms:
        cluster, shares, bound = clusters[own[-1]] if own else ((), _ONE, np.ones(1))
        np.add.at(gains, shares, bound * diagram.spread((own, table), cluster))
    solution, most = program.maximize(gains)
    return {n: (diagram.parents[n], solution[rule].argmax(-2)) for n, rule in rules.items()}, most


def _check_size(diagram: Diagram, scopes: Sequence[Sequence[int]]) -> None:
    if sum(math.prod(diagram.shape(scope)) for scope in scopes) > MAX_ENTRIES:
        raise TooLargeError


def _bound(diagram: Diagram, cluster: Sequence[int], bound: Floats, kept: Sequence[int]) -> Floats:
    """Bound the probabilities of the `kept` nodes of a cluster, whose other axes get size 1.

    If all of a player's parents are in the cluster, only one of its actions has any probability.
    """
    dropped = {axis: node for axis, node in enumerate(cluster) if node not in kept}
    implied = tuple(
        axis
        for axis, node in dropped.items()
        if node not in diagram.chance and set(diagram.parents[node]) <= set(cluster)
    )
    return bound.max(implied, keepdims=True).sum(tuple(dropped), keepdims=True).clip(max=1)


class _Program:
    """A mixed-integer program whose variables lie in [0, 1]. Arrays of them hold their numbers."""

    def __init__(self) -> None:
        self.is_whole = [True]
        self._slacks: list[float] = []
        self._entries: list[list[np.ndarray]] = []
        self.constrain(_ONE, _ONE)  # so that no program is empty

    def variables(self, shape: Sequence[int], is_whole: bool = False) -> Ints:
        """Add an array of variables."""
        first = len(self.is_whole)
        self.is_whole += [is_whole] * math.prod(shape)
        return np.arange(first, len(self.is_whole)).reshape(shape)

    def constrain(
        self, parts: Ints, totals: Ints, weights: Floats | float = 1, slack: float = 0
    ) -> None:
        """Make each total the weighted sum of the parts that it broadcasts to, or `slack` more."""
        rows = len(self._slacks) + np.arange(totals.size).reshape(totals.shape)
        self._slacks += [slack] * totals.size
        for entries in ((rows, totals, 1.0), (rows, parts, -weights)):
            self._entries.append([own.ravel() for own in np.broadcast_arrays(*entries)])

    def maximize(self, gains: Floats) -> tuple[Floats, float]:
        """Return the best values of the variables, and the proved bound on their total gain."""
        from scipy import optimize, sparse  # slow to import

        rows, columns, weights = map(np.concatenate, zip(*self._entries, strict=True))
        matrix = sparse.csr_array((weights, (rows, columns)), (len(self._slacks), len(gains)))
        is_equal, zeros = np.equal(self._slacks, 0), np.zeros(len(self._slacks))
        bounds = np.column_stack([np.arange(len(gains)) == _ONE, np.ones(len(gains))])
        sides = -matrix[~is_equal], zeros[~is_equal], matrix[is_equal], zeros[is_equal]
        solve = functools.partial(optimize.linprog, -_SCALE * gains, *sides, bounds)
        iterations = MAX_PROGRAM_WORK // len(gains)
        with _silence():
            result = solve(method="highs-ds", options={"maxiter": iterations})
            if result.success:  # the relaxation, which shows what one node costs
                nodes = min(iterations // max(result.nit, 1), MAX_NODES)
                options = _OPTIONS | {"mip_max_nodes": nodes}
                result = solve(integrality=self.is_whole, options=options)
        if not result.success:
            raise TooLargeError
        return result.x, -result.mip_dual_bound / _SCALE


@contextlib.contextmanager
def _silence() -> Iterator[None]:
    """Discard the process's standard output, to which HiGHS prints whatever its options say.

    SciPy's warning that it passes options on to HiGHS is discarded too.
    """
    with _OUTPUT_LOCK, Path(os.devnull).open("wb") as nowhere, os.fdopen(os.dup(1), "wb") as saved:
        os.dup2(nowhere.fileno(), 1)
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Unrecognized options")
                yield
        finally:
            os.dup2(saved.fileno(), 1)
