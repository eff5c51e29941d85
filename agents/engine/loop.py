"""Playing one episode of a team in an environment: `play` and `collect`."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from pettingzoo import AECEnv

from agents.teams.players.single import BanditPlayer
from dag_env import BatchEnv
from dag_env.compute.jit import Floats
from dag_env.envs.aec_env import has_ended, take_dead_steps
from dag_env.errors import UsageError, whole_number
from dag_env.players.base import Player, Team
from dag_env.players.models import LiveModel
from dag_env.players.seating import FixedPolicy, checked_team


class Transition(NamedTuple):
    """One player's turn, with the reward of the round in which it was taken.

    `collect` yields these. There is no next observation, because each round is a one-step problem.

    Attributes:
        player: The name of the player that acted.
        observation: What it saw of its parents' actions, in the environment's encoding.
        action: What its `act` returned: the index of an action.
        reward: The reward of that same round, which all players share.
    """

    player: str
    observation: Any
    action: Any
    reward: float


def play(
    env: AECEnv | BatchEnv,
    team: Team,
    seed: int | None = None,
    *,
    rounds: int | None = None,
    reset: bool = True,
) -> Floats:
    """Play one episode with a team, which learns as it goes, and return each round's reward.

    In each round, every player in turn gets `act(observation)`. Then all get `update(reward)`,
    in the last round too. The players keep what they have learned, so a second call trains them
    further. To measure regret over many seeds, use `compare`.

    Args:
        env: An environment from `dag_env.env`, wrapped or not. Or one from `dag_env.batch`, which
            needs a team of batched players.
        team: A dict from each player's name to a player (an object with `act` and `update`), a
            function of the observation, a constant action, or a trained model. `make_team` builds
            the built-in teams.
        seed: The seed of the environment's noise. The players have their own seeds, and so does a
            batch, which takes none here.
        rounds: The most rounds to play. By default, play until the episode ends.
        reset: Whether to reset the environment first. With False, play continues from the round at
            which an earlier call stopped, and `seed` must be None.

    Returns:
        The shared reward of each round, of shape `(rounds,)`, or `(copies, rounds)` for a batch.
        If a wrapper ends the episode in mid-round, that round has the reward of the last player
        that acted.

    Raises:
        UsageError: If the team does not fit the game, `seed` is given where it cannot be used, or
            `reset` is False and the environment is not at the start of a round.

    Example:
        >>> import agents, dag_env
        >>> env = dag_env.env("climbing", max_cycles=3, noise="none")
        >>> agents.play(env, {"leader": 0, "follower": 0})
        array([1., 1., 1.])
        >>> team = agents.make_team("tsallis-inf", "climbing", seed=0)
        >>> agents.play(env, team, seed=0, rounds=2).shape
        (2,)
    """
    if isinstance(env, BatchEnv):
        if seed is not None:
            raise UsageError("A batch has its own seeds. Leave out seed=.")
        _start(env, env.reset if reset else None)
        rewards = list(itertools.islice(batch_rounds(env, team), _limit(rounds)))
        return np.array(rewards).reshape(-1, env.num_envs).T
    played = play_rounds(env, team, seed, rounds, reset)
    return np.fromiter((transitions[-1].reward for transitions in played), np.float64)


def collect(
    env: AECEnv,
    team: Team,
    seed: int | None = None,
    *,
    rounds: int | None = None,
    reset: bool = True,
) -> Iterator[Transition]:
    """Play one episode as `play` does, and yield every turn as a `Transition`.

    Each turn comes with the reward of its own round, whereas PettingZoo's `env.last()` reports
    that reward a round later. The environment is reset by this call, but rounds are played only as
    the iterator is read. A round's turns are yielded after all players have been updated.

    Args:
        env: An environment from `dag_env.env`, wrapped or not.
        team: A dict from each player's name to a player (an object with `act` and `update`), a
            function of the observation, a constant action, or a trained model.
        seed: The seed of the environment's noise. The players have their own seeds.
        rounds: The most rounds to play. By default, play until the episode ends.
        reset: Whether to reset the environment first. With False, play continues from the round at
            which an earlier call stopped, and `seed` must be None.

    Returns:
        An iterator of `(player, observation, action, reward)` tuples, in the order of play.

    Raises:
        UsageError: If `env` is a batch or no environment, the team does not fit the game, or
            `reset` is False with a seed or when the environment is not at the start of a round.

    Example:
        >>> import agents, dag_env
        >>> env = dag_env.env("climbing", noise="none")
        >>> for turn in agents.collect(env, {"leader": 0, "follower": 0}, rounds=1):
        ...     print(turn.player, turn.action, turn.reward)
        leader 0 1.0
        follower 0 1.0
    """
    return itertools.chain.from_iterable(play_rounds(env, team, seed, rounds, reset))


def play_rounds(
    env: AECEnv, team: Team, seed: int | None, rounds: int | None, reset: bool
) -> Iterator[list[Transition]]:
    """Check the arguments now, and return an iterator that plays and yields one round at a time."""
    if not isinstance(env, AECEnv):
        raise UsageError(f"Expected an environment, such as dag_env.env(game), not {env!r}.")
    game, observation = (getattr(env.unwrapped, name, None) for name in ("game", "observation"))
    players = checked_team(team, env.possible_agents, game, observation=observation)
    limit = _limit(rounds)
    _start(env, functools.partial(env.reset, seed=seed) if reset else None, seed)
    return itertools.islice(_rounds(env, players), limit)


def batch_rounds(env: BatchEnv, team: Team) -> Iterator[Floats]:
    """Play a batched team from the start of a round to the end, and yield each round's rewards."""
    players: dict[str, Any] = checked_team(
        team, env.possible_agents, env.game, observation=env.observation
    )
    for name, player in players.items():
        if isinstance(player, BanditPlayer | LiveModel):
            raise UsageError(
                f"The player of {name!r} is of one seed, and this team is batched. Build ours with "
                "make_team(name, game, seeds=seeds), and call a model's predict in a function."
            )
        if isinstance(player, FixedPolicy):
            players[name] = player.replicated(env.num_envs, {}) or player
    while not env.truncated:
        for name, player in players.items():
            env.step(player.act(env.observe(name)))
        for player in players.values():
            player.update(env.reward.copy())  # a player may modify its array in place
        yield env.reward


def _limit(rounds: int | None) -> int | None:
    return None if rounds is None else whole_number("rounds", rounds)


def _start(env: Any, reset: Callable[[], None] | None, seed: int | None = None) -> None:
    """Call `reset`, or if there is none, check that play can continue where it stopped."""
    if reset:
        reset()
    elif seed is not None or not env.agents or env.agent_selection != env.possible_agents[0]:
        raise UsageError(
            "reset=False goes on from the start of a round in a running episode, and takes no seed."
        )


def _rounds(env: AECEnv, players: dict[str, Player]) -> Iterator[list[Transition]]:
    is_over = False
    while not is_over:
        turns = []
        for name, player in players.items():
            observation = env.observe(name)
            action = player.act(observation)
            env.step(action)
            turns.append((name, observation, action))
            if has_ended(env):  # a wrapper can end an episode in mid-round
                break
        # Read now: last() would give this reward only on each player's turn in the next round.
        transitions = [Transition(*turn, env.rewards[turn[0]]) for turn in turns]
        for name, _, _, reward in transitions:
            players[name].update(reward)
        is_over = any(take_dead_steps(env))
        yield transitions
