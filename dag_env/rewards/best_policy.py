"""The best policy of a game of tables, which is the comparator for regret under chance nodes."""

import contextlib
import functools
import hashlib
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dag_env.compute.jit import Ints
from dag_env.errors import UsageError, count_text
from dag_env.rewards.diagram import Diagram, Factor
from dag_env.rewards.policy_program import integer_program
from dag_env.rewards.policy_search import MAX_WIDTH, TooLargeError, forward_search
from dag_env.rewards.policy_value import policy_values

_PROOF_GAP = 1e-9  # by which the program's bound may differ from its policy's value
_MAX_CONTEXTS = 2**59  # the longest array of integers that NumPy can describe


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
    if sum(math.prod(diagram.shape(family)) for family in families) > MAX_WIDTH:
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
