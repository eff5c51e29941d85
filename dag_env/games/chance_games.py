"""The built-in games with chance nodes, in which one player knows what another does not.

Their payoffs have no noise, so all luck is in nature's draws.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dag_env.errors import UsageError, real_number, unknown_name_error, whole_number
from dag_env.game import Game
from dag_env.graph import MAX_PLAYERS, are_distributions, checked_action_count
from dag_env.inputs import as_numpy, canonical_name, is_list
from dag_env.rewards.term import Term, check_table_size

# The Tiny Hanabi Suite, by Neil Burch and Nolan Bard, as published with Sokota et al. (2021) under
# the MIT licence. The axes are card_1, card_2, player_1 and player_2.
_HANABI = {
    "A": [[[[0, 1], [0, 0]], [[0, 1], [3, 2]]], [[[3, 3], [3, 2]], [[2, 0], [3, 3]]]],
    "B": [[[[1, 0], [1, 0]], [[0, 1], [0, 1]]], [[[0, 1], [0, 0]], [[1, 0], [1, 0]]]],
    "C": [[[[3, 0], [0, 3]], [[2, 0], [3, 3]]], [[[2, 2], [3, 0]], [[0, 1], [0, 2]]]],
    "D": [[[[3, 0], [1, 3]], [[3, 0], [3, 0]]], [[[3, 2], [0, 2]], [[0, 1], [0, 0]]]],
    "E": [
        [[[10, 0, 0], [4, 8, 4], [10, 0, 0]], [[0, 0, 10], [4, 8, 4], [0, 0, 10]]],
        [[[0, 0, 10], [4, 8, 4], [0, 0, 0]], [[10, 0, 0], [4, 8, 4], [10, 0, 0]]],
    ],
    "F": [
        [[[0, 3], [3, 2]], [[0, 0], [0, 1]], [[3, 1], [2, 1]]],
        [[[0, 2], [0, 1]], [[1, 2], [1, 2]], [[0, 1], [0, 3]]],
        [[[1, 3], [1, 2]], [[0, 3], [2, 2]], [[3, 1], [3, 0]]],
    ],
}


def signaling(
    *, states: int = 3, messages: int | None = None, skew: float = 0, garble: float = 0
) -> Game:
    """A sender sees the state, and a receiver must name it from the sender's message.

    This is the signaling game of Lewis (1969), "Convention: A Philosophical Study". Nature draws
    the `state`. The reward is 1 if the receiver names it, and else 0. The messages have no meaning
    until the players agree on one.

    Args:
        states: The number of states.
        messages: The number of messages. By default there is one for each state.
        skew: The k-th state has a probability in proportion to `k ** -skew`. At least 0.
        garble: The probability that the message is replaced by a uniformly random one. If it is
            above 0, the receiver observes the chance node `channel` in place of the sender,
            whatever `observes` says.

    Returns:
        A game of the players `sender` and `receiver`.
    """
    states = checked_action_count("states", states)
    messages = states if messages is None else checked_action_count("messages", messages)
    skew, garble = real_number("skew", skew, 0), real_number("garble", garble, 0, 1)
    check_table_size(max(states, messages if garble else 1) ** 2)
    weights = np.array([rank**-skew for rank in range(1, states + 1)])
    names = [f"state {number}" for number in range(states)]
    words = [f"message {number}" for number in range(messages)]
    chance = {"state": _node(names, [], weights / weights.sum())}
    if garble:
        heard = (1 - garble) * np.eye(messages) + garble / messages
        chance["channel"] = _node(words, ["sender"], heard)
    players = {
        "sender": {"actions": words, "observes": ["state"]},
        "receiver": {"actions": names, "observes": ["channel" if garble else "sender"]},
    }
    term = Term(["state", "receiver"], np.eye(states))
    return Game(players, term, chance=chance, name="signaling")


def tiny_hanabi(*, variant: str = "E") -> Game:
    """Two players with a private card each, where the first one's action can also be a hint.

    These are the six games of the Tiny Hanabi Suite, by Neil Burch and Nolan Bard, from Sokota et
    al. (2021), https://arxiv.org/abs/2101.04237. Nature deals `card_1` and `card_2` uniformly. Each
    player sees its own card, and the second also sees the first one's action. The payoff depends on
    both cards and both actions, and is divided by the largest in the table.

    Args:
        variant: A letter from `"A"` to `"F"`. Their best values before that division are 2.25, 1,
            2.5, 2.5, 10 and 7/3. `"E"` is OpenSpiel's `tiny_hanabi`, in which players can earn 8
            without any hint.

    Returns:
        A game of the players `player_1` and `player_2`.
    """
    if (letter := canonical_name(str(variant), _HANABI)) not in _HANABI:
        raise unknown_name_error("variant", variant, _HANABI)
    payoffs = np.array(_HANABI[letter])
    cards = {"values": [f"card {number}" for number in range(len(payoffs))]}
    players = {
        "player_1": {"actions": payoffs.shape[2], "observes": ["card_1"]},
        "player_2": {"actions": payoffs.shape[3], "observes": ["card_2", "player_1"]},
    }
    term = Term(["card_1", "card_2", *players], payoffs, range=(0, payoffs.max()))
    return Game(players, term, chance={"card_1": cards, "card_2": cards}, name="tiny-hanabi")


def sensors(
    *, players: int = 3, signal: Sequence[float] = (0.5, 0.3, 0.15, 0.05), paid: str = "last"
) -> Game:
    """A chain of sensors, each with a noisy signal of the truth, pass on one bit each.

    This is the tandem network of Tsitsiklis (1993), "Decentralized Detection". The `truth` is a
    fair coin, and the signals are independent given the truth. Each player sees its own signal and
    the player before it, and says no or yes. Change `observes` to see what the edges are worth.

    Args:
        players: The number of sensors.
        signal: The probability of each level of a signal if the truth is no. If it is yes, the
            order is reversed.
        paid: With `"last"`, the reward is 1 if the last player is right, and else 0. With `"all"`,
            it is the share of the players who are right, which makes this social learning.

    Returns:
        A game of the players `player_1`, `player_2` and so on, who see `signal_1`, `signal_2` and
        so on.
    """
    count = whole_number("players", players, 1, (MAX_PLAYERS - 1) // 2)
    if paid not in ("last", "all"):
        raise unknown_name_error("value of paid", paid, ("last", "all"))
    given = as_numpy(signal)
    levels = np.array([real_number("signal", p, 0, 1) for p in given] if is_list(given) else [])
    if not are_distributions(levels):
        raise UsageError(f"signal must list probabilities that sum to 1, not {signal!r}.")
    answers, names = ["no", "yes"], [f"player_{number}" for number in range(1, count + 1)]
    chance, entries = {"truth": _node(answers, [], [0.5, 0.5])}, {}
    for index, name in enumerate(names):
        own = f"signal_{index + 1}"
        chance[own] = _node(len(levels), ["truth"], np.array([levels, levels[::-1]]))
        entries[name] = {"actions": answers, "observes": [own, *names[index - 1 : index]]}
    terms = [Term(["truth", name], np.eye(2)) for name in (names if paid == "all" else names[-1:])]
    return Game(entries, terms, chance=chance, name="sensors")


def pig_farm(*, months: int = 4) -> Game:
    """Each month a vet sees only that month's test of a pig, and decides whether to treat it.

    This is the example of a limited-memory influence diagram in Lauritzen and Nilsson (2001),
    "Representing and Solving Decision Problems with Limited Information". The pig is ill at first
    with probability 0.1. A test is positive with probability 0.8 if it is ill, and 0.1 if not. An
    ill pig is ill in the next month with probability 0.5 if treated and 0.9 if not, and a healthy
    one with 0.1 and 0.2. In the last month it is sold, for 300 if ill and otherwise for 1,000. Each
    treatment costs 100. The profit is rescaled to [0, 1] from its least and greatest values.

    Args:
        months: The number of months, at least 2. The last has no test and no vet.

    Returns:
        A game of the players `vet_1`, `vet_2` and so on. In month m, nature draws `health_m` and
        `test_m`.
    """
    months = whole_number("months", months, 2, MAX_PLAYERS // 3)
    health = ["healthy", "ill"]
    results = [[0.9, 0.1], [0.2, 0.8]]
    course = [[[0.8, 0.2], [0.9, 0.1]], [[0.1, 0.9], [0.5, 0.5]]]
    chance, vets = {"health_1": _node(health, [], [0.9, 0.1])}, {}
    for month in range(1, months):
        now, test, vet = f"health_{month}", f"test_{month}", f"vet_{month}"
        chance[test] = _node(["negative", "positive"], [now], results)
        vets[vet] = {"actions": ["pass", "treat"], "observes": [test]}
        chance[f"health_{month + 1}"] = _node(health, [now, vet], course)
    costs = [Term([vet], [0, -100], range=(-100, 0), weight=100) for vet in vets]
    price = Term([f"health_{months}"], [1000, 300], range=(300, 1000), weight=700)
    return Game(vets, [*costs, price], chance=chance, name="pig-farm")


def _node(values: int | list[str], given: list[str], probabilities: Any) -> dict[str, Any]:
    return {"values": values, "given": given, "probabilities": probabilities}
