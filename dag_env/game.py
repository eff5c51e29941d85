"""A game: a graph of players, and the reward that they share."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike

from dag_env.errors import UsageError, checked_name, list_text, whole_number
from dag_env.graph import UNIFORM, Graph, node_entries, refuse_chance, why_not_disjoint_cliques
from dag_env.rewards.adversary import Adversary, AdversaryReward, check_signature
from dag_env.rewards.base import RewardModel, Scope
from dag_env.rewards.best_policy import BestPolicy
from dag_env.rewards.function import FunctionReward, MeanFunction, check_signatures
from dag_env.rewards.jam import JamReward
from dag_env.rewards.labels import LabelMatcher
from dag_env.rewards.policy_value import checked_policy
from dag_env.rewards.tables import TableReward
from dag_env.rewards.term import Term, checked_shape, checked_tables

MAX_ROUNDS = 10**14


class BestJointAction(NamedTuple):
    """The best constant joint action in hindsight, as `Game.best_joint_action` returns it.

    Attributes:
        actions: Each player's action, by name, in the order of play.
        total: The expected total reward of playing that joint action in every round.
    """

    actions: dict[str, int]
    total: float


class Game:
    """A cooperative bandit game on a directed acyclic graph.

    A game is a graph of players and one reward in [0, 1] that they all share. It is immutable and
    picklable. To play it, pass it to `dag_env.env`. In a notebook it is shown as a drawing.

    Args:
        players: A `Graph`, or the mapping or `networkx.DiGraph` that one is built from.
        reward: One of these:

            - A `Term`, or a list of them. The reward is their weighted sum.
            - A function `reward(round, actions, rng)` that returns a number in [0, 1]. `round`
              counts from 1, `actions` maps each player's name to its action, and `rng` is the
              game's own `numpy.random.Generator`, from which any noise should be drawn. A function
              with a `history` parameter also gets the list of earlier joint actions. A callable
              object or a closure may keep state: each episode works on its own deep copy.
            - Another game's `reward`. That game must have the same players and actions, and may
              differ in who observes whom. Payoffs follow the players' names.

        chance: The chance nodes, whose values nature draws in every round. Players may observe
            them, terms may use them, and a reward function finds them among its `actions`. For
            each name, a mapping with these keys:

            - `values`: a count, or a list of labels.
            - `given`: the players and chance nodes that it depends on, if any.
            - `probabilities`: a table with an axis for each of those, in that order, and a last
              one for the values. It may have labels, as a term's may. Rows that sum to 1 but for
              rounding, such as three times 0.333, are scaled. Without `given`, it may be left out
              for equal probabilities.

        means: The expected values of a reward function: a list of `Term` objects, or a function
            `means(round, actions)`. Without them, regret is unknown.
        adversary: A function `adversary(round, previous, rng)` that chooses each round's means
            before the players act, in place of those of the terms in `reward`. It returns a list
            with one table for each term, in that term's shape and range. `previous` is the last
            round's actions by name, or None in round 1. `rng` is its own `numpy.random.Generator`,
            which is independent of the terms' noise.
        name: The name under which results show the game.

    Raises:
        UsageError: If the graph or a term is invalid, a function has the wrong parameters,
            `means` is given with a reward that is not a function, or `adversary` with one that is
            not made of terms.

    Notes:
        **Reward functions.** With a `history` parameter, the episode keeps every joint action in
        memory. A `means` function gets neither `history` nor `rng`. `agents.compare` refuses it if
        it reads state that play changes, or if the rewards contradict it.

        **State and logs.** Every episode, in every environment, begins with its own copy of the
        function's attributes, default arguments and closure, as they are at the reset. A deep copy
        of an environment copies them again. So your own list in a closure stays as it was, and a
        random generator there is refused, since every copy would draw the same numbers. Global
        variables, loggers and open files are not copied. `agents.compare` goes further, and gives
        each seed its own global variables too.

        **Adversaries.** An adversary may keep state, and is copied and checked as a reward function
        is. Each seed's regret is against the best constant joint action on the tables that it met.

        **Another game's reward.** The players' names, action counts and action labels must match,
        except that a bare count may stand for labelled actions.

        **Size limits.** `Graph` states the limits on players, edges and actions. A term may have 32
        players, and all tables with their changes 10,000,000 means. The taxation game may have
        1,000 workers, 10,000 brackets, 100,000 tax policies and 100 incomes. A game file may have
        10 MB. `best_joint_action` states the limits of its search, which regret needs.

    Example:
        >>> game = Game(
        ...     {"leader": {"actions": 2}, "follower": {"actions": 2, "observes": ["leader"]}},
        ...     [Term(["leader", "follower"], [[0.5, 0.0], [0.0, 0.75]], noise="bernoulli")],
        ... )
        >>> game.best_joint_action(rounds=100)
        BestJointAction(actions={'leader': 1, 'follower': 1}, total=75.0)
    """

    def __init__(
        self,
        players: Graph | Mapping[str, Mapping[str, Any]] | nx.DiGraph,
        reward: Sequence[Term] | Term | Callable[..., float] | RewardModel,
        *,
        chance: Mapping[str, Mapping[str, Any]] | None = None,
        means: Sequence[Term] | Term | MeanFunction | None = None,
        adversary: Adversary | None = None,
        name: str = "game",
    ) -> None:
        self._name = checked_name("The game's name", name)
        self._graph, matcher = _graph(players, chance)
        self._reward = _reward_model(self._graph, reward, means, matcher)
        if adversary is not None:
            refuse_chance(self._graph, "An adversary")
            if isinstance(self._reward, JamReward):
                raise UsageError("jam is an adversary too, and a game has one. Leave out either.")
            if not isinstance(self._reward, TableReward):
                raise UsageError(
                    "An adversary chooses the means of terms, so the reward must be a list of "
                    "dag_env.Term. They give its tables their shapes, weights, ranges and noise."
                )
            check_signature(adversary)
            self._reward = AdversaryReward(self._graph, self._reward, adversary)

    @property
    def name(self) -> str:
        """The name under which results show the game."""
        return self._name

    @property
    def graph(self) -> Graph:
        """The players, their actions, and who observes whom."""
        return self._graph

    @property
    def reward(self) -> RewardModel:
        """The reward model. `Game(other_graph, game.reward)` pays the same on another graph."""
        return self._reward

    @property
    def players(self) -> tuple[str, ...]:
        """The players' names, in the order of play."""
        return self._graph.players

    @property
    def unmetered(self) -> Game:
        """A version of the game for evaluation, whose rounds are not counted or recorded.

        `agents.online` gives your training loop a metered game, in which every round counts towards
        the run. Rounds of this version do not. Any other game is its own unmetered version.
        """
        reward = self._reward.unmetered()
        if reward is self._reward:
            return self
        return Game(self._graph, reward, name=self._name)

    @property
    def cliques(self) -> tuple[Scope, ...] | None:
        """The players and weight of each reward term, if the terms are on disjoint cliques.

        Otherwise it is None, and `outside_model` gives the reason.
        """
        return None if self.outside_model() else self._reward.scopes

    def outside_model(self) -> str | None:
        """Check whether the reward is a sum over disjoint cliques, as the paper's model assumes.

        A game outside that model can still be played, with exact regret, but has no stated bound.

        Returns:
            The reason why the game is outside the model, or None if it is within it.
        """
        return why_not_disjoint_cliques(self._graph, [own.players for own in self._reward.scopes])

    def best_joint_action(self, rounds: int) -> BestJointAction:
        """Find the constant joint action with the highest expected total reward.

        This is the comparator for regret, and it is computed exactly. If rewards depend on history,
        as in the taxation game, each joint action is valued as if played from round 1 on.

        The size of the search is limited:

        - Tables are maximized by variable elimination, in which one intermediate table may have
          20,000,000 entries. It tries the greedy, min-fill and Cuthill-McKee orders.
        - The taxation game's dynamic program may take 20,000,000 steps, which allows about 160
          workers with the default parameters.
        - With a `means` function, rounds times joint actions may be 100,000,000.

        Args:
            rounds: The number of rounds over which to total the reward.

        Returns:
            The joint action and its expected total reward.

        Raises:
            UsageError: If the reward is a function without `means`, the game has an adversary or
                `jam`, or it is too large for an exact search. With chance nodes, use `best_policy`.
        """
        horizons = np.array([whole_number("rounds", rounds, 1, MAX_ROUNDS)])
        best = self._reward.hindsight(horizons, lambda _: None)
        actions = dict(zip(self.players, best.actions, strict=True))
        return BestJointAction(actions, best.totals.item())

    def best_policy(self) -> BestPolicy:
        """Find the policy with the highest mean reward, given what each player observes.

        A policy gives each player an action for each of its contexts. With chance nodes, the best
        one is the comparator for regret. Without them, it plays the best joint action in every
        context. Of several equally good ones, each version of SciPy always returns the same.

        The search is exact, and its size is limited by work and not by time. It first tries every
        policy, player by player, with 30,000,000 probabilities in memory at most. If that is too
        little, it solves a mixed-integer program over at most 25,000 probabilities, whose optimum
        must be proved to within 1e-9.

        Returns:
            Each player's actions, and their mean reward in one round.

        Raises:
            UsageError: If the means are not tables that stay the same in all rounds, or the game
                is too large for an exact search.

        Example:
            >>> game = Game(
            ...     {"guesser": {"actions": 2, "observes": ["coin"]}},
            ...     [Term(["coin", "guesser"], [[0.0, 1.0], [0.5, 0.0]])],
            ...     chance={"coin": {"values": 2}},
            ... )
            >>> game.best_policy()
            BestPolicy(actions={'guesser': array([1, 0])}, value=0.75)
        """
        return self._reward.mean_tables("The best policy").best_policy()

    def value(self, policy: Mapping[str, ArrayLike]) -> float:
        """Compute a policy's exact mean reward in one round.

        Args:
            policy: A table for each player, by name: its actions, of shape (contexts,), or its
                probabilities, of shape (contexts, actions). Both are read by position. Contexts
                are numbered as by `observation="context"`, so the last of `graph.parents` varies
                fastest. A player that observes nothing has one context.

        Returns:
            The mean over nature's draws, the players' draws and the reward's noise.

        Raises:
            UsageError: If the means are not tables that stay the same in all rounds, the policy is
                malformed, or variable elimination would need a table of over 20,000,000 entries.

        Example:
            >>> from dag_env import load_game
            >>> game = load_game("signaling", states=2)
            >>> game.value({"sender": [0, 1], "receiver": [[1, 0], [0.5, 0.5]]})
            0.75
        """
        return self._reward.mean_tables().policy_values(checked_policy(self._graph, policy)).item()

    def __deepcopy__(self, memo: dict[int, Any]) -> Game:
        return self

    def __repr__(self) -> str:
        return f"<Game {self._name!r}: {list_text(self.players)}>"

    def _repr_png_(self) -> bytes:
        """Return a drawing of the graph, which Jupyter shows as the game's output."""
        from dag_env.display.drawing import drawing_bytes  # matplotlib is slow to import

        return drawing_bytes(self, "png")


