"""`make_team`, and the built-in player for a single seed."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import networkx as nx
import numpy as np

from agents.teams.catalogue import plan_team, split_label
from agents.teams.plan import Plan
from agents.teams.players.base import BuiltInPlayer
from agents.teams.players.batched import BatchedPlayer
from agents.teams.players.numbered_rounds import NumberedRounds
from agents.teams.policies.bandit import Bandit, Context
from agents.teams.policies.base import Policy, new_policies
from agents.teams.structure import Structure
from dag_env import Graph, ObservationReader, UsageError, load_game
from dag_env.compute.jit import Floats
from dag_env.compute.rng import checked_seed, checked_seeds
from dag_env.errors import checked_reward
from dag_env.games import GameLike

_MEMO_ENTRIES, _MEMO_BYTES = 1024, 512  # bounds on a player's memo of observations already read
_MEMO_TYPES = (np.ndarray, np.int64)


class BanditPlayer(BuiltInPlayer):
    """One player of a built-in team. Get one from `make_team` or `load_team`.

    It learns from its observations and the joint reward alone, and never sees the game's payoffs.
    In each round, call `act` on its turn, and `update` once the reward is known. `agents.play` does
    that for a whole team. If rewards can come late, give both methods a `round_number`.

    Args:
        policy: The player's part of the team's algorithm. `make_team` supplies all three arguments.
        plan: The team that it belongs to.
        reader: Reads its parents' actions from observations.

    Attributes:
        name: The player's name in the game.
        learns: False for the `random` team, whose play never changes.

    Example:
        >>> follower = make_team("tsallis-inf", "climbing", seed=0)["follower"]
        >>> action = follower.act([2])  # the leader played action 2
        >>> follower.update(0.0)
        >>> bool(follower.strategy([2])[action] < 1 / 3)
        True
    """

    def __init__(self, policy: Policy, plan: Plan, reader: ObservationReader) -> None:
        super().__init__(policy, plan, reader)
        self.learns = plan.name != "random"
        self._memo: dict[tuple[Any, ...], Context] = {}
        self._rounds = NumberedRounds(policy, plan)

    def act(self, observation: Any, *, round_number: int | None = None) -> int:
        """Choose an action.

        Without `round_number`, calling this again before `update` replaces the action. A
        synchronized player instead repeats its action until `update`, to stay in step.

        Args:
            observation: What the environment shows this player on its turn, in any encoding. Or its
                parents' actions by name, as in `{"a": "north", "b": 2}`, where text is a label and
                an integer is an action's number.
            round_number: A whole number that identifies this round to `update`. A player of a
                contextual or independent team can then act again before the reward comes. It
                remembers its latest 10,000 numbered rounds, and learns nothing from one whose
                reward never comes.

        Returns:
            The action, from 0 to the player's action count minus 1.

        Raises:
            UsageError: If the observation does not show a valid action of each parent, the round
                is repeated, or it overlaps an earlier one in a team that must stay in step.
        """
        if round_number is not None:
            round_number = self._rounds.checked_new(round_number)
        context = self._context(observation)
        parents = self._parents_if_shown(observation) if self._policy.checks_parents else None
        action = self._policy.act(context).item()
        self._pending = context if round_number is None else None
        self._rounds.add(round_number, context)
        if parents:
            self._policy.check_parents(parents)
        return action

    def update(self, reward: float, *, round_number: int | None = None) -> None:
        """Learn from a round's reward.

        Args:
            reward: The joint reward, in [0, 1].
            round_number: The number that `act` was given. Rewards may then come in any order. Each
                is credited to its round's context and action, with the probability that the action
                had then. Without it, the reward is that of the last `act`.

        Raises:
            UsageError: If the reward is out of range, or its round is unknown or already rewarded.
        """
        self._seat.learn_labels()
        if round_number is not None:
            self._rounds.learn(round_number, checked_reward("The reward", reward))
            return
        if self._pending is None and self._rounds:
            raise UsageError(f"{self.name!r} acts with a round_number. Give it to update() too.")
        self._policy.update(self._pending_context(), checked_reward("The reward", reward))
        self._pending = None

    def strategy(self, observation: Any = None) -> Floats:
        """Return the probabilities with which the player would act now, and change nothing.

        For Thompson sampling this is the average of 4,096 draws from the posterior. A player of
        either factored Thompson team gives probability 1 to the action that it will play next.

        Args:
            observation: As for `act`. It may be left out if the player ignores its parents. A
                centralized or `factored-tsallis-inf` player conditions its team's joint strategy on
                the parents' actions. It gives its marginal if the observation shows none, or ones
                that the team never plays.

        Returns:
            The probability of each action, of shape (actions,).

        Raises:
            UsageError: If the observation is needed, and is missing or not valid.
        """
        if not self._policy.context_players:
            return self._policy.replies([self._parents_if_shown(observation)])[0]
        if observation is None:
            raise UsageError(f"The strategy of {self.name!r} depends on an observation. Pass one.")
        return self._policy.replies([self._reader.read(self.name, observation)])[0]

    def reseed(self, seed: int) -> None:
        """Restart the player's random stream, and keep what it has learned.

        Synchronized and factored players share a stream with their teammates, so reseed the whole
        team together, with one seed.

        Args:
            seed: The new seed.
        """
        self._policy.reseed([checked_seed(seed)])

    def replicated(self, copies: int, memo: dict[int, Any]) -> BatchedPlayer:
        """Return a copy of the player that is vectorized over seeds, as `make_vec` needs.

        Args:
            copies: The number of seeds. All begin in this player's state: reseed them to differ.
            memo: An empty dict, which is shared by the calls for all players of one team.

        Returns:
            The batched player.
        """
        if id(self._plan) not in memo:
            memo[id(self._plan)] = _batched_players(self._plan, [0] * copies)
        twin = memo[id(self._plan)][self.name]
        twin._policy.bandit.restore(self._policy.bandit.to_data())
        twin._policy.restore(self._policy.to_data())
        twin._seat = copy.copy(self._seat)
        return twin

    def _context(self, observation: Any) -> Context:
        if type(observation) not in _MEMO_TYPES or observation.nbytes > _MEMO_BYTES:
            return self._read(observation)
        key = (observation.tobytes(), observation.dtype)
        context = self._memo.get(key)
        if context is None:
            context = self._read(observation)
            if len(self._memo) < _MEMO_ENTRIES:
                self._memo[key] = context
        return context

    def _read(self, observation: Any) -> Context:
        if not self._policy.context_players:
            return ()
        actions = self._reader.read(self.name, observation)
        return tuple([actions[parent] for parent in self._policy.context_players])

    def _parents_if_shown(self, observation: Any) -> dict[str, int]:
        """Return the parents' actions, or none if the observation neither shows nor names them."""
        try:
            return self._reader.read(self.name, observation)
        except UsageError:
            parents = self._plan.graph.parents[self.name]
            if isinstance(observation, Mapping) and not observation.keys().isdisjoint(parents):
                raise
            return {}

    def _definition(self) -> dict[str, Any]:
        return super()._definition() | {"rounds": self._rounds.to_data()}

    def _restore(self, definition: dict[str, Any]) -> None:
        super()._restore(definition)
        self._rounds.restore(definition["rounds"])

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        memo[id(self._memo)] = {}  # which is quicker to fill again than to copy
        return super().__deepcopy__(memo)

    def __repr__(self) -> str:
        return f"<{self._plan.name} player {self.name!r}>"


