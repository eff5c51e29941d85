"""Three forms of PPO (Schulman et al., 2017, https://arxiv.org/abs/1707.06347) for a team.

- IPPO (de Witt et al., 2020, https://arxiv.org/abs/2011.09533): a player's advantage is the reward
  minus a critic that sees what the player sees.
- MAPPO (Yu et al., 2021, https://arxiv.org/abs/2103.01955): that critic sees all earlier actions.
  Later ones depend on the player's own, and would bias its gradient.
- HAPPO (Kuba et al., 2022, https://arxiv.org/abs/2109.11251): the players share one advantage, and
  improve one at a time in a random order.
"""

import math

import numpy as np

from agents.learners.batched.networks import (
    BIAS,
    END,
    FIRST,
    OUTPUTS,
    WEIGHTS,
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
    squared_error,
)
from dag_env.compute.jit import Floats, Ints, kernel
from dag_env.compute.rng import uniform
from dag_env.compute.vectors import SIZE, Singles, add_to, filled, load, total

IPPO = MAPPO = HAPPO = Policies  # what pickles of release 0.5 call a trained learner

# Without a floor, normalizing would magnify a critic's small errors under a noiseless reward.
_LEAST_DEVIATION = 0.01
_ADVANTAGES, _AS_PLAYED, _PREDICTIONS, _CONTEXT_SHARES = range(4)  # the rows of `Batch.values`


@kernel
def learn(team: Team, actions: Ints, rewards: Floats, played: int) -> None:
    """Learn from the rollout that began at `played`: (seeds, players, every) and (seeds, every)."""
    lanes, players, rounds = actions.shape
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
        if takes_turns:  # a round has no state, so the mean reward is the best baseline
            _shuffle(team.order, team.keys[lane, 1], played * players)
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
def clipped_loss(
    batch: Batch,
    cases: int,
    contexts: Ints,
    actions: Ints,
    policy: Singles,
    clip: float,
    slopes: Singles,
) -> float:
    """Return PPO's loss, and add its gradient in the log-probabilities to `slopes`.

    With the advantage A, and the ratio r of an action's probability to that when it was played,

        loss = -mean(min(r A, clip(r, 1 - clip, 1 + clip) A))
    """
    loss = 0.0
    for case in range(cases):
        context, action = np.uint64(contexts[case]), np.uint64(actions[case])
        ratio = policy[context, action] / batch.values[_AS_PLAYED, case]
        advantage = batch.shares[case] * batch.values[_ADVANTAGES, case]
        gain, limit = ratio * advantage, min(max(ratio, 1 - clip), 1 + clip) * advantage
        loss -= min(gain, limit)
        slopes[context, action] -= gain if gain <= limit else 0.0
    return loss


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
    """Give the advantages a mean of 0 and a deviation of 1, or less if they barely vary."""
    mean = 0.0
    for case in range(cases):
        mean += batch.shares[case] * advantages[case]
    for case in range(cases):
        advantages[case] -= mean
    _divide_by_size(batch, cases, advantages, _LEAST_DEVIATION)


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
    """Find the advantages, then fit a critic to the rewards. Return its last loss."""
    layout, batch, work, loss = team.layout, team.batch, team.work, 0.0
    own, predictions = layout.networks[critic], batch.values[_PREDICTIONS]
    find_contexts(layout, critic, batch.actions, cases, work)
    for epoch in range(len(team.schedule)):
        forward(layout, critic, state[WEIGHTS], batch.actions, work)
        for case in range(cases):
            predictions[case] = work.outputs[critic, work.contexts[critic, case], 0]
        if epoch == 0:  # the critic has not yet seen these rewards
            for case in range(cases):
                batch.values[_ADVANTAGES, case] = batch.rewards[case] - predictions[case]
            normalize(batch, cases, batch.values[_ADVANTAGES])
        loss = squared_error(batch, cases, predictions)
        for case in range(cases):
            work.slopes[critic, work.contexts[critic, case], 0] += predictions[case]
        backward(layout, critic, state[WEIGHTS], batch.actions, work, team.gradient)
        descend(state, team.gradient, team.rates, own[FIRST], own[END], team.schedule[epoch])
    return loss


@kernel
def _improve_actor(
    team: Team, player: int, state: Singles, cases: int, bonus: float, barrier: float
) -> tuple[float, float]:
    """Take PPO's steps on a player's network, and return its last loss and entropy."""
    layout, batch, work, loss, entropy = team.layout, team.batch, team.work, 0.0, 0.0
    own, contexts, actions = layout.networks[player], work.contexts[player], batch.actions[player]
    policy, slopes, count = work.policy[player], work.slopes[player], own[OUTPUTS]
    filled_count = own[END] - own[BIAS]  # with the outputs that only fill a vector
    find_contexts(layout, player, batch.actions, cases, work)
    shares = batch.values[_CONTEXT_SHARES]
    for context in range(work.counts[player]):
        shares[context] = 0.0
    for case in range(cases):
        shares[contexts[case]] += batch.shares[case]
    for epoch in range(len(team.schedule)):
        forward(layout, player, state[WEIGHTS], batch.actions, work)
        softmax(layout, player, work)
        if epoch == 0:
            for case in range(cases):
                batch.values[_AS_PLAYED, case] = policy[contexts[case], actions[case]]
        loss = clipped_loss(batch, cases, contexts, actions, policy, team.settings.clip, slopes)
        entropy = 0.0
        for context in range(work.counts[player]):
            share, log_policy = shares[context], work.outputs[player, context]
            own_policy, own_slopes = policy[context, :filled_count], slopes[context]
            log_barrier(barrier * share, own_slopes[:count])
            entropy += share * entropy_bonus(own_policy, log_policy, bonus * share, own_slopes)
            _through_softmax(own_policy, own_slopes)
        backward(layout, player, state[WEIGHTS], batch.actions, work, team.gradient)
        descend(state, team.gradient, team.rates, own[FIRST], own[END], team.schedule[epoch])
    return loss, entropy


@kernel
def _pass_on_advantages(team: Team, player: int, state: Singles, cases: int) -> None:
    """Multiply HAPPO's advantages by the ratio of a player's new and old probabilities.

    They are then scaled down to a size of at most 1, since over many players they could explode.
    """
    batch, work, advantages = team.batch, team.work, team.batch.values[_ADVANTAGES]
    forward(team.layout, player, state[WEIGHTS], batch.actions, work)
    softmax(team.layout, player, work)
    for case in range(cases):
        now = work.policy[player, work.contexts[player, case], batch.actions[player, case]]
        advantages[case] *= now / batch.values[_AS_PLAYED, case]
    _divide_by_size(batch, cases, advantages, 1.0)


@kernel
def _shuffle(order: Ints, key: np.uint64, first_draw: int) -> None:
    """Write a random permutation, by the inside-out form of Fisher and Yates's shuffle."""
    for place in range(len(order)):
        other = int(uniform(key, first_draw + place) * (place + 1))
        order[place] = order[other]
        order[other] = place