def _graph(players: Any, chance: Any) -> tuple[Graph, LabelMatcher | None]:
    """Return the graph, and the matcher that has seen the labels of any probabilities."""
    if isinstance(players, Graph):
        if not chance:
            return players, None
        players = players.to_dict()
    entries = node_entries(players, chance)
    tabled = [name for name, own in entries.items() if "probabilities" in own]
    outline = Graph(
        entries | {name: {**entries[name], "probabilities": UNIFORM} for name in tabled}
    )
    if not tabled:
        return outline, None
    matcher = LabelMatcher(outline)
    for name in outline.in_order(tabled):
        key, (given, _) = f"chance.{name}.probabilities", outline.distribution(name)
        table = checked_shape(key, entries[name]["probabilities"], [*given, name], outline, matcher)
        entries[name] = {**entries[name], "probabilities": table}
    return Graph(entries), matcher


def _reward_model(
    graph: Graph, reward: Any, means: Any, matcher: LabelMatcher | None
) -> RewardModel:
    """Return the model for the `reward` and `means` arguments of `Game`."""
    if isinstance(reward, Term):
        reward = [reward]
    if isinstance(means, Term):
        means = [means]
    if callable(reward):
        check_signatures(reward, means)
        if isinstance(means, Sequence):
            means = TableReward(graph, checked_tables(graph, means, matcher))
        return FunctionReward(graph, reward, means)
    if means is not None:
        raise UsageError("means is for a reward function: Terms hold their own. Leave it out.")
    if isinstance(reward, RewardModel):
        return reward.on_graph(graph)
    if isinstance(reward, Sequence) and not isinstance(reward, str):
        return TableReward(graph, checked_tables(graph, reward, matcher))
    raise UsageError(
        f"The reward must be a list of dag_env.Term or a function, not a {type(reward).__name__}. "
        "A table goes in a term: [Term(players, table)]."
    )
