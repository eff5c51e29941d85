"""The best policy of a game of tables, which is the comparator for regret under chance nodes.

It is found by a search from the first player to the last or, where that is too large, by
`policy_program`.

A *candidate* is a way in which the players so far may act. The search carries each candidate's
distribution of the nodes that are still needed. At a player it takes three steps:

1. It splits each candidate on the nodes that all remaining players observe, since their choices in
   those cases are independent. The nodes' values are then *known*, and need no axis.
2. It merges the candidates that are now equal, since they have the same best continuation.
3. It extends each by every *rule*, which maps the player's other parents to its actions.
"""

import contextlib
import functools
import hashlib
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dag_env.compute.jit import Floats, Ints
from dag_env.errors import UsageError, count_text
from dag_env.rewards.policy_program import integer_program
from dag_env.rewards.policy_value import Diagram, Factor, TooLargeError, policy_values

_PROOF_GAP = 1e-9  # by which the program's bound may differ from its policy's value
_MAX_CONTEXTS = 2**59  # the longest array of integers that NumPy can describe
MAX_CANDIDATE_ENTRIES = 30_000_000  # entries of the candidates' distributions
MAX_SEARCH_WORK = 300_000_000  # entries in all steps together
_ROW_WORK = 100  # what sorting one candidate costs, in entries
_DIGITS = 13  # to which merged distributions and tied values agree


class BestPolicy(NamedTuple):
    """The policy with the highest mean reward, as `Game.best_policy` returns it.

    Attributes:
        actions: For each player, by name, a read-only array with its action in each context.
            Contexts are numbered as by `observation="context"`. In a context that cannot occur
            under this policy, the action is arbitrary.
        value: The policy's mean reward in one round.
    """

    actions: dict[str, Ints]
    value: float


def constant_policy(diagram: Diagram, actions: Sequence[int]) -> BestPolicy:
    """Return the policy that plays one joint action, in a game without chance nodes."""
    return _valued(diagram, {node: ((), np.array([own])) for node, own in enumerate(actions)})


def best_policy(diagram: Diagram) -> BestPolicy:
    """Search for the best policy, unless an equal game was solved or refused lately."""
    factors = [*diagram.chance.values(), *diagram.terms]
    outline = diagram.graph.nodes, diagram.sizes, diagram.parents, list(diagram.chance)
    digest = hashlib.sha256(repr((outline, [nodes for nodes, _ in factors])).encode())
    for _, table in factors:
        digest.update(table.tobytes())
    if not (outcome := _outcome(digest.digest())):
        try:
            outcome.append(_solved(diagram))
        except TooLargeError:
            outcome.append(None)
    if (best := outcome[0]) is None:
        raise UsageError(
            "The game has too many policies to find the best one exactly. Use fewer players, "
            "actions or values of chance nodes, or let the players observe fewer nodes."
        )
    return BestPolicy(dict(best.actions), best.value)


@functools.lru_cache(maxsize=64)
def _outcome(digest: bytes) -> list[BestPolicy | None]:
    """Return the list that keeps a game's solution, or None for a refusal. It is empty at first."""
    return []


def _solved(diagram: Diagram) -> BestPolicy:
    families = ((*diagram.parents[node], node) for node in diagram.ancestors(diagram.terms))
    if sum(math.prod(diagram.shape(family)) for family in families) > MAX_CANDIDATE_ENTRIES:
        raise TooLargeError
    with contextlib.suppress(TooLargeError):
        return _valued(diagram, forward_search(diagram))
    rules, bound = integer_program(diagram)
    best = _valued(diagram, rules)
    if abs(best.value - bound) > _PROOF_GAP:
        raise TooLargeError
    return best