def make_team(
    name: str,
    game: GameLike | Graph | Mapping[str, Mapping[str, Any]] | nx.DiGraph,
    seed: int = 0,
    *,
    seeds: Iterable[int] | int | None = None,
    scopes: Iterable[Iterable[str]] | None = None,
    **parameters: float,
) -> dict[str, Any]:
    """Build a built-in team, ready to learn a game.

    Play it with `agents.play(env, team)`. To mix in a player of your own, assign any object with
    `act` and `update` to its seat: `team["follower"] = mine`.

    Args:
        name: A name from `list_teams()`, such as `"tsallis-inf"`, which is the paper's algorithm.
            It may carry parameters, as in `"ucb:c=0.5"`.
        game: A `Game`, a built-in game's name or a game file's path. The team is told its graph and
            which players each reward term involves, never its payoffs. So it may also be just a
            `Graph`, or the mapping or `networkx.DiGraph` that one is built from.
        seed: Seeds the players' random streams. The same seed gives the same actions on every
            machine and in every later release.
        seeds: A list of seeds, or a count of them from 0, in place of `seed`. The players are then
            vectorized over those seeds, for use with `dag_env.batch` or `agents.batched`. The limit
            is 10,000,000 seeds.
        scopes: With a graph, the players of each reward term. By default, one term has all players.
            The factored teams learn a table for each. If the scopes are disjoint cliques, the
            synchronized, certified, optimistic and hierarchical teams use those.
        **parameters: The team's hyperparameters, such as `c=0.5` for `ucb`. `dag-bandit list` shows
            them, with their defaults.

    Returns:
        A dict from each player's name to a `BanditPlayer`, in the order of play. With `seeds`, each
        is a `BatchedPlayer`.

    Raises:
        UsageError: If the name or a parameter is unknown, a parameter has two values, the game is
            too large for the team, or `scopes` is invalid or is given with a game.

    Notes:
        A synchronized, certified or optimistic player keeps a private copy of what its predecessors
        in the clique compute, which must agree with theirs bit for bit. In a mixed team, it falls
        back to Tsallis-INF once it notices a deviation. A synchronized player notices the first
        action that deviates. The other two notice a context to which they gave a probability below
        1e-20, or a run of contexts that is less likely still.

        A factored player keeps a private copy of its whole team's learner, and warns once if a
        parent deviates from that. All its seats must be built with the same seed.

    Example:
        >>> import agents, dag_env
        >>> team = agents.make_team("tsallis-inf", "climbing", seed=0)
        >>> team["leader"].strategy().round(3)
        array([0.333, 0.333, 0.333])
        >>> rewards = agents.play(dag_env.env("climbing", max_cycles=100), team, seed=0)
        >>> rewards.shape
        (100,)
    """
    name, written = split_label(name)
    for key, value in written.items():
        if parameters.get(key, value) != value:
            raise UsageError(
                f"{key} is {value} in the team's name, and {parameters[key]} as a keyword. Keep "
                "one of them."
            )
    plan = plan_team(name, written | parameters, _structure(game, scopes))
    if isinstance(seed, Sequence | np.ndarray) or (seeds is not None and seed != 0):
        raise UsageError("Give one seed as seed=, or several as seeds=, for batched players.")
    if seeds is None:
        return build_players(plan, checked_seed(seed))
    return _batched_players(plan, checked_seeds(seeds))


