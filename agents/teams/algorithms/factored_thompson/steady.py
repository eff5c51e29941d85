"""`factored-thompson`: the algorithm of `decisions`, for means that do not change.

Play begins with an *opening* of random rounds, whose rewards seed the shared random stream. After
it, all lanes decide at the same times.
"""

import math
from collections.abc import Mapping

import numpy as np

from agents.rules import names
from agents.rules.base import Rule
from agents.teams.algorithms.factored_thompson.decisions import (
    KEY,
    PARAMETERS,
    PROBE_NOISE,
    bandit,
    count_round,
    decide,
    end_decision,
    is_deciding,
    is_probe,
    needs_refresh,
    play_held,
    split_state,
)
from agents.teams.algorithms.factored_thompson.model import FEATURES, PLAYERS, action_count
from agents.teams.algorithms.factored_thompson.posterior import NOISE, ROUNDS, refresh
from agents.teams.plan import BanditSpec
from agents.teams.structure import Structure
from dag_env.compute.jit import Floats, Ints, Keys, kernel
from dag_env.compute.rng import random_bits, uniform

OPENING_ROUNDS = 16
OPENING_PLAYED = 0  # the row of `state` that counts the rounds of the opening so far
_WIDEST_PROBE = 2.0


@kernel
def _prepare(state: Floats, model: Floats, lane: int, scratch: Floats) -> float:
    """Refresh a lane's posterior if that is due, and return the width of its next draw.

    A probe draws as if the noise were still that of the early rounds, when the team explored.
    """
    _, posterior = split_state(state, model)
    if needs_refresh(state, model, lane):
        refresh(posterior, model, lane, scratch)
        if posterior[ROUNDS, lane] <= 2 * model[FEATURES]:
            state[PROBE_NOISE, lane] = posterior[NOISE, lane]
    if not is_probe(state, model, lane):
        return 1.0
    width = math.sqrt(state[PROBE_NOISE, lane] / posterior[NOISE, lane])
    return min(max(width, 1.0), _WIDEST_PROBE)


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
    players, lanes = int(parameters[PLAYERS]), len(action)
    if state[OPENING_PLAYED, 0] < OPENING_ROUNDS:
        for player in range(players):
            count = action_count(parameters, player)
            for lane in range(lanes):
                policy[player, lane] = int(uniform(keys[player, lane], turn) * count)
        return
    if is_deciding(state, 0):
        widths, scratch = work[0], work.reshape(work.size)[lanes:]
        for lane in range(lanes):
            widths[lane] = _prepare(state, parameters, lane, scratch)
        decide(state, parameters, widths, policy[players:], scratch)
    play_held(state, parameters, policy)


@kernel
def _learn(state: Floats, policy: Floats, parameters: Floats, action: Ints, reward: Floats) -> None:
    for lane in range(len(reward)):
        if state[OPENING_PLAYED, lane] < OPENING_ROUNDS:
            bits = np.uint64(state[KEY, lane]) ^ np.uint64(reward[lane] * 2.0**62)
            state[KEY, lane] = random_bits(bits, 1) >> np.uint64(11)
            state[OPENING_PLAYED, lane] += 1.0
        elif count_round(state, parameters, lane, reward[lane]):
            end_decision(state, parameters, lane, policy)


RULE = Rule(
    name=names.FACTORED,
    summary="Thompson sampling on the cells of the reward's tables, for many players",
    choose=_choose,
    learn=_learn,
    scalars=0,
    per_arm=0,
    parameters=PARAMETERS,
)


def bandits(rule: Rule, structure: Structure, parameters: Mapping[str, float]) -> list[BanditSpec]:
    """Return the one bandit, in which each player has its own stream for the opening."""
    return [bandit(rule, structure, parameters)]
