"""`factored-thompson`: linear Thompson sampling on the cells of the reward's tables.

The method is Agrawal and Goyal's (2013, https://arxiv.org/abs/1209.3352), with an estimated noise
variance. It reads nothing but the rewards, which every player gets. So each player can run a
private copy, and the copies stay equal on any graph.

Each *decision* draws from the posterior and picks a joint action, which is *held* for some rounds.
In this team all lanes decide at the same times, and in that of `restart` each at its own. The
shared stream comes from the team's seed.

`state` has the scalar rows below, then the joint action that is being held, then the posterior.
`policy` has a row for each player, to which `choose` writes that player's action, and then a row of
scratch space for each feature. `parameters` is the model's `layout`.
"""

import math
from collections.abc import Callable, Mapping

import numpy as np

from agents.rules.base import Rule
from agents.teams.algorithms.factored_thompson.model import (
    ALL_CELLS,
    FEATURES,
    PLAYERS,
    layout,
    maximize,
    model_tables,
)
from agents.teams.algorithms.factored_thompson.posterior import (
    NOISE,
    REFRESHES,
    ROUNDS,
    add_rounds,
    posterior_arrays,
    posterior_rows,
    refresh,
    select_features,
    solve_upper,
)
from agents.teams.plan import BanditSpec
from agents.teams.structure import Structure
from dag_env.compute.jit import Floats, Ints, Keys, kernel
from dag_env.compute.rng import random_bits, standard_normal

PARAMETERS = {"max_cells": 1000.0}
_PROBE_EVERY = 4
_WIDEST_PROBE = 2.0

# The scalar rows. Row 0 counts the rounds that a migrated player waits: see `team`.
_DECISIONS = 1  # the joint actions that have been held to their end
HELD_ROUNDS = 2  # the rounds of the present decision so far
HELD_TARGETS, _HELD_SQUARES = 3, 4  # the sums of y and of y**2 over those rounds
KEY = 5  # of the shared random stream: 53 bits, which a float holds exactly
PROBE_NOISE = 6  # a noise variance, from which the team computes the width of a probe
_JOINT_ACTION = 7


def bandits(rule: Rule, structure: Structure, parameters: Mapping[str, float]) -> list[BanditSpec]:
    """Return the one bandit, which decides for all players and has no context."""
    graph = structure.graph
    model = layout(graph.sizes(graph.players), model_tables(structure, parameters["max_cells"]))
    players, size = model[PLAYERS], model[FEATURES]
    spec = BanditSpec(
        members=graph.players,
        context=(),
        parameters=model,
        state_rows=_JOINT_ACTION + players + posterior_rows(size),
        policy_rows=players + size,
        scratch=max(size + size * size, players + model[ALL_CELLS]),
        is_factored=True,
    )
    return [spec]


@kernel
def split_state(state: Floats, model: Floats) -> tuple[Floats, Floats]:
    """Return the rows of `state` that hold the joint action, and those that hold the posterior."""
    end = _JOINT_ACTION + int(model[PLAYERS])
    return state[_JOINT_ACTION:end], state[end:]


@kernel
def is_deciding(state: Floats, lane: int) -> bool:
    """Say whether a lane needs a decision. Choosing again before `learn` repeats the same one."""
    return state[HELD_ROUNDS, lane] == 0.0


