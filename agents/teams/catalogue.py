"""The catalogue: an `Entry` for every team that has a name, and the `NAME:key=value` syntax.

Nothing here imports torch. `agents.named_teams` gives an entry its engine.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from agents import bounds
from agents.rules import RULES, Rule, random_play, ucb
from agents.settings import parse_settings
from agents.teams.algorithms import certified, forms, optimistic
from agents.teams.algorithms.factored_thompson import restart, steady
from agents.teams.algorithms.factored_thompson import team as factored_thompson
from agents.teams.algorithms.factored_tsallis_inf import algorithm as junction_rule
from agents.teams.algorithms.factored_tsallis_inf import team as factored_tsallis_inf
from agents.teams.algorithms.mirroring import synchronized_policies, tree_policies
from agents.teams.plan import BanditSpec, Plan
from agents.teams.policies.base import NewBandit, Policy, own_policies
from agents.teams.policies.private_copy import PrivateCopyPolicy
from agents.teams.structure import Structure
from dag_env import Game
from dag_env.compute.jit import Floats, Ints
from dag_env.errors import UsageError, real_number, unknown_name_error, whole_number
from dag_env.inputs import canonical_keys, canonical_name

# The teams that docs/teams.md advises, with the problem that each suits.
ADVISED = {
    "factored-thompson": "Steady means, and a reward that is a sum of small tables",
    "factored-thompson-restart": "Rare switches that change the reward earned, or sparse rewards",
    "ucb": "Private information, frequent switches, or an action that may improve",
    "factored-tsallis-inf": "An adversary, if the reward's tables are small and form a tree",
    "batched-mappo": "A deep baseline, or means that all rise and fall together",
}

# Raise a built-in team's revision whenever its results change under the same seed. Others have 1.
_REVISIONS = {"factored-thompson": 2, "ppo": 2, "dqn": 2}
_REVISIONS |= {f"batched-{name}": 2 for name in ("ippo", "mappo", "happo", "iql", "vdn", "qmix")}


class Parameter(NamedTuple):
    """A hyperparameter of a named team.

    Attributes:
        default: Its value if none is given. A whole number is stored with the default's type.
        least: The smallest value allowed.
        most: The largest value allowed.
        is_whole: Whether it takes only whole numbers, which may then be written as in `100k`.
        multiple_of: The name of a parameter that must divide it. Its default is rounded up to fit.
    """

    default: float
    least: int = 0
    most: float = 1e6
    is_whole: bool = False
    multiple_of: str | None = None

    @classmethod
    def whole(cls, default: int) -> "Parameter":
        """Return a parameter that takes whole numbers from 1."""
        return cls(default, 1, 10**12, is_whole=True)

    def checked(self, what: str, value: Any) -> float:
        """Return a value as it is stored, or raise. `what` names the parameter in the message."""
        if self.is_whole:
            return type(self.default)(whole_number(what, value, self.least, int(self.most)))
        return real_number(what, value, self.least, self.most)


def checked_values(
    team: str, parameters: Mapping[str, Parameter], given: Mapping[str, Any]
) -> dict[str, float]:
    """Return the value of each of a team's parameters: the given one, checked, or the default."""
    values = {name: own.default for name, own in parameters.items()}
    given = canonical_keys(given, parameters)
    for name, value in given.items():
        if name not in parameters:
            raise unknown_name_error(f"{team} parameter", name, parameters)
        values[name] = parameters[name].checked(f"The {team} parameter {name}", value)
    for name, own in parameters.items():
        if own.multiple_of and (shortfall := -values[name] % values[own.multiple_of]):
            if name in given:
                raise UsageError(
                    f"The {team} parameter {name} must be a multiple of {own.multiple_of}, which "
                    f"is {values[own.multiple_of]}."
                )
            values[name] += shortfall
    return values


def whole_names(parameters: Mapping[str, Parameter]) -> list[str]:
    """Return the names of the parameters that take only whole numbers."""
    return [name for name, own in parameters.items() if own.is_whole]


class Entry(NamedTuple):
    """A team that has a name: a bandit team, which has a `rule`, or a deep learner.

    Attributes:
        name: The name that `compare` knows it by.
        summary: One line for `dag-bandit list`.
        parameters: Its hyperparameters, in the order in which a rule's kernels get them.
        extra: The pip extra that a deep learner needs.
        rule: The kernels of a bandit team.
        make_bandits: Lays a bandit team out on a game's structure, or refuses the game.
        make_policies: Builds the policy of each member of a bandit, for player objects.
        proved_bound: A function of `agents.bounds`, if the team has a proved bound with its default
            parameters.
        form: The key of `FORMS`, if the team is one of the four that every rule has.
        short_for: The team's full name, if `name` leaves out the default rule.
    """

    name: str
    summary: str
    parameters: Mapping[str, Parameter]
    extra: str | None = None
    rule: Rule | None = None
    make_bandits: Callable[..., list[BanditSpec]] = forms.contextual
    make_policies: Callable[[Plan, BanditSpec, NewBandit], Sequence[Policy]] = own_policies
    proved_bound: Callable[[Game, Ints], Floats | None] | None = None
    form: str | None = None
    short_for: str | None = None

    @property
    def revision(self) -> int | None:
        """The revision, or None for a user's rule. Seeds of two revisions are never pooled."""
        is_built_in = self.rule is None or self.rule.is_built_in
        return _REVISIONS.get(self.name, 1) if is_built_in else None