def _valued(diagram: Diagram, rules: Mapping[int, Factor]) -> BestPolicy:
    """Extend some players' actions to all their contexts, and compute the policy's value."""
    actions = {}
    for node, (name, parents) in enumerate(zip(diagram.graph.nodes, diagram.parents, strict=True)):
        if node in diagram.chance:
            continue
        if (contexts := math.prod(diagram.shape(parents))) > _MAX_CONTEXTS:
            raise UsageError(
                f"{name!r} has {count_text(contexts)} contexts, which no array can hold. Let it "
                "observe fewer nodes, or use best_joint_action if there are no chance nodes."
            )
        rule = rules.get(node, ((), np.zeros(1, np.int64)))
        table = np.broadcast_to(diagram.spread(rule, parents), [*diagram.shape(parents), 1])
        actions[name] = table.reshape(contexts)  # a constant table stays a view of one number
        actions[name].flags.writeable = False
    return BestPolicy(actions, policy_values(diagram, actions).item())


class _Turn(NamedTuple):
    """What the search did at one player."""

    player: int
    shared: list[int]  # the nodes on which it split
    free: list[int]  # the parents that a rule reads
    earned: Floats  # (candidates,): the mean reward of the terms since the previous player
    weights: Floats  # (cases, candidates): the probability of each case of the shared nodes
    merged: Ints  # (cases, candidates): the number of each after merging
    rules: Ints  # (cases of the free parents, rules): actions


def forward_search(diagram: Diagram) -> dict[int, Factor]:
    """Return the best actions of each player who matters, as a table over some of its parents."""
    search = _Search(diagram)
    values, choices = search.earned, []
    for turn in reversed(search.turns):
        by_rule = values.reshape(-1, turn.rules.shape[1])
        choices.append(by_rule.round(_DIGITS).argmax(axis=1))
        values = turn.earned + (turn.weights * by_rule.max(axis=1)[turn.merged]).sum(axis=0)

    policy = {}
    shared: list[int] = []
    best = np.zeros(1, np.int64)  # the candidate in each case of all shared nodes so far
    for turn, choice in zip(search.turns, reversed(choices), strict=True):
        shared = turn.shared + shared
        merged = turn.merged[:, best].ravel()
        best = merged * turn.rules.shape[1] + choice[merged]
        policy[turn.player] = diagram.factor(turn.free + shared, turn.rules[:, choice[merged]])
    return policy


def _schedule(diagram: Diagram) -> list[int]:
    """Order the nodes that matter and the terms, which are numbered after the nodes.

    A term comes as early as it can, and a chance node just before it is first needed.
    """
    first_term = len(diagram.sizes)
    needs = diagram.parents + [nodes for nodes, _ in diagram.terms]
    events = [*diagram.ancestors(diagram.terms), *range(first_term, len(needs))]
    after: dict[int, int] = {}  # the last player who can affect each
    for event in events:
        is_player = event < first_term and event not in diagram.chance
        after[event] = event if is_player else max((after[n] for n in needs[event]), default=-1)
    due = {event: (after[event], event) for event in events if event not in diagram.chance}
    for event in reversed(events):
        for node in diagram.chance.keys() & needs[event]:
            due[node] = min(due.get(node, due[event]), due[event])
    return sorted(events, key=lambda event: (due[event], event))