@kernel
def needs_refresh(state: Floats, model: Floats, lane: int) -> bool:
    """Say whether a lane's posterior must be factored again before its next decision."""
    refreshes = int(split_state(state, model)[1][REFRESHES, lane])
    return int(state[_DECISIONS, lane]) == refreshes * max(1, int(model[FEATURES]) // 16)


@kernel
def _extra_rounds(state: Floats, model: Floats, lane: int) -> float:
    """Return for how many rounds after its first an ordinary decision is held."""
    return split_state(state, model)[1][ROUNDS, lane] // max(1000.0, 2.0 * model[FEATURES])


@kernel
def is_probe(state: Floats, model: Floats, lane: int) -> bool:
    """Say whether the present decision is a probe: a wider draw, held for one round only.

    Where good joint actions have little noise, the estimate of the noise falls as the team
    converges. The posterior then trusts the noisy early rounds too much, and can stay on a wrong
    action for good. A probe draws as if the noise were larger.
    """
    is_turn = int(state[_DECISIONS, lane]) % _PROBE_EVERY == 0
    return is_turn and _extra_rounds(state, model, lane) > 0.0


@kernel
def decide(
    state: Floats, model: Floats, widths: Floats, deviation: Floats, scratch: Floats
) -> None:
    """Draw theta = mu + width L'^-1 z in each deciding lane, and hold the best action for it."""
    held, posterior = split_state(state, model)
    _, mean, _, factor = posterior_arrays(posterior, model)
    size, lanes = deviation.shape
    deviation[:] = 0.0
    for lane in range(lanes):
        key = random_bits(np.uint64(state[KEY, lane]), int(state[_DECISIONS, lane]))
        for feature in range(size if is_deciding(state, lane) else 0):
            deviation[feature, lane] = standard_normal(random_bits(key, feature))
    solve_upper(factor, deviation)  # all lanes together take about as long as one

    joint, values = scratch[: len(held)], scratch[len(held) :]
    for lane in range(lanes):
        if is_deciding(state, lane):
            for feature in range(size):
                values[feature] = mean[feature, lane] + widths[lane] * deviation[feature, lane]
            maximize(model, values, joint)
            for player in range(len(held)):
                held[player, lane] = joint[player]


@kernel
def play_held(state: Floats, model: Floats, policy: Floats) -> None:
    """Write the joint action that each lane holds to `policy`."""
    for player in range(int(model[PLAYERS])):
        for lane in range(policy.shape[1]):
            policy[player, lane] = state[_JOINT_ACTION + player, lane]


@kernel
def count_round(state: Floats, model: Floats, lane: int, reward: float) -> bool:
    """Add a round to a lane's present decision, and say whether that was its last."""
    target = reward - 0.5
    state[HELD_TARGETS, lane] += target
    state[_HELD_SQUARES, lane] += target * target
    state[HELD_ROUNDS, lane] += 1.0
    is_over = state[HELD_ROUNDS, lane] > _extra_rounds(state, model, lane)
    return is_over or is_probe(state, model, lane)


@kernel
def end_decision(state: Floats, model: Floats, lane: int, policy: Floats) -> None:
    """Learn from the rounds of a lane's decision. `policy` lends its scratch space."""
    held, posterior = split_state(state, model)
    selected = policy.reshape(policy.size)[held.size :]
    select_features(model, held[:, lane], selected)
    add_rounds(posterior, model, lane, selected, state[HELD_ROUNDS : _HELD_SQUARES + 1, lane])
    state[HELD_ROUNDS : _HELD_SQUARES + 1, lane] = 0.0
    state[_DECISIONS, lane] += 1.0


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


def greedy(state: Floats, model: Floats, nudges: Callable[[int], Floats]) -> Floats:
    """Return each player's part of the best joint action under the mean that `choose` has left."""
    held, posterior = split_state.py_func(state, model)
    _, mean, _, _ = posterior_arrays.py_func(posterior, model)
    joints, values = np.zeros(held.shape[::-1]), np.zeros(int(model[ALL_CELLS]))
    mean = mean + nudges(len(mean))
    for lane, joint in enumerate(joints):
        values[: len(mean)] = mean[:, lane]
        maximize(model, values, joint)
    return joints.T


RULE = Rule(
    name="factored-thompson",
    summary="Thompson sampling on the cells of the reward's tables, for many players",
    choose=_choose,
    learn=_learn,
    scalars=0,
    per_arm=0,
    parameters=PARAMETERS,
)
