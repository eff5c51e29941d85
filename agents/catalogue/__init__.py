"""Every team that has a name, as an `Entry`. Code above this layer treats all families alike."""

from typing import Any

from agents.catalogue.bandits import bandit_entries
from agents.catalogue.entry import Entry
from agents.catalogue.learners import LEARNER_ENTRIES
from agents.teams.catalogue import split_label
from dag_env.errors import unknown_name_error
from dag_env.inputs import canonical_name

# The teams that docs/teams.md advises, with the problem that each suits.
ADVISED = {
    "factored-thompson": "Steady means, and a reward that is a sum of small tables",
    "factored-thompson-restart": "Rare switches that change the reward earned, or sparse rewards",
    "ucb": "Frequent switches, or an abandoned action that may improve",
    "factored-tsallis-inf": "An adversary, if the reward's tables are small and form a tree",
    "batched-mappo": "A deep baseline, or means that all rise and fall together",
}


def entries() -> dict[str, Entry]:
    """Return the entries by name. A user's rule takes precedence over a learner of its name."""
    found: dict[str, Entry] = {}
    for entry in [*bandit_entries(), *LEARNER_ENTRIES]:
        found.setdefault(entry.name, entry)
    return found


def find_entry(name: str) -> Entry:
    """Return the entry for any spelling of a name, or raise with the nearest match."""
    known = entries()
    if entry := known.get(canonical_name(name, known)):
        return entry
    raise unknown_name_error("team", name, known)


def read_label(label: str) -> tuple[Entry | str, dict[str, Any]]:
    """Return the entry or the `module:name` that a label begins with, and the values that it sets.

    >>> entry, values = read_label("PPO:every=1k")
    >>> entry.name, values
    ('ppo', {'every': 1000})
    """
    name, values = split_label(label, lambda name: find_entry(name).parameters)
    return name if ":" in name else find_entry(name), values
