"""The bandit teams by name, and the `NAME:key=value` syntax for a team's parameters.

These are the teams that `make_team` builds. `agents.catalogue` lists them among all named teams.
"""

from collections.abc import Callable, Mapping
from typing import Any

from agents import bounds
from agents.parameters import Parameter, checked_values, whole_names
from agents.rules import RULES, names, random_play, tsallis_inf, ucb
from agents.settings import count_key, parse_settings
from agents.teams.algorithms import (
    centralized,
    certified,
    contextual,
    hierarchical_ucb,
    independent,
    optimistic,
    synchronized,
)
from agents.teams.algorithms.factored_thompson.team import (
    FACTORED_THOMPSON,
    FACTORED_THOMPSON_RESTART,
)
from agents.teams.algorithms.factored_tsallis_inf.team import FACTORED_TSALLIS_INF
from agents.teams.algorithms.mirroring import synchronized_policies, tree_policies
from agents.teams.kind import TeamKind
from agents.teams.plan import Plan
from agents.teams.structure import Structure
from dag_env.errors import UsageError, unknown_name_error
from dag_env.inputs import canonical_name

# The algorithms that work with any rule, by the prefix of the team's name, with the default rule.
FORMS = {
    "": TeamKind(
        tsallis_inf.RULE, contextual.bandits, "A learner for each context, as in the paper"
    ),
    names.INDEPENDENT: TeamKind(
        tsallis_inf.RULE,
        independent.bandits,
        "A learner for each player, which ignores its parents",
    ),
    names.CENTRALIZED: TeamKind(
        tsallis_inf.RULE, centralized.bandits, "One learner over all joint actions"
    ),
    names.SYNCHRONIZED: TeamKind(
        tsallis_inf.RULE,
        synchronized.bandits,
        "Each member of a clique runs a copy of one learner, on a shared random stream",
        synchronized_policies,
    ),
}


# The teams that have a compiled learner of their own, each in its folder of `algorithms`.
OWN_LEARNERS = (FACTORED_THOMPSON, FACTORED_THOMPSON_RESTART, FACTORED_TSALLIS_INF)


def team_kinds() -> dict[str, TeamKind]:
    """Return every team that has a name, including those of registered rules."""
    kinds = {}
    for name, rule in RULES.items():
        for prefix, form in FORMS.items():
            summary = f"{rule.summary}. {form.summary}"
            team = f"{prefix}-{name}" if prefix else name
            kinds[team] = form._replace(rule=rule, summary=summary)
    # A rule may have been registered under a name that a later release gave to a team.
    return kinds | {name: kind for name, kind in other_kinds().items() if name not in kinds}


def other_kinds() -> dict[str, TeamKind]:
    """Return the teams whose algorithm works with one rule only."""
    trees = {
        own.RULE.name: TeamKind(
            own.RULE, own.bandits, own.RULE.summary, tree_policies, proved_bound=bound
        )
        for own, bound in [(certified, bounds.proved_bound), (optimistic, None)]
    }
    return trees | {
        names.HIERARCHICAL: TeamKind(
            ucb.RULE,
            hierarchical_ucb.bandits,
            "UCB per context, wider for players earlier in a clique",
        ),
        **{kind.rule.name: kind for kind in OWN_LEARNERS},
        names.RANDOM: TeamKind(random_play.RULE, independent.bandits, random_play.RULE.summary),
    }


def stored_kind(name: str | None, is_built_in: bool) -> TeamKind | None:
    """Return the entry of `other_kinds` for a stored team, unless a user's rule had its name."""
    return other_kinds().get(name or "") if is_built_in else None


