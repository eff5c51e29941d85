"""Rendering a round of play as text or as an image, for the environments' `render`."""

import sys
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from gymnasium import logger

from dag_env.errors import list_text
from dag_env.game import Game


class Frame(NamedTuple):
    """The state of one round, for rendering.

    Attributes:
        round_number: The round, counting from 1.
        actions: Each player's action, in the order of play. A player that has not acted yet has its
            action count instead.
        reward: The round's reward, or None if the round is not over.
    """

    round_number: int
    actions: Sequence[int]
    reward: float | None


def rendered(game: Game, mode: str | None, frame: Callable[[], Frame]) -> Any:
    """Render the frame that `frame()` returns, in one of Gymnasium's render modes.

    Returns:
        Text for "ansi", and an image for "rgb_array". "human" prints the text and returns None.
    """
    if mode is None:
        logger.warn("render() has nothing to show: pass render_mode to dag_env.env.")
        return None
    round_number, joint, reward = frame()
    paid = "" if reward is None else f": reward {reward:.3f}"
    heading = f"{game.name}, round {round_number}{paid}"
    counts = game.graph.action_counts
    actions = {p: action for p, action in zip(counts, joint, strict=True) if action < counts[p]}
    if mode == "rgb_array":
        from dag_env.display import drawing  # matplotlib is slow to import

        return drawing.pixels(drawing.draw_game(game, actions, heading))
    text = _as_text(game, actions, heading)
    if mode == "ansi":
        return text
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))  # for letters that it lacks
    return None


def _as_text(game: Game, actions: dict[str, int], heading: str) -> str:
    """Return the heading, and a line per player with its action and its parents."""
    width = max(map(len, game.players))
    lines = [heading]
    for player, parents in game.graph.parents.items():
        label = game.graph.label(player, actions[player]) if player in actions else "..."
        observed = f"  <- {list_text(parents)}" if parents else ""
        lines.append(f"  {player:<{width}}  {label:<10}{observed}".rstrip())
    return "\n".join(lines)
