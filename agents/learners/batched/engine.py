"""The six methods by name, and the engine that trains them without leaving compiled code."""

import functools
import math
from collections.abc import Mapping, Sequence

import numba
import numpy as np
from scipy.special import entr

from agents import memory
from agents.engine.base import Engine, RoundsCallback, Trained, split_evenly
from agents.engine.frozen import frozen_team
from agents.engine.greedy import Greedy
from agents.engine.recording import Curves, Horizon, RunningTotals
from agents.engine.rollouts import RolloutArrays, RolloutBlock, RolloutEngine, pay_rounds
from agents.engine.team_learner import DivergenceError
from agents.learners.batched import policy_gradient, value_factorization
from agents.learners.batched.networks import (
    LARGEST_SQUARE,
    OUTPUTS,
    SEEN,
    SEEN_END,
    WEIGHTS,
    Activations,
    Layout,
)
from agents.learners.batched.policies import Policies, act, exploration, play_greedily, strategies
from agents.learners.batched.team import (
    ENTROPY,
    POLICY_LOSS,
    VALUE_LOSS,
    Method,
    Settings,
    Team,
    team_bytes,
    weight_count,
)
from dag_env import Game, Graph, UsageError
from dag_env.compute.jit import Floats, Ints, Kernel, kernel, with_kernels
from dag_env.rewards.base import PAY_SIGNATURE, CompiledReward, RewardArrays

METHODS = {f"batched-{method.name.lower()}": method for method in Method}

_MAX_LANES, _BLOCK_BYTES = 32, 256 * 2**20
_BLOCK_SECONDS = 20  # the work that an interruption may lose, by the estimate
_SLICE_SECONDS = 0.05  # the loop returns to Python about this often, for progress and Ctrl-C
_PYTHON_REWARD_SECONDS = 1e-5
_CONTEXTS_AT_ONCE = 1024
_MAX_WEIGHT, _MAX_SQUARE = 1e6, 1e12  # larger ones have no meaning, since rewards lie in [0, 1]