def _entry_of(rule: Rule, *algorithm: Any) -> Entry:
    """Return a rule's entry, given its `make_bandits`, `make_policies` and `proved_bound`."""
    is_count = rule is steady.RULE or rule is restart.RULE  # their one parameter is max_cells
    parameters = {
        name: Parameter(default, 0, rule.maxima.get(name, 1e6), is_count)
        for name, default in rule.parameters.items()
    }
    return Entry(rule.name, rule.summary, parameters, None, rule, *algorithm)


# The algorithms that work with any rule, by the prefix of the team's name.
FORMS = {
    "": ("A learner for each context, as in the paper", forms.contextual),
    "independent": ("A learner for each player, which ignores its parents", forms.independent),
    "centralized": ("One learner over all joint actions", forms.centralized),
    "synchronized": (
        "Each member of a clique runs a copy of one learner, on a shared random stream",
        forms.synchronized,
        synchronized_policies,
    ),
}

# The deep learners' hyperparameters. docs/deep-learners.md says how the defaults were chosen.
_BATCHED = {
    "hidden": Parameter.whole(16),  # the width of the hidden layer
    "every": Parameter.whole(64),  # the rounds in a rollout
    "anneal": Parameter.whole(0)._replace(least=0),  # rounds over which lr falls to 0, if any
}
_BATCHED_PPO = {
    "lr": Parameter(0.05),
    **_BATCHED,
    "every": _BATCHED["every"]._replace(least=2),  # advantages are normalized over the rollout
    "epochs": Parameter.whole(2),  # gradient steps on each rollout
    "clip": Parameter(0.2),  # how far the probability ratio may move from 1
    "entropy": Parameter(0.03),  # the weight of the entropy bonus
    "barrier": Parameter(10),  # over the rounds played, the weight of the log barrier
}
_BATCHED_Q = {
    "lr": Parameter(0.005),
    **_BATCHED,
    "updates": Parameter.whole(4),  # gradient steps after each rollout
    "batch": Parameter.whole(64),  # rounds sampled for each gradient step
    "buffer": Parameter.whole(2000),  # rounds kept in the replay buffer
    "explore": Parameter.whole(1000),  # rounds over which the chance of a random action falls
    "epsilon": Parameter(0.02, most=1),  # the chance at which it ends, from 1 at first
}
_EVERY = Parameter.whole(64)._replace(multiple_of="n_envs")  # rounds between updates
_LIBRARY = {
    "lr": Parameter(3e-3),  # Adam's learning rate
    "hidden": Parameter.whole(64),  # the width of the two hidden layers
    "n_envs": Parameter.whole(16),  # copies of the game, which play their rounds together
}
_PPO = _LIBRARY | {
    "every": _EVERY,
    "epochs": Parameter.whole(4),  # gradient steps on each rollout
    "entropy": Parameter(0.01),  # the weight of the entropy bonus
}
# Unlike BenchMARL, SB3 normalizes advantages.
_SB3_PPO = _PPO | {"lr": Parameter(6e-3), "entropy": Parameter(0.03)}
_Q = _LIBRARY | {
    "every": _EVERY._replace(default=32),
    "updates": Parameter.whole(8),  # gradient steps in each update
    "batch": Parameter.whole(256),  # turns sampled for each gradient step
    "explore": Parameter.whole(1000),  # rounds over which the chance of a random action falls
    "epsilon": Parameter(0.02, most=1),  # the chance at which it ends, from 1 at first
}

# The teams that are not a form of a rule. Their names are reserved in `agents.rules`.
_OTHER_TEAMS = (
    _entry_of(certified.RULE, certified.bandits, tree_policies, bounds.proved_bound),
    _entry_of(optimistic.RULE, optimistic.bandits, tree_policies),
    _entry_of(ucb.RULE, forms.hierarchical)._replace(
        name="hierarchical-ucb", summary="UCB per context, wider for players earlier in a clique"
    ),
    _entry_of(steady.RULE, steady.bandits, factored_thompson.policies),
    _entry_of(restart.RULE, restart.bandits, PrivateCopyPolicy.for_team),
    _entry_of(
        junction_rule.RULE,
        factored_tsallis_inf.bandits,
        factored_tsallis_inf.policies,
        bounds.factored_bound,
    ),
    _entry_of(random_play.RULE, forms.independent),
    Entry("batched-ippo", "PPO with local critics", _BATCHED_PPO),
    Entry("batched-mappo", "PPO with critics that see all earlier actions", _BATCHED_PPO),
    Entry("batched-happo", "PPO whose players improve one at a time", _BATCHED_PPO),
    Entry("batched-iql", "Independent Q-learning", _BATCHED_Q),
    Entry("batched-vdn", "Q-learning on the sum of the players' values", _BATCHED_Q),
    Entry("batched-qmix", "Q-learning on a monotonic mix of them", _BATCHED_Q),
    Entry("ppo", "PPO, with one policy for all seats", _SB3_PPO, "sb3"),
    Entry("dqn", "DQN, with one network for all seats", _Q, "sb3"),
    Entry("ippo", "PPO with local critics", _PPO, "benchmarl"),
    Entry("mappo", "PPO with a critic that sees every action", _PPO, "benchmarl"),
    Entry("vdn", "Q-learning on the sum of the seats' values", _Q, "benchmarl"),
    Entry("qmix", "Q-learning on a monotonic mix of them", _Q, "benchmarl"),
)


