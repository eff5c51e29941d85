"""The player objects of the built-in teams."""

import functools
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from agents.rules.base import draw
from agents.teams import optimistic
from agents.teams.bandit import Bandit, Context
from agents.teams.catalogue import BuiltInTeam, split_label
from agents.teams.structure import Structure
from dag_env import ObservationReader, UsageError, load_game
from dag_env.compute.jit import Floats
from dag_env.compute.streams import checked_seed
from dag_env.errors import unit_reward
from dag_env.games import GameLike

_MEMO_ENTRIES, _MEMO_BYTES = 1024, 512  # bounds on a player's memo of observations already read


@dataclass(frozen=True)
class Origin:
    """What a player was built from."""

    team: BuiltInTeam
    structure: Structure

    def __deepcopy__(self, memo: dict[int, Any]) -> "Origin":
        return self


class BanditPlayer(ABC):
    """A built-in player. It is given its observation and the joint reward, and nothing else."""

    def __init__(
        self,
        name: str,
        origin: Origin,
        reader: ObservationReader,
        bandit: Bandit,
        watched: tuple[str, ...],
    ) -> None:
        self.name = name
        self._origin = origin
        self._reader = reader
        self._bandit = bandit
        self._watched = watched
        self._memo: dict[tuple[Any, ...], Context] = {}
        self._pending: Context | None = None  # the context of an act that awaits its reward

    def act(self, observation: Any) -> int:
        """Return an action. Acting again before `update` replaces it, and nothing is learnt."""
        context = self._context(observation)
        action = self._act(context)
        self._pending = context
        return action

    def update(self, reward: float) -> None:
        """Learn from the joint reward of the round in which the player last acted."""
        if self._pending is None:
            raise UsageError(
                f"update() was called on {self.name!r} without act(). Call act(observation) first, "
                "then update(reward) once for that round."
            )
        self._update(self._pending, unit_reward("The reward", reward))
        self._pending = None

    def strategy(self, observation: Any = None) -> Floats:
        """Return the probability of each action if the player acted on `observation` now.

        Nothing changes. A player whose play does not depend on its parents needs no observation.
        """
        if observation is None and self._watched:
            raise UsageError(f"The strategy of {self.name!r} depends on an observation. Pass one.")
        return self._strategy(() if observation is None else self._context(observation))

    def reseed(self, seed: int) -> None:
        """Restart the player's random stream from a seed, and keep what it has learnt."""
        self._bandit.reseed(checked_seed(seed))

    @abstractmethod
    def _act(self, context: Context) -> int: ...

    @abstractmethod
    def _update(self, context: Context, reward: float) -> None: ...

    @abstractmethod
    def _strategy(self, context: Context) -> Floats: ...

    def _context(self, observation: Any) -> Context:
        if type(observation) is not np.ndarray or observation.nbytes > _MEMO_BYTES:
            return self._read(observation)
        key = (observation.tobytes(), observation.dtype)
        context = self._memo.get(key)
        if context is None:
            context = self._read(observation)
            if len(self._memo) < _MEMO_ENTRIES:
                self._memo[key] = context
        return context

    def _read(self, observation: Any) -> Context:
        if not self._watched:
            return ()
        actions = self._reader.read(self.name, observation)
        return tuple([actions[parent] for parent in self._watched])

    def __repr__(self) -> str:
        return f"<{self._origin.team.name} player {self.name!r}>"


class _ContextualPlayer(BanditPlayer):
    """Runs its rule once per context. An independent player has only the empty context."""

    def _act(self, context: Context) -> int:
        return self._bandit.choose(context)

    def _update(self, context: Context, reward: float) -> None:
        self._bandit.learn(context, reward)

    def _strategy(self, context: Context) -> Floats:
        return self._bandit.preview(context)


