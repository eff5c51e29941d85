"""The greedy actions of a bandit, computed on copies of its states.

UCB and Thompson sampling take the played arm with the highest estimated mean, and the other rules
their most probable arm. In a tree, each member takes its most probable action given those of the
members before it, since a player knows no later level. Ties go to the first action.
"""

import math

import numpy as np

from agents.rules import Rule, discounted_ucb, thompson, ucb
from agents.teams.algorithms import certified, optimistic, tree
from agents.teams.algorithms.factored_thompson import restart, steady
from agents.teams.algorithms.factored_tsallis_inf import algorithm as junction
from agents.teams.plan import BanditSpec
from dag_env import Graph
from dag_env.compute.jit import Floats, Ints

_DRAWS = 64  # of the policy of a user's rule that is `sampled`
_CHUNK = 1024  # states at a time, so that they stay in the processor's cache

_MEANS = {module.RULE.choose: module.means for module in (ucb, discounted_ucb, thompson)}
_TREES = {certified.RULE.choose, optimistic.RULE.choose}
_FACTORED = {module.RULE.choose: module.greedy for module in (steady, restart, junction)}


def greedy_actions(rule: Rule, spec: BanditSpec, graph: Graph, states: Floats, turn: int) -> Ints:
    """Return each member's action in each column of `states`, of shape (members, columns).

    `turn` is the one that the bandit's next `choose` would be given.
    """
    sizes, parts = graph.sizes(spec.members), range(0, states.shape[1], _CHUNK)
    return np.hstack([_actions(rule, spec, sizes, states[:, i : i + _CHUNK], turn) for i in parts])


def _actions(
    rule: Rule, spec: BanditSpec, sizes: tuple[int, ...], states: Floats, turn: int
) -> Ints:
    parameters, lanes = np.array(spec.parameters, np.float64), states.shape[1]
    if rule.choose in _MEANS and rule.is_built_in:
        scores = _MEANS[rule.choose](states)
    else:
        scores = np.zeros((spec.policy_rows, lanes))
        work, action = np.zeros((spec.work_rows(lanes), lanes)), np.zeros(lanes, np.int64)
        for key in range(_DRAWS if rule.sampled else 1):
            state, policy = states.copy(), np.zeros_like(scores)
            keys = np.full((1 + len(sizes), lanes), key, np.uint64)
            rule.compiled[0](state, policy, work, parameters, keys, turn, action)
            scores += policy
        if spec.is_factored:
            return _FACTORED[rule.choose](state, parameters).astype(np.int64)
    arms = tree.greedy_path(scores, sizes) if rule.choose in _TREES else scores.argmax(axis=0)
    return np.array([arms // math.prod(sizes[i + 1 :]) % size for i, size in enumerate(sizes)])
