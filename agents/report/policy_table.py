"""What a player has learned, as a table of its reply to each context."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from agents.analysis.record import pandas
from agents.engine.greedy import (
    all_contexts,
    checked_strategy,
    evaluating_shared_modules,
    in_evaluation_mode,
)
from agents.teams.players.batched import BatchedPlayer
from agents.teams.players.single import BanditPlayer
from dag_env import Graph, UsageError, load_game
from dag_env.compute.jit import Floats
from dag_env.envs.base import checked_action
from dag_env.errors import count_text, list_text, whole_number
from dag_env.games import GameLike
from dag_env.observations.encodings import encoding_named
from dag_env.players.base import Team
from dag_env.players.seating import checked_team
from dag_env.user_code.copying import isolated
from dag_env.user_code.seeding import seeded

if TYPE_CHECKING:
    from pandas import DataFrame, Index

_MAX_ROWS = 10_000


def policy_table(
    game: GameLike, team: Team, player: str, *, observation: str = "one-hot", samples: int = 1000
) -> DataFrame:
    """Return the probability with which a player replies with each action in each context.

    A player that has a `strategy(observation)` method is asked for these probabilities. Any other
    acts `samples` times in each context without an update, and the table holds the frequencies.
    Both are done on a copy, so the player does not change. This needs pandas.

    A centralized team draws whole joint actions, so its rows are its joint strategy conditioned on
    the parents' actions. In a context that it never plays, the row is the player's marginal.

    Args:
        game: A `Game`, a built-in game's name or a game file's path.
        team: A dict of players by name, as `make_team` or `Results.team` returns. Only `player`
            needs to be in it.
        player: The name of the player whose policy is wanted.
        observation: The encoding that your own player expects: `"one-hot"`, `"actions"` or
            `"context"`. Built-in players and trained models read all three. Leave it out for the
            players from `Results.team`, which are shown the encoding that they were trained on.
        samples: How often a player without `strategy` acts in each context.

    Returns:
        A DataFrame with a column for each action and a row for each context, in the order of the
        `"context"` encoding. Its index has a level for each parent, with the labels of that
        parent's actions, or of a chance node's values, as text.
        A player without parents has one row.

    Raises:
        UsageError: If the player is a chance node, has more than 10,000 contexts, is batched, is
            built in and was made for other parents, or returns something that is not an action or
            a strategy.

    Example:
        >>> team = {"follower": lambda context: 2 - context}
        >>> table = policy_table("climbing", team, "follower", observation="context", samples=1)
        >>> table.loc["0"].to_dict()
        {'0': 0.0, '1': 0.0, '2': 1.0}
    """
    pd, game = pandas(), load_game(game)
    graph = game.graph
    seat = graph.position(player)
    if player in graph.chance_nodes:
        raise UsageError(
            f"{player!r} is a chance node, so it has no policy. Name a player, or read its "
            f"probabilities with game.graph.distribution({player!r})."
        )
    samples = whole_number("samples", samples, 1)
    parents = graph.parents[player]
    if graph.joint_actions(parents) > _MAX_ROWS:
        raise UsageError(
            f"{player!r} has {count_text(graph.joint_actions(parents))} contexts, above the limit "
            f"of {_MAX_ROWS:,} for a table. Call its strategy(observation) on those you need."
        )
    original = checked_team(team, game.players, game, [player], observation)[player]
    if isinstance(original, BatchedPlayer):
        raise UsageError(
            f"{player!r} is batched, so it has a policy for each seed. Take one seed's team from a "
            "comparison, with results.team(label, seed)."
        )

    # A player may take a seat with other parents, but here that is a slip when graphs are varied.
    if isinstance(original, BanditPlayer):
        own = original._plan.graph.parents[original.name]
        if own != parents:
            raise UsageError(
                f"The player of {player!r} was made for another game, in which it observes "
                f"{list_text(own) or 'nobody'}. Give the game that it was trained on."
            )

    encoding = encoding_named(observation)(graph)
    contexts = all_contexts(graph, player).tolist()
    visible = [graph.position(parent) for parent in parents]

    def replies() -> list[Floats]:
        if type(original) is BanditPlayer:
            cases = (dict(zip(parents, context, strict=True)) for context in contexts)
            return isolated(original)._policy.replies(cases)
        actions = graph.action_counts[player]
        observations = (
            encoding.encode(visible, dict(zip(visible, context, strict=True)), seat)
            for context in contexts
        )
        if callable(getattr(original, "strategy", None)):
            # As one of a team, a seated model is left alone. Its copy shares the user's network.
            twin = in_evaluation_mode(isolated({player: original}))[player]
            with evaluating_shared_modules():
                return [
                    checked_strategy(twin.strategy(seen), (actions,), player)
                    for seen in observations
                ]
        return [
            _sampled(isolated(original), player, seen, actions, samples) for seen in observations
        ]

    with seeded([0]):  # which restores the global generators
        rows = replies()
    columns = pd.Index(graph.labels(player), name=player)
    return pd.DataFrame(rows, index=_context_index(graph, parents), columns=columns)


def _sampled(twin: Any, player: str, observation: Any, actions: int, samples: int) -> Floats:
    chosen = [twin.act(observation.copy()) for _ in range(samples)]
    try:
        played = [checked_action(player, action, actions) for action in chosen]
    except UsageError as error:
        raise UsageError(
            f"{error} If the player expects another encoding, give it as observation=. If it is "
            "batched, take one seed's team with results.team(label, seed)."
        ) from None
    return np.bincount(played, minlength=actions) / samples


def _context_index(graph: Graph, parents: tuple[str, ...]) -> Index:
    if len(parents) > 1:
        return pandas().MultiIndex.from_product(list(map(graph.labels, parents)), names=parents)
    if parents:
        return pandas().Index(graph.labels(parents[0]), name=parents[0])
    return pandas().Index(["no parents"])