class _CentralizedPlayer(BanditPlayer):
    """Plays its part of a shared bandit's joint action.

    The first seat to act in a round draws that action, and the first to be updated passes the
    reward on. So the other seats go on working when one is given to another player.
    """

    def _act(self, context: Context) -> int:
        served = self._bandit.served
        if not served or self.name in served:
            served.clear()
            self._bandit.choose(())
        served.add(self.name)
        _, own, after = self._shape
        return self._bandit.action.item() // after % own

    def _update(self, context: Context, reward: float) -> None:
        if self.name in self._bandit.served:
            self._bandit.served.clear()
            self._bandit.learn((), reward)

    def _strategy(self, context: Context) -> Floats:
        return self._bandit.preview(()).reshape(self._shape).sum(axis=(0, 2))

    @functools.cached_property
    def _shape(self) -> tuple[int, int, int]:
        """The joint actions of the earlier players, its own actions, and those of the later."""
        graph = self._reader.graph
        position = graph.position(self.name)
        before, after = graph.players[:position], graph.players[position + 1 :]
        return (
            graph.joint_actions(before),
            graph.action_counts[self.name],
            graph.joint_actions(after),
        )


class _OptimisticPlayer(BanditPlayer):
    """Recomputes the strategies of its clique's earlier players on a private tree."""

    def _act(self, context: Context) -> int:
        bandit = self._bandit
        bandit.turn += 1
        optimistic.strategies(bandit.state(()), bandit.policy, bandit.work, bandit.parameters)
        first, rows = self._branch(context)
        draw(bandit.policy[rows], bandit.work, bandit.keys[-1:], bandit.turn, bandit.action)
        action = bandit.action.item()
        bandit.action[0] = first + action
        return action

    def _update(self, context: Context, reward: float) -> None:
        self._bandit.learn((), reward)

    def _strategy(self, context: Context) -> Floats:
        return self._bandit.preview(())[self._branch(context)[1]]

    def _branch(self, context: Context) -> tuple[int, slice]:
        """Return where a context's actions begin within their level, and their nodes."""
        graph = self._reader.graph
        sizes, arms = graph.sizes(self._watched), graph.action_counts[self.name]
        first = 0
        for size, action in zip(sizes, context, strict=True):
            first = first * size + action
        start = optimistic.node_count(sizes) + first * arms
        return first * arms, slice(start, start + arms)


def make_team(name: str, game: GameLike, seed: int = 0, **parameters: float) -> dict[str, Any]:
    """Return a built-in team: a dict from each player's name to a `BanditPlayer`.

    Parameters are keywords, or part of the name, as in `"ucb:c=0.5"`. Assign any object with `act`
    and `update` to a seat to mix it in.

    >>> team = make_team("tsallis-inf", "climbing", seed=0)
    >>> team["leader"].strategy().round(3)
    array([0.333, 0.333, 0.333])
    """
    name, written = split_label(name)
    team = BuiltInTeam.named(name, written | parameters)
    return build_players(Origin(team, Structure.of(load_game(game))), checked_seed(seed))


def build_players(origin: Origin, seed: int) -> dict[str, BanditPlayer]:
    """Turn a team's plan into player objects, in the order of play."""
    plan = origin.team.plan(origin.structure)
    graph, reader = plan.graph, ObservationReader(plan.graph)
    players: dict[str, BanditPlayer] = {}
    for learner in plan.learners:
        members = learner.members
        if plan.rule is optimistic.RULE:
            for index, name in enumerate(members):
                own = optimistic.tree(graph, members, index + 1, origin.team.parameters["k"])
                bandit = Bandit(plan.rule, own, seed)
                players[name] = _OptimisticPlayer(name, origin, reader, bandit, members[:index])
        else:
            kind = _ContextualPlayer if len(members) == 1 else _CentralizedPlayer
            bandit = Bandit(plan.rule, learner, seed)
            players |= {
                name: kind(name, origin, reader, bandit, learner.context) for name in members
            }
    return {name: players[name] for name in graph.players}
