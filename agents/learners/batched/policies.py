"""How the players' networks choose actions: a rollout at a time in training, or once frozen."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from agents import migration
from agents.learners.batched.networks import (
    OUTPUTS,
    WEIGHTS,
    Activations,
    Layout,
    find_contexts,
    forward,
    greedy_action,
    softmax,
)
from agents.learners.batched.team import Settings, Team, fill_draws
from dag_env import Graph
from dag_env.compute.definitions import PickledByDefinition
from dag_env.compute.jit import Floats, Ints, kernel
from dag_env.compute.vectors import SIZE, Singles, aligned_zeros, count_positive, load
from dag_env.nature import draw_rounds


@kernel
def _find_policy(
    layout: Layout, player: int, weights: Singles, actions: Ints, is_greedy: bool, work: Activations
) -> None:
    """Write a player's probabilities in the contexts of `actions`, which is (nodes, rounds)."""
    find_contexts(layout, player, actions, actions.shape[1], work)
    forward(layout, player, weights, actions, work)
    if not is_greedy:
        softmax(layout, player, work)
        return
    count = layout.networks[player, OUTPUTS]
    for context in range(work.counts[player]):
        best = greedy_action(work.outputs[player, context], count)
        for action in range(count):
            work.policy[player, context, action] = action == best


@kernel
def exploration(settings: Settings, played: int) -> float:
    """Return the chance of a random action, which falls linearly over `explore` rounds."""
    if played >= settings.explore:
        return settings.epsilon
    return 1 - (1 - settings.epsilon) * played / settings.explore


@kernel
def act(team: Team, actions: Ints, played: int) -> None:
    """Fill `actions`, of shape (seeds, nodes, every), with the rollout that begins at `played`.

    The PPOs sample their policy. The Q-learners are greedy, except when they explore.
    """
    lanes, players, rounds = len(actions), len(team.order), actions.shape[2]
    work, is_greedy, chances = team.work, team.settings.is_greedy, team.batch.values[0]
    draws = team.batch.draws
    for index in range(rounds):
        chances[index] = exploration(team.settings, played + index)
    for lane in range(lanes):
        weights, key = team.state[lane, WEIGHTS], team.keys[lane, 0]
        for player in range(players):
            draw_rounds(team.nature, player, lane, played, actions[lane])
            _find_policy(team.layout, player, weights, actions[lane], is_greedy, work)
            count = team.layout.networks[player, OUTPUTS]
            for context in range(work.counts[player]):
                _accumulate(work.policy[player, context], count)
            contexts, bounds, chosen = (
                work.contexts[player],
                work.policy[player],
                actions[lane, player],
            )
            fill_draws(key, played * players + player * rounds, rounds, draws)
            for index in range(rounds):
                draw = draws[index]
                if draw < chances[index]:
                    chosen[index] = min(int(draw / chances[index] * count), count - 1)
                    continue
                own = bounds[np.uint64(contexts[index])]
                action = count_positive(draw - load(own, 0))
                if count > SIZE:
                    for start in range(SIZE, count, SIZE):
                        action += count_positive(draw - load(own, start))
                chosen[index] = action
        draw_rounds(team.nature, players, lane, played, actions[lane])


@kernel
def _accumulate(policy: Singles, count: int) -> None:
    """Turn probabilities into the bounds between the actions' shares of the interval (0, 1)."""
    for action in range(1, count):
        policy[action] += policy[action - 1]
    for action in range(count - 1):
        policy[action] /= policy[count - 1]
    for action in range(count - 1, (count + SIZE - 1) // SIZE * SIZE):
        policy[action] = 1.0


@kernel
def _fill_strategies(
    layout: Layout,
    state: Singles,
    is_greedy: bool,
    parents: Ints,
    seen: Ints,
    actions: Ints,
    work: Activations,
    into: Singles,
) -> None:
    """Write a layout's first network's probabilities, for each seed and each row of `seen`."""
    for lane in range(len(seen)):
        for column in range(len(parents)):
            for index in range(seen.shape[1]):
                actions[parents[column], index] = seen[lane, index, column]
        _find_policy(layout, 0, state[lane, WEIGHTS], actions, is_greedy, work)
        for index in range(seen.shape[1]):
            for action in range(into.shape[2]):
                into[lane, index, action] = work.policy[0, work.contexts[0, index], action]


@kernel
def play_greedily(
    layout: Layout, state: Singles, is_greedy: bool, work: Activations, actions: Ints
) -> None:
    """Fill `actions`, of shape (seeds, players, 1), with a greedy round without chance nodes."""
    for lane in range(len(actions)):
        for player in range(actions.shape[1]):
            _find_policy(layout, player, state[lane, WEIGHTS], actions[lane], is_greedy, work)
            count = layout.networks[player, OUTPUTS]
            actions[lane, player, 0] = greedy_action(work.policy[player, 0], count)


def strategies(
    graph: Graph, layout: Layout, state: Singles, is_greedy: bool, player: str, seen: Ints
) -> Singles:
    """Return (seeds, n, actions) probabilities, given parents' actions of (seeds, n, parents)."""
    seat, (lanes, count, _) = graph.position(player), seen.shape
    parents = np.array(list(map(graph.position, graph.parents[player])), np.int64)
    own = layout._replace(networks=layout.networks[seat : seat + 1])
    actions, work = np.zeros((len(graph.nodes), count), np.int64), Activations.of(own, count)
    found = np.zeros((lanes, count, graph.action_counts[player]), np.float32)
    _fill_strategies(
        own, state, is_greedy, parents, np.array(seen, np.int64, order="C"), actions, work, found
    )
    return found


class Policies(PickledByDefinition):
    """The trained networks of all players, for some seeds. Frozen players draw from these.

    Args:
        graph: The game's graph.
        layers: For each player, its three layers as in `Layout.layers`, with the seed as axis 0.
        is_greedy: Whether the outputs are Q-values, and not logits.
    """

    observation = "actions"

    def __init__(self, graph: Graph, layers: Sequence[Sequence[Singles]], is_greedy: bool) -> None:
        self.graph, self.is_greedy = graph, is_greedy
        lanes, _, hidden = layers[0][0].shape
        parents = [graph.parents[player] for player in graph.players]
        self._layout = Layout.of(graph, parents, graph.sizes(graph.players), hidden)
        self._weights = aligned_zeros(lanes, self._layout.size)
        self._layout.mark_absent_outputs(self._weights)
        for own, given in zip(self.layers, layers, strict=True):
            for layer, values in zip(own, given, strict=True):
                layer[:] = values

    @property
    def layers(self) -> list[tuple[Singles, Singles, Singles]]:
        """Views of each player's layers."""
        return [self._layout.layers(self._weights, seat) for seat in range(len(self.graph.players))]

    def strategy(self, player: str, observations: Ints) -> Floats:
        """Return (seeds, n, actions) probabilities, given the parents' (seeds, n, parents)."""
        state = self._weights.reshape(len(self._weights), 1, -1)
        found = strategies(self.graph, self._layout, state, self.is_greedy, player, observations)
        return found.astype(np.float64)

    def _restore_attributes(self, attributes: dict[str, Any]) -> None:
        self._restore(migration.torch_learner(attributes))
