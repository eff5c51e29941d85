"""`factored-thompson-restart`: the algorithm of `steady`, which forgets when rewards change.

Page's CUSUM test watches how far each decision's rewards are from the posterior's prediction. Every
copy sees the same rewards, so all restart together without a message. The shared stream comes from
the team's seed.

`state` has the rows below, and then the state of `steady`. `parameters` is the model's
layout, and two more numbers.
"""

import dataclasses
import math
from collections.abc import Callable, Mapping

import numpy as np

from agents.rules.base import Rule
from agents.teams.algorithms.factored_thompson import steady
from agents.teams.algorithms.factored_thompson.model import PLAYERS, TABLES, is_paired
from agents.teams.algorithms.factored_thompson.posterior import (
    ROUNDS,
    inverse_quadratic_form,
    posterior_arrays,
    refresh,
    select_features,
)
from agents.teams.algorithms.factored_thompson.steady import (
    HELD_ROUNDS,
    HELD_TARGETS,
    KEY,
    PROBE_NOISE,
    count_round,
    decide,
    end_decision,
    is_deciding,
    is_probe,
    needs_refresh,
    play_held,
    split_state,
)
from agents.teams.plan import BanditSpec
from agents.teams.structure import Structure
from dag_env.compute.jit import Floats, Ints, Keys, kernel
from dag_env.compute.rng import random_bits

RESTARTS = 0  # so far; a restart clears every other row
UP, DOWN = 1, 2  # the two sums of the test
_WIDTH = 3  # of the present decision's draw
_PREDICTION, _VARIANCE = 4, 5  # of the held action's mean target: phi' mu and phi' A^-1 phi
OWN_ROWS = 6
_TERMS = -2  # the parameter that counts the reward's own tables
_IS_EXACT = -1  # the parameter that is 1 unless pairs stand in for one of those

_LARGEST_ERROR, _DRIFT, _THRESHOLD = 4.0, 0.5, 20.0  # in standard deviations


@kernel
def _coin_noise(tables: float) -> float:
    """Return the reward's variance if each of so many tables were a fair coin."""
    return 0.25 / tables


@kernel
def _prepare(state: Floats, model: Floats, lane: int, key: np.uint64, scratch: Floats) -> None:
    """Set the stream and the width of a lane's next draw, and refresh its posterior if that is due.

    A probe draws as if every table were a fair coin.
    """
    learner = state[OWN_ROWS:]
    learner[KEY, lane] = random_bits(key, int(state[RESTARTS, lane])) >> np.uint64(11)
    if needs_refresh(learner, model, lane):
        learner[PROBE_NOISE, lane] = refresh(split_state(learner, model)[1], model, lane, scratch)
    state[_WIDTH, lane] = 1.0
    if is_probe(learner, model, lane):
        ratio = _coin_noise(model[TABLES]) / learner[PROBE_NOISE, lane]
        state[_WIDTH, lane] = math.sqrt(max(1.0, ratio))


@kernel
def _predict(state: Floats, model: Floats, features: Floats, scratch: Floats) -> None:
    """Store the posterior's mean and variance of the action that each deciding lane now holds."""
    learner, lanes = state[OWN_ROWS:], state.shape[1]
    variances, selected = scratch[:lanes], scratch[lanes:]
    held, posterior = split_state(learner, model)
    _, mean, _, factor = posterior_arrays(posterior, model)
    features[:] = 0.0
    for lane in range(lanes):
        if is_deciding(learner, lane):
            select_features(model, held[:, lane], selected)
            state[_PREDICTION, lane] = 0.0
            for feature in selected[: int(model[TABLES]) + 1]:
                features[int(feature), lane] = 1.0
                state[_PREDICTION, lane] += mean[int(feature), lane]
    inverse_quadratic_form(factor, features, variances)
    for lane in range(lanes):
        if is_deciding(learner, lane):
            state[_VARIANCE, lane] = variances[lane]


@kernel
def _detects_change(state: Floats, model: Floats, lane: int) -> bool:
    """Add the decision that has just ended to the test, and say whether the test now fires."""
    learner, variance = state[OWN_ROWS:], state[_VARIANCE, lane]
    # The estimate s2 pools all rounds, so it says little about an action that had few of them.
    rarity = split_state(learner, model)[1][ROUNDS, lane] * variance
    noise = max(learner[PROBE_NOISE, lane], min(rarity, _coin_noise(model[_TERMS])))
    rounds = learner[HELD_ROUNDS, lane]
    error = learner[HELD_TARGETS, lane] / rounds - state[_PREDICTION, lane]
    error /= state[_WIDTH, lane] * math.sqrt(variance + noise / rounds)
    error = min(max(error, -_LARGEST_ERROR), _LARGEST_ERROR)
    if model[_IS_EXACT]:  # pairs underrate a good joint action, so a rise is then no change
        state[UP, lane] = max(0.0, state[UP, lane] + error - _DRIFT)
    state[DOWN, lane] = max(0.0, state[DOWN, lane] - error - _DRIFT)
    return max(state[UP, lane], state[DOWN, lane]) > _THRESHOLD


@kernel
def _choose(
    state: Floats,
    policy: Floats,
    work: Floats,
    parameters: Floats,
    keys: Keys,
    turn: int,
    action: Ints,
) -> None:
    learner, features = state[OWN_ROWS:], policy[int(parameters[PLAYERS]) :]
    scratch, deciding = work.reshape(work.size), 0
    for lane in range(len(action)):
        if is_deciding(learner, lane):
            _prepare(state, parameters, lane, keys[0, lane], scratch)
            deciding += 1
    if deciding:
        decide(learner, parameters, state[_WIDTH], features, scratch)
        _predict(state, parameters, features, scratch)
    play_held(learner, parameters, policy)


@kernel
def _learn(state: Floats, policy: Floats, parameters: Floats, action: Ints, reward: Floats) -> None:
    learner = state[OWN_ROWS:]
    for lane in range(len(reward)):
        rounded = np.float64(np.float32(reward[lane]))  # copies agree in either precision
        if not count_round(learner, parameters, lane, rounded):
            continue
        if _detects_change(state, parameters, lane):
            state[RESTARTS + 1 :, lane] = 0.0
            state[RESTARTS, lane] += 1.0
        else:
            end_decision(learner, parameters, lane, policy)


def greedy(state: Floats, model: Floats, nudges: Callable[[int], Floats]) -> Floats:
    """Return the greedy joint action of the posterior since the last restart."""
    return steady.greedy(state[OWN_ROWS:], model, nudges)


RULE = Rule(
    name="factored-thompson-restart",
    summary="Factored Thompson sampling that starts afresh when the rewards change",
    choose=_choose,
    learn=_learn,
    scalars=0,
    per_arm=0,
    parameters=steady.PARAMETERS,
)


def bandits(rule: Rule, structure: Structure, parameters: Mapping[str, float]) -> list[BanditSpec]:
    """Return the one bandit, whose stream is the team's."""
    (spec,) = steady.bandits(rule, structure, parameters)
    is_exact = not any(is_paired(structure, s, parameters["max_cells"]) for s in structure.scopes)
    constants = (*spec.parameters, len(set(structure.scopes)), is_exact)
    rows = OWN_ROWS + spec.state_rows
    return [dataclasses.replace(spec, parameters=constants, state_rows=rows)]