def _structure(game: Any, scopes: Iterable[Iterable[str]] | None) -> Structure:
    if isinstance(game, Graph | Mapping | nx.Graph):
        return Structure.of_graph(game if isinstance(game, Graph) else Graph(game), scopes)
    if scopes is not None:
        raise UsageError("A game has its own scopes. Leave out scopes=, or give game.graph.")
    return Structure.of(load_game(game))


def build_players(plan: Plan, seed: int) -> dict[str, BanditPlayer]:
    """Turn a team's plan into player objects, in the order of play."""
    reader = ObservationReader(plan.graph)
    policies = new_policies(plan, [seed], is_batched=False)
    return {policy.name: BanditPlayer(policy, plan, reader) for policy in policies}


def trained_players(plan: Plan, bandits: Sequence[Bandit]) -> dict[str, BanditPlayer]:
    """Return players that continue from the engine's bandits, one for each of the plan's."""
    players = build_players(plan, seed=0)
    for bandit in bandits:
        for name in bandit.spec.members:
            players[name]._policy.continue_from(bandit)
    return players


def unbatched_players(team: Mapping[str, BatchedPlayer], lane: int) -> dict[str, BanditPlayer]:
    """Return players that continue from one lane of batched players, at the end of a round."""
    plans = {id(player._plan): player._plan for player in team.values()}
    teams = {key: build_players(plan, seed=0) for key, plan in plans.items()}  # these share bandits
    singles = {}
    for seat, player in team.items():
        single = singles[seat] = teams[id(player._plan)][player.name]
        single._policy.bandit.restore(_of_lane(player._policy.bandit.to_data(), lane))
        single._policy.restore(_of_lane(player._policy.to_data(), lane))
        single._seat.labels = player._seat.labels
    return singles


def _of_lane(data: Mapping[str, Any], lane: int) -> dict[str, Any]:
    """Return one seed's part of what a batched bandit's or policy's `to_data` returned."""
    own = dict(data)
    for key, value in data.items():
        if isinstance(value, Mapping):
            own[key] = _of_lane(value, lane)
        elif isinstance(value, np.ndarray) and value.ndim:
            own[key] = value[..., lane] if key == "contexts" else value[..., [lane]]
    return own


def _batched_players(plan: Plan, seeds: Sequence[int]) -> dict[str, BatchedPlayer]:
    reader = ObservationReader(plan.graph)
    policies = new_policies(plan, seeds, is_batched=True)
    return {policy.name: BatchedPlayer(policy, plan, reader) for policy in policies}
