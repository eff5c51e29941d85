"""Three forms of PPO (Schulman et al., 2017, https://arxiv.org/abs/1707.06347) for a team.

- IPPO (de Witt et al., 2020, https://arxiv.org/abs/2011.09533): a player's advantage is the reward
  minus a critic that sees what the player sees.
- MAPPO (Yu et al., 2021, https://arxiv.org/abs/2103.01955): that critic sees all earlier moves,
  nature's hidden ones too. Later ones may depend on the player's own, and would bias its gradient.
- HAPPO (Kuba et al., 2022, https://arxiv.org/abs/2109.11251): the players share one advantage, and
  improve one at a time in a random order. Their one critic sees the *state*, which is the chance
  nodes that no player influences.
"""

import math

import numpy as np

from agents.learners.batched.networks import (
    BIAS,
    END,
    FIRST,
    OUTPUTS,
    WEIGHTS,
    Activations,
    backward,
    descend,
    find_contexts,
    forward,
    hashed,
    softmax,
)
from agents.learners.batched.policies import Policies
from agents.learners.batched.team import (
    ENTROPY,
    POLICY_LOSS,
    VALUE_LOSS,
    Batch,
    Method,
    Team,
    begin_update,
    gather_cases,
    hash_rounds,
    pool,
    squared_error,
)
from dag_env.compute.jit import Floats, Ints, kernel
from dag_env.compute.rng import uniform
from dag_env.compute.vectors import (
    SIZE,
    Singles,
    add_to,
    filled,
    load,
    maximum,
    store,
    total,
    where_positive,
)

IPPO = MAPPO = HAPPO = Policies  # what pickles of release 0.5 call a trained learner

# Without a floor, normalizing would magnify a critic's small errors under a noiseless reward.
_LEAST_DEVIATION = 0.01
_ADVANTAGES, _SHARES, _MEANS, _PREDICTIONS = range(4)  # the rows of `Batch.values`
_AS_PLAYED, _POSITIVE, _NEGATIVE = range(3)  # those of `Batch.sums`, in each context


@kernel
def learn(team: Team, actions: Ints, rewards: Floats, played: int) -> None:
    """Learn from the rollout that began at `played`: (seeds, nodes, every) and (seeds, every)."""
    lanes, players, rounds = len(actions), len(team.order), actions.shape[2]
    bonus = team.settings.entropy * begin_update(team, played)
    barrier = team.settings.barrier / (played + rounds)
    takes_turns, advantages = team.settings.method == Method.HAPPO, team.batch.values[_ADVANTAGES]
    for lane in range(lanes):
        hash_rounds(actions[lane], team.work.keys)
        for index in range(rounds):  # the clipped loss is not linear in the reward
            reward = int(rewards[lane, index] * 2.0**52)
            team.work.keys[index] = hashed(team.work.keys[index], reward)
        cases, _ = gather_cases(team, rounds, actions[lane], rewards[lane])
        state, metrics = team.state[lane], team.metrics[lane]
        metrics[ENTROPY] = metrics[POLICY_LOSS] = metrics[VALUE_LOSS] = 0.0
        if takes_turns:
            _shuffle(team.order, team.keys[lane, 1], played * players)
        if takes_turns and len(team.layout.networks) > players:
            metrics[VALUE_LOSS] = _fit_critic(team, players, state, cases)
        elif takes_turns:  # without a state, the mean reward is the best baseline
            for case in range(cases):
                advantages[case] = team.batch.rewards[case]
            normalize(team.batch, cases, advantages)
        for turn in range(players):
            player = team.order[turn] if takes_turns else turn
            if not takes_turns:
                metrics[VALUE_LOSS] += _fit_critic(team, players + player, state, cases) / players
            loss, entropy = _improve_actor(team, player, state, cases, bonus, barrier)
            metrics[POLICY_LOSS] += loss / players
            metrics[ENTROPY] += entropy / players
            if takes_turns and turn < players - 1:
                _pass_on_advantages(team, player, state, cases)