class _Search:
    """The forward pass.

    Attributes:
        turns: What it did at each player.
        earned: Each candidate's mean reward from the terms since the last turn.
    """

    def __init__(self, diagram: Diagram) -> None:
        self._diagram, self._work = diagram, 0
        self._live: tuple[int, ...] = ()
        self._mass: Floats = np.ones(1)  # over the live nodes and the candidates
        self._known: dict[int, Ints] = {}
        self.turns: list[_Turn] = []
        self.earned = np.zeros(1)

        events = _schedule(diagram)
        tables = diagram.chance | dict(enumerate(diagram.terms, start=len(diagram.sizes)))
        last_read: dict[int, int] = {}  # when a table last needs each node
        last_seen: dict[int, int] = {}  # and when a player does
        for time, event in enumerate(events):
            if event in tables:
                last_read |= dict.fromkeys(tables[event][0], time)
            else:
                last_seen |= dict.fromkeys(diagram.parents[event], time)
        players = [event for event in reversed(events) if event not in tables]
        seen = (set(diagram.parents[player]) for player in players)
        common = dict(zip(players, itertools.accumulate(seen, set[int].intersection), strict=True))

        for time, event in enumerate(events):
            if event in common:
                needed = {n for n in (*self._live, *self._known) if last_read.get(n, 0) > time}
                self._turn(event, common[event], needed, is_last=event == players[0])
            elif event in diagram.chance:
                self._live, self._mass = self._times(tables[event])
            else:
                self.earned += self._times(tables[event])[1].reshape(-1, len(self.earned)).sum(0)
            is_dead = [max(last_read.get(n, 0), last_seen.get(n, 0)) <= time for n in self._live]
            self._mass = self._mass.sum(axis=tuple(np.flatnonzero(is_dead)))
            self._live = tuple(n for n, dead in zip(self._live, is_dead, strict=True) if not dead)

    def _spend(self, entries: int, work: int = 0) -> None:
        self._work += entries + work
        if entries > MAX_CANDIDATE_ENTRIES or self._work > MAX_SEARCH_WORK:
            raise TooLargeError

    def _times(self, factor: Factor) -> Factor:
        """Multiply the distributions by a table, at the known values of its nodes."""
        diagram, (nodes, table) = self._diagram, factor
        known = [node for node in nodes if node in self._known]
        unknown = tuple(node for node in nodes if node not in self._known)
        live = tuple(sorted({*self._live, *unknown}))
        self._spend(math.prod(diagram.shape(live)) * len(self.earned))
        if known:
            table = table[..., 0].transpose([nodes.index(node) for node in (*known, *unknown)])
            table = np.moveaxis(table[*(self._known[node] for node in known)], 0, -1)
        mass = diagram.spread((self._live, self._mass), live)
        return live, mass * diagram.spread((unknown, table), live)

    def _turn(self, player: int, common: set[int], needed: set[int], is_last: bool) -> None:
        """Split, merge and extend the candidates. Only the `needed` nodes stay known."""
        diagram, candidates = self._diagram, len(self.earned)
        shared = [node for node in self._live if node in common]
        rest = tuple(node for node in self._live if node not in common)
        free = [node for node in rest if node in diagram.parents[player]]
        mass = self._mass.transpose(*map(self._live.index, (*rest, *shared)), -1)
        mass = mass.reshape(math.prod(diagram.shape(rest)), -1)
        self._spend(mass.size + mass.shape[1] * (len(shared) + len(needed)))
        weights = mass.sum(axis=0)
        mass = mass / np.where(weights > 0, weights, 1)
        *cases, origin = np.indices([*diagram.shape(shared), candidates]).reshape(-1, len(weights))
        known = {node: values[origin] for node, values in self._known.items() if node in needed}
        known |= {node: case for node, case in zip(shared, cases, strict=True) if node in needed}

        kept = merged = np.arange(len(weights))
        if not is_last:  # where sorting would cost more than it saves
            self._spend(mass.size, _ROW_WORK * len(weights))
            keys = np.ascontiguousarray(np.vstack([mass.round(_DIGITS), *known.values()]).T)
            as_bytes = keys.view(f"V{keys[0].nbytes}")[:, 0]
            _, kept, merged = np.unique(as_bytes, return_index=True, return_inverse=True)

        actions, contexts = diagram.sizes[player], math.prod(diagram.shape(free))
        count = actions ** min(contexts, 64)
        self._spend(len(kept) * count * (len(mass) * (actions if free else 1) + len(known)))
        rules = np.indices([actions] * contexts).reshape(contexts, count)
        by_case = weights.reshape(-1, candidates), merged.reshape(-1, candidates)
        self.turns.append(_Turn(player, shared, free, self.earned, *by_case, rules))
        self.earned = np.zeros(len(kept) * count)
        self._known = {node: values[kept].repeat(count) for node, values in known.items()}
        self._live, self._mass = rest, mass[:, kept].repeat(count, axis=1)
        if free:
            plays = np.tile(rules[:, None] == np.arange(actions)[:, None], len(kept))
            self._live, self._mass = self._times(((*free, player), plays))
        else:
            self._known[player] = np.tile(rules[0], len(kept))
            self._live, self._mass = diagram.factor(rest, self._mass)
