"""One team's record in a comparison: what the team is, and its curves."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from agents import migration
from agents.analysis.dynamic_best import DynamicBest
from agents.analysis.statistics import estimate
from agents.engine.greedy import context_counts
from agents.engine.recording import Curves, counted_actions
from dag_env import Game
from dag_env.compute.jit import Floats, Ints
from dag_env.rewards.base import BEST_TOTAL, Hindsight


@dataclass(frozen=True)
class TeamDefinition:
    """What a team is. It has one of `name`, `learner` and `python`.

    The fields that are not None are the keys of its JSON form, which `TeamDefinition(**data)`
    reads.

    Attributes:
        name: The name of a bandit team.
        learner: The name of a deep learner.
        parameters: The hyperparameters of either.
        revision: Counts the changes to a built-in team's results, from 1. Users' code has none.
        versions: For another library's learner, the versions of the packages that it trains with.
        python: The name of the user's own function or object.
        observation: The encoding that the user's players observe.
        arguments: Those keyword arguments of the user's function that are shown, if any.
        defaults: The numbers that it takes by default for its other arguments, if any.
        swept: The keys of a sweep's grid that tune the team, where `Point.setting` needs them.
    """

    name: str | None = None
    learner: str | None = None
    parameters: dict[str, Any] | None = None
    revision: int | None = None
    versions: dict[str, str] | None = None
    python: str | None = None
    observation: str | None = None
    arguments: dict[str, Any] | None = None
    swept: list[str] | None = None
    defaults: dict[str, Any] | None = None

    @property
    def hyperparameters(self) -> dict[str, Any]:
        """The parameters of a named team, or the arguments and defaults of the user's function."""
        return self.parameters or (self.arguments or {}) | (self.defaults or {})

    def revision_difference(self, other: TeamDefinition) -> str | None:
        """Describe how `other` is another revision of this team, or return None."""
        if self._revision() == other._revision():
            return None
        return f"the stored seeds are of {self._revision()}, and the others of {other._revision()}"

    def _revision(self) -> str:
        versions = "".join(f", with {name} {own}" for name, own in (self.versions or {}).items())
        return f"revision {self.revision}{versions}" if self.revision else "your own code"

    def to_json(self) -> dict[str, Any]:
        """Return the JSON form."""
        return {key: value for key, value in vars(self).items() if value is not None}


class TeamCurves(NamedTuple):
    """One team's raw curves, from which `Results` computes its `TeamResult`."""

    label: str
    engine: str
    seeds: range
    curves: Curves
    definition: dict[str, Any]


