"""Three Q-learners for a team, which differ in how the players' values predict the reward.

- IQL: Tan (1993), "Multi-agent reinforcement learning: independent vs. cooperative agents".
- VDN: Sunehag et al. (2017), https://arxiv.org/abs/1706.05296.
- QMIX: Rashid et al. (2018), https://arxiv.org/abs/1803.11485.

A player's *term* q is its Q-value of the action that it played. In VDN and QMIX, a player with
parents subtracts its highest Q-value in that context. Otherwise it could absorb its parents'
values, and their greedy actions would mean nothing. With that, greedy play maximizes the team's
value on any graph. They have a further term if the game has a *state*, which is the chance nodes
that no player influences: a network's value of that state.

Each loss below is given the terms in `batch.values`, and replaces them by its gradient in them.
"""

from types import SimpleNamespace

import numpy as np

from agents.learners.batched.networks import (
    END,
    OUTPUTS,
    SEEN,
    SEEN_END,
    WEIGHTS,
    Layout,
    backward,
    descend,
    find_contexts,
    forward,
    greedy_action,
)
from agents.learners.batched.policies import Policies
from agents.learners.batched.team import (
    VALUE_LOSS,
    Batch,
    Method,
    Team,
    begin_update,
    fill_draws,
    gather_cases,
    hash_rounds,
    squared_error,
)
from dag_env.compute.jit import Floats, Ints, kernel
from dag_env.compute.vectors import (
    SIZE,
    Singles,
    Vector,
    add_to,
    exp,
    filled,
    load,
    maximum,
    total,
    where_positive,
)

IQL = VDN = QMIX = Policies  # what pickles of release 0.5 call a trained learner, and its buffer
ReplayBuffer = SimpleNamespace


