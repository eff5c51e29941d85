"""How a game appears in a notebook."""

from dag_env.game import Game


def install() -> None:
    """Give `Game` the method that notebooks look for. It cannot import this floor itself."""
    Game._repr_png_ = _as_png  # type: ignore[attr-defined]


def _as_png(game: Game) -> bytes:
    from dag_env.display.drawing import drawn  # matplotlib is slow to import

    return drawn(game, "png")
