"""The arrays of a learner's block of seeds, and the batches that it makes from its rounds."""

import enum
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from agents.learners.batched.networks import (
    OUTPUTS,
    WEIGHTS,
    Activations,
    Layout,
    group,
    hashed,
    plan_steps,
)
from dag_env import Graph, Streams
from dag_env.compute.jit import Floats, Ints, Keys, kernel
from dag_env.compute.rng import random_bits, stream_keys
from dag_env.compute.vectors import SIZE, Singles, aligned_zeros, padded
from dag_env.nature import Nature

ENTROPY, POLICY_LOSS, VALUE_LOSS = range(3)  # the columns of `Team.metrics`

_TUNED_WIDTH = 16  # the number of hidden units at which a last layer learns at the rate `lr`


class Method(enum.IntEnum):
    """The methods. The Q-learners come last."""

    IPPO, MAPPO, HAPPO, IQL, VDN, QMIX = range(6)


class Settings(NamedTuple):
    """A method, and its hyperparameters. Those that it lacks are 0."""

    method: int
    is_greedy: bool  # as the Q-learners are, when they do not explore
    lr: float
    anneal: int
    every: int
    steps: int  # `epochs` or `updates`
    clip: float
    entropy: float
    barrier: float
    batch: int
    buffer: int
    explore: int
    epsilon: float

    @classmethod
    def of(cls, method: int, values: Mapping[str, float]) -> "Settings":
        """Take the values from a team's checked parameters."""
        steps = values.get("epochs") or values["updates"]
        given = {**values, "method": method, "is_greedy": method >= Method.IQL, "steps": steps}
        return cls(*(kind(given.get(name, 0)) for name, kind in cls.__annotations__.items()))

    @property
    def cases(self) -> int:
        """The most rounds that a network is given at once."""
        return max(self.every, self.batch)


class Batch(NamedTuple):
    """The distinct rounds that one seed learns from in a step. The last axis is the case.

    Attributes:
        places: For each round of the batch, where it is stored.
        groups: For each round of the batch, its case.
        examples: For each case, where one of its rounds is stored.
        actions: Each case's joint action, of shape (nodes, cases).
        shares: Each case's share of the batch.
        rewards: Each case's mean reward.
        values: Scratch space for a loss, with a row for each player and four more.
        scratch: A number for each player.
        sums: For each context of a PPO's actor, three numbers for each action.
        draws: Random numbers, one for each round.
    """

    places: Ints
    groups: Ints
    examples: Ints
    actions: Ints
    shares: Floats
    rewards: Floats
    values: Floats
    scratch: Floats
    sums: Singles
    draws: Floats


class Replay(NamedTuple):
    """Each seed's latest rounds: the hash of the joint action, that action, and the reward."""

    keys: Keys  # (seeds, rounds)
    actions: NDArray[np.int32]  # (seeds, rounds, nodes)
    rewards: Singles  # (seeds, rounds)


class Team(NamedTuple):
    """A learner's arrays, for a block of seeds.

    Attributes:
        settings: The hyperparameters.
        layout: The players' networks, in the order of play, and then any critics. HAPPO has
            one critic, and VDN and QMIX one value of the state, only if the game has a state.
        state: For each seed, its weights and their moments. QMIX's mixer follows the networks.
        keys: For each seed, the random streams for its actions and for its updates.
        metrics: For each seed, what its last update measured, as means over the players.
        nature: The chance nodes.
        replay: The Q-learners' buffer.
        rates: A factor on each weight's learning rate.
        gradient: Scratch space, which is 0 between steps.
        schedule: The rate and the epsilon of each step of this update.
        order: Scratch space for the order in which the players learn.
        batch: Scratch space.
        work: Scratch space.
    """

    settings: Settings
    layout: Layout
    state: Singles
    keys: Keys
    metrics: Floats
    nature: Nature
    replay: Replay
    rates: Singles
    gradient: Singles
    schedule: Floats
    order: Ints
    batch: Batch
    work: Activations

    @classmethod
    def of(cls, settings: Settings, layout: Layout, graph: Graph, seeds: Sequence[int]) -> "Team":
        """Return a team that has not played."""
        players, nodes = len(graph.players), len(graph.nodes)
        lanes, cases, size = len(seeds), settings.cases, weight_count(settings, layout)
        team = cls(
            settings,
            layout,
            aligned_zeros(lanes, 4, size),
            np.stack([stream_keys(seeds, f"learner/{use}") for use in ("act", "learn")], axis=1),
            np.zeros((lanes, 3)),
            Nature.of(graph, seeds),
            Replay(
                np.zeros((lanes, settings.buffer), np.uint64),
                np.zeros((lanes, settings.buffer, nodes), np.int32),
                np.zeros((lanes, settings.buffer), np.float32),
            ),
            aligned_zeros(size),
            aligned_zeros(size),
            np.zeros((settings.steps, 2)),
            np.zeros(players, np.int64),
            Batch(
                np.arange(cases),  # as the PPOs leave them
                np.zeros(cases, np.int64),
                np.zeros(cases, np.int64),
                np.zeros((nodes, cases), np.int64),
                np.zeros(cases),
                np.zeros(cases),
                np.zeros((nodes + 4, cases)),
                np.zeros(nodes),
                aligned_zeros(cases, 3, padded(layout.networks[:, OUTPUTS].max())),
                np.zeros(cases + 1),
            ),
            Activations.of(layout, cases),
        )
        streams = Streams(seeds, "learner/weights")
        _initialize_networks(layout, team.state[:, WEIGHTS], team.rates, streams)
        if settings.method == Method.QMIX:
            _initialize_mixer(layout, team.state[:, WEIGHTS], team.rates, streams)
        return team


