"""The greedy actions of a bandit, computed on copies of its states.

UCB and Thompson sampling take the played arm with the highest estimated mean, and the other rules
their most probable arm. In a tree, each member takes its most probable action given those of the
members before it, since a player knows no later level.

Each seed breaks ties in its own random order. If they went to the first action, a team that has
learned nothing would seem perfect on any game whose first joint action is the best.
"""

import math
from functools import partial

import numpy as np

from agents.rules import Rule, discounted_ucb, thompson, ucb
from agents.teams.algorithms import certified, optimistic, tree
from agents.teams.algorithms.factored_thompson import restart, steady
from agents.teams.algorithms.factored_tsallis_inf import algorithm as junction
from agents.teams.plan import BanditSpec
from dag_env import Graph
from dag_env.compute.jit import Floats, Ints, Keys, kernel
from dag_env.compute.rng import fill_uniform

_DRAWS = 64  # of the policy of a user's rule that is `sampled`
_NUDGE = 1e-12  # the most that is added to a probability or a mean, to break ties
_CHUNK = 1024  # states at a time, so that they stay in the processor's cache

_MEANS = {module.RULE.choose: module.means for module in (ucb, discounted_ucb, thompson)}
_TREES = {certified.RULE.choose, optimistic.RULE.choose}
_FACTORED = {module.RULE.choose: module.greedy for module in (steady, restart, junction)}


def greedy_actions(
    rule: Rule, spec: BanditSpec, graph: Graph, states: Floats, places: Ints, keys: Keys, turn: int
) -> Ints:
    """Return each member's actions, of shape (members, lanes, n).

    Args:
        rule: The bandit's rule.
        spec: The bandit.
        graph: The game's graph.
        states: Its states, one in each column.
        places: The column of each of the (lanes, n) contexts.
        keys: The bandit's keys, from `BanditSpec.keys`.
        turn: The one that the bandit's next `choose` would be given.
    """
    sizes = graph.sizes(spec.members)
    keys = keys[0 if spec.is_factored else -len(sizes)]  # the first member's, which all copies have
    if spec.is_factored:
        state, _ = _choose(rule, spec, states, 0, turn)
        model, nudges = np.array(spec.parameters, np.float64), partial(_nudges, keys)
        joint = _FACTORED[rule.choose](state, model, nudges)
        return joint.astype(np.int64)[:, places]
    parts = range(0, states.shape[1], _CHUNK)
    scores = np.hstack([_scores(rule, spec, states[:, i : i + _CHUNK], turn) for i in parts])
    if rule.choose in _TREES:
        arms = tree.greedy_path(scores + _nudges(keys, len(scores)), sizes)[places]
    else:
        arms = _best_arms(scores, places, keys)
    return np.array([arms // math.prod(sizes[i + 1 :]) % size for i, size in enumerate(sizes)])


def most_probable(probabilities: Floats, keys: Keys) -> Ints:
    """Return the greedy actions, (lanes, n), for probabilities of shape (lanes, n, actions)."""
    lanes, count, actions = probabilities.shape
    places = np.arange(lanes * count).reshape(lanes, count)
    return _best_arms(probabilities.reshape(-1, actions).T, places, keys)


def _best_arms(scores: Floats, places: Ints, keys: Keys) -> Ints:
    arms = np.zeros(places.shape, np.int64)
    scores = np.array(scores, np.float64, order="C")
    _fill_best_arms(scores, places, _nudges(keys, len(scores)), arms)
    return arms


@kernel
def _fill_best_arms(scores: Floats, places: Ints, nudges: Floats, arms: Ints) -> None:
    for lane in range(len(places)):
        for index in range(places.shape[1]):
            best = -math.inf
            for arm in range(len(scores)):
                score = scores[arm, places[lane, index]] + nudges[arm, lane]
                if score > best:
                    best, arms[lane, index] = score, arm


def _nudges(keys: Keys, count: int) -> Floats:
    """Return (count, lanes) tiny numbers, from streams that play does not use."""
    numbers = np.empty((len(keys), count))
    fill_uniform(~keys, 0, numbers)
    return np.ascontiguousarray(_NUDGE * numbers.T)


def _scores(rule: Rule, spec: BanditSpec, states: Floats, turn: int) -> Floats:
    if rule.choose in _MEANS and rule.is_built_in:
        return _MEANS[rule.choose](states)
    keys = range(_DRAWS if rule.sampled else 1)
    return np.mean([_choose(rule, spec, states, key, turn)[1] for key in keys], axis=0)


def _choose(
    rule: Rule, spec: BanditSpec, states: Floats, key: int, turn: int
) -> tuple[Floats, Floats]:
    """Call the rule's `choose` on a copy of the states, and return that copy and the policy."""
    lanes, parameters = states.shape[1], np.array(spec.parameters, np.float64)
    state, policy = states.copy(), np.zeros((spec.policy_rows, lanes))
    work, action = np.zeros((spec.work_rows(lanes), lanes)), np.zeros(lanes, np.int64)
    keys = np.full((1 + len(spec.members), lanes), key, np.uint64)
    rule.compiled[0](state, policy, work, parameters, keys, turn, action)
    return state, policy