def _forms_of(rule: Rule) -> Iterator[Entry]:
    """Yield a rule's four teams, and the short names of those of the default rule."""
    for form, (summary, *algorithm) in FORMS.items():
        entry = _entry_of(rule, *algorithm)._replace(form=form)
        if form:
            entry = entry._replace(name=f"{form}-{rule.name}", summary=f"{rule.summary}. {summary}")
        yield entry
        if form and rule.name == "tsallis-inf":
            yield entry._replace(name=form, summary=f"Short for {entry.name}", short_for=entry.name)


def catalogue() -> dict[str, Entry]:
    """Return every team's entry by name, with the rules that are registered now."""
    of_rules = [entry for rule in RULES.values() for entry in _forms_of(rule)]
    return {entry.name: entry for entry in (*of_rules, *_OTHER_TEAMS)}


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
          `factored-tsallis-inf`, whose bound is proved. docs/teams.md describes all three.
        - `random`, which plays uniformly at random.

        **Limits.** A centralized team may have 1,000,000 joint actions, and so may each clique of a
        synchronized, certified or optimistic team. If the reward's terms are not on disjoint
        cliques, those three teams and `hierarchical-ucb` cover the graph greedily with cliques of
        at most 4,096 joint actions, and we claim no guarantee.

        The factored Thompson teams approximate a term of three or more players and over `max_cells`
        joint actions by a sum of tables for pairs. That applies to `taxation` with five workers or
        more, and to a large Python reward whose `means` are not tables. They refuse a game whose
        tables have over 4,096 cells in all, or on which variable elimination needs over 1,000,000
        entries. Their time grows with the cube of the cells, and their memory with the square. The
        rounds after a start or restart are the slowest.

        `factored-tsallis-inf` takes time and memory in proportion to its bags' joint actions, if
        its separators are small. It refuses a game if the bags have over 100,000 in all, if one
        separator has over 256, or if the separators of one bag have over 2,048 together.

    Example:
        >>> list_teams()["random"]
        'Uniformly random play'
    """
    return {name: entry.summary for name, entry in catalogue().items() if entry.rule}


def find_entry(name: str) -> Entry:
    """Return the entry for any spelling of a name, or raise with the nearest match."""
    known = catalogue()
    if entry := known.get(canonical_name(name, known)):
        return entry
    error = unknown_name_error("team", name, known)
    raise UsageError(f"{error} To compare a team of your own, name it as my_module:{name}.")


def plan_team(name: str, parameters: Mapping[str, Any], structure: Structure) -> Plan:
    """Check a bandit team's name and parameters, and lay it out on a game's structure."""
    entry = find_entry(name)
    if entry.rule is None:
        raise UsageError(
            f"{name!r} is a deep learner, which only compare and sweep train. Get its trained "
            "players from results.team(), or choose a team from list_teams()."
        )
    if structure.graph.chance_nodes and entry.make_policies is not own_policies:
        raise UsageError(
            f"{entry.name!r} cannot play a game with chance nodes. Its players must work out each "
            "other's actions, which private information prevents. Use a team such as "
            "'tsallis-inf', 'ucb', 'thompson' or 'batched-mappo'."
        )
    name, rule = entry.short_for or entry.name, entry.rule.as_written()
    values = checked_values(name, entry.parameters, parameters)
    bandits = tuple(entry.make_bandits(rule, structure, values))
    return Plan(name, values, structure, rule, bandits, entry.make_policies)


def split_label(label: str) -> tuple[str, dict[str, Any]]:
    """Separate a team's name from its values.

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
    counts = (
        [] if ":" in name else whole_names(find_entry(name).parameters)
    )  # not of module:factory
    return name, parse_settings([label[len(name) + 1 :]], counts)


def read_label(label: str) -> tuple[Entry | str, dict[str, Any]]:
    """Return the entry or the `module:name` that a label begins with, and the values that it sets.

    >>> entry, values = read_label("PPO:every=1k")
    >>> entry.name, values
    ('ppo', {'every': 1000})
    """
    name, values = split_label(label)
    return name if ":" in name else find_entry(name), values