@kernel
def clipped_loss(policy: Singles, sums: Singles, clip: float, slopes: Singles) -> float:
    """Return PPO's loss in one context, and add its gradient in `log p` to `slopes`.

    With the advantage A, and the ratio r of an action's probability to that when it was played,

        loss = -mean(min(r A, clip(r, 1 - clip, 1 + clip) A))

    The rounds of one action share r. So `sums` has only three rows: the probabilities as they were
    played, and each action's sums of positive and of negative advantages, over all the rounds.
    """
    gain = filled(0.0)
    for start in range(0, len(policy), SIZE):
        ratio = load(policy, start) / load(sums[_AS_PLAYED], start)
        positive, negative = load(sums[_POSITIVE], start), load(sums[_NEGATIVE], start)
        above, below = maximum(ratio - (1 + clip), 0.0), maximum((1 - clip) - ratio, 0.0)
        gain += (ratio - above) * positive + (ratio + below) * negative
        clipped = where_positive(above, positive) + where_positive(below, negative)
        add_to(slopes, start, ratio * (clipped - positive - negative))
    return -total(gain)


@kernel
def entropy_bonus(policy: Singles, log_policy: Singles, weight: float, slopes: Singles) -> float:
    """Return the entropy `H = -sum(p log p)`, and add the gradient of `-weight H` in `log p`."""
    terms = filled(0.0)
    for start in range(0, len(policy), SIZE):
        own = load(policy, start) * load(log_policy, start)
        add_to(slopes, start, weight * (own + load(policy, start)))
        terms += own
    return -total(terms)


@kernel
def log_barrier(weight: float, slopes: Singles) -> None:
    """Add the gradient in `log p` of `-weight mean(log p)`, with the mean over the actions.

    The entropy's gradient vanishes with p, so it cannot bring back an action that was dropped too
    early. This one does not vanish (Agarwal et al., 2021, https://arxiv.org/abs/1908.00261).
    """
    slope = weight / len(slopes)
    for action in range(len(slopes)):
        slopes[action] -= slope


@kernel
def _through_softmax(policy: Singles, slopes: Singles) -> None:
    """Turn a gradient in the log-probabilities into one in the logits."""
    sums = filled(0.0)
    for start in range(0, len(policy), SIZE):
        sums += load(slopes, start)
    excess = total(sums)
    for start in range(0, len(policy), SIZE):
        add_to(slopes, start, -excess * load(policy, start))


@kernel
def normalize(batch: Batch, cases: int, advantages: Floats) -> None:
    """Centre the advantages, and divide them by their deviation or the rewards', if that is larger.

    A critic that sees nature's draws can leave little but its own error, which must not be
    magnified.
    """
    mean = reward = square = 0.0
    for case in range(cases):
        mean += batch.shares[case] * advantages[case]
        reward += batch.shares[case] * batch.rewards[case]
        square += batch.shares[case] * batch.rewards[case] ** 2
    for case in range(cases):
        advantages[case] -= mean
    least = math.sqrt(max(square - reward**2, _LEAST_DEVIATION**2))
    _divide_by_size(batch, cases, advantages, least)


@kernel
def _divide_by_size(batch: Batch, cases: int, advantages: Floats, least: float) -> None:
    """Divide the advantages by their root mean square, or by `least` if that is larger."""
    square = 0.0
    for case in range(cases):
        square += batch.shares[case] * advantages[case] ** 2
    factor = 1 / max(math.sqrt(square), least)
    for case in range(cases):
        advantages[case] *= factor


@kernel
def _fit_critic(team: Team, critic: int, state: Singles, cases: int) -> float:
    """Find the advantages, then fit a critic to each context's mean reward. Return its loss."""
    layout, batch, work, loss = team.layout, team.batch, team.work, 0.0
    own, contexts, values = layout.networks[critic], work.contexts[critic], work.outputs[critic]
    advantages, predictions = batch.values[_ADVANTAGES], batch.values[_PREDICTIONS]
    shares, means = batch.values[_SHARES], batch.values[_MEANS]
    find_contexts(layout, critic, batch.actions, cases, work)
    count = work.counts[critic]
    variance = pool(contexts[:cases], batch.shares, batch.rewards, shares[:count], means)
    for epoch in range(len(team.schedule)):
        forward(layout, critic, state[WEIGHTS], batch.actions, work)
        for context in range(count):
            predictions[context] = values[context, 0]
        if epoch == 0:  # the critic has not yet seen these rewards
            for case in range(cases):
                advantages[case] = batch.rewards[case] - predictions[np.uint64(contexts[case])]
            normalize(batch, cases, advantages)
        loss = squared_error(shares[:count], means, predictions)
        for context in range(count):
            work.slopes[critic, context, 0] = predictions[context]
        backward(layout, critic, state[WEIGHTS], batch.actions, work, team.gradient)
        descend(state, team.gradient, team.rates, own[FIRST], own[END], team.schedule[epoch])
    return loss + variance