class LearnerEngine(Engine):
    """Trains one of `METHODS` on a game.

    Attributes:
        team: The method and its hyperparameters.
        seconds: Roughly how long one seed's round takes.

    Raises:
        UsageError: If one seed's networks would not fit in memory.
    """

    name = RolloutEngine.name
    round_cost = 1
    memory_advice = "Use fewer players, actions or parents, or lower hidden, every or buffer."
    team: Settings

    def __init__(self, name: str, values: Mapping[str, float], game: Game) -> None:
        super().__init__(Settings.of(METHODS[name], values), Policies.observation)
        self._layout = _layout(METHODS[name], game.graph, int(values["hidden"]))
        self.runs_in_threads = isinstance(game.reward, CompiledReward)
        self.seconds = _seconds(self.team, self._layout, len(game.graph.nodes))
        shared, self._lane_bytes = team_bytes(self.team, self._layout, len(game.graph.nodes))
        if not self.runs_in_threads:
            self.seconds += _PYTHON_REWARD_SECONDS
        if not memory.fits(needed := shared + self._lane_bytes):
            raise UsageError(
                f"{name} needs about {memory.size_text(needed)} of memory on {game.name!r}, which "
                f"is not available. {self.memory_advice}"
            )

    def split_seeds(
        self, game: Game, seeds: Sequence[int], rounds: int, workers: int
    ) -> list[Sequence[int]]:
        """Give every worker some seeds, in blocks that fit in memory and soon end."""
        most = min(_BLOCK_BYTES // self._lane_bytes, _BLOCK_SECONDS / (self.seconds * rounds))
        return split_evenly(seeds, workers, max(int(min(most, _MAX_LANES)), 1))

    def run(
        self, game: Game, seeds: Sequence[int], horizon: Horizon, progress: RoundsCallback
    ) -> Curves:
        """Train the seeds."""
        return self._play(game, seeds, horizon, progress)[0]

    def train(self, game: Game, seed: int, block: Sequence[int], horizon: Horizon) -> Trained:
        """Train the seed, and freeze its players."""
        curves, team = self._play(game, [seed], horizon, lambda _: None)
        return Trained(curves, frozen_team(_policies(team, game.graph), game, seed, [seed]))

    def _play(
        self, game: Game, seeds: Sequence[int], horizon: Horizon, progress: RoundsCallback
    ) -> tuple[Curves, Team]:
        settings = self.team
        team = Team.of(settings, self._layout, game.graph, seeds)
        learn = value_factorization.learn if settings.is_greedy else policy_gradient.learn

        def metrics() -> dict[str, Floats]:
            _check_finite(team, block.played)
            return _metrics(team, game.graph, block.played)

        greedy = Greedy(team, functools.partial(_ask, game.graph), play_round=_greedy_round)
        block = RolloutBlock(game, seeds, settings.every, horizon, metrics, greedy)
        actions, rewards, _ = block.rollout

        def play_whole(rollouts: int) -> int:
            _check_finite(team, block.played)
            seconds = self.seconds * settings.every * len(seeds)
            rounds = min(rollouts, math.ceil(_SLICE_SECONDS / seconds)) * settings.every
            train(team, *block.arrays, block.played, block.played + rounds)
            return rounds

        if self.runs_in_threads:
            kinds = [numba.typeof(each) for each in (team, actions, rewards, 0)]
            signatures = {
                act: numba.void(*kinds[:2], kinds[3]),
                learn: numba.void(*kinds),
                block.pay: PAY_SIGNATURE,
            }
            train = with_kernels(_train, signatures, team, *block.arrays, 0, 0)
        curves = block.play(
            lambda: act(team, actions, block.played),
            lambda: learn(team, actions, rewards, block.played - settings.every),
            progress,
            play_whole if self.runs_in_threads else None,
        )
        return curves, team


@kernel
def _train(
    act: Kernel,
    learn: Kernel,
    pay: Kernel,
    team: Team,
    rollout: RolloutArrays,
    reward_arrays: RewardArrays,
    totals: RunningTotals,
    played: int,
    until: int,
) -> None:
    """Play whole rollouts, and learn from each."""
    every = team.settings.every
    for start in range(played, until, every):
        act(team, rollout.actions, start)
        pay_rounds(pay, rollout, reward_arrays, totals, start, start + every)
        learn(team, rollout.actions, rollout.rewards, start)


def _layout(method: Method, graph: Graph, hidden: int) -> Layout:
    """Lay out each player's network, and then the method's critics or its value of the state."""
    actors = [graph.parents[player] for player in graph.players]
    earlier = (graph.nodes[: graph.nodes.index(player)] for player in graph.players)
    critics = []
    if method == Method.IPPO:
        critics = actors
    elif method == Method.MAPPO:
        critics = list(earlier)
    elif method != Method.IQL and (state := next(earlier)):  # nature moves as soon as it can
        critics = [state]
    outputs = [*graph.sizes(graph.players), *[1] * len(critics)]
    return Layout.of(graph, actors + critics, outputs, hidden)


def _seconds(settings: Settings, layout: Layout, players: int) -> float:
    """Estimate the time of one seed's round, from the weights that its steps visit."""
    networks = layout.networks
    seen = networks[:, SEEN_END] - networks[:, SEEN]
    cases = settings.batch or settings.every
    contexts = np.minimum(3.0 ** np.minimum(seen, 20), cases / 4)
    passes = (contexts * (seen + 3 * networks[:, OUTPUTS])).sum() * layout.width
    step = 3e-10 * weight_count(settings, layout) + 1e-10 * passes + 4e-9 * cases * players
    return 1e-8 * players + settings.steps * step / settings.every


def _ask(graph: Graph, team: Team, player: str, seen: Ints) -> Ints:
    """Return a player's greedy actions, as `Greedy.ask` does."""
    arguments = graph, team.layout, team.state, team.settings.is_greedy, player
    parts = np.array_split(seen, math.ceil(seen.shape[1] / _CONTEXTS_AT_ONCE), axis=1)
    return np.hstack([strategies(*arguments, part).argmax(axis=2) for part in parts])


def _greedy_round(team: Team) -> Ints:
    actions = np.zeros((len(team.state), len(team.order), 1), np.int64)
    work = Activations.of(team.layout, 1)
    play_greedily(team.layout, team.state, team.settings.is_greedy, work, actions)
    return actions[..., 0].T


def _policies(team: Team, graph: Graph) -> Policies:
    layers = functools.partial(team.layout.layers, team.state[:, WEIGHTS])
    return Policies(graph, list(map(layers, range(len(graph.players)))), team.settings.is_greedy)


def _check_finite(team: Team, played: int) -> None:
    """Raise if any seed has had an absurd gradient, or has an absurd weight."""
    weights = np.abs(team.state[:, WEIGHTS] * team.rates)
    if not (weights.max() < _MAX_WEIGHT and team.state[:, LARGEST_SQUARE].max() < _MAX_SQUARE):
        raise DivergenceError(
            f"Training has diverged within {played:,} rounds, with lr={team.settings.lr:g}. Use a "
            "lower learning rate."
        )


def _metrics(team: Team, graph: Graph, played: int) -> dict[str, Floats]:
    """Return what the last update measured, and the entropy of a Q-learner's exploration."""
    settings, metrics = team.settings, {}
    names = {"entropy": ENTROPY, "policy_loss": POLICY_LOSS, "value_loss": VALUE_LOSS}
    if len(team.layout.networks) == len(graph.players):  # it has no critic
        del names["value_loss"]
    if settings.is_greedy:
        names, sizes = {"value_loss": VALUE_LOSS}, np.array(graph.sizes(graph.players))
        other = exploration(settings, played) / sizes  # the probability of each other action
        entropy = entr(1 - (sizes - 1) * other) + (sizes - 1) * entr(other)
        metrics["entropy"] = np.full(len(team.metrics), entropy.mean())
    if played >= settings.every:
        metrics |= {name: team.metrics[:, column].copy() for name, column in names.items()}
    return metrics
