"""One term of a table reward, as a user writes it, and its checks."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dag_env.compute.jit import Floats
from dag_env.errors import UsageError, count_text, real_number, unknown, whole_number
from dag_env.graph import Graph
from dag_env.inputs import plain_array
from dag_env.rewards.labels import aligned

MAX_TABLE_ENTRIES = 10_000_000  # of all terms and their changes together
MAX_TERM_PLAYERS = 32
NOISES = ("none", "bernoulli")


@dataclass(frozen=True, eq=False)
class Term:
    """A table of mean rewards over the joint actions of some players.

    A game's reward is the weighted sum of its terms, as in the paper's equation (1).

    Args:
        players: Whose actions index the table.
        means: The table, nested in the order of `players`: lists, an array, a tensor or a
            DataFrame. Rows and columns that bear the actions' labels are matched by those.
        weight: The term's share of the reward. A game scales its weights to sum to 1.
        noise: `"none"` pays the mean; `"bernoulli"` pays 1 with that probability, else 0.
        range: `(low, high)`, to rescale raw payoffs from that range to [0, 1].
        changes: New means from a round on, as `{round: means}`. Rounds count from 1.
    """

    players: Sequence[str]
    means: ArrayLike
    _: KW_ONLY
    weight: float = 1.0
    noise: str = "none"
    range: Sequence[float] = (0.0, 1.0)
    changes: Mapping[int, ArrayLike] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Table:
    """A term that has been checked against its graph."""

    players: tuple[str, ...]
    weight: float
    noise: str
    starts: tuple[int, ...]  # the first round of each phase
    means: Floats  # (phases, *action counts), in [0, 1]


def check_table_size(entries: int) -> None:
    """Refuse tables with more entries than the limit. Call it before building them."""
    if entries > MAX_TABLE_ENTRIES:
        raise UsageError(
            f"The reward tables would hold {count_text(entries)} means, above the limit of "
            f"{MAX_TABLE_ENTRIES:,}. Use fewer actions, or terms over fewer players."
        )


def checked_tables(graph: Graph, terms: Sequence[Term]) -> list[Table]:
    """Check every term. Errors name a term as `rewards[N]`, counting from 1."""
    tables, entries = [], 0
    for number, term in enumerate(terms, start=1):
        key = f"rewards[{number}]"
        if not isinstance(term, Term):
            raise UsageError(f"{key} must be a dag_env.Term, not a {type(term).__name__}.")
        players = _players(f"{key}.players", term.players, graph)
        if not isinstance(term.changes, Mapping):
            raise UsageError(f"{key}.changes must be a mapping from a round to its new means.")
        entries += graph.joint_actions(players) * (1 + len(term.changes))
        check_table_size(entries)
        tables.append(_table(key, term, players, graph))
    if not any(table.weight > 0 for table in tables):
        raise UsageError("rewards: a game needs at least one term with a weight above 0.")
    return tables


def _players(key: str, players: Any, graph: Graph) -> tuple[str, ...]:
    if isinstance(players := plain_array(players), np.ndarray):
        players = players.tolist()
    if isinstance(players, str) or not isinstance(players, Sequence) or not players:
        raise UsageError(f"{key} must be a list of one or more players, not {players!r}.")
    whole_number(f"The length of {key}", len(players), most=MAX_TERM_PLAYERS)
    names = tuple(str(name) for name in players)
    for name in names:
        if name not in graph.parents:
            raise UsageError(f"{key}: {unknown('player', name, graph.players)}")
    if len(set(names)) < len(names):
        raise UsageError(f"{key} names a player twice. List each once.")
    return names


def _table(key: str, term: Term, players: tuple[str, ...], graph: Graph) -> Table:
    weight = real_number(f"{key}.weight", plain_array(term.weight), least=0)
    if term.noise not in NOISES:
        raise UsageError(f"{key}.noise: {unknown('noise', term.noise, NOISES)}")
    given = plain_array(term.range)
    ends = list(given) if isinstance(given, Sequence | np.ndarray) else []
    ends = [real_number(f"{key}.range", plain_array(end)) for end in ends]
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise UsageError(f"{key}.range must be [low, high] with low < high, not {term.range!r}.")

    written = [(1, f"{key}.means", term.means)]
    for number, (start, means) in enumerate(term.changes.items(), start=1):
        change = f"{key}.changes[{number}]"
        written.append((whole_number(f"{change}.round", start, 1), f"{change}.means", means))
    phases = {}
    for start, where, means in written:
        means = _shaped(where, aligned(where, means, players, graph), players, graph)
        phases[start] = _rescaled(where, means, *ends)
    starts = tuple(sorted(phases))
    return Table(players, weight, term.noise, starts, np.stack([phases[s] for s in starts]))


def _shaped(key: str, means: Any, players: Sequence[str], graph: Graph) -> Any:
    """Return a table, or name its first row of the wrong length, or entry of a wrong type."""
    if isinstance(means := plain_array(means), np.ndarray):
        if means.shape == graph.sizes(players) and means.dtype.kind in "biuf":
            return means
        means = means.tolist()
    if not players:
        if isinstance(means, list | tuple):
            raise UsageError(f"{key} is a list, but should be a number: nest one list per player.")
        real_number(key, means)
        return means
    count = graph.action_counts[players[0]]
    if not isinstance(means, list | tuple) or len(means) != count:
        found = f"has {len(means)} entries" if isinstance(means, list | tuple) else f"is {means!r}"
        raise UsageError(
            f"{key} {found}, but should be a list of {count}: one entry for each action of "
            f"{players[0]!r}. Nest the table in the order of the term's players."
        )
    return [
        _shaped(f"{key}[{action}]", row, players[1:], graph) for action, row in enumerate(means)
    ]


def _rescaled(key: str, means: ArrayLike, low: float, high: float) -> Floats:
    given = np.asarray(means)
    raw = given.astype(np.float64)
    is_inside = (raw >= low) & (raw <= high)
    if given.dtype.kind == "f":  # in float32, 0.3 is a little more than 0.3
        with np.errstate(over="ignore"):
            ends = np.array([low, high]).astype(given.dtype)
        is_inside |= np.isin(given, ends) & np.isfinite(given)
    if len(outside := np.argwhere(~is_inside)):
        place = "".join(f"[{action}]" for action in outside[0])
        raise UsageError(
            f"{key}{place} is {raw[tuple(outside[0])]}, outside [{low:g}, {high:g}]. Correct it, "
            "or set the term's range = [low, high] to rescale raw payoffs."
        )
    return (raw.clip(low, high) - low) / (high - low)
