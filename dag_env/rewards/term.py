"""`Term`, one table of a reward as a user writes it, and the checks that turn it into a `Table`.

In this module, `key` is how an error message refers to a value, such as `rewards[2].means`.
"""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dag_env.compute.arithmetic import clipped_means
from dag_env.compute.jit import Floats, Ints
from dag_env.errors import (
    UsageError,
    check_length,
    count_text,
    list_text,
    real_number,
    unknown_name_error,
    whole_number,
)
from dag_env.graph import MAX_PLAYERS, Graph
from dag_env.inputs import as_numpy, is_list
from dag_env.rewards.labels import LabelMatcher

MAX_TABLE_ENTRIES = 10_000_000  # of all terms and their changes together
MAX_TERM_PLAYERS = 32
MAX_SD = 1_000  # in widths of the range; the clipped mean would lose digits beyond it
NOISES = ("none", "bernoulli", "gaussian")


@dataclass(frozen=True, eq=False)
class Term:
    """A table of mean rewards over the joint actions of some players.

    A game's reward is the weighted sum of its terms, as in equation (1) of Östman, Gattami and
    Gillblad (2023), https://arxiv.org/abs/2301.11802. A term is checked when a `Game` is built from
    it. Its arguments are also its attributes, and the keys of `[[rewards]]` in a game file.

    Args:
        players: The names of the players whose actions index the table.
        means: The table, with one axis per player, in the order of `players`. It may be nested
            sequences, an array, a tensor, a pandas Series or DataFrame, a Polars or Arrow table, or
            an xarray DataArray. An axis that has the actions' labels is matched by label, and one
            whose labels contradict them is refused. Pass `.to_numpy()` to match by position.
        weight: The term's share of the reward. A game scales its weights to sum to 1.
        noise: `"none"` pays the mean. `"bernoulli"` pays 1 with that probability, else 0.
            `"gaussian"` adds normal noise to the mean, and clips the result to `range`. Regret then
            uses the mean after clipping.
        sd: The standard deviation of Gaussian noise, in the units of `means`.
        range: `(low, high)`, to rescale raw payoffs from that range to [0, 1]. Every entry of
            `means` and `changes` must lie within it. Different ranges reweight the terms, so
            payoffs that add up need one shared range.
        changes: For a non-stationary reward, `{round: means}`: the table to use from each of those
            rounds on. Rounds count from 1.

    Notes:
        Each labelled axis of a table, in `means` or `changes`, is matched to its player's actions
        by the first of these cases that applies. Actions given as a count have the labels 0, 1, 2,
        and so on.

        1. The axis has exactly the actions' labels, in any order. It is matched by label. But if
           the actions are 0, 1, 2, and so on in another order, the axis may hold mere row numbers.
           It must then be in the actions' order, or have a name, as `.rename_axis()` gives it.
        2. Its labels are row numbers: 0, 1, 2, and so on, or other increasing integers if the
           actions are a count or are not numbers. It is matched by position.
        3. It has an action's label at another position, such as 3, 2, 1 for a count of 3. The table
           is refused.
        4. The actions are a count. It is matched by position, and all tables must list the labels
           that they share in the same order. But an axis without a name is refused if it has row
           numbers that do not increase, as after sorting, even in one level of a MultiIndex.

        In any other case the table is refused. An axis without labels is matched by position.

        A DataArray's labels are its coordinates. If its dimensions are named after the players,
        they may come in any order. A Polars or Arrow table's labels are its column names, other
        than Polars' default ones. One extra column may label its rows, if it holds text or is named
        after the rows' player.

    Example:
        >>> from dag_env import Game
        >>> term = Term(["player"], [10, -10], range=(-10, 10), changes={4: [-10, 10]})
        >>> Game({"player": {"actions": 2}}, [term]).best_joint_action(rounds=10)
        BestJointAction(actions={'player': 1}, total=7.0)
    """

    players: Sequence[str]
    means: ArrayLike
    _: KW_ONLY
    weight: float = 1.0
    noise: str = "none"
    sd: float | None = None
    range: Sequence[float] = (0.0, 1.0)
    changes: Mapping[int, ArrayLike] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Table:
    """A term that has been checked against its graph."""

    players: tuple[str, ...]
    weight: float
    noise: str
    sd: float  # of Gaussian noise, rescaled as the means are; 0 with any other noise
    range: tuple[float, float]  # from which the means were rescaled
    starts: Ints  # the first round of each phase
    means: Floats  # (phases, *action counts), in [0, 1]

    @functools.cached_property
    def expected(self) -> Floats:
        """The expected payoffs. They differ from `means` where Gaussian noise is clipped."""
        return clipped_means(self.means, self.sd) if self.sd else self.means