@dataclass(frozen=True, eq=False, repr=False)
class TeamResult:
    """One team's learning curves for every seed, as `results[label]` gives them.

    In each curve, axis 0 is the seed and axis 1 the checkpoint. Values are cumulative from round 1
    up to the round in `Results.checkpoints`.

    Regret on a Python reward function is computed from its `means`. So `compare` refuses a game
    if a team's rewards are further from those means than noise allows. The test is a Chernoff
    bound, over all seeds and for each one. If the noise is drawn anew in each round and seed, the
    chance of a false alarm is below one in a billion for each block of seeds. Near a mean of 0.5 it
    notices an error of about `4 / sqrt(rounds * seeds)`. It cannot notice a wrong mean of a joint
    action that no team plays.

    Attributes:
        label: The team's label.
        engine: What ran the team: `"compiled"`, `"rollout"` (for a `TeamLearner`), `"batched"`,
            `"environment"` or `"online"`.
        seeds: The seeds, in the order of axis 0.
        regret: The joint pseudo-regret, of shape (seeds, checkpoints), or None if it is unknown.
            It is the expected total reward of the best constant joint action up to that round,
            minus the expected reward of the joint actions played, so reward noise does not enter
            it. It is negative where a team follows a change that no constant action can. Against an
            adversary, each seed has its own best joint action, on the tables that it met. With
            chance nodes, it is against the best policy, on the seed's own draws of nature.
        reward: The total reward received, noise included, of shape (seeds, checkpoints).
        action_counts: For each player's name, how often it has played each action, of shape
            (seeds, checkpoints, actions). At most 512 actions are counted over all players, so
            some players of a large game are left out.
        final_actions: The joint action of the last round, of shape (seeds, players), with the
            players in the order of play. This is one sampled round, not a policy: a team that
            still explores may have played an action that it rarely plays.
        readings: The reward's raw quantities by name, as `DagEnv.readings` gives them. For
            taxation they are `income`, `tax`, `labour` and `utility`, each of shape
            (seeds, checkpoints, workers). Against an adversary, `best_total` is the expected total
            reward of each seed's best constant joint action. With chance nodes it is that of the
            best policy.
        metrics: What the team's `metrics()` returned at the checkpoints, by name, each of shape
            (seeds, checkpoints). A value is NaN where the name was missing. A player's names begin
            with its own, as in `"leader/entropy"`. These values are not cumulative.
        test_return: The exact expected reward of the round after each checkpoint, if every player
            were *greedy*, of shape (seeds, checkpoints). The greedy action is the most probable
            one or, for UCB, Thompson sampling and the Q-learners, that with the highest estimated
            mean. It is None if the game's means are unknown, or if your own team has no `strategy`.
        greedy: For each player's name, its greedy action in each context after the last round, of
            shape (seeds, contexts). Contexts are numbered as by `observation="context"`. It is
            None without a `strategy`, or if the team has over 100,000 contexts.
        _expected_reward: Private. The team's totals, from which `dynamic_regret` is computed.
        _dynamic_best: Private. The comparator of `dynamic_regret`.

    Example:
        >>> import agents
        >>> team = agents.compare("climbing", ["ucb"], rounds=10, seeds=3)["ucb"]
        >>> team.regret.shape, team.final_actions.shape
        ((3, 8), (3, 2))
    """

    label: str
    engine: str
    seeds: range
    regret: Floats | None
    reward: Floats
    action_counts: dict[str, Ints]
    final_actions: Ints
    readings: dict[str, Floats]
    metrics: dict[str, Floats] = field(default_factory=dict, kw_only=True)
    test_return: Floats | None = field(default=None, kw_only=True)
    greedy: dict[str, Ints] | None = field(default=None, kw_only=True)
    _expected_reward: Floats | None = field(default=None, kw_only=True)
    _dynamic_best: DynamicBest | None = field(default=None, kw_only=True)

    @property
    def dynamic_regret(self) -> Floats | None:
        """The regret against the best joint action of each round, or None if it is unknown.

        It has the shape of `regret`, is never less, and is equal until the game first changes. It
        is known where `regret` is, if the means are tables that are fixed in advance. Elsewhere,
        as on taxation, `quantity="dynamic-regret"` raises an error that gives the reason.
        """
        best = self._dynamic_best.totals if self._dynamic_best else None
        if best is None or self._expected_reward is None:
            return None
        return best - self._expected_reward

    def _action_shares(self, player: str, checkpoints: Ints) -> Floats:
        """Return how often a player took each action since the previous checkpoint, on average."""
        counts = np.diff(self.action_counts[player].mean(axis=0), axis=0, prepend=0)
        return counts / np.diff(checkpoints, prepend=0)[:, None]

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(migration.team_result_state(state))

    def __repr__(self) -> str:
        quantity = "reward" if self.regret is None else "regret"
        mean, _, low, high = estimate(getattr(self, quantity)[:, -1])
        interval = f" (95% interval {low:,.6g} to {high:,.6g})" if len(self.seeds) > 1 else ""
        return (
            f"<TeamResult {self.label!r}: seeds {self.seeds}, {self.engine}\n"
            f" mean final {quantity} {mean:,.6g}{interval}\n"
            f" .regret and .reward of shape {self.reward.shape}, .action_counts, .final_actions, "
            ".readings>"
        )


def team_result(
    run: TeamCurves, game: Game, best: Hindsight | None, dynamic_best: DynamicBest
) -> TeamResult:
    """Compute a team's regret, and split its action counts by player.

    Against an adversary or nature there is no shared `best`, and the curves hold each seed's own.
    """
    curves = run.curves
    best_totals = curves.readings.get(BEST_TOTAL) if best is None else best.totals
    columns, greedy = counted_actions(game.graph), None
    if "greedy" in curves.learned:
        ends = np.cumsum(context_counts(game.graph))[:-1]
        tables = np.split(curves.learned["greedy"].astype(np.int64), ends, axis=1)
        greedy = dict(zip(game.players, tables, strict=True))
    return TeamResult(
        label=run.label,
        engine=run.engine,
        seeds=run.seeds,
        regret=None if best_totals is None else best_totals - curves.expected_reward,
        reward=curves.reward,
        action_counts={player: curves.action_counts[..., own] for player, own in columns.items()},
        final_actions=curves.final_actions,
        readings=curves.readings,
        metrics=curves.metrics,
        test_return=curves.learned.get("test_return"),
        greedy=greedy,
        _expected_reward=curves.expected_reward,
        _dynamic_best=dynamic_best,
    )