def weight_count(settings: Settings, layout: Layout) -> int:
    """Count a seed's weights. A mixer has a row for each network, two more, and a bias."""
    mixer = (len(layout.networks) + 2) * layout.width + SIZE
    return layout.size + (mixer if settings.method == Method.QMIX else 0)


def team_bytes(settings: Settings, layout: Layout, nodes: int) -> tuple[int, int]:
    """Estimate the memory that a block takes in any case, and that for each of its seeds."""
    size, outputs = weight_count(settings, layout), int(layout.networks[:, OUTPUTS].max())
    for_a_case = len(layout.networks) * (4 * layout.width + 12 * padded(outputs) + 32)
    rounds = settings.buffer * (4 * nodes + 12) + settings.every * (8 * nodes + 8)
    return 8 * size + settings.cases * for_a_case + 16 * settings.steps, 24 * size + rounds


def _initialize_networks(
    layout: Layout, weights: Singles, rates: Singles, streams: Streams
) -> None:
    """Draw weights whose outputs are near 0, so that every policy begins nearly uniform."""
    layout.mark_absent_outputs(weights)
    for network, (*_, seen, seen_end) in enumerate(layout.networks):
        first, second, _ = layout.layers(weights, network)
        first[:] = streams.normal(size=first.shape[1:]) * math.sqrt(2 / (1 + seen_end - seen))
        second[:] = streams.normal(size=second.shape[1:]) * 0.01 / math.sqrt(layout.hidden)
        # A step moves every weight by about the rate, and so an output by that times the width.
        first, second, bias = layout.layers(rates, network)
        first[:], second[:], bias[:] = 1, min(_TUNED_WIDTH / layout.hidden, 1), 1


def _initialize_mixer(layout: Layout, weights: Singles, rates: Singles, streams: Streams) -> None:
    """Begin as VDN's sum on average, with units that bend at different places."""
    rows = weights[:, layout.size : -SIZE].reshape(len(weights), -1, layout.width)
    rows[..., : layout.hidden] = 1 + 0.3 * streams.normal(size=(rows.shape[1], layout.hidden))
    rows[:, -2, : layout.hidden] -= 1  # the units' biases
    rates[layout.size : -SIZE].reshape(-1, layout.width)[:, : layout.hidden] = 1
    rates[-SIZE] = 1


@kernel
def begin_update(team: Team, played: int) -> float:
    """Plan the steps after the rollout that began at `played`. Return the share not annealed."""
    settings = team.settings
    left = max(1 - played / settings.anneal, 0.0) if settings.anneal else 1.0
    plan_steps(left * settings.lr, played // settings.every * settings.steps, team.schedule)
    return left


@kernel
def fill_draws(key: np.uint64, first: int, count: int, draws: Floats) -> None:
    """Write `count` numbers that are uniform on (0, 1), using no more of a stream than that.

    Each 64 random bits give two, so one more may be written.
    """
    for pair in range((count + 1) // 2):
        bits = random_bits(key, first + pair)
        draws[2 * pair] = (np.int32(bits) + 0.5) * 2.0**-32 + 0.5
        draws[2 * pair + 1] = (np.int32(bits >> np.uint64(32)) + 0.5) * 2.0**-32 + 0.5


@kernel
def hash_rounds(actions: Ints, keys: Keys) -> None:
    """Hash the joint action of each round, given actions of shape (nodes, rounds)."""
    for index in range(actions.shape[1]):
        keys[index] = 0
    for player in range(actions.shape[0]):
        for index in range(actions.shape[1]):
            keys[index] = hashed(keys[index], actions[player, index])


@kernel
def gather_cases(team: Team, rounds: int, actions: Ints, rewards: Floats) -> tuple[int, float]:
    """Fill `team.batch` from the stored rounds at its first `rounds` places.

    Rounds with equal `team.work.keys` form one case.

    Args:
        team: The team.
        rounds: The size of the batch.
        actions: The stored joint actions, of shape (nodes, places).
        rewards: The stored rewards.

    Returns:
        The number of cases, and the variance of the rewards within them.
    """
    batch = team.batch
    cases = group(team.work.keys[:rounds], team.work.table, batch.groups, batch.examples)
    for case in range(cases):
        batch.examples[case] = batch.places[batch.examples[case]]
    for player in range(len(actions)):
        stored, gathered = actions[player], batch.actions[player]
        for case in range(cases):
            gathered[case] = stored[np.uint64(batch.examples[case])]
    shares, sampled = batch.values[0], batch.values[1]
    for index in range(rounds):
        shares[index], sampled[index] = 1 / rounds, rewards[np.uint64(batch.places[index])]
    return cases, pool(batch.groups[:rounds], shares, sampled, batch.shares[:cases], batch.rewards)


@kernel
def pool(groups: Ints, shares: Floats, rewards: Floats, totals: Floats, means: Floats) -> float:
    """Write each group's total share and mean reward, and return the variance within the groups."""
    for own in range(len(totals)):
        totals[own] = means[own] = 0.0
    variance = 0.0
    for index in range(len(groups)):
        totals[np.uint64(groups[index])] += shares[index]
        means[np.uint64(groups[index])] += shares[index] * rewards[index]
        variance += shares[index] * rewards[index] ** 2
    for own in range(len(totals)):
        means[own] /= totals[own]
        variance -= totals[own] * means[own] ** 2
    return max(variance, 0.0)


@kernel
def squared_error(shares: Floats, rewards: Floats, predictions: Floats) -> float:
    """Return the mean of `(prediction - reward)**2`, and replace each prediction by its slope."""
    loss = 0.0
    for case in range(len(shares)):
        error = predictions[case] - rewards[case]
        loss += shares[case] * error * error
        predictions[case] = 2 * shares[case] * error
    return loss