def check_table_size(entries: int, changed_by: str | None = None) -> None:
    """Refuse tables with more entries than the limit. Call it before building them."""
    if entries > MAX_TABLE_ENTRIES:
        cause = f" Each change that {changed_by} makes needs its own tables." if changed_by else ""
        raise UsageError(
            f"The reward tables would hold {count_text(entries)} means, above the limit of "
            f"{MAX_TABLE_ENTRIES:,}.{cause} Use fewer actions, or terms over fewer players."
        )


def checked_tables(
    graph: Graph, terms: Sequence[Term], matcher: LabelMatcher | None = None
) -> list[Table]:
    """Check each term, and convert it to a `Table`. Errors call it `rewards[N]`, from N = 1."""
    tables = []
    entries = 0
    matcher = matcher or LabelMatcher(graph)
    for number, term in enumerate(terms, start=1):
        key = f"rewards[{number}]"
        if not isinstance(term, Term):
            raise UsageError(f"{key} must be a dag_env.Term, not a {type(term).__name__}.")
        players = _checked_players(f"{key}.players", term.players, graph)
        if not isinstance(term.changes, Mapping):
            raise UsageError(f"{key}.changes must be a mapping from a round to its new means.")
        entries += graph.joint_actions(players) * (1 + len(term.changes))
        check_table_size(entries)
        tables.append(_checked_table(key, term, players, graph, matcher))
    if not any(table.weight > 0 for table in tables):
        raise UsageError("rewards: a game needs at least one term with a weight above 0.")
    return tables


def _checked_players(key: str, players: Any, graph: Graph) -> tuple[str, ...]:
    check_length(f"players in {key}", players, MAX_PLAYERS)
    players = as_numpy(players)
    if isinstance(players, np.ndarray):
        players = players.tolist()
    if not is_list(players) or not players:
        raise UsageError(f"{key} must be a list of one or more players, not {players!r}.")
    whole_number(f"The length of {key}", len(players), most=MAX_TERM_PLAYERS)
    names = tuple(str(name) for name in players)
    for name in names:
        if name not in graph.parents:
            raise UsageError(f"{key}: {unknown_name_error('player', name, graph.nodes)}")
    if len(set(names)) < len(names):
        raise UsageError(f"{key} names a player twice. List each once.")
    return names


def _checked_table(
    key: str, term: Term, players: tuple[str, ...], graph: Graph, matcher: LabelMatcher
) -> Table:
    weight = real_number(f"{key}.weight", as_numpy(term.weight), least=0)
    if term.noise not in NOISES:
        raise UsageError(f"{key}.noise: {unknown_name_error('noise', term.noise, NOISES)}")
    check_length(f"values in {key}.range, which is [low, high],", term.range, 2)
    given = as_numpy(term.range)
    bounds = list(given) if is_list(given) else []
    bounds = [real_number(f"{key}.range", as_numpy(bound)) for bound in bounds]
    if len(bounds) != 2 or bounds[0] >= bounds[1]:
        raise UsageError(f"{key}.range must be [low, high] with low < high, not {term.range!r}.")

    low, high = bounds
    sd = _checked_sd(key, term, high - low)

    starts = [1]
    for number, start in enumerate(term.changes, start=1):
        starts.append(whole_number(f"{key}.changes[{number}].round", start, 1))
    tables = [term.means, *term.changes.values()]
    means = _plain_stack(tables, graph.sizes(players), low, high)
    if means is None:
        keys = [f"{key}.means", *(f"{key}.changes[{n}].means" for n in range(1, len(tables)))]
        means = np.stack(
            [
                rescaled(name, checked_shape(name, table, players, graph, matcher), low, high)
                for name, table in zip(keys, tables, strict=True)
            ]
        )
    phases = dict(sorted({start: index for index, start in enumerate(starts)}.items()))
    means = means[list(phases.values())]  # a change in round 1 replaces the first table
    return Table(players, weight, term.noise, sd, (low, high), np.array(list(phases)), means)


