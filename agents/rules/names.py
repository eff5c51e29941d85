"""The teams' names that `register_rule` refuses.

Add none: a user's program may have given a rule any other name. Such a rule takes precedence over
a newer built-in team, and stored files say which of the two they hold.
"""

from collections.abc import Iterable

INDEPENDENT, CENTRALIZED, SYNCHRONIZED = FORMS = ("independent", "centralized", "synchronized")
CERTIFIED, OPTIMISTIC, HIERARCHICAL, FACTORED, RANDOM = OTHERS = (
    "certified-tsallis-inf",
    "optimistic-tsallis-inf",
    "hierarchical-ucb",
    "factored-thompson",
    "random",
)
ALIASES = {form: f"{form}-tsallis-inf" for form in FORMS}


def forms_of(rules: Iterable[str]) -> set[str]:
    """Return the names of these rules' independent, centralized and synchronized teams."""
    return {f"{form}-{rule}" for rule in rules for form in FORMS}


_RULES = ("tsallis-inf", "tsallis-inf-rv", "exp3", "ucb", "thompson")
RESERVED = frozenset({*_RULES, *forms_of(_RULES), *OTHERS, *ALIASES})


def was_built_in(name: str | None, is_marked: bool | None) -> bool:
    """Say whether a stored team was this library's, given its name and its `built_in` mark."""
    return bool(is_marked) or name in RESERVED
