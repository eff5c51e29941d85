"""`factored-thompson`: the algorithm of `decisions`, for means that do not change.

The shared stream comes from the team's seed. All lanes decide at the same times.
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
from agents.teams.algorithms.factored_thompson.model import FEATURES, PLAYERS
from agents.teams.algorithms.factored_thompson.posterior import NOISE, ROUNDS, refresh
from agents.teams.plan import BanditSpec
from agents.teams.structure import Structure
from dag_env.compute.jit import Floats, Ints, Keys, kernel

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
    if is_deciding(state, 0):
        widths, scratch = work[0], work.reshape(work.size)[lanes:]
        for lane in range(lanes):
            state[KEY, lane] = keys[0, lane] >> np.uint64(11)
            widths[lane] = _prepare(state, parameters, lane, scratch)
        decide(state, parameters, widths, policy[players:], scratch)
    play_held(state, parameters, policy)


@kernel
def _learn(state: Floats, policy: Floats, parameters: Floats, action: Ints, reward: Floats) -> None:
    for lane in range(len(reward)):
        if count_round(state, parameters, lane, reward[lane]):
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
    """Return the one bandit, whose stream is the team's."""
    return [bandit(rule, structure, parameters)]