@kernel
def _improve_actor(
    team: Team, player: int, state: Singles, cases: int, bonus: float, barrier: float
) -> tuple[float, float]:
    """Take PPO's steps on a player's network, and return its last loss and entropy."""
    layout, batch, work, loss, entropy = team.layout, team.batch, team.work, 0.0, 0.0
    own = layout.networks[player]
    length = own[END] - own[BIAS]  # with the outputs that only fill a vector
    find_contexts(layout, player, batch.actions, cases, work)
    for epoch in range(len(team.schedule)):
        forward(layout, player, state[WEIGHTS], batch.actions, work)
        softmax(layout, player, work)
        if epoch == 0:
            _sum_advantages(batch, cases, player, length, work)
        loss = entropy = 0.0
        for context in range(work.counts[player]):
            policy, slopes = work.policy[player, context, :length], work.slopes[player, context]
            share, log_policy = batch.values[_SHARES, context], work.outputs[player, context]
            log_barrier(barrier * share, slopes[: own[OUTPUTS]])
            loss += clipped_loss(policy, batch.sums[context], team.settings.clip, slopes)
            entropy += share * entropy_bonus(policy, log_policy, bonus * share, slopes)
            _through_softmax(policy, slopes)
        backward(layout, player, state[WEIGHTS], batch.actions, work, team.gradient)
        descend(state, team.gradient, team.rates, own[FIRST], own[END], team.schedule[epoch])
    return loss, entropy


@kernel
def _sum_advantages(batch: Batch, cases: int, player: int, length: int, work: Activations) -> None:
    """Write each context's share of the rounds, and what `clipped_loss` needs to know of it."""
    shares, advantages, sums = batch.values[_SHARES], batch.values[_ADVANTAGES], batch.sums
    for context in range(work.counts[player]):
        shares[context] = 0.0
        for start in range(0, length, SIZE):
            store(sums[context, _AS_PLAYED], start, load(work.policy[player, context], start))
            store(sums[context, _POSITIVE], start, 0.0)
            store(sums[context, _NEGATIVE], start, 0.0)
    contexts, actions = work.contexts[player], batch.actions[player]
    for case in range(cases):
        own, action = np.uint64(contexts[case]), np.uint64(actions[case])
        row = np.uint64(_POSITIVE + (advantages[case] < 0))  # or _NEGATIVE, without a branch
        sums[own, row, action] += np.float32(batch.shares[case] * advantages[case])
        shares[own] += batch.shares[case]


@kernel
def _pass_on_advantages(team: Team, player: int, state: Singles, cases: int) -> None:
    """Multiply HAPPO's advantages by the ratio of a player's new and old probabilities.

    They are then scaled down to a size of at most 1, since over many players they could explode.
    """
    batch, work, advantages = team.batch, team.work, team.batch.values[_ADVANTAGES]
    forward(team.layout, player, state[WEIGHTS], batch.actions, work)
    softmax(team.layout, player, work)
    policy, contexts, actions = work.policy[player], work.contexts[player], batch.actions[player]
    for case in range(cases):
        context, action = np.uint64(contexts[case]), np.uint64(actions[case])
        advantages[case] *= policy[context, action] / batch.sums[context, _AS_PLAYED, action]
    _divide_by_size(batch, cases, advantages, 1.0)


@kernel
def _shuffle(order: Ints, key: np.uint64, first_draw: int) -> None:
    """Write a random permutation, by the inside-out form of Fisher and Yates's shuffle."""
    for place in range(len(order)):
        other = int(uniform(key, first_draw + place) * (place + 1))
        order[place] = order[other]
        order[other] = place