def list_teams() -> dict[str, str]:
    """List the teams that `make_team` and `compare` know by name.

    Teams of rules added with `agents.rules.register_rule` are included. The deep learners, such as
    `"mappo"`, are not: only `compare` runs those, and `dag-bandit list` shows them.

    Returns:
        A one-line summary for each team's name.

    Notes:
        **Rules.** Here n counts a learner's rounds, including the current one, and K its arms. L is
        the cumulative loss estimate, to which the arm played adds `(1 - reward) / p`, where p was
        its probability. A hyperparameter is shown with its default.

        - `tsallis-inf` plays arm j with the probability `n / (L_j - x)**2`, with the x that makes
          these sum to 1. This is the paper's Algorithm 2.
        - `tsallis-inf-rv` is the same with `n / 4` in place of n, and a reduced-variance estimate:
          every arm adds `1[played] (loss - B) / p + B`, where B is 1/2 if `p >= 16 / n`, else 0.
        - `exp3` (`rate=1`) plays arm j in proportion to `exp(-rate sqrt(ln K / (n K)) L_j)`.
        - `ucb` (`c=1`) plays each arm once, and then the arm with the highest
          `mean + c sqrt(2 ln(n - 1) / pulls)`. Ties are broken at random.
        - `thompson` has uniform Beta priors. A reward r counts as a success with probability r.
        - `exp3s` (`gamma=0.1`, `alpha=1e-5`) plays arm j with the probability
          `p = (1 - gamma) w_j / W + gamma / K`, where W sums the weights w. The arm played
          multiplies its weight by `exp(gamma reward / (K p))`, and every arm gains `e alpha W / K`.
        - `discounted-ucb` (`discount=0.999`, `xi=0.03`) plays each arm once, and then the arm with
          the highest `mean + 2 sqrt(xi ln(N) / pulls)`, where N sums the pulls. In the means and
          pulls, a round that is s rounds old has the weight `discount**s`.

        **Teams.** A rule's name alone is the paper's Algorithm 1, which creates a learner for each
        context when that context first occurs. Every rule also has the forms `independent-RULE`,
        `centralized-RULE` and `synchronized-RULE`, in which leaving out `-RULE` means Tsallis-INF.
        Only a centralized team's players share any state. The other teams are:

        - `certified-tsallis-inf` (`scale=1`), whose bound is proved for the default scale.
        - `optimistic-tsallis-inf` (`k=2`). A smaller k lowers its regret on easy games, but it then
          settles on a worse joint action more often. docs/theory/ defines both teams.
        - `hierarchical-ucb` (`c=1`), which runs `ucb` for each context. A player multiplies c by
          the square root of the number of joint actions of the later players in its clique.
        - `factored-thompson` and `factored-thompson-restart` (`max_cells=1000`), and
          `factored-tsallis-inf`, whose bound is proved. docs/many-players.md describes all three.
        - `random`, which plays uniformly at random.

        **Limits.** A centralized team may have 1,000,000 joint actions, and so may each clique of a
        synchronized, certified or optimistic team. If the reward's terms are not on disjoint
        cliques, those three teams and `hierarchical-ucb` cover the graph greedily with cliques of
        at most 4,096 joint actions.

    Example:
        >>> list_teams()["random"]
        'Uniformly random play'
    """
    summaries = {name: kind.summary for name, kind in team_kinds().items()}
    return summaries | {alias: f"Short for {name}" for alias, name in names.ALIASES.items()}


def find_team(name: str) -> tuple[str, TeamKind]:
    """Return a team's full name and its kind, given any spelling or alias of the name."""
    name = canonical_name(name, list_teams())
    name, kinds = names.ALIASES.get(name, name), team_kinds()
    if name not in kinds:
        raise unknown_name_error("team", name, list_teams())
    return name, kinds[name]


def plan_team(name: str, parameters: Mapping[str, Any], structure: Structure) -> Plan:
    """Check a built-in team's name and parameters, and lay it out on a game's structure."""
    name, kind = find_team(name)
    values = checked_values(name, kind.parameters, parameters)
    rule = kind.rule.as_written()
    bandits = tuple(kind.make_bandits(rule, structure, values))
    return Plan(name, values, structure, rule, bandits, kind.make_policies)


def _bandit_parameters(name: str) -> dict[str, Parameter]:
    return find_team(name)[1].parameters


def split_label(
    label: str, parameters_of: Callable[[str], Mapping[str, Parameter]] = _bandit_parameters
) -> tuple[str, dict[str, Any]]:
    """Separate a team's name from its values. `parameters_of` looks a named team up.

    >>> split_label("ucb:c=0.5"), split_label("my_module:my_team")
    (('ucb', {'c': 0.5}), ('my_module:my_team', {}))
    """
    if not isinstance(label, str):
        raise UsageError(f"A team's name must be text, such as 'tsallis-inf', not {label!r}.")
    if "=" not in label:
        return label, {}
    name = label.partition("=")[0].rpartition(":")[0]
    if not name:
        raise UsageError(f"Cannot read the team {label!r}. Write NAME:key=value, as in ucb:c=0.5.")
    counts = [] if ":" in name else whole_names(parameters_of(name))  # not of module:factory
    return name, parse_settings([label[len(name) + 1 :]], set(map(count_key, counts)))
