"""Single-player bandit rules, one a file, and the tools for writing another.

To add a rule, write its two kernels, describe them in a `Rule`, and call `register_rule`.
examples/own_rule.py is a complete one.
"""

import re

from agents.rules import discounted_ucb, exp3, exp3s, thompson, tsallis_inf, tsallis_inf_rv, ucb
from agents.rules.base import Rule, draw, favour_least, normalise
from dag_env.compute.arithmetic import exp, log
from dag_env.compute.jit import kernel
from dag_env.compute.rng import uniform
from dag_env.errors import UsageError

__all__ = [
    "Rule",
    "draw",
    "exp",
    "favour_least",
    "kernel",
    "log",
    "normalise",
    "register_rule",
    "uniform",
]

RULES: dict[str, Rule] = {
    module.RULE.name: module.RULE
    for module in (tsallis_inf, tsallis_inf_rv, exp3, ucb, thompson, exp3s, discounted_ucb)
}
_FORMS = ("independent", "centralized", "synchronized")
# The names of the built-in teams, apart from the forms of those rules.
_RESERVED = {
    *RULES,
    *_FORMS,
    *("certified-tsallis-inf", "optimistic-tsallis-inf", "hierarchical-ucb", "random"),
    *("factored-thompson", "factored-thompson-restart", "factored-tsallis-inf"),
    *(f"batched-{name}" for name in ("ippo", "mappo", "happo", "iql", "vdn", "qmix")),
    *("ppo", "dqn", "ippo", "mappo", "vdn", "qmix"),
}


def register_rule(rule: Rule) -> None:
    """Add a rule of your own to the teams that `make_team` and `compare` know by name.

    This gives the teams NAME, independent-NAME, centralized-NAME and synchronized-NAME, which run
    in the compiled engine as the built-in ones do. Registering one of your names again, as
    rerunning a notebook cell does, replaces the rule.

    Args:
        rule: The rule.

    Raises:
        UsageError: If its name is not letters, digits and hyphens, or is another team's.
    """
    if not re.fullmatch(r"\w[\w-]*", rule.name):
        raise UsageError(f"A rule's name holds letters, digits and hyphens, unlike {rule.name!r}.")
    form, _, rest = rule.name.partition("-")
    if rule.name in _RESERVED or (form in _FORMS and rest in {*RULES, *_RESERVED}):
        raise UsageError(f"{rule.name!r} is already a team's name. Give the rule another.")
    if taken := [name for form in _FORMS if (name := f"{form}-{rule.name}") in RULES]:
        raise UsageError(
            f"The rule {rule.name!r} would have a team {taken[0]!r}, which is already a rule's "
            "name. Give one of them another."
        )
    RULES[rule.name] = rule