def _checked_sd(key: str, term: Term, width: float) -> float:
    """Return the standard deviation of a term's Gaussian noise as a share of its range, or 0."""
    if term.noise != "gaussian":
        if term.sd is not None:
            raise UsageError(f'{key}.sd is for noise = "gaussian". Set that, or leave out sd.')
        return 0.0
    if term.sd is None:
        raise UsageError(
            f'{key}.noise is "gaussian", which needs sd, the standard deviation in the units of '
            'the means. Add it to the term. The built-in games take only "none" and "bernoulli".'
        )
    return real_number(f"{key}.sd", as_numpy(term.sd), 0, MAX_SD * width) / width


def _plain_stack(tables: list[Any], shape: Sequence[int], low: float, high: float) -> Floats | None:
    """Rescale tables all at once, which is much faster for thousands of changes.

    Return None unless they are all valid, and are plain arrays or plain lists of numbers.
    """
    if all(type(table) is np.ndarray for table in tables):
        is_plain = all(table.shape == shape and table.dtype == np.float64 for table in tables)
        entries = tables
    else:
        entries = tables
        for count in shape:
            if not all(type(row) is list and len(row) == count for row in entries):
                return None
            entries = [entry for row in entries for entry in row]
        is_plain = set(map(type, entries)) <= {float, int}
    with contextlib.suppress(UsageError, OverflowError):
        if is_plain:
            return rescaled("", np.array(entries, np.float64).reshape(-1, *shape), low, high)
    return None


def checked_shape(
    key: str, means: Any, players: Sequence[str], graph: Graph, matcher: LabelMatcher
) -> Any:
    """Return a table of the right shape, or raise an error that names the first bad entry."""
    check_length(f"entries in {key}", means, MAX_TABLE_ENTRIES)
    means = as_numpy(matcher.aligned(key, means, players))
    if isinstance(means, np.ndarray):
        if means.shape == graph.sizes(players) and means.dtype.kind in "biuf":
            return means
        if means.shape == graph.sizes(players):
            # One bad entry makes its whole column text, so look for that one first.
            for place, entry in np.ndenumerate(means.astype(object)):
                _check_entry(key + "".join(f"[{action}]" for action in place), entry)
        means = means.tolist()
    if not players:
        if is_list(means):
            raise UsageError(f"{key} is a list, but should be a number: nest one list per player.")
        if not isinstance(means, float):
            _check_entry(key, means)
        real_number(key, means)
        return means
    count = graph.joint_actions(players[:1])
    if not is_list(means) or len(means) != count:
        found = f"has {len(means)} entries" if is_list(means) else f"is {means!r}"
        raise UsageError(
            f"{key} {found}, but should be a list of {count}: one entry for each action of "
            f"{players[0]!r}. Nest the table in the order {list_text(players)}."
        )
    return [
        checked_shape(f"{key}[{action}]", row, players[1:], graph, matcher)
        for action, row in enumerate(means)
    ]


def _check_entry(key: str, entry: Any) -> None:
    """If an entry is missing, or is a text that is no number, raise an error that says why."""
    if not isinstance(entry, str | float | None) and type(entry).__name__ != "NAType":
        return
    if (text := str(entry)).strip() in ("", "None", "<NA>", "nan"):
        raise UsageError(
            f"{key} is {text.strip() or 'blank'}, as an empty cell is, so its value is missing. "
            "Give every joint action a payoff, and remove empty rows and columns."
        )
    try:
        float(text)
    except ValueError:
        raise UsageError(
            f"{key} must be a finite number, not the text {text!a}. Write numbers with the ASCII "
            "minus sign, and without units or thousands separators. Read decimal commas with "
            "read_csv(..., decimal=','). Remove any row or column that holds no payoffs."
        ) from None


def rescaled(key: str, means: ArrayLike, low: float, high: float) -> Floats:
    """Map payoffs from [low, high] to [0, 1], or raise an error for one outside that range."""
    given = np.asarray(means)
    raw = given.astype(np.float64)
    is_inside = (raw >= low) & (raw <= high)
    if given.dtype.kind == "f":  # in float32, 0.3 is a little more than 0.3
        with np.errstate(over="ignore"):
            bounds = np.array([low, high]).astype(given.dtype)
        is_inside |= np.isin(given, bounds) & np.isfinite(given)
    outside = np.argwhere(~is_inside)
    if len(outside) > 0:
        place = "".join(f"[{action}]" for action in outside[0])
        value = raw[tuple(outside[0])]
        _check_entry(key + place, value)
        raise UsageError(
            f"{key}{place} is {value}, outside [{low:g}, {high:g}]. Correct it, "
            "or set the term's range = [low, high] to rescale raw payoffs."
        )
    return (raw.clip(low, high) - low) / (high - low)
