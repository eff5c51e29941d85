"""A game of tables as an influence diagram, and the exact mean reward of policies in it.

A *policy* has a table for each player. Integers are actions, of shape (..., contexts), and floats
are probabilities, of shape (..., contexts, actions). Contexts are numbered as by
`observation="context"`.
"""

import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from dag_env.compute.jit import Floats, Ints
from dag_env.errors import UsageError, count_text, list_text, unknown_name_error
from dag_env.graph import Graph, are_distributions
from dag_env.inputs import as_numpy
from dag_env.rewards import elimination
from dag_env.rewards.elimination import Step

Factor = tuple[tuple[int, ...], np.ndarray]
"""Increasing numbers of nodes, and a table of shape (*their sizes, batch)."""
Policy = Mapping[str, np.ndarray]
_Plan = tuple[list[Factor], list[int], list[Step]]  # some terms, and how to sum out their ancestors

MAX_VALUE_WORK = 500_000_000  # entries of all the tables that value one policy
_STEP_WORK = 10_000  # what one step costs besides, in entries
_BATCH_ENTRIES = 4_000_000  # of all the policies that are valued at once
_BATCH = -1  # a variable of size 1 in every factor, so that the last step collects them all


class TooLargeError(Exception):
    """A search would exceed its limits on work."""


class Diagram:
    """The distributions and payoffs of one round, with the nodes numbered as in `graph.nodes`.

    A node with only one value is a constant, so it is nobody's parent and is in no factor.

    Attributes:
        sizes: Each node's number of values.
        parents: Each node's parents, in increasing order.
        chance: Each chance node's probabilities, over its parents and itself.
        terms: The terms' weighted means.
    """

    def __init__(self, graph: Graph, terms: Iterable[tuple[Sequence[str], Floats]]) -> None:
        self.graph, self.sizes = graph, graph.sizes(graph.nodes)
        self._numbers = {name: node for node, name in enumerate(graph.nodes)}
        self.parents = [self._varying(graph.parents[name]) for name in graph.nodes]
        self.terms = [self._named(*term) for term in terms]
        self.chance = {}
        for name in graph.chance_nodes:
            given, probabilities = graph.distribution(name)
            self.chance[self._numbers[name]] = self._named([*given, name], probabilities)

    def _varying(self, names: Iterable[str]) -> tuple[int, ...]:
        return tuple(node for name in names if self.sizes[node := self._numbers[name]] > 1)

    def _named(self, names: Sequence[str], table: Floats) -> Factor:
        return self.factor(self._varying(names), table)

    def shape(self, nodes: Iterable[int]) -> list[int]:
        """Return the shape of a table over some nodes."""
        return [self.sizes[node] for node in nodes]

    def factor(self, nodes: Sequence[int], table: np.ndarray) -> Factor:
        """Return the factor of a table whose entries go by these nodes, and then by any batch."""
        table = table.reshape(*self.shape(nodes), -1)
        return tuple(sorted(nodes)), table.transpose(*np.argsort(nodes), -1)

    def spread(self, factor: Factor, nodes: Sequence[int]) -> np.ndarray:
        """Give a factor's table an axis for each of these increasing nodes, to broadcast along."""
        own, table = factor
        return table.reshape(*(self.sizes[node] if node in own else 1 for node in nodes), -1)

    def ancestors(self, terms: Iterable[Factor]) -> list[int]:
        """List the nodes that can affect some terms, in increasing order."""
        found: set[int] = set()
        fresh = {node for nodes, _ in terms for node in nodes}
        while fresh:
            found |= fresh
            fresh = {parent for node in fresh for parent in self.parents[node]} - found
        return sorted(found)