@kernel
def learn(team: Team, actions: Ints, rewards: Floats, played: int) -> None:
    """Store the rollout that began at `played`, and take steps on samples from the buffer."""
    settings, replay, (lanes, nodes, rounds) = team.settings, team.replay, actions.shape
    begin_update(team, played)
    stored = min(played + rounds, settings.buffer)
    for lane in range(lanes):
        hash_rounds(actions[lane], team.work.keys)
        place = played % settings.buffer
        for index in range(rounds):
            replay.keys[lane, place] = team.work.keys[index]
            replay.rewards[lane, place] = rewards[lane, index]
            for node in range(nodes):
                replay.actions[lane, place, node] = actions[lane, node, index]
            place = place + 1 if place + 1 < settings.buffer else 0
        for step in range(settings.steps):
            first_draw = (played // rounds * settings.steps + step) * settings.batch
            fill_draws(team.keys[lane, 1], first_draw, settings.batch, team.batch.draws)
            for index in range(settings.batch):
                place = int(team.batch.draws[index] * stored)
                team.batch.places[index] = place
                team.work.keys[index] = replay.keys[lane, np.uint64(place)]
            cases, variance = gather_cases(
                team, settings.batch, replay.actions[lane].T, replay.rewards[lane]
            )
            loss = find_gradient(team, team.state[lane, WEIGHTS], cases)
            team.metrics[lane, VALUE_LOSS] = loss + variance
            size = len(team.gradient)
            descend(team.state[lane], team.gradient, team.rates, 0, size, team.schedule[step])


@kernel
def independent_loss(batch: Batch, cases: int, terms: int) -> float:
    """IQL: each player's loss is `mean((q - reward)**2)`. This returns their mean."""
    loss = 0.0
    for term in range(terms):
        loss += squared_error(batch.shares[:cases], batch.rewards, batch.values[term])
    return loss / terms


@kernel
def additive_loss(batch: Batch, cases: int, terms: int) -> float:
    """VDN: `loss = mean((sum(q) - reward)**2)`, with the sum over the terms."""
    sums = batch.values[-1]
    for case in range(cases):
        sums[case] = 0.0
    for term in range(terms):
        for case in range(cases):
            sums[case] += batch.values[term, case]
    loss = squared_error(batch.shares[:cases], batch.rewards, sums)
    for term in range(terms):
        for case in range(cases):
            batch.values[term, case] = sums[case]
    return loss


@kernel
def monotonic_loss(
    batch: Batch, cases: int, layout: Layout, mixer: Singles, gradient: Singles
) -> float:
    """QMIX: `loss = mean((mix - reward)**2)`. This adds the mixer's own gradient to `gradient`.

    Plain weights take the place of QMIX's hypernetworks, and the state enters by its own term:

        mix = mean(|v| elu(|W| q + b)) + c

    That mean is over the hidden units. `mixer` holds a row of W for each term, then b, v and c.
    """
    terms, width, mixes = len(layout.networks), layout.width, batch.values[-1]
    v, c = (terms + 1) * width, (terms + 2) * width
    for case in range(cases):
        sums = filled(0.0)
        for unit in range(0, width, SIZE):
            sums += _absolute(load(mixer, v + unit)) * _mixer_units(
                batch, case, layout, mixer, unit
            )
        mixes[case] = total(sums) / layout.hidden + mixer[c]
    loss = squared_error(batch.shares[:cases], batch.rewards, mixes)
    for case in range(cases):
        gradient[c] += mixes[case]
        slope, slopes = mixes[case] / layout.hidden, batch.values[:, case]
        term_slopes = batch.scratch
        for term in range(terms):
            term_slopes[term] = 0.0
        for unit in range(0, width, SIZE):
            hidden, last = _mixer_units(batch, case, layout, mixer, unit), load(mixer, v + unit)
            add_to(gradient, v + unit, _with_sign(last, slope * hidden))
            inner = slope * _absolute(last) * (1.0 - maximum(0.0 - hidden, 0.0))
            add_to(gradient, terms * width + unit, inner)
            for term in range(terms):
                row = load(mixer, term * width + unit)
                add_to(gradient, term * width + unit, _with_sign(row, slopes[term] * inner))
                term_slopes[term] += total(_absolute(row) * inner)
        for term in range(terms):
            slopes[term] = term_slopes[term]
    return loss


@kernel
def _mixer_units(batch: Batch, case: int, layout: Layout, mixer: Singles, unit: int) -> Vector:
    """Return a vector of the mixer's hidden units, `elu(|W| q + b)`."""
    terms, width = len(layout.networks), layout.width
    sums = load(mixer, terms * width + unit)
    for term in range(terms):
        sums += batch.values[term, case] * _absolute(load(mixer, term * width + unit))
    positive = maximum(sums, 0.0)
    return positive + exp(maximum(sums - positive, -40.0)) - 1.0


@kernel
def _absolute(x: Vector) -> Vector:
    return maximum(x, 0.0 - x)


@kernel
def _with_sign(x: Vector, y: Vector) -> Vector:
    """Return `y` times the sign of `x`."""
    return where_positive(x, y) - where_positive(0.0 - x, y)


@kernel
def find_gradient(team: Team, weights: Singles, cases: int) -> float:
    """Add the gradient of the method's loss on the batch to `team.gradient`. Return that loss."""
    layout, batch, work, method = team.layout, team.batch, team.work, team.settings.method
    players = len(team.order)
    for player in range(len(layout.networks)):
        find_contexts(layout, player, batch.actions, cases, work)
        forward(layout, player, weights, batch.actions, work)
        values, contexts = work.outputs[player], work.contexts[player]
        actions, terms = batch.actions[player], batch.values[player]
        for context in range(work.counts[player] if _is_relative(team, player) else 0):
            own, count = values[context], layout.networks[player, OUTPUTS]
            best = own[greedy_action(own, count)]
            for action in range(count):
                own[action] -= best
        for case in range(cases):
            output = np.uint64(actions[case] if player < players else 0)
            terms[case] = values[np.uint64(contexts[case]), output]
    if method == Method.IQL:
        loss = independent_loss(batch, cases, len(layout.networks))
    elif method == Method.VDN:
        loss = additive_loss(batch, cases, len(layout.networks))
    else:
        start = layout.networks[-1, END]
        loss = monotonic_loss(batch, cases, layout, weights[start:], team.gradient[start:])
    for player in range(len(layout.networks)):
        slopes, contexts = work.slopes[player], work.contexts[player]
        actions, term_slopes = batch.actions[player], batch.values[player]
        for case in range(cases):
            output = np.uint64(actions[case] if player < players else 0)
            slopes[np.uint64(contexts[case]), output] += np.float32(term_slopes[case])
        for context in range(work.counts[player] if _is_relative(team, player) else 0):
            own, count = slopes[context], layout.networks[player, OUTPUTS]
            excess = 0.0
            for action in range(count):
                excess += own[action]
            own[greedy_action(work.outputs[player, context], count)] -= excess
        backward(layout, player, weights, batch.actions, work, team.gradient)
    return loss


@kernel
def _is_relative(team: Team, player: int) -> bool:
    """Say whether a player's term is its Q-value minus its highest."""
    own = team.layout.networks[player]
    is_player = player < len(team.order)
    return team.settings.method != Method.IQL and is_player and own[SEEN] < own[SEEN_END]