def policy_values(diagram: Diagram, policy: Policy) -> Floats:
    """Return the mean rewards of policies, whose tables' leading axes broadcast to the result's.

    A policy's value does not depend on the others in the batch, even in its last bit.

    Raises:
        UsageError: If variable elimination would be too costly.
    """
    own_axes = {name: 2 if table.dtype.kind == "f" else 1 for name, table in policy.items()}
    batches = {name: table.shape[: -own_axes[name]] for name, table in policy.items()}
    shape = np.broadcast_shapes(*set(batches.values()))
    is_certain = not diagram.chance and 2 not in own_axes.values()
    plans, entries = ([], len(policy)) if is_certain else _plans(diagram)
    values = np.zeros(math.prod(shape))
    count = max(1, _BATCH_ENTRIES // entries)
    for first in range(0, len(values), count):
        part = values[first : first + count]
        rows = {}  # for each player, which of its tables each policy has
        for name, batch in batches.items():
            numbers = np.arange(math.prod(batch)).reshape(batch)
            rows[name] = np.broadcast_to(numbers, shape).flat[first : first + count]
        flat = {name: t.reshape(-1, *t.shape[-own_axes[name] :]) for name, t in policy.items()}
        if is_certain:
            part += _played(diagram, flat, rows)
        for plan in plans:
            part += _expected(diagram, *plan, flat, rows)
    return values.reshape(shape).clip(max=1)  # rounding may exceed 1


def _played(diagram: Diagram, policy: Policy, rows: Mapping[str, Ints]) -> Any:
    """Play tables of actions forward, in a game without chance nodes."""
    actions: list[Ints] = []
    for name, parents in zip(diagram.graph.nodes, diagram.parents, strict=True):
        context = np.ravel_multi_index([actions[node] for node in parents], diagram.shape(parents))
        actions.append(policy[name][rows[name], context])
    return sum(table[*(actions[node] for node in nodes), 0] for nodes, table in diagram.terms)


def _plans(diagram: Diagram) -> tuple[list[_Plan], int]:
    """Plan one elimination for all terms, or else one for each. Also return the total work."""
    for groups in ([diagram.terms], [[term] for term in diagram.terms]):
        plans: list[_Plan] = []
        work = 0
        for terms in groups:
            nodes = diagram.ancestors(terms)
            families = [(*diagram.parents[node], node) for node in nodes]
            scopes = [(*own, _BATCH) for own in [*families, *(own for own, _ in terms)]]
            try:
                order, entries = elimination.elimination_order([*diagram.sizes, 1], scopes)
            except UsageError:
                break
            work += entries
            if work + _STEP_WORK * (len(plans) + 1) * len(nodes) > MAX_VALUE_WORK:
                break
            order.sort(key=lambda variable: variable == _BATCH)
            plans.append((terms, nodes, elimination.elimination_steps(scopes, order)))
        else:
            return plans, work
    raise UsageError(
        "Too many of the game's nodes depend on each other to find a policy's exact value: "
        f"variable elimination is limited to {elimination.MAX_WIDTH:,} entries in one table, and "
        f"{MAX_VALUE_WORK:,} in all. Use fewer edges or actions, or estimate the value by playing."
    )


def _expected(
    diagram: Diagram,
    terms: Sequence[Factor],
    nodes: Sequence[int],
    steps: Sequence[Step],
    policy: Policy,
    rows: Mapping[str, Ints],
) -> Floats:
    """Sum out the nodes, from tables of probability and of probability times reward."""
    tables: dict[int, tuple[tuple[int, ...], Floats, Floats]] = {}
    for node in nodes:
        name, family = diagram.graph.nodes[node], (*diagram.parents[node], node)
        if node in diagram.chance:
            table = diagram.chance[node][1]
        elif (table := policy[name][rows[name]]).ndim == 2:
            table = table.T[:, None] == np.arange(diagram.sizes[node])[:, None]
        else:
            table = table.transpose(1, 2, 0)
        tables[len(tables)] = family, table, np.zeros_like(table)
    for own, table in terms:
        tables[len(tables)] = own, np.ones_like(table), table
    for number, (variable, others, inputs) in enumerate(steps, start=len(tables)):
        scope = sorted({variable, *others} - {_BATCH})
        mass, reward = np.ones(1), np.zeros(1)
        for own, *pair in map(tables.pop, inputs):
            new_mass, new_reward = (diagram.spread((own, table), scope) for table in pair)
            mass, reward = mass * new_mass, reward * new_mass + mass * new_reward
        if variable != _BATCH:  # NumPy's own order of summing would depend on the batch's size
            cases: Any = (np.moveaxis(table, scope.index(variable), 0) for table in (mass, reward))
            mass, reward = (functools.reduce(np.add, own) for own in cases)
        tables[number] = others, mass, reward
    return reward


def checked_policy(graph: Graph, policy: Any) -> Policy:
    """Return a user's policy as arrays, or raise an error that names the first bad table."""
    if not isinstance(policy, Mapping):
        raise UsageError(
            "A policy is a mapping from each player's name to its table, as "
            f"game.best_policy().actions is, and not a {type(policy).__name__}."
        )
    for name in policy:
        if name not in graph.action_counts:
            raise UsageError(f"policy: {unknown_name_error('player', name, graph.players)}")
    if missing := [name for name in graph.players if name not in policy]:
        raise UsageError(f"The policy lacks {list_text(missing)}. Give every player a table.")
    return {name: _checked_table(graph, name, policy[name]) for name in graph.players}


def _checked_table(graph: Graph, name: str, given: Any) -> np.ndarray:
    contexts, actions = graph.joint_actions(graph.parents[name]), graph.action_counts[name]
    try:
        table = np.asarray(as_numpy(given))
    except ValueError:  # rows of different lengths
        table = np.array(None)
    if table.dtype.kind not in "biuf" or table.shape not in [(contexts,), (contexts, actions)]:
        raise UsageError(
            f"policy[{name!r}] must hold numbers for its {count_text(contexts)} contexts: actions "
            f"of shape (contexts,), or probabilities of shape (contexts, {actions}). It has the "
            f"shape {table.shape} and the type {table.dtype}."
        )
    rows = (table if table.strides[0] else table[:1]).astype(np.float64)  # a broadcast may be vast
    if table.ndim == 1:
        is_valid = (rows >= 0) & (rows < actions) & (rows == rows.round())
        rule = f"Give an action from 0 to {actions - 1}"
    else:
        is_valid = are_distributions(rows)
        rule = "Give probabilities of at least 0 that sum to 1"
    for context in np.flatnonzero(~is_valid):
        raise UsageError(f"policy[{name!r}][{context}] is {table[context]}. {rule}.")
    rows = rows.astype(np.int64) if table.ndim == 1 else rows / rows.sum(axis=1, keepdims=True)
    return np.broadcast_to(rows, table.shape)
